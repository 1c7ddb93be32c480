"""Correlation and variance from one row up to a tenth of the trace, in linear time.

Rows are averaged in blocks of 1, 2, 4, … rows. The covariance of two blocks is the average of
the covariances around their distance, so long lags cost little and are far less noisy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers

EXACT_LAGS = 32  # lags below this are not averaged
_STEPS = range(4, 8)  # distances in blocks, once blocks hold eight rows
_LEAST_BLOCKS = 10


class _Level(NamedTuple):
    crossings: dict[int, Integers]  # by step: the blocks whose partner is in another group
    firsts: Integers  # the blocks that merge with their successor for the next level


def _products(early: Floats, late: Floats) -> Floats:
    """early · lateᵀ. BLAS multiplies a few long rows three times as fast in short pieces."""
    length = early.shape[1]
    size = 2048 if len(early) > 1 else length
    pieces = (slice(start, start + size) for start in range(0, length, size))
    return np.asarray(sum(early[:, piece] @ late[:, piece].T for piece in pieces))


class Scales:
    """The lags and block sizes that groups of these lengths allow."""

    def __init__(self, group_lengths: Sequence[int]) -> None:
        lengths, rows = np.array(group_lengths), sum(group_lengths)
        self._levels: list[_Level] = []
        lags: list[int] = []
        size = 1
        while size == 1 or lengths.sum() >= max(_LEAST_BLOCKS, rows / 4 / size):
            place = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
            left = np.repeat(lengths, lengths) - place - 1  # blocks that follow in the group
            steps = range(EXACT_LAGS) if size == 1 else _STEPS if size > 4 else ()
            crossings = {
                step: np.flatnonzero(left[: len(left) - step] < step)
                for step in steps
                if step * size <= rows / 10 and np.count_nonzero(left >= step) * size >= rows / 4
            }
            lags += [step * size for step in crossings]
            self._levels.append(_Level(crossings, np.flatnonzero((place % 2 == 0) & (left > 0))))
            lengths, size = lengths // 2, 2 * size
        self.lags = np.array(lags)
        self.sizes = 2 ** np.arange(len(self._levels))

    @property
    def widths(self) -> Integers:
        """The size of the blocks behind each of `lags`."""
        return np.repeat(self.sizes, [len(level.crossings) for level in self._levels])

    def measure(self, scores: Floats) -> tuple[Floats, Floats]:
        """From standard scores, columns by rows: correlations [lag, i, j], variances [size, i]."""
        correlations, variances = [], []
        for crossings, firsts in self._levels:
            blocks = scores.shape[1]
            variances.append(np.einsum("it,it->i", scores, scores) / blocks)
            for step, crossing in crossings.items():
                total = _products(scores[:, : blocks - step], scores[:, step:])
                total -= scores[:, crossing] @ scores[:, crossing + step].T
                correlations.append(total / (blocks - step - len(crossing)))
            scores = (scores[:, :-1] + scores[:, 1:]).take(firsts, axis=1) / 2
        return np.array(correlations), np.array(variances)

    def repeats(self, column: Floats) -> float:
        """The share of rows that have the value of the row before them in their group."""
        crossing = self._levels[0].crossings.get(1)
        if crossing is None:
            return 0.0
        return float(np.delete(column[1:] == column[:-1], crossing).mean())
