"""How well a classifier tells four successive rows of the trace from four generated ones.

This is a classifier two-sample test. The distance is twice the area under the classifier's ROC
curve, less 1, on stretches that it was not trained on.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream_fitting.measures import chance
from phasestream_fitting.measures.boosting import LEVELS, Cells, boosted_odds
from phasestream_fitting.measures.measure import Distance, Runs, groups_of
from phasestream_fitting.trace import Trace

WINDOW_ROWS = 4
FEWEST_WINDOWS = 200
_MOST_WINDOWS = 40_000  # of the trace, and as many of all runs together
_MOST_CELLS = 16 * _MOST_WINDOWS  # so that more than four columns take no longer
_STRETCHES = 200  # go to training and to judging in turn; neighbouring windows share rows
_CHANCE_RUNS = 8  # that take the trace's place, each at the cost of a classifier


class Condition(NamedTuple):
    column: int
    row: int  # of the window
    above: bool
    value: float


class Difference(NamedTuple):
    first: Condition
    second: Condition
    found: float  # the share of the runs' windows that meet both conditions
    wanted: float  # and of the trace's
    size: float  # on the arcsine scale, where all shares have the same noise


def window_starts(group_lengths: Integers) -> Integers:
    """The rows at which a window lies within one group."""
    left = np.repeat(np.cumsum(group_lengths), group_lengths) - np.arange(group_lengths.sum())
    return np.flatnonzero(left >= WINDOW_ROWS)


class Pattern:
    """Offers the methods of a `Measure`, but a reading is a sample of a run's windows."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self._cuts = [_cuts(np.sort(column)) for column in trace.values.T]
        self._starts = window_starts(np.array(trace.group_lengths))
        most = _MOST_CELLS // (WINDOW_ROWS * len(self._cuts))
        self._size = min(len(self._starts), _MOST_WINDOWS, most)

    def read(self, rows: Floats, share: float = 1.0) -> Cells:
        """Windows from all over the run, in order; `share` times as many as of the trace."""
        starts = self._starts
        if len(rows) != len(self.trace.values):
            starts = window_starts(groups_of(self.trace, len(rows)))
        picked = _spread_out(starts, int(np.ceil(share * self._size)))
        places = picked[:, None] + np.arange(WINDOW_ROWS)
        dense = places.size > len(rows)  # then it is cheaper to find each row's level once
        levels = [
            cuts.searchsorted(column).astype(np.uint8)[places]
            if dense
            else cuts.searchsorted(column[places]).astype(np.uint8)
            for cuts, column in zip(self._cuts, rows.T, strict=True)
        ]
        return np.hstack(levels)

    @cached_property
    def of_trace(self) -> Cells:
        return self.read(self.trace.values)

    def read_run(self, rows: Floats, run: int, runs: int) -> Cells:
        """What `judge` needs of one of so many runs: in full, if it may take the trace's place."""
        return self.read(rows, 1.0 if run < _CHANCE_RUNS else 1 / (runs - 1))

    def distance(self, runs: Runs) -> float:
        return self.apart(self.of_trace, [self.read(rows, 1 / len(runs)) for rows in runs])

    def distances(self, runs: Runs) -> Floats:
        return np.array([self.distance(runs)])

    def compare(self, runs: Runs) -> Distance:
        """The distance, and how large it is by chance. This trains up to nine classifiers."""
        return self.judge([self.read_run(rows, i, len(runs)) for i, rows in enumerate(runs)])

    def judge(self, readings: Sequence[Cells], matters: float = 0.0) -> Distance:
        """A distance up to `matters` is spared the test: its chance is NaN, its bound infinite."""
        value = self.apart(self.of_trace, readings)
        if matters and value <= matters:
            return Distance(value, np.nan, np.inf, np.array([value]))
        own: list[float] = []
        for i, windows in enumerate(readings[:_CHANCE_RUNS]):
            own.append(self.apart(windows, [*readings[:i], *readings[i + 1 :]]))
            if len(own) >= chance.FEWEST_RUNS and value > 2 * self._bound(own):
                break
        return Distance(value, float(np.mean(own)), self._bound(own), np.array([value]))

    def clearest_difference(self, readings: Sequence[Cells]) -> Difference | None:
        """The condition on two values of a window whose share in the runs is furthest off."""
        real, best = self.of_trace, None
        made, firsts = _pooled(readings, len(real)), range(0, real.shape[1], WINDOW_ROWS)
        # The first value is in the first row, as a shift in time changes nothing.
        for a, b in product(firsts, range(real.shape[1])):
            (i, _), (j, lag) = divmod(a, WINDOW_ROWS), divmod(b, WINDOW_ROWS)
            sizes = len(self._cuts[i]), len(self._cuts[j])
            if (
                (not lag and j <= i)
                or not all(sizes)
                or self.trace.labels[i] + self.trace.labels[j]
            ):
                continue
            wanted, found = (_quadrants(each[:, a], each[:, b], sizes) for each in (real, made))
            errors = np.abs(np.arcsin(np.sqrt(found)) - np.arcsin(np.sqrt(wanted)))
            at = np.unravel_index(errors.argmax(), errors.shape)
            if best is None or errors[at] > best.size:
                first = Condition(i, 0, bool(at[0]), float(self._cuts[i][at[2]]))
                second = Condition(j, lag, bool(at[1]), float(self._cuts[j][at[3]]))
                best = Difference(first, second, *(x[at].item() for x in (found, wanted, errors)))
        return best

    def _bound(self, own: Sequence[float]) -> float:
        """At least five standard errors of the area, as they are for independent windows."""
        return max(float(chance.bound(np.array(own))), 5 * math.sqrt(4 / 3 / self._size))

    @staticmethod
    def apart(real: Cells, runs: Sequence[Cells]) -> float:
        made = _pooled(runs, len(real))
        (seen, unseen), (made_seen, made_unseen) = _halves(real), _halves(made)
        odds = boosted_odds(seen, made_seen, np.vstack([unseen, made_unseen]))
        of_real, of_made = np.sort(odds[: len(unseen)]), np.sort(odds[len(unseen) :])
        beaten = of_made.searchsorted(of_real, "left") + of_made.searchsorted(of_real, "right")
        return max(float(beaten.mean()) / max(len(of_made), 1) - 1, 0.0)


