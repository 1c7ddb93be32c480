"""A start for EM where rows repeat in a cycle, as the frames of a video's groups of pictures do."""

import numpy as np
from scipy import special

from phasestream.arrays import Integers
from phasestream.estimates import sample_correlations
from phasestream_fitting.contingency import tallies
from phasestream_fitting.regimes.hidden_markov import Observations, Parameters

_MOST_ROWS = 50_000  # enough to show a peak of the least height
_LEAST_PEAK = 0.05  # by which the correlation at the period stands above its neighbours
_CYCLES = 16  # from which the start is counted; over more, the trace might slip out of step
_SLIP = 0.02  # the chance of a slip within a cycle, at the start


def cyclic_start(seen: Observations, stretches: Integers, most: int) -> Parameters | None:
    """A state for each place in the cycle, if the rows have one of up to `most` places."""
    scores = special.ndtri(seen.ranks)[seen.codes[:_MOST_ROWS]]
    most = min(most, len(scores) // _CYCLES)
    if most < 2:
        return None
    lags = np.arange(1, most + 2)
    own = np.array([sample_correlations(column[:, None], lags).ravel() for column in scores.T])
    peaks = own[:, 1:-1] - np.maximum(own[:, :-2], own[:, 2:])
    heights = np.where(peaks > _LEAST_PEAK + 3 / np.sqrt(len(scores)), own[:, 1:-1], 0).max(axis=0)
    if heights.max() <= 0:
        return None
    # Multiples of the period peak too.
    period = 2 + int(np.argmax(heights >= heights.max() - 3 / np.sqrt(len(scores))))
    codes = seen.codes[stretches[0, 0] :][: _CYCLES * period]
    counts = tallies([codes, np.arange(len(codes))[:, None] % period], (len(seen.shares), period))
    steps = np.roll(np.eye(period), 1, axis=1) + _SLIP / period**2
    emitted = counts + _CYCLES / 4 * seen.shares[:, None]
    return seen.normalized(Parameters(steps.astype(np.float32), emitted.astype(np.float32)))
