"""A trace's events on the wall clock, counted in the slots of a period."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.durations import DAY, EPOCH
from phasestream_fitting.marginals.lattice import lattice_step
from phasestream_fitting.trace import Trace

SLOTS = 288  # of a day or another period: five minutes
_FOLDS = 8  # shares no factor with 7, so each weekday is held out in turn
_FINEST_TICK = 1e-6  # of the mean gap; a finer resolution is as good as none


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times are local, in the gap's unit, and count from a Monday 00:00 if the trace has dates."""

    times: Floats
    gaps: Floats
    firsts: Integers  # the rows that begin a group, or follow a change of the clock
    tick: float  # the stamps' resolution, or 0
    day: float | None  # its length, if the gap's unit is known
    groups: Integers  # the rows that begin one
    are_cases: bool  # the groups come from --group-by, and not from several files

    @classmethod
    def of(cls, trace: Trace) -> "Stamps":
        gaps, scale = trace.values[:, 0], trace.seconds_per_unit
        times = (trace.local_times() + EPOCH * (trace.timeline.origin == "date")) / (scale or 1)
        jumps = [row for row, _ in trace.timeline.jumps if row < len(gaps)]
        groups = np.cumsum([0, *trace.group_lengths[:-1]])
        firsts = np.unique([*groups, *jumps]).astype(np.int64)
        tick = lattice_step(gaps)
        day = DAY / scale if scale and scale >= 1 else scale and DAY * round(1 / scale)
        tick *= tick >= _FINEST_TICK * gaps.mean()
        return cls(times, gaps, firsts, tick, day, groups, "group_by" in trace.options)

    def older_than(self, age: float) -> "Stamps | None":
        """The events whose gap begins so long after their group did; None if there are none."""
        numbers = np.searchsorted(self.groups, np.arange(len(self.gaps)), side="right") - 1
        begins = self.times - self.gaps
        rows = np.flatnonzero(begins - begins[self.groups][numbers] >= age)
        if not len(rows):
            return None
        groups = np.flatnonzero(np.diff(numbers[rows], prepend=-1))
        firsts = np.union1d(groups, np.flatnonzero(np.isin(rows, self.firsts)))
        times, gaps = self.times[rows], self.gaps[rows]
        return replace(self, times=times, gaps=gaps, firsts=firsts, groups=groups)

    @property
    def span(self) -> float:
        """The time that the trace watched, summed over its groups."""
        return float(self.gaps.sum())

    @property
    def stretches(self) -> tuple[Floats, Floats]:
        """When each unbroken stretch of the trace begins and ends."""
        lasts = np.append(self.firsts[1:], len(self.times)) - 1
        return self.times[self.firsts] - self.gaps[self.firsts], self.times[lasts]

    @cached_property
    def offsets(self) -> Floats:
        """For each event a random time within its tick, in the events' order."""
        offsets = self.tick * np.random.default_rng(0).random(len(self.times))
        if not self.tick or self.gaps.all():
            return offsets
        fresh = self.gaps > 0
        fresh[self.firsts] = True
        stamps = np.cumsum(fresh)
        return np.asarray((np.sort(stamps + 0.999 * offsets / self.tick) - stamps) * self.tick)


class Tally(NamedTuple):
    """Events, and the time watched, as [fold, day of the week, slot].

    A "day" is any period; without weekdays the middle axis has one entry. Days go to the folds in
    turn, so that each fold can be held out.
    """

    counts: Floats
    watched: Floats
    day: float
    finest: float  # the stamps' resolution in slots, below which no detail can show

    @classmethod
    def of(cls, stamps: Stamps, day: float, weekdays: int) -> "Tally":
        shape, width = (_FOLDS * weekdays, SLOTS), day / SLOTS
        size = shape[0] * SLOTS
        cells = np.floor((stamps.times + stamps.offsets) / width).astype(np.int64) % size
        counts = np.bincount(cells, minlength=size).astype(np.float64)
        begins, ends = stamps.stretches
        if len(stamps.groups) > 1:  # each one's first tick holds an event that gives no row
            begins = begins + stamps.tick
        watched = _time_until(ends + stamps.tick, width, size) - _time_until(begins, width, size)
        watched = np.where(watched > 1e-6 * width, watched, 0.0)
        watched = np.maximum(watched, 0.01 * width * (counts > 0))
        days, arranged = np.arange(shape[0]), np.zeros((2, _FOLDS, weekdays, SLOTS))
        arranged[:, days % _FOLDS, days % weekdays] = np.reshape([counts, watched], (2, *shape))
        used = arranged[1].any(axis=(1, 2))
        return cls(arranged[0, used], arranged[1, used], day, stamps.tick / width)


def folds_of(times: Floats, day: float) -> Integers:
    return np.asarray(np.floor(times / day).astype(np.int64) % _FOLDS)


def _time_until(times: Floats, width: float, size: int) -> Floats:
    """The time spent in each of `size` cells that repeat, from 0 to each of `times`, summed."""
    turns, places = np.divmod(times / width, size)
    cells = np.minimum(places.astype(np.int64), size - 1)
    beyond = len(times) - np.cumsum(np.bincount(cells, minlength=size))
    return np.asarray(width * (turns.sum() + beyond + np.bincount(cells, places - cells, size)))
