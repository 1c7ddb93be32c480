"""Splits by when a row comes: by the gaps around it, its batch's size, the hour and the weekday."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.classes.engine import by_gaps
from phasestream.classes.parts import LARGEST_BATCH, Split
from phasestream.clock.process import Clock
from phasestream.durations import DAY, WEEK, seconds_in
from phasestream.model import Model
from phasestream_fitting.classes.cases import binned, even_cuts
from phasestream_fitting.classes.tree import FOLDS, Candidate
from phasestream_fitting.marginals.lattice import lattice_step
from phasestream_fitting.measures.class_columns import Coded
from phasestream_fitting.measures.cycles import group_starts, start_of
from phasestream_fitting.trace import Trace

_GAP_BINS, _HOUR_BINS = (4, 12), (6, 24)  # tried
_PERIODS = 2  # that a trace must cover for a day or a week to be tried
_SHARED = 0.5  # of the rows within batches that would differ from the one before, but do not
_FEWEST_TIES = 8


class Calendar(NamedTuple):
    """In the gap's unit. The period is a day, or a week of seven."""

    period: float
    day: float
    start: float  # the time of the period at which the trace begins

    @classmethod
    def expected(cls, trace: Trace) -> "Calendar | None":
        """The one that a clock would have, before any is fitted."""
        if not (seconds := trace.seconds_per_unit):
            return None
        span = np.ptp(trace.local_times())
        periods = [length / seconds for length in (WEEK, DAY) if span >= _PERIODS * length]
        start = float(group_starts(trace)[0])
        return cls(periods[0], DAY / seconds, start % periods[0]) if periods else None

    @classmethod
    def of(cls, clock: Clock, trace: Trace) -> "Calendar":
        assert clock.period
        is_week = round(clock.period * (seconds_in(clock.unit) or 0)) == WEEK
        return cls(clock.period, clock.period / (7 if is_week else 1), start_of(clock, trace))

    def covers(self, other: "Calendar", spans: set[float]) -> bool:
        """Whether splits of the time by the other calendar mean the same by this one."""
        shift = self.start - other.start
        return spans <= {self.day, self.period} and all(
            abs(shift / span - round(shift / span)) < 1e-9 for span in spans
        )


def timing_splits(trace: Trace, calendar: Calendar | None, *, with_gaps: bool) -> list[Candidate]:
    by_time = _by_time(trace, calendar) if calendar else ()
    return [*by_time, *(_by_gaps(trace) if with_gaps and trace.has_gaps else ())]


def _by_gaps(trace: Trace) -> Iterator[Candidate]:
    for of, values in by_gaps(trace.values[:, 0]).items():
        values = values.clip(max=LARGEST_BATCH) if of == "batch" else values
        for bins in _GAP_BINS:
            if len(cuts := even_cuts(values, bins)):
                yield Candidate(Split(cuts=cuts, of=of), binned(values, cuts))  # type: ignore[arg-type]


def _by_time(trace: Trace, calendar: Calendar) -> Iterator[Candidate]:
    period, day, start = calendar
    first = (trace.timeline.starts or (0.0,))[0]
    times = np.asarray((trace.local_times() - first) / (trace.seconds_per_unit or 1.0) + start)
    days = Coded((times // day).astype(np.int64) % FOLDS, FOLDS)
    for every, count in *((day, bins) for bins in _HOUR_BINS), *[(period, 7)] * (day < period):
        cuts = np.arange(1, count, dtype=np.float64) * every / count
        yield Candidate(Split(cuts=cuts, of="time", every=every), binned(times % every, cuts), days)


def under_even_clock(model: Model, trace: Trace, calendar: Calendar, period: float) -> Clock:
    """For classes that have their hours, though all events together come at an even rate."""
    tick, start = lattice_step(trace.values[:, 0]) or None, calendar.start % period
    unit = trace.units[0] or next(
        (u for u in ("s", "ms", "us", "ns") if seconds_in(u) == trace.seconds_per_unit), ""
    )
    return Clock(
        [1 / model.means[0]], period=period, inner=model, unit=unit, start=start, tick=tick
    )


def is_shared(trace: Trace, values: Floats) -> bool:
    """Whether the rows of a batch mostly have the same value, far more often than other rows."""
    tied, same = trace.values[1:, 0] == 0, values[1:] == values[:-1]
    if not trace.has_gaps or min(tied.sum(), (~tied).sum()) < _FEWEST_TIES:
        return False
    return bool(1 - same[tied].mean() < (1 - _SHARED) * (1 - same[~tied].mean()))