def _pooled(runs: Sequence[Cells], count: int) -> Cells:
    each = -(-count // len(runs))
    return np.vstack([run[_spread_out(np.arange(len(run)), each)] for run in runs])


def _quadrants(first: Cells, second: Cells, cuts: tuple[int, int]) -> Floats:
    """Shares [is the first above, is the second above, the first's cut, the second's cut]."""
    table = np.bincount(first.astype(np.intp) * LEVELS + second, minlength=LEVELS**2)
    below = table.reshape(LEVELS, LEVELS).cumsum(axis=0).cumsum(axis=1)
    both, one, other = below[: cuts[0], : cuts[1]], below[: cuts[0], -1:], below[-1:, : cuts[1]]
    quadrants = [[both, one - both], [other - both, len(first) - one - other + both]]
    return np.array(quadrants) / len(first)


def _cuts(ordered: Floats) -> Floats:
    """Bounds of levels with about equal shares. They lie between values, so rounding is hidden."""
    steps = np.flatnonzero(np.diff(ordered) > 1e-6 * np.abs(ordered[1:]))
    if not len(steps):
        return np.zeros(0)
    wanted = steps.searchsorted(np.arange(1, LEVELS) * (len(ordered) - 1) // LEVELS)
    below = np.unique(steps[np.minimum(wanted, len(steps) - 1)])
    return np.asarray((ordered[below] + ordered[below + 1]) / 2)


def _spread_out(items: Integers, count: int) -> Integers:
    """One item from each of `count` equal stretches, not in step with any cycle."""
    if count >= len(items):
        return items
    edges = np.arange(count + 1) * len(items) // count
    offsets = _fractions()[:count] * (edges[1:] - edges[:-1])
    return np.asarray(items[edges[:-1] + offsets.astype(np.int64)])


@cache
def _fractions() -> Floats:
    return np.random.default_rng(0).random(_MOST_WINDOWS)


def _halves(windows: Cells) -> tuple[Cells, Cells]:
    stretches = min(_STRETCHES, max(len(windows) // 20, 2))
    odd = np.arange(len(windows)) * stretches // len(windows) % 2 == 1
    return windows.compress(~odd, axis=0), windows.compress(odd, axis=0)
