"""The families that have a likelihood, ranked for a sample by the Bayesian information criterion.

Where rounding has made values tie, each counts with the probability of its whole step, divided by
the step. That is close to the density, but compares fairly with an atom or a discrete family.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.errors import ModelError
from phasestream.marginals.discrete import DiscretePhaseType
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.parametric import Normal
from phasestream_fitting.marginals import parametric
from phasestream_fitting.marginals.discrete import fit_discrete
from phasestream_fitting.marginals.hyper_erlang import fit_hyper_erlang
from phasestream_fitting.marginals.johnson import Form, fit_johnson
from phasestream_fitting.marginals.lattice import lattice_step
from phasestream_fitting.marginals.likelihood import check_size, log_likelihood, mean_and_deviation
from phasestream_fitting.result import FitError, Progress, silent

FEWEST_DISTINCT = 5  # values; fewer are a list of choices, and have no shape
_TIED = 0.1  # the share of rows that repeat a value, from which rounding matters


class Family(NamedTuple):
    fit: Callable[[Floats], Marginal]
    parameters: int  # of a mixture, those of one branch with its weight
    signed: bool = False  # it can hold negative values
    searched: bool = False  # a fit is a numerical search, a hundred times as slow as the others
    quick_fit: Callable[[Floats], Marginal] | None = None  # enough for the family's own samples


def _johnson(form: Form, parameters: int) -> Family:
    fit = partial(fit_johnson, forms=(form,))
    return Family(fit, parameters, signed=True, searched=True, quick_fit=partial(fit, searches=1))


RANKED = {
    "exponential": Family(parametric.fit_exponential, 1),
    "gamma": Family(parametric.fit_gamma, 2),
    "lognormal": Family(parametric.fit_lognormal, 2),
    "weibull": Family(parametric.fit_weibull, 2),
    "normal": Family(lambda x: Normal(*mean_and_deviation(x)), 2, signed=True),
    "uniform": Family(parametric.fit_uniform, 2, signed=True),
    "johnson-sl": _johnson("SL", 3),
    "johnson-sb": _johnson("SB", 4),
    "johnson-su": _johnson("SU", 4),
    "hyper-exponential": Family(
        lambda x: fit_hyper_erlang(x, shapes=(1, 1)).distribution, 2, searched=True
    ),
    "hyper-erlang": Family(lambda x: fit_hyper_erlang(x).distribution, 3, searched=True),
    "discrete": Family(lambda x: fit_discrete(x, step=1.0).distribution, 3, searched=True),
}


@dataclass(frozen=True, eq=False)
class Ranked:
    family: str  # as --marginal names it
    marginal: Marginal
    parameters: int
    log_likelihood: float
    bic: float


def ranked_families(values: Floats, progress: Progress = silent) -> list[Ranked]:
    """Best first. A family that cannot give all of the values is left out."""
    check_size(values)
    step, found = rounding_step(values), []
    for name, family in RANKED.items():
        if (values.min() < 0 and not family.signed) or (name == "discrete" and step != 1):
            continue
        progress(f"fitting {name}")
        if (marginal := fitted(name, values)) is None:
            continue
        count, likelihood = _parameters(family, marginal), _likelihood(marginal, values, step)
        if math.isfinite(likelihood) and count < len(values):
            bic = count * math.log(len(values)) - 2 * likelihood
            found.append(Ranked(name, marginal, count, likelihood, bic))
    if not found:
        raise FitError("no family can be fitted to these values; take --marginal empirical")
    return sorted(found, key=lambda one: one.bic)


def fitted(family: str, values: Floats, *, quick: bool = False) -> Marginal | None:
    """None if the values allow no fit, as when too few of them differ."""
    fit = (quick and RANKED[family].quick_fit) or RANKED[family].fit
    spread = values if RANKED[family].signed else values[values > 0]
    if len(spread) and np.ptp(spread) > 1e-12 * np.abs(spread).max():
        with suppress(FitError, ModelError), np.errstate(all="ignore"):
            if math.isfinite((marginal := fit(values)).variance):
                return marginal
    return None


def rounding_step(values: Floats) -> float:
    """The step to which the values are rounded, if that makes many of them tie; else 0."""
    distinct, counts = np.unique(values, return_counts=True)
    return (
        lattice_step(distinct) if np.sum(counts[distinct != 0] - 1) >= _TIED * len(values) else 0.0
    )


def kolmogorov_distance(marginal: Marginal, values: Floats) -> float:
    """The largest gap between the distribution functions, with the marginal's values rounded."""
    distinct, counts = np.unique(values, return_counts=True)
    lower, upper = step_ends(distinct, rounding_step(values))
    shares = np.append(0, np.cumsum(counts)) / len(values)
    gaps = marginal.cdf(lower) - shares[:-1], marginal.cdf(upper) - shares[1:]
    return float(np.abs(gaps).max())


def step_ends(values: Floats, step: float) -> tuple[Floats, Floats]:
    """Each value stands for those above the first end, up to the second."""
    return (
        (values - step / 2, values + step / 2) if step else (np.nextafter(values, -np.inf), values)
    )


def _parameters(family: Family, marginal: Marginal) -> int:
    if isinstance(marginal, DiscretePhaseType):  # its least value, and that one's share, count too
        return family.parameters * int(np.count_nonzero(marginal.alpha)) + 1
    atom = bool(getattr(marginal, "zero_probability", 0))
    if isinstance(marginal, HyperErlang):
        return family.parameters * len(marginal.shapes) - 1 + atom
    return family.parameters + atom


def _likelihood(marginal: Marginal, values: Floats, step: float) -> float:
    with np.errstate(all="ignore"):
        if step:
            distinct, counts = np.unique(values, return_counts=True)
            lower, upper = step_ends(distinct, step)
            below = marginal.cdf(upper)
            above = marginal.ccdf(lower) - marginal.ccdf(upper)  # exact in the upper tail
            shares = np.where(below < 0.5, below - marginal.cdf(lower), above)
            return float(counts @ np.log(shares / step))
        # The others count a zero with its probability, which a density cannot be held against.
        if values.min() == 0 and not marginal.cdf(0.0) > marginal.cdf(-1e-300):
            return -math.inf
        return log_likelihood(marginal, values) or 0.0
