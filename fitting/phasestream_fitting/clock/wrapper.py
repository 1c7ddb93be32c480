"""A clock as the wrapper of a plan, and the variations of it that are worth trying.

The stamps are mapped by Λ, the cumulative rate, which makes the trace stationary (Gerhardt and
Nelson, INFORMS Journal on Computing 21, 2009). The kind is fitted to that trace, or to each
shift's part of it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.clock.process import Clock
from phasestream.clock.profile import Profile
from phasestream.clock.shifts import Shift, shared_out, spans_text
from phasestream.durations import HOUR, clock_text, cycle_name, duration_text, seconds_in
from phasestream.errors import ModelError
from phasestream_fitting.clock.closed_days import closed_days
from phasestream_fitting.clock.cycles import (
    Cycle,
    doubt,
    find_cycle,
    given_cycle,
    shape_words,
    time_unit,
)
from phasestream_fitting.clock.heaping import ripple_of
from phasestream_fitting.clock.parts import Inner, inner_rows
from phasestream_fitting.clock.shifts import MOST_SHIFTS, Rota
from phasestream_fitting.clock.stamps import SLOTS, Stamps
from phasestream_fitting.clock.time_change import TimeChange
from phasestream_fitting.column_options import for_columns
from phasestream_fitting.kinds import KINDS
from phasestream_fitting.plans import Part, Plan, Split
from phasestream_fitting.result import FitError, FitResult
from phasestream_fitting.rounding import short
from phasestream_fitting.trace import Trace

# Ties over those of Poisson arrivals; bursts at the tick's scale give more.
_ROUNDING_EXPLAINS = 0.5, 2.0
_COMMON_TIES = 0.05  # a share of ties from which the fit says how it read them
_DIGITS = 5  # of a rate; its counts are never so exact
_MOST_SHIFTED_COLUMNS = 4  # each shift has its own marginals, which take 15 KB of the file each


class _Found(NamedTuple):
    cycle: Cycle
    clock: Clock  # with Poisson arrivals in place of the inner models
    change: TimeChange
    rounded: bool  # whether events that share a stamp are spread within its tick

    def rota(self, most: int) -> Rota:
        """Events that share a stamp count once, so that each shift has gaps to fit."""
        return Rota.of(self.cycle, self.change.times[self.change.gaps > 0], most)


@dataclass(frozen=True)
class UnderClock:
    depth: ClassVar[int] = 1
    shifts: int = 1  # inner models, at most
    keeps: bool = False  # whether short gaps keep their length

    def split(self, part: Part) -> Split:
        found, trace = part.once(_found), part.trace
        assert found, "a plan has a clock only where a cycle was found"
        cycle, clock, change, rounded = found
        stamps, rota = change.stamps, found.rota(self.shifts)
        keep = part.once(_kept) if self.keeps else 0.0
        # Kept gaps come back exactly only as whole ticks.
        if keep > stamps.tick and not part.options.spread:
            change, rounded = replace(change, offsets=_middles(stamps)), False
        if rota.count > 1:
            cycle = rota.balanced(cycle)
            times, rates = _steps(cycle, clock.per)
            clock = replace(clock, times=times, rates=rates)
        owners, spans = rota.at(change.times), [rota.spans(i) for i in range(1, rota.count)]
        inner = []
        for number, profile in enumerate(shared_out(clock._profile, spans)):
            rows = np.flatnonzero(owners == number)
            gaps = change.inner_gaps(rows, profile, keep)
            inner.append(inner_rows(part, rows, gaps, change.times[rows], cycle))

        def wrap(results: Sequence[FitResult]) -> FitResult:
            model = _filled(clock, inner, results, spans, keep)
            notes = _notes(model, cycle, trace)
            if rounded and (ties := np.mean(stamps.gaps == 0)) >= _COMMON_TIES:
                tick = duration_text(stamps.tick, clock.unit)
                notes.append(
                    f"{ties:.0%} of events share a stamp; that is taken as rounding to {tick}"
                )
            for number, one in enumerate(results):
                heading = _heading(model, number, inner[number].part.share)
                notes += [heading, *one.notes] if one.notes else []
            warnings = (
                *_warnings(cycle, stamps),
                *(line for one in results for line in one.warnings),
            )
            return FitResult(model, tuple(notes), warnings, all(one.converged for one in results))

        return Split([one.part for one in inner], wrap)


def _stamps(whole: Part) -> Stamps | None:
    """None if the fit is not to look for a cycle."""
    trace, wanted = whole.trace, whole.options.wanted_cycle
    timed = trace.has_gaps and bool(trace.values[:, 0].any())
    if not timed and wanted not in ("auto", "none"):
        raise FitError("--cycle needs the times of events; name their column with --time or --gaps")
    return Stamps.of(trace) if timed and wanted != "none" else None


def _found(whole: Part) -> _Found | None:
    if (stamps := whole.once(_stamps)) is None:
        return None
    whole.progress("looking for a cycle")
    options, unit, spread = whole.options, time_unit(whole.trace), bool(whole.options.spread)
    wanted = options.wanted_cycle
    cycle = find_cycle(stamps) if wanted == "auto" else given_cycle(stamps, wanted, unit)
    if cycle is None:
        return None
    if (question := whole.trace.timeline.question) and cycle.period > cycle.day:
        raise FitError(f"a weekly cycle needs the weekday, but {question}")
    clock = _empty_clock(stamps, cycle, unit, spread=spread)
    rounded = bool(stamps.tick) and (spread or _ties_are_rounding(stamps, clock._profile))
    change = TimeChange(stamps, stamps.offsets if rounded else _middles(stamps))
    unbroken = KINDS[options.kind].chooses and len(whole.trace.group_lengths) == 1
    if unbroken and (closed := closed_days(change.times, clock._profile, cycle.day)):
        clock, change = replace(clock, levels=closed.levels), replace(change, closed=closed)
    return _Found(cycle, clock, change, rounded)


def _middles(stamps: Stamps) -> Floats:
    return np.full(len(stamps.times), stamps.tick / 2)


def _kept(whole: Part) -> float:
    if (found := whole.once(_found)) is None:
        return 0.0
    owners = found.rota(MOST_SHIFTS).at(found.change.times)
    return found.change.longest_kept(found.clock._profile, owners, found.cycle.day)


def poisson_clock(whole: Part) -> Clock | None:
    """The cycle that the options name, or else one that predicts held-out days."""
    found = whole.once(_found)
    return found.clock if found else None


def too_few_days(whole: Part) -> tuple[str, ...]:
    """What to say if a cycle was looked for in vain, and the trace is too short to tell."""
    stamps = whole.once(_stamps)
    return doubt(stamps) if stamps and not whole.once(_found) else ()


def cycle(ranked: Sequence[Plan], whole: Part) -> Iterator[Plan]:
    if whole.once(_found):
        yield ranked[0].under(UnderClock())


def kept_gaps(ranked: Sequence[Plan], whole: Part) -> Iterator[Plan]:
    """Bursts that are as fast by night as by day."""
    if (clock := _free_clock(ranked[0], whole)) and whole.once(_kept):
        yield ranked[0].under(replace(clock, keeps=True))


def shifts(ranked: Sequence[Plan], whole: Part) -> Iterator[Plan]:
    """Not if `--states` asks for one model of that size."""
    clock, found = _free_clock(ranked[0], whole), whole.once(_found)
    has_room = len(whole.trace.names) <= _MOST_SHIFTED_COLUMNS and not whole.options.states
    if clock and found and has_room and found.rota(MOST_SHIFTS).count > 1:
        yield ranked[0].under(replace(clock, shifts=MOST_SHIFTS))


def _free_clock(plan: Plan, whole: Part) -> UnderClock | None:
    """The plan's clock, unless the user has fixed the distribution of the gaps."""
    named = for_columns(whole.options, whole.trace, [0])
    clocks = (one for one in plan.wrappers if isinstance(one, UnderClock))
    return None if named.marginal or named.phases else next(clocks, None)


