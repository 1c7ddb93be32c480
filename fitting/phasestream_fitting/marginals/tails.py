"""What lies above the largest value of a short sample.

The next of n independent values exceeds them all with probability 1/(n + 1), whatever their
distribution. So a short sample gets an exponential tail, with the mean excess of its largest
values, unless it shows a bound.
"""

import numpy as np
from scipy import special

from phasestream.arrays import Floats, Integers

SHORT = 5000  # rows; a longer trace has seen all but 0.02% of its source
_FEWEST_VALUES = 6  # distinct ones; fewer are a set of choices, and show no decay
_CROWD = 4  # so many rows at the largest value, and none above, are a bound
_CHANCE_TIE = 0.05
_FEWEST_FOR_AN_EDGE, _MOST_FOR_AN_EDGE = 15, 30  # of the largest values
_EDGE = 1.0  # standard errors by which their mean may lie below that of evenly spread values
_EXCESSES = np.array([0.5, 1, 2, 3, 4.5, 6, 9, 12])  # in mean excesses: the tail's knots


def mean_excess(values: Floats, step: float) -> float:
    """Of the tail above the largest value, or 0 for no tail. `step` is the lattice's, or 0."""
    if len(values) > SHORT or len(np.unique(values)) < _FEWEST_VALUES:
        return 0.0
    ordered = np.sort(values)
    if _piles_up(ordered, step) or _ends_abruptly(ordered, step):
        return 0.0
    return float(_excesses(ordered, int(np.clip(np.sqrt(len(values)), 3, 10)), step).mean())


def with_tail(probabilities: Floats, values: Floats, excess: float) -> tuple[Floats, Floats]:
    """These knots, and those that spread the probability beyond the last of them."""
    beyond = 1 - (1 - probabilities[-1]) * np.exp(-_EXCESSES)
    return np.append(probabilities, beyond), np.append(values, values[-1] + excess * _EXCESSES)


def are_measurements(distinct: Floats, counts: Integers, step: float) -> bool:
    """Whether values between these could have occurred too, as they could not with codes or sizes
    from a list. Then most rows have a value of their own, or lie a single step from another.
    """
    apart = np.diff(distinct, prepend=-np.inf, append=np.inf)
    adjacent = np.minimum(apart[:-1], apart[1:]) < 1.5 * step
    shares = counts * (distinct != 0) / counts[distinct != 0].sum()  # a zero often means "none"
    return bool(shares[counts == 1].sum() > 0.5 or shares[(counts == 1) | adjacent].sum() > 0.75)


def _excesses(ordered: Floats, count: int, step: float) -> Floats:
    """Of the `count` largest values, and any that tie with them, over the value below."""
    first = max(int(np.searchsorted(ordered, ordered[-count])), 1)
    return np.asarray(np.maximum(ordered[first:] - ordered[first - 1] - step / 2, 0))


def _piles_up(ordered: Floats, step: float) -> bool:
    """Whether the largest value is repeated more often than rounding explains."""
    ties = int(np.count_nonzero(ordered == ordered[-1]))
    if ties == 1 or ties >= _CROWD:
        return ties > 1
    near = ordered[-ties - _CROWD : -ties]
    expected = len(near) * step / (ordered[-1] - near[0])  # rows in one step
    return bool(special.gammainc(ties - 1, expected) < _CHANCE_TIE)


def _ends_abruptly(ordered: Floats, step: float) -> bool:
    """Whether the values do not thin out towards the largest, as uniform ones do not."""
    count = min(len(ordered) // 2, _MOST_FOR_AN_EDGE)
    if count < _FEWEST_FOR_AN_EDGE:
        return False
    excesses = _excesses(ordered, count, step)
    even = 0.5 - _EDGE / np.sqrt(12 * len(excesses))
    return bool(excesses.mean() >= even * (excesses[-1] + step / 2))
