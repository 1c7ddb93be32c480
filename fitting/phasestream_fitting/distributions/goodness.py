"""The Anderson-Darling test, by parametric bootstrap.

Tables of the statistic hold for a distribution that was given beforehand. A fitted one lies closer
to its own data, so here samples of the fitted distribution are rounded like the data, fitted
again, and measured in the same way. This is the method of `scipy.stats.goodness_of_fit`.
"""

from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.parametric import Uniform
from phasestream_fitting.marginals.ranking import RANKED, fitted, rounding_step, step_ends

MOST_TESTED = 5000  # values
_SAMPLES, _SEARCHED_SAMPLES = 1999, 59
_SETTLED = 0.1  # once this share of all samples is worse than the data, the rest cannot reject them
# The statistic's tail is exponential, so no sample will reach so many times the worst so far: the
# first factor divided by the number of samples, but at least the second.
_HOPELESS = 60.0, 4.0


class Goodness(NamedTuple):
    statistic: float
    p_value: float
    at_floor: bool  # no sample was as bad as the data, so the true p-value may be far smaller


def goodness_of_fit(family: str, marginal: Marginal, values: Floats) -> Goodness:
    """`marginal` is the family's fit to `values`. Of many values, a random part is tested."""
    random, step = np.random.default_rng(0), rounding_step(values)
    if len(values) > MOST_TESTED:
        values = random.choice(values, MOST_TESTED, replace=False)
        marginal = fitted(family, values) or marginal
    observed = anderson_darling(marginal, values, step, np.random.default_rng(1))
    most = _SEARCHED_SAMPLES if RANKED[family].searched else _SAMPLES
    worse, worst = 0, 0.0
    for count in range(1, most + 1):
        sample = marginal.from_normal(random.standard_normal(len(values)))
        sample = np.round(sample / step) * step if step else sample
        again = fitted(family, sample, quick=True) or marginal
        statistic = anderson_darling(again, sample, step, random)
        worse, worst = worse + (statistic >= observed), max(worst, statistic)
        if worse >= _SETTLED * (most + 1):
            return Goodness(observed, worse / count, False)
        if observed > max(_HOPELESS[0] / count, _HOPELESS[1]) * worst:
            break
    return Goodness(observed, (worse + 1) / (most + 1), not worse)


def anderson_darling(
    marginal: Marginal, values: Floats, step: float, random: np.random.Generator
) -> float:
    """A², with rounded values and atoms spread at random over the probability of their step."""
    if isinstance(marginal, Uniform) and not step:  # the extremes are its parameters
        values = np.sort(values)[1:-1]
    lower, upper = step_ends(values, step)
    shares = marginal.cdf(upper)
    if step or not values.all():
        shares = shares - random.random(len(values)) * (shares - marginal.cdf(lower))
    shares = np.sort(shares).clip(1e-16, 1 - 1e-16)
    weights = np.arange(1, 2 * len(shares), 2) / len(shares)
    return float(-len(shares) - weights @ (np.log(shares) + np.log1p(-shares[::-1])))