def _empty_clock(stamps: Stamps, cycle: Cycle, unit: str, *, spread: bool) -> Clock:
    per = HOUR / scale if (scale := seconds_in(unit)) and cycle.day * scale >= HOUR else 1.0
    times, rates = _steps(cycle, per)
    with _as_fit_error():
        return Clock(
            rates,
            times,
            period=cycle.period,
            per=per,
            unit=unit,
            start=float(stamps.stretches[0][0] % cycle.period),
            tick=None if spread else stamps.tick or None,
            ripple=ripple_of(stamps, cycle),
        )


def _filled(
    clock: Clock,
    inner: Sequence[Inner],
    results: Sequence[FitResult],
    spans: list[list[list[float]]],
    keep: float,
) -> Clock:
    first, *others = (replace(one.model, fit={}) for one in results)  # type: ignore[type-var]
    follow = [own.follow_for(one.model) for own, one in zip(inner, results, strict=True)]
    with _as_fit_error():
        return replace(
            clock,
            inner=first,
            follow=tuple(follow[0]),
            keep_below=keep or None,
            shifts=tuple(Shift(*one) for one in zip(spans, others, follow[1:], strict=True)),
            fit=results[0].model.fit,
        )


@contextmanager
def _as_fit_error() -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise FitError(f"this model cannot run under a clock: {error}") from None


