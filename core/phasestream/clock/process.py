"""A stationary model under a rate that follows the time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, checked_array, checked_count, checked_lags, set_fields
from phasestream.clock import file_form, timetable
from phasestream.clock.by_time import ByTime
from phasestream.clock.engine import ClockEngine
from phasestream.clock.levels import Levels, checked_levels, levels_document, levels_lines
from phasestream.clock.merging import MergingEngine
from phasestream.clock.profile import (
    Profile,
    Times,
    checked_length,
    checked_profile,
    checked_rates,
    checked_span,
    checked_times,
    equal_times,
    profile_of,
)
from phasestream.clock.ripple import Ripple, checked_ripple, rippled
from phasestream.clock.shifts import Shift, checked_spans, shared_out, spans_text
from phasestream.clock.source import Source, checked_inner, index_of, mixed_categories
from phasestream.column import PlainColumn
from phasestream.documents import Document, Place
from phasestream.durations import DAY, Time, clock_text, duration_text, seconds_in, time_of_period
from phasestream.engine import Engine, keyed_words
from phasestream.errors import ModelError, within
from phasestream.estimates import sample_correlations, sample_marginal
from phasestream.gaussian.process import GaussianModel
from phasestream.limits import ModelLimits, Size
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.parametric import Exponential
from phasestream.model import Model, checked_notes
from phasestream.sampler import checked_generator

_ESTIMATE_VALUES = 2**19
_ESTIMATE_PERIODS = 4  # a period with too many events is shortened, so that so many are simulated
_LEAST_SHARE = 1e-18  # of the events; a shift with fewer is left out


class _Derived:
    """What a clock works out when it is made. These are no fields, as they are no arguments."""

    _profile: Profile
    _sources: tuple[Source, ...]  # the inner model, then the shifts


@dataclass(frozen=True, eq=False, init=False)
class Clock(Model, _Derived):
    """Events at `rates[i]` per `per` from `times[i]` on, with the bursts of `inner`.

    With a `period` the rates repeat. With an `end` they are a schedule, and `then` says what
    follows it: "hold" keeps the last rate, and "stop" ends the stream. Times are numbers in `unit`,
    or text such as "15min", "08:00" and "Mon 08:00". A week begins on Monday.

    `inner` is any stationary model whose first column is the gap, by default a Poisson process.
    Its gaps are divided by their mean, so the rates alone decide how many events come. `start` is
    where streams begin by default, and with a `tick` all times are rounded down to its multiples.
    Up to `keep_below`, an inner gap keeps its length at any rate. `shifts` give some times
    another inner model.

    Statistics are over all events of many periods, or repetitions of the schedule. The means are
    exact. The gap's other statistics and the correlations come from a fixed simulation.
    """

    kind: ClassVar[str] = "clock"
    stationary: ClassVar[bool] = False
    rates: Floats
    times: Floats
    period: float | None
    end: float | None
    then: Literal["hold", "stop"] | None
    inner: Model
    per: float
    unit: str
    start: float
    tick: float | None
    ripple: Ripple | None
    levels: Levels | None
    follow: tuple[ByTime, ...]
    keep_below: float | None
    shifts: tuple[Shift, ...]
    generator: int
    fit: Mapping[str, Any]

    def __init__(
        self,
        rates: ArrayLike,
        times: Times | None = None,
        *,
        period: Time | None = None,
        end: Time | None = None,
        then: Literal["hold", "stop"] | None = None,
        inner: Model | None = None,
        per: Time = 1.0,
        unit: str | None = None,
        start: Time | None = None,
        tick: Time | None = None,
        ripple: Ripple | None = None,
        levels: Levels | None = None,
        follow: Sequence[ByTime] = (),
        keep_below: Time | None = None,
        shifts: Sequence[Shift] = (),
        generator: int = 1,
        fit: Mapping[str, Any] | None = None,
    ) -> None:
        inner = checked_inner(inner)
        unit = (inner.columns[0].unit or "s") if unit is None else unit
        if not isinstance(unit, str):
            raise ModelError("unit must be text, such as 's'")
        length, repeats = checked_span(period, end, then, unit), period is not None
        rates, per = checked_rates(rates), checked_length(1.0 if per is None else per, unit, "per")
        times = checked_times(times, len(rates), length, unit, "rates")
        with np.errstate(over="ignore", invalid="ignore"):
            profile = profile_of(times, rates / per, length, repeats=repeats)
            if ripple is not None:
                with within("ripple"):
                    ripple = checked_ripple(ripple, unit, then)
                    profile = rippled(profile, ripple, repeats=repeats)
            profile = checked_profile(profile)
        set_fields(self, rates=rates, times=times, then=then, inner=inner, per=per, unit=unit)
        set_fields(self, period=length if repeats else None, end=None if repeats else length)
        set_fields(self, tick=None if tick is None else checked_length(tick, unit, "tick"))
        set_fields(self, _profile=profile, ripple=ripple, generator=checked_generator(generator))
        set_fields(
            self, start=self.start_time(times[0] * (not repeats) if start is None else start)
        )
        with within("levels"):
            set_fields(
                self,
                levels=checked_levels(levels, length, unit, repeats=repeats),
                fit=checked_notes(fit),
            )
        self._set_sources(follow, shifts)
        set_fields(self, keep_below=None if keep_below is None else self._checked_keep(keep_below))

    def _set_sources(self, follow: Sequence[ByTime], shifts: Sequence[Shift]) -> None:
        if not isinstance(shifts, Sequence) or not all(isinstance(one, Shift) for one in shifts):
            raise ModelError("shifts must be a list of Shift objects")
        repeats, checked, columns = bool(self.period), [], self.inner.columns
        for number, one in enumerate(shifts, 1):
            with within(f"shift {number}"):
                spans = checked_spans(one.spans, self._profile.length, self.unit, repeats=repeats)
                checked.append(Shift(spans, checked_inner(one.inner), one.follow))
        outside, *profiles = shared_out(self._profile, [one.spans for one in checked])
        sources = [Source(self.inner, follow, outside, columns, self.unit, repeats=repeats)]
        for i, (one, rate) in enumerate(zip(checked, profiles, strict=True)):
            with within(f"shift {i + 1}"):
                own = Source(one.inner, one.follow, rate, columns, self.unit, repeats=repeats)
            sources.append(own)
            checked[i] = replace(one, follow=own.follow)
        set_fields(self, _sources=tuple(sources), follow=sources[0].follow, shifts=tuple(checked))

    def _checked_keep(self, keep_below: Time) -> float:
        below = checked_length(keep_below, self.unit, "keep_below")
        for source, _ in self._active:
            source.check_kept(below, holds=self.then == "hold")
        return below

    @property
    def _active(self) -> list[tuple[Source, float]]:
        """The sources that have events, each with its share of them."""
        events = np.array([one.profile.events for one in self._sources])
        pairs = zip(self._sources, (events / events.sum()).tolist(), strict=True)
        return [(source, share) for source, share in pairs if share > _LEAST_SHARE]

    @property
    def process(self) -> str:
        days = (self.period or 0) * (seconds_in(self.unit) or 0) / DAY
        named = {1: "a daily clock", 7: "a weekly clock"}.get(round(days, 9))  # type: ignore[call-overload]
        length = duration_text(self._profile.length, self.unit)
        clock = named or f"a {'clock' if self.period else 'schedule'} of {length}"
        return f"{self.inner.process} under {clock}" + (
            f" with {len(self.shifts)} shift{'s' * (len(self.shifts) > 1)}" if self.shifts else ""
        )

    @property
    def ends(self) -> bool:
        return self.then == "stop" or (self.then == "hold" and not self.rates[-1])

    def start_time(self, start: Time | None) -> float | None:
        if start is None:
            return None
        time = time_of_period(start, self.unit, "start")
        if self.ends and time >= self._profile.length:
            raise ModelError(f"start must be before the schedule's end, {self.end:g} {self.unit}")
        return time % self.period if self.period else time

    def expected_counts(self, edges: ArrayLike) -> Floats:
        """The mean number of events between successive `edges`, times from 0 of the clock."""
        times, profile = checked_array(edges, "edges", 1), self._profile
        if self.period:
            return np.diff(profile.events_until(times))
        held = (self.then == "hold") * profile.rates[-1] * np.maximum(times - profile.length, 0)
        return np.diff(np.interp(times, profile.edges, profile.cumulative) + held)

    def in_service(self, column: str, times: ArrayLike) -> Floats:
        """The mean number present at `times`, if each event stays for `column` and none waits.

        A period has been repeating for long, and a schedule starts empty. A column without a unit
        of time is taken to have the gap's.
        """
        index, profile = index_of(self.inner.columns, column), self._profile
        at = checked_array(times, "times", 1)
        if not self.period and (at > profile.length).any():
            raise ModelError("times must lie within the schedule")
        own, gaps = seconds_in(self.inner.columns[index].unit), seconds_in(self.unit)
        scale = own / gaps if own and gaps else 1
        return np.asarray(sum(source.in_service(index, scale, at) for source, _ in self._active))

    def moments(self, order: int) -> Floats:
        order, profile = checked_count(order, "order"), self._profile
        found = np.asarray(sum(share * source.moments(order) for source, share in self._active))
        with np.errstate(over="ignore"):
            exact = order <= 1
            found[0] = (profile.length / profile.events) ** order if exact else self._gap(order)
        return found

    def _gap(self, order: int) -> float:
        return self.columns[0].marginal.moment(order)

    @property
    def variances(self) -> Floats:
        means, found = self.means, np.zeros(len(self.inner.columns))
        for source, share in self._active:
            found += share * (source.variances + (source.moments(1) - means) ** 2)
        found[0] = self.columns[0].marginal.variance
        return found

    def correlations(self, lags: ArrayLike) -> Floats:
        return sample_correlations(self._simulated_rows(), checked_lags(lags))

    @cached_property
    def columns(self) -> tuple[PlainColumn, ...]:  # type: ignore[override]
        columns, rows = list(self.inner.columns), self._simulated_rows()
        columns[0] = PlainColumn(columns[0].name, sample_marginal(rows[:, 0]), self.unit)
        for index, column in enumerate(columns[1:], 1):
            if not self.shifts and index not in self._sources[0].followers:
                continue
            discrete = all(source.is_discrete(index) for source, _ in self._active)
            marginal = (
                mixed_categories(self._active, index, column.labels)
                if discrete
                else sample_marginal(rows[:, index])
            )
            columns[index] = PlainColumn(column.name, marginal, column.unit)
        return tuple(columns)

    def _simulated_rows(self) -> Floats:
        """Whole periods of a fixed stream, in which a schedule repeats."""
        rows, profile = _ESTIMATE_VALUES // len(self.inner.columns), self._profile
        load = min(1.0, rows / (_ESTIMATE_PERIODS * profile.events))
        events = load * profile.events
        engine = self._engine_of("repeat", self.tick and self.tick / load).with_settings(load, 0.0)
        out = np.empty((math.ceil(rows // events * events), engine.columns))
        engine.fill(engine.start(keyed_words(0, 0, engine.layout.bit_generators)), out)
        out[:, 0] *= load
        return out

    def _build_engine(self) -> Engine:
        return self._engine_of("stop" if self.ends else self.then or "repeat", self.tick)

    def _engine_of(self, then: str, tick: float | None) -> Engine:
        settings = then, self.start, self.levels, self.keep_below
        if not self.shifts:
            return ClockEngine(self._sources[0], *settings, tick)
        sources, shares = zip(*self._active, strict=True)
        engines = [ClockEngine(source, *settings, None) for source in sources]
        codes = [one.codes for one in sources]
        return MergingEngine(engines, np.array(shares), codes, tick, has_levels=bool(self.levels))

    def _parameters(self) -> Document:
        equal = np.array_equal(self.times, equal_times(len(self.rates), self._profile.length))
        parameters = {
            **{
                key: getattr(self, key) for key in ("unit", "period", "end", "then", "start", "per")
            },
            "times": None if equal else self.times.tolist(),
            "rates": self.rates.tolist(),
            "tick": self.tick,
            "ripple": self.ripple
            and {"every": self.ripple.every, "factors": np.asarray(self.ripple.factors).tolist()},
            "levels": self.levels and levels_document(self.levels),
            "keep_below": self.keep_below,
            **file_form.source_document(self._sources[0]),
            "shifts": [
                {"spans": shift.spans} | file_form.source_document(source)
                for shift, source in zip(self.shifts, self._sources[1:], strict=True)
            ]
            or None,
        }
        return {key: value for key, value in parameters.items() if value is not None}

    def _document(self, *, whole: bool) -> Document:
        """The digest knows a column by its place, and the file by its name."""
        document = super()._document(whole=whole)
        for entry in file_form.follow_entries(document) if whole else ():
            entry["column"] = self.inner.columns[entry["column"]].name
        return document

    @classmethod
    def _inner_places(cls, document: Document) -> Iterator[Place]:
        return file_form.inner_places(document)

    @classmethod
    def _sizes(cls, document: Document, limits: ModelLimits) -> Iterator[Size]:
        return file_form.sizes(document, limits)

    @classmethod
    def _from_parameters(cls, parameters: Document, generator: int, fit: Document) -> Self:
        return cls(**file_form.read_arguments(parameters), generator=generator, fit=fit)

    @classmethod
    def _examples(cls) -> Iterator[Model]:
        columns = [PlainColumn(name, Exponential(1.0)) for name in ("gap", "stay")]
        inner = GaussianModel([*columns, PlainColumn("class", Categorical([0.5, 0.5]))])
        follow = ByTime("stay", factors=[1, 2]), ByTime("class", probabilities=np.eye(2))
        yield cls([1, 3], period=100, inner=inner, levels=Levels(0.1), follow=follow)
        yield cls([1, 3], period=100, inner=inner, shifts=[Shift([[0, 50]], inner)])

    def _details(self) -> Document:
        edges = timetable.table_edges(self._profile.length, self.unit)
        fine = timetable.cell_middles(self._profile.length)
        owners = np.searchsorted(edges, fine) - 1
        stays = [column.name for column in self.inner.columns[1:] if seconds_in(column.unit)]
        present = {
            name: (np.bincount(owners, self.in_service(name, fine)) / np.bincount(owners)).tolist()
            for name in (stays if seconds_in(self.unit) else ())
        }
        table = {"edges": edges.tolist(), "arrivals": self.expected_counts(edges).tolist()}
        details = self._document(whole=True) | {"times": self.times.tolist(), "inner": self.inner}
        for entry, shift in zip(details.get("shifts", []), self.shifts, strict=True):
            entry["inner"] = shift.inner
        details.pop("fit", None)
        return details | {"timetable": table | {"in_service": present}}

    def _detail_lines(self, summary: Document) -> Iterator[str]:
        unit, length = self.unit, duration_text(self._profile.length, self.unit)
        what = "period" if self.period else "schedule"
        yield from ("", "Clock", f"  {self._profile.events:.6g} events in a {what} of {length}")
        if self.then:
            yield "  then the stream ends" if self.ends else "  then the last rate holds"
        yield f"  streams start at {clock_text(self.start, unit, self.period)}"
        if self.tick:
            yield f"  times are multiples of {duration_text(self.tick, unit)}"
        if self.ripple:
            yield f"  a pattern repeats every {duration_text(float(self.ripple.every), unit)}"
        if self.levels:
            yield from (f"  {line}" for line in levels_lines(self.levels, unit))
        if self.keep_below:
            yield f"  gaps below {duration_text(self.keep_below, unit)} keep their length"
        for one in self.follow:
            yield f"  {one.column} follows the time"
        for number, shift in enumerate(self.shifts, 1):
            yield f"  shift {number}: {shift.inner.process}, {spans_text(shift, unit, self.period)}"
            yield from (f"    {one.column} follows the time" for one in shift.follow)
        yield "  the statistics above are over all events, so they include the effect of the clock"
        yield from timetable.table_lines(summary["timetable"], unit)
