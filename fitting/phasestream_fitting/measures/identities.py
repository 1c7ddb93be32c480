"""Whether a column of identities behaves like the trace's. Only which are equal matters.

Each figure is 0 for rows like the trace's, and 1 for nothing in common:

- *reuse*: the mean difference in a least-recently-used (LRU) cache's hit ratio, over sizes from 1
  to all identities, evenly spaced in their logarithm;
- *returns*: the largest difference between the distributions of the time since the same
  identity's last event, which is infinite for its first;
- *popularity*: the largest difference between the shares of events whose identity has up to
  1, 2, 4, … events.

All three depend on the number of rows, so runs must be as long as the trace.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.kernels.compiler import kernel

_CACHE_SIZES = 24
_PERCENTILES = np.arange(1, 100) / 100


class Curves(NamedTuple):
    """Shares of the events, at the points of `Recurrence`; or one distance for each."""

    reuse: Floats
    returns: Floats
    popularity: Floats


CLOSE = Curves(*np.array([0.04, 0.12, 0.2]))  # distances beyond these are misses


def dense_codes(names: Floats) -> Integers:
    """Equal names get equal numbers, from 0 and without holes."""
    if names.min() >= 0 and names.max() < 2 * len(names) and not (names % 1).any():
        codes = names.astype(np.int64)
        return np.asarray((np.cumsum(np.bincount(codes) > 0) - 1)[codes])
    return np.unique(names, return_inverse=True)[1].astype(np.int64)


@kernel
def _find_previous(codes: Integers, latest: Integers, previous: Integers) -> None:
    for row in range(len(codes)):
        previous[row], latest[codes[row]] = latest[codes[row]], row


def previous_rows(codes: Integers) -> Integers:
    """For each row, the latest earlier one of the same identity, or -1."""
    previous = np.empty(len(codes), np.int64)
    _find_previous(np.ascontiguousarray(codes), np.full(codes.max() + 1, -1), previous)
    return previous


@kernel
def _count_depths(previous: Integers, tree: Integers, counts: Integers) -> None:
    """Count the rows by the size of the smallest LRU cache in which they hit.

    That size is the number of identities seen since the same one's last row (Mattson et al., IBM
    Systems Journal 9, 1970). A Fenwick tree counts the rows that are no identity's latest.
    """
    outdated = 0
    for row in range(len(previous)):
        before = previous[row]
        if before < 0:
            continue
        at, since = before, outdated
        while at > 0:
            since -= tree[at]
            at &= at - 1
        counts[row - before - since] += 1
        at, outdated = before + 1, outdated + 1
        while at < len(tree):
            tree[at] += 1
            at += at & -at


def return_times(gaps: Floats, previous: Integers) -> Floats:
    """Of the rows whose identity came before."""
    times, again = np.cumsum(gaps), np.flatnonzero(previous >= 0)
    return times[again] - times[previous[again]]


class Recurrence:
    """A trace's curves, and the points at which those of runs are read. Without gaps, times are
    counted in rows.
    """

    def __init__(self, gaps: Floats | None, names: Floats) -> None:
        codes, self._timed = dense_codes(names), gaps is not None
        self.sizes = np.geomspace(1, codes.max() + 1, _CACHE_SIZES).round().astype(np.int64)
        self.counts = 2 ** np.arange(len(names).bit_length() + 1)
        self.times = _between(return_times(self._gaps(gaps, codes), previous_rows(codes)))
        self.of_trace = self.read(gaps, names)

    def _gaps(self, gaps: Floats | None, codes: Integers) -> Floats:
        return gaps if self._timed and gaps is not None else np.ones(len(codes))

    def read(self, gaps: Floats | None, names: Floats) -> Curves:
        codes, rows = dense_codes(names), len(names)
        previous, depths = previous_rows(codes), np.zeros(rows + self.sizes[-1] + 1, np.int64)
        _count_depths(previous, np.zeros(rows + 1, np.int64), depths)
        times = np.sort(return_times(self._gaps(gaps, codes), previous))
        counts = np.sort(np.bincount(codes))
        popular = np.append(0, np.cumsum(counts))[counts.searchsorted(self.counts, "right")]
        found = np.cumsum(depths)[self.sizes], times.searchsorted(self.times, "right"), popular
        return Curves(*(own / rows for own in found))

    def distances(self, runs: Iterable[Curves]) -> Curves:
        """Of the runs' mean from the trace."""
        means = (np.mean(made, axis=0) for made in zip(*runs, strict=True))
        return self.apart(self.of_trace, Curves(*means))

    @staticmethod
    def apart(first: Curves, second: Curves) -> Curves:
        reuse, *others = (np.abs(a - b) for a, b in zip(first, second, strict=True))
        return Curves(reuse.mean(), *(own.max(initial=0.0) for own in others))


def _between(times: Floats) -> Floats:
    """Percentiles, moved halfway to the next time that occurs, so that rounding does not count."""
    if not len(times):
        return times
    ordered = np.sort(times)
    points = np.unique(ordered[(_PERCENTILES * len(ordered)).astype(np.int64)])
    following = np.append(ordered, 3 * ordered[-1])[
        ordered.searchsorted(points * 1.000001, "right")
    ]
    return np.asarray((points + following) / 2)
