"""The likelihood of a column's values under a marginal, with the rows taken as independent."""

from typing import NamedTuple

import numpy as np
from scipy import special

from phasestream.arrays import Floats
from phasestream.column import Column
from phasestream.marginals.discrete import Categorical, DiscretePhaseType
from phasestream.marginals.marginal import Marginal
from phasestream_fitting.validation.measures import slack, spread
from phasestream_fitting.validation.runs import label_codes

BINS = 50
_MOST_POINTS = 50_000  # at which a density is evaluated; between them, its log is interpolated


class Likelihood(NamedTuple):
    measure: str | None  # "density", "mass" or "density with an atom"; only like ones compare
    log_likelihood: float | None  # None without a measure, or with impossible rows
    impossible_rows: int  # whose probability is zero, or whose density is zero or infinite
    binned_shortfall: float | None  # per row, from the best; None if a bin in use gets nothing


def likelihood(column: Column, values: Floats, labels: tuple[str, ...]) -> Likelihood:
    marginal, ordered = column.marginal, np.sort(values)
    points, counts = np.unique(ordered, return_counts=True)
    with np.errstate(all="ignore"):
        if labels:
            masses = np.zeros(len(labels))
            codes = label_codes(column.labels, labels).astype(np.intp)
            masses[codes] = np.exp(marginal.logpdf(np.arange(len(codes))))
            masses = masses[points.astype(np.intp)]
            logs, shortfall = np.log(masses), _shortfall(counts / len(values), masses)
        else:
            shortfall = _shortfall(*_binned(marginal, ordered))
            try:
                logs = _log_densities(marginal, points)
            except NotImplementedError:
                return Likelihood(None, None, 0, shortfall)
    impossible = int(counts[~np.isfinite(logs)].sum())
    total = None if impossible else float(counts @ logs)
    return Likelihood(_measure(marginal), total, impossible, shortfall)


def _measure(marginal: Marginal) -> str:
    if isinstance(marginal, Categorical | DiscretePhaseType):
        return "mass"
    lowest = marginal.icdf(0.0)
    has_atom = np.isfinite(lowest) and marginal.cdf(lowest) > 1e-12
    return "density with an atom" if has_atom else "density"


def _log_densities(marginal: Marginal, points: Floats) -> Floats:
    measure = _measure(marginal)
    if measure == "mass" or len(points) <= _MOST_POINTS:
        logs = marginal.logpdf(points)
    else:
        ends = _MOST_POINTS // 10  # the sparse tails are evaluated in full
        middle = points[ends : -ends : len(points) // (_MOST_POINTS - 2 * ends) + 1]
        knots = np.concatenate([points[:ends], middle, points[-ends:]])
        logs = np.interp(points, knots, marginal.logpdf(knots))
        if (unsure := ~np.isfinite(logs)).any():
            logs[unsure] = marginal.logpdf(points[unsure])
    if measure == "density" and not np.isclose(*marginal.logpdf([0.0, 1e-150])):
        logs[points == 0] = np.nan  # the density vanishes or has a pole there
    return logs


def _binned(marginal: Marginal, ordered: Floats) -> tuple[Floats, Floats]:
    """The shares of the trace and of the marginal, in bins that the trace fills about equally."""
    tops = np.unique(ordered[np.arange(1, BINS) * len(ordered) // BINS])
    edges = tops + slack(tops, spread(ordered))
    shares = np.searchsorted(ordered, edges, side="right") / len(ordered)
    return np.diff(shares, prepend=0, append=1), np.diff(marginal.cdf(edges), prepend=0, append=1)


def _shortfall(shares: Floats, masses: Floats) -> float | None:
    divergence = float(special.rel_entr(shares, np.maximum(masses, 0)).sum())
    return max(divergence, 0.0) if np.isfinite(divergence) else None
