"""What all measures share: a reading of the trace, and the distance of runs from it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream_fitting.measures import chance
from phasestream_fitting.trace import Trace

Runs = Sequence[Floats]  # each is rows by columns, of any length
Reading = list[Floats]  # by part: a column, a queue or a time scale


class Distance(NamedTuple):
    """0 for runs that are like the trace. Chance is that of a trace as long as one run."""

    value: float
    chance: float  # the mean distance of one run from the others
    bound: float  # which such a distance hardly ever exceeds
    parts: Floats  # the value, by column, queue or time scale

    @property
    def beyond_chance(self) -> bool:
        return self.value > self.bound


class Measure(ABC):
    """A measure that reads each run as it reads the trace, and compares the runs' mean reading."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace

    @abstractmethod
    def read(self, rows: Floats) -> Reading:
        """Of the trace, or of one run."""

    def apart(self, first: Floats, second: Floats) -> Floats:
        """The distance between readings of one part, either of which may be of several runs."""
        return total_variations(first, second)

    def overall(self, parts: Floats) -> Floats:
        """One distance from those of the parts, which are along axis 0."""
        return np.asarray(parts.mean(axis=0))

    @cached_property
    def of_trace(self) -> Reading:
        return self.read(self.trace.values)

    def of_runs(self, runs: Runs) -> Reading:
        """By part, with the runs along axis 0."""
        return stacked([self.read(rows) for rows in runs])

    def distances(self, runs: Runs) -> Floats:
        """By part."""
        return self._parts(self.of_runs(runs))

    def distance(self, runs: Runs) -> float:
        return float(self.overall(self.distances(runs)))

    def compare(self, runs: Runs) -> Distance:
        """The distance, and how large it is by chance. This takes at least four runs."""
        return self.judge(self.of_runs(runs))

    def judge(self, readings: Reading) -> Distance:
        """`compare`, for runs that have been read."""
        parts, own = self._parts(readings), self.overall(self.among(readings))
        value = float(self.overall(parts))
        return Distance(value, float(own.mean()), float(chance.bound(own)), parts)

    def among(self, readings: Reading) -> Floats:
        """The distance of each run from the others, parts by runs."""
        return np.array([self.apart(runs, chance.others(runs)) for runs in readings])

    def _parts(self, readings: Reading) -> Floats:
        pairs = zip(self.of_trace, readings, strict=True)
        return np.array([self.apart(own, runs.mean(axis=0)) for own, runs in pairs])


def stacked(readings: Sequence[Reading]) -> Reading:
    return [np.array(part) for part in zip(*readings, strict=True)]


def total_variations(first: Floats, second: Floats) -> Floats:
    """Along the last axis: 0 for the same shares, 1 for shares with nothing in common."""
    return np.asarray(np.abs(first - second).sum(axis=-1) / 2)


def groups_of(trace: Trace, rows: int) -> Integers:
    """The lengths of the groups of a run: the trace's own, repeated or cut short to fill it."""
    lengths = np.array(trace.group_lengths, dtype=np.int64)
    ends = np.cumsum(np.tile(lengths, -(-rows // len(trace.values))))
    return np.diff(ends[ends < rows], prepend=0, append=rows)
