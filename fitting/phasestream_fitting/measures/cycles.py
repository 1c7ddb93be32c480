"""Arrivals by the time of a period, such as the hour of the week: the clock measure."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.clock.process import Clock
from phasestream.durations import DAY, EPOCH, WEEK, seconds_in
from phasestream.model import Model
from phasestream_fitting.measures.counts import arrival_times
from phasestream_fitting.measures.measure import Measure, Reading
from phasestream_fitting.trace import Trace

PARTS = 168  # of a period: the hours of a week


class Cycle(NamedTuple):
    """Times are in the gaps' unit."""

    period: float
    zero: float = 0.0  # the time of the period from which the trace's times count
    repeats: bool = True  # False for a schedule, which every group goes through from time 0


def group_starts(trace: Trace) -> Floats:
    """When each group begins, in the gaps' unit; with dates, since a Monday 00:00."""
    return _clock_times(trace, np.array(trace.timeline.starts or [0.0] * len(trace.group_lengths)))


def _clock_times(trace: Trace, local_times: Floats) -> Floats:
    shift = EPOCH if trace.timeline.origin == "date" else 0.0
    return (local_times + shift) / (trace.seconds_per_unit or 1.0)


def _group_spans(trace: Trace) -> Floats:
    return np.add.reduceat(trace.values[:, 0], np.cumsum([0, *trace.group_lengths[:-1]]))


def longest_span(trace: Trace) -> float:
    return float(_group_spans(trace).max())


def _zero_of(model: Clock, trace: Trace) -> float:
    """The time of the model's clock from which the trace's times count.

    Gaps, and plain stamps that begin near 0, count from the start of a stream, as in the files of
    `sample`. The exception is the fitted trace, whose first stamp is that start.
    """
    first = float(group_starts(trace)[0])
    if trace.timeline.origin != "none" or not 0 <= first <= trace.values[:, 0].max():
        return 0.0
    return 0.0 if math.isclose(first % (model.period or math.inf), model.start) else model.start


def start_of(model: Clock, trace: Trace) -> float:
    """The time of the model's clock at which the trace begins."""
    start = _zero_of(model, trace) + float(group_starts(trace)[0])
    day = DAY / (trace.seconds_per_unit or 1.0)
    origin = trace.timeline.origin
    if origin == "time of day" or (origin == "date" and not model.period):
        start = model.start // day * day + start % day  # on the model's own day
    if model.period:
        return start % model.period
    return start if model.times[0] <= start < (model.end or 0.0) else model.start


def cycle_to_judge(trace: Trace, models: Iterable[Model]) -> Cycle | None:
    """The first clock's period or schedule. Else the week, or the day, if the trace has two.

    A daily clock too is judged over the week where the trace allows it.
    """
    if not trace.has_gaps or trace.has_first_rows or (span := longest_span(trace)) <= 0:
        return None
    seconds = trace.seconds_per_unit
    day, week = (DAY / seconds, WEEK / seconds) if seconds else (math.inf, math.inf)
    calendar = next((period for period in (week, day) if span >= 2 * period), None)
    clocks = [model.clock for model in models if model.clock]
    if not clocks:
        return Cycle(calendar) if calendar else None
    period, zero = clocks[0].period, _zero_of(clocks[0], trace)
    if period is None:
        return Cycle(span, repeats=False)
    return Cycle(calendar or period if math.isclose(period, day) else period, zero)


class Timetable(Measure):
    """Reads the shares of the arrivals in each of a period's 168 parts, over whole periods.

    The trace's events count at their local time. A run is one stretch of time from the trace's
    start. If the trace covers the parts unevenly, a run's rates are weighted as it covers them.
    """

    def __init__(self, trace: Trace, cycle: Cycle) -> None:
        super().__init__(trace)
        self.cycle, self.period = cycle, cycle.period
        seconds = trace.seconds_per_unit
        named = {DAY: "day", WEEK: "week"}.get(round(self.period * (seconds or 0), 3), "period")
        self.name = named if cycle.repeats else "schedule"
        # The columns that are durations, and the gaps' units in one of theirs.
        self.durations = {
            i: own / seconds
            for i, unit in enumerate(trace.units)
            if i and seconds and (own := seconds_in(unit)) and trace.values[:, i].min() >= 0
        }
        spans, lengths = _group_spans(trace), np.array(trace.group_lengths)
        starts = group_starts(trace)
        shifts = np.full(len(starts), cycle.zero) if cycle.repeats else -starts
        self._times = _clock_times(trace, trace.local_times()) + np.repeat(shifts, lengths)
        starts += shifts
        # Small numbers keep their digits, and whole periods change no time of the period.
        passed = starts // self.period * self.period
        self._times -= np.repeat(passed, lengths)
        starts = starts - passed
        self._start, ends = float(starts[0]), starts + self._whole(spans)
        self._kept = self._times < np.repeat(np.where(spans > self.period, ends, np.inf), lengths)
        self.exposure = self._coverage(starts, ends)  # how often the trace covers each part
        self.covered = self.exposure > 1e-6

    @cached_property
    def of_trace(self) -> Reading:
        return self.read_all(self.trace.values, is_trace=True)[0]

    def read(self, rows: Floats) -> Reading:
        return self.read_all(rows, is_trace=False, in_service=False)[0]

    def read_all(self, rows: Floats, *, is_trace: bool, in_service: bool = True) -> list[Reading]:
        """The shares; and by part the mean arrivals, then the number in service by `durations`."""
        times, kept, exposure = self._times, self._kept, self.exposure
        if not is_trace:
            times = arrival_times(rows)
            span = self._whole(times[-1:])
            kept = times < (span[0] if times[-1] > self.period else np.inf)
            times += self._start
            exposure = self._coverage(np.array([self._start]), self._start + span)
        times = times[kept]
        exposure = np.maximum(exposure, self.exposure.clip(1e-9, 1))
        arrivals = np.bincount(self._places(times).astype(np.intp), minlength=PARTS) / exposure
        present = [
            self._coverage(times, times + np.maximum(rows[kept, i], 0) * scale) / exposure
            for i, scale in self.durations.items()
            if in_service
        ]
        shares = arrivals * self.exposure
        return [[shares / (shares.sum() or 1.0)], [arrivals, *present]]

    def _whole(self, spans: Floats) -> Floats:
        """Cut to whole periods, if there is one."""
        return np.where(spans > self.period, spans // self.period * self.period, spans)

    def _places(self, times: Floats) -> Floats:
        """In parts of the period, from 0 to below 168. A rounded sum may fall just short."""
        return np.asarray((times * PARTS / self.period + 1e-7) % PARTS)

    def _coverage(self, starts: Floats, ends: Floats) -> Floats:
        """For each part, how many times these intervals cover it."""

        def within_a_period(times: Floats) -> Floats:
            places = self._places(times)
            parts = places.astype(np.intp)
            later = len(times) - np.cumsum(np.bincount(parts, minlength=PARTS))
            return np.asarray(later + np.bincount(parts, places - parts, PARTS))

        partly = within_a_period(ends) - within_a_period(starts)
        whole = ((ends - starts).sum() / self.period * PARTS - partly.sum()) / PARTS
        return np.asarray(np.maximum(partly + whole, 0))
