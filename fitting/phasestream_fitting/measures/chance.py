"""The test against chance: how far one run of a model may lie from the others.

If the model is right, the trace is one more run. The bound is Student's prediction interval from
the runs, widened for the number of comparisons (Bonferroni), and holds every run with a margin.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from phasestream.arrays import Floats

FEWEST_RUNS = 4
_LEVEL = 0.001  # of a false alarm, in one family of comparisons
_MARGIN = 1.4  # on the most distant run, since losses and queue distances are far from normal


def bound(deviations: Floats, comparisons: int = 1) -> Floats:
    """The size that one more deviation stays below, given those of the runs along axis 0."""
    runs = len(deviations)
    if runs < FEWEST_RUNS:
        raise ValueError(f"judging chance takes at least {FEWEST_RUNS} runs, not {runs}")
    factor = -special.stdtrit(runs - 1, _LEVEL / 2 / max(comparisons, 1)) * np.sqrt(1 + 1 / runs)
    interval = deviations.mean(axis=0) + factor * deviations.std(axis=0, ddof=1)
    return np.asarray(np.maximum(interval, _MARGIN * np.abs(deviations).max(axis=0)))


def beyond_chance(
    observed: Floats, runs: Floats, comparisons: int, allowance: Floats | float = 0.0
) -> NDArray[np.bool_]:
    """For each element, whether the trace lies apart from the runs, which are along axis 0."""
    centre = runs.mean(axis=0)
    return np.asarray(np.abs(observed - centre) > bound(runs - centre, comparisons) + allowance)


def others(runs: Floats) -> Floats:
    """For each run along axis 0, the mean of the others."""
    return np.asarray((runs.sum(axis=0) - runs) / max(len(runs) - 1, 1))
