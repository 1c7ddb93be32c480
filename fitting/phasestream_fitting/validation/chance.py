"""How far one run of a model may lie from the others by chance alone.

If the model is right, the trace is one more run. Each bound is Student's prediction interval from
the runs, widened for the number of comparisons (Bonferroni), and holds every run with a margin.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

from phasestream.arrays import Floats

_LEVEL = 0.001  # of a false alarm, in one family of comparisons
_MARGIN = 1.4  # on the most distant run, since losses and queue distances are far from normal

Norm = Callable[[Floats], Floats]  # the size of differences, along the last axis


def _factor(runs: int, comparisons: int) -> float:
    quantile = -special.stdtrit(runs - 1, _LEVEL / 2 / max(comparisons, 1))
    return float(quantile * np.sqrt(1 + 1 / runs))


def beyond_chance(
    observed: Floats, runs: Floats, comparisons: int, allowance: Floats | float = 0.0
) -> NDArray[np.bool_]:
    """For each element, whether the trace lies apart from the runs, which are along axis 0."""
    centre = runs.mean(axis=0)
    bound = _factor(len(runs), comparisons) * runs.std(axis=0, ddof=1)
    bound = np.maximum(bound, _MARGIN * np.abs(runs - centre).max(axis=0))
    return np.asarray(np.abs(observed - centre) > bound + allowance)


def total_variations(differences: Floats) -> Floats:
    return np.asarray(np.abs(differences).sum(axis=-1) / 2)


def largest(differences: Floats) -> Floats:
    return np.asarray(np.abs(differences).max(axis=-1))


def distance(observed: Floats, runs: Floats, norm: Norm) -> float:
    return float(norm(observed - runs.mean(axis=0)))


def chance_distances(runs: Floats, norm: Norm) -> Floats:
    """The distance of each run from the mean of the others."""
    return norm(runs - runs.mean(axis=0)) * len(runs) / (len(runs) - 1)


def distance_beyond_chance(observed: Floats, runs: Floats, norm: Norm, comparisons: int) -> bool:
    own = chance_distances(runs, norm)
    bound = max(own.mean() + _factor(len(runs), comparisons) * own.std(ddof=1), _MARGIN * own.max())
    return bool(distance(observed, runs, norm) > bound)
