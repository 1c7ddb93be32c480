"""The likelihood of a column's values under a marginal, with the rows taken as independent."""

from typing import NamedTuple

import numpy as np
from scipy import special

from phasestream.arrays import Floats
from phasestream.column import PlainColumn, label_codes
from phasestream.marginals.discrete import Categorical, DiscretePhaseType
from phasestream.marginals.marginal import Marginal
from phasestream_fitting.marginals.likelihood import log_likelihood
from phasestream_fitting.measures.distributions import slack, spread

BINS = 50


class Likelihood(NamedTuple):
    measure: str | None  # "density", "mass" or "density with an atom"; only like ones compare
    log_likelihood: float | None  # None without a measure, or with impossible rows
    impossible_rows: int  # whose probability is zero, or whose density is zero or infinite
    binned_shortfall: float | None  # per row, from the best; None if a bin in use gets nothing


def likelihood(column: PlainColumn, values: Floats, labels: tuple[str, ...]) -> Likelihood:
    marginal, measure = column.marginal, _measure(column.marginal)
    with np.errstate(all="ignore"):
        if labels:  # counted as the model counts them; -1 for those that it lacks
            own = np.full(len(labels), -1.0)
            own[label_codes(column.labels, labels).astype(np.intp)] = range(len(column.labels))
            values = own[values.astype(np.intp)]
            codes, counts = np.unique(values, return_counts=True)
            shortfall = _shortfall(counts / len(values), np.exp(marginal.logpdf(codes)))
        else:
            shortfall = _shortfall(*_binned(marginal, np.sort(values)))
        total = log_likelihood(marginal, values)
        if total is None:
            return Likelihood(None, None, 0, shortfall)
        # A density that vanishes or has a pole at zero gives some huge finite number there.
        singular = measure == "density" and not np.isclose(*marginal.logpdf([0.0, 1e-150]))
        if np.isfinite(total) and (values.all() or not singular):
            return Likelihood(measure, total, 0, shortfall)
        points, counts = np.unique(values, return_counts=True)
        impossible = ~np.isfinite(marginal.logpdf(points)) | (singular & (points == 0))
    return Likelihood(measure, None, int(counts[impossible].sum()), shortfall)


def _measure(marginal: Marginal) -> str:
    if isinstance(marginal, Categorical | DiscretePhaseType):
        return "mass"
    lowest = marginal.icdf(0.0)
    has_atom = np.isfinite(lowest) and marginal.cdf(lowest) > 1e-12
    return "density with an atom" if has_atom else "density"


def _binned(marginal: Marginal, ordered: Floats) -> tuple[Floats, Floats]:
    """The shares of the trace and of the marginal, in bins that the trace fills about equally."""
    tops = np.unique(ordered[np.arange(1, BINS) * len(ordered) // BINS])
    edges = tops + slack(tops, spread(ordered))
    shares = np.searchsorted(ordered, edges, side="right") / len(ordered)
    return np.diff(shares, prepend=0, append=1), np.diff(marginal.cdf(edges), prepend=0, append=1)


def _shortfall(shares: Floats, masses: Floats) -> float | None:
    divergence = float(special.rel_entr(shares, np.maximum(masses, 0)).sum())
    return max(divergence, 0.0) if np.isfinite(divergence) else None