def _steps(cycle: Cycle, per: float) -> tuple[Floats, Floats]:
    """The times at which the rate changes, and the rates, in numbers that a person can read."""
    rates = short(cycle.rates.values.ravel() * per, _DIGITS)
    changes = np.flatnonzero(np.diff(rates, prepend=-1.0))
    return changes * cycle.period / len(rates), rates[changes]


def _ties_are_rounding(stamps: Stamps, profile: Profile) -> bool:
    """Whether events share a stamp about as often as they would by chance at their hour's rate."""
    per_tick = stamps.tick * profile.rates[profile.slots_at(stamps.times % profile.length)]
    per_tick = np.maximum(per_tick, 1e-9)
    expected = float(np.sum(1 + np.expm1(-per_tick) / per_tick))
    least, most = _ROUNDING_EXPLAINS
    return bool(least * expected <= np.count_nonzero(stamps.gaps == 0) <= most * expected)


def _heading(clock: Clock, number: int, share: float) -> str:
    if not clock.shifts:
        return "with the cycle taken out:"
    spans = spans_text(clock.shifts[number - 1], clock.unit, clock.period)
    when = f"in shift {number} ({spans})" if number else "in the busiest hours, outside the shifts"
    return f"{share:.0%} of the events come {when}. With the cycle taken out:"


def _notes(clock: Clock, cycle: Cycle, trace: Trace) -> list[str]:
    unit = clock.unit
    notes = [f"arrivals follow {cycle_name(cycle.period, unit)}: {shape_words(cycle, unit)}"]
    if len(clock.rates) == 1:
        notes = [f"the rate is constant: {cycle_name(cycle.period, unit)} predicts no other period"]
    start = clock_text(clock.start, unit, cycle.period)
    origin = {
        "date": "",
        "time of day": "; the stamps name no weekday" * (cycle.period > cycle.day),
        "none": "; the stamps hold no time of day, so the period counts from their 0",
    }[trace.timeline.origin]
    notes.append(f"streams start at {start}, as the trace does{origin}")
    notes += filter(None, [trace.timeline.hours])
    if clock.ripple:
        every = duration_text(float(clock.ripple.every), unit)
        notes.append(f"stamps heap on certain minutes, in a pattern that repeats every {every}")
    if clock.levels:
        days = "days" if cycle_name(cycle.day, unit).startswith("a daily") else "periods"
        share, rate = clock.levels.closed, clock.levels.closed_rate
        notes.append(f"{share:.1%} of the {days} are closed, with {rate:.0%} of the usual arrivals")
    if clock.keep_below:
        kept = duration_text(clock.keep_below, unit)
        notes.append(f"bursts keep their pace at all hours: gaps below {kept} are not stretched")
    if clock.shifts:
        notes.append("quiet hours have other gaps than busy ones, so they get models of their own")
    follow = *clock.follow, *(one for shift in clock.shifts for one in shift.follow)
    if names := list(dict.fromkeys(one.column for one in follow)):
        notes.append(f"the distribution of {' and of '.join(names)} follows the time too")
    return notes


def _warnings(cycle: Cycle, stamps: Stamps) -> list[str]:
    found = []
    watched = cycle.tally.watched.sum(axis=0)
    if (unseen := 1 - np.count_nonzero(watched) / (len(watched) * SLOTS)) > 0.02:
        found.append(
            f"the trace never covers {unseen:.0%} of the period; the rate there is a guess"
        )
    if len(cycle.rates.gains) < 2:
        found.append(
            f"the trace covers only {stamps.span / cycle.period:.2g} periods, so the cycle could "
            "not be checked, and it may hold bursts that would not come again"
        )
    return found
