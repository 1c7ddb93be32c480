"""Fits any kind of model under a clock.

The stamps are mapped by Λ, the cumulative rate, which makes the trace stationary (Gerhardt and
Nelson, INFORMS Journal on Computing 21, 2009). The kind is fitted to that trace, or to each
shift's part of it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from phasestream.arrays import Floats
from phasestream.clock.process import Clock
from phasestream.clock.profile import Profile
from phasestream.clock.shifts import Shift, shared_out, spans_text
from phasestream.durations import HOUR, clock_text, duration_text, seconds_in
from phasestream.errors import ModelError
from phasestream_fitting.clock.cycles import (
    Cycle,
    cycle_name,
    doubt,
    find_cycle,
    given_cycle,
    shape_words,
    time_unit,
)
from phasestream_fitting.clock.heaping import ripple_of
from phasestream_fitting.clock.parts import Part, fit_parts, most_parts
from phasestream_fitting.clock.shifts import Rota, keep_and_rota
from phasestream_fitting.clock.stamps import SLOTS, Stamps
from phasestream_fitting.clock.time_change import TimeChange
from phasestream_fitting.column_options import for_columns
from phasestream_fitting.kinds import KINDS
from phasestream_fitting.options import Fit, FitOptions
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.trace import Trace

_ROUNDING_EXPLAINS = 0.5, 2.0  # ties, as a multiple of those that Poisson arrivals would have
_COMMON_TIES = 0.05
_DIGITS = 5


def fit_under_clock(inner: Fit, trace: Trace, options: FitOptions, progress: Progress) -> FitResult:
    wanted = options.cycle or ("auto" if options.kind == "auto" else "none")
    timed = trace.has_gaps and bool(trace.values[:, 0].any())
    if wanted == "none" or (wanted == "auto" and not timed):
        return inner(trace, options, progress)
    if not timed:
        raise FitError("--cycle needs the times of events; name their column with --time or --gaps")
    progress("looking for a cycle")
    stamps, unit = Stamps.of(trace), time_unit(trace)
    cycle = find_cycle(stamps) if wanted == "auto" else given_cycle(stamps, wanted, unit)
    if cycle is None:
        result = inner(trace, options, progress)
        return replace(result, warnings=(*result.warnings, *doubt(stamps)))

    spread = bool(options.spread)
    clock = _empty_clock(stamps, cycle, unit, spread=spread)
    rounded = bool(stamps.tick) and (spread or _ties_are_rounding(stamps, clock._profile))
    middles = np.full(len(stamps.times), stamps.tick / 2)
    change = TimeChange(stamps, stamps.offsets if rounded else middles, clock._profile)
    keep, rota = 0.0, Rota.of(cycle, change.times, 1)
    if _has_own_gaps(trace, options):
        keep, rota = keep_and_rota(change, cycle, most_parts(trace, options))
    if keep > stamps.tick and not spread:  # kept gaps come back exactly only as whole ticks
        change, rounded = replace(change, offsets=middles), False
    if rota.count > 1:
        cycle = rota.balanced(cycle)
        clock = _empty_clock(stamps, cycle, unit, spread=spread)
        change = replace(change, profile=clock._profile)

    owners, spans = rota.at(change.times), [rota.spans(i) for i in range(1, rota.count)]
    rows = [np.flatnonzero(owners == number) for number in range(rota.count)]
    pairs = zip(rows, shared_out(change.profile, spans), strict=True)
    gaps = [(own, change.inner_gaps(keep, own, profile)) for own, profile in pairs]
    parts = fit_parts(inner, trace, gaps, change.times, cycle, options, progress)
    clock, results = _filled(clock, parts, spans, keep), [part.result for part in parts]
    notes = _notes(clock, cycle, trace)
    if rounded and (ties := np.mean(stamps.gaps == 0)) >= _COMMON_TIES:
        tick = duration_text(stamps.tick, unit)
        notes.append(f"{ties:.0%} of events share a stamp; that is taken as rounding to {tick}")
    for number, one in enumerate(results):
        notes += [_heading(clock, number, len(rows[number]) / len(owners)), *one.notes]
    warnings = *_warnings(cycle, stamps), *(line for one in results for line in one.warnings)
    return FitResult(clock, tuple(notes), warnings, all(one.converged for one in results))


def _empty_clock(stamps: Stamps, cycle: Cycle, unit: str, *, spread: bool) -> Clock:
    """With Poisson arrivals in place of the inner models."""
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


def _filled(clock: Clock, parts: list[Part], spans: list[list[list[float]]], keep: float) -> Clock:
    first, *others = (replace(part.result.model, fit={}) for part in parts)  # type: ignore[type-var]
    shifts = zip(spans, others, (part.follow for part in parts[1:]), strict=True)
    with _as_fit_error():
        return replace(
            clock,
            inner=first,
            follow=tuple(parts[0].follow),
            keep_below=keep or None,
            shifts=tuple(Shift(*one) for one in shifts),
            fit=parts[0].result.model.fit,
        )


@contextmanager
def _as_fit_error() -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise FitError(f"this model cannot run under a clock: {error}") from None


def _steps(cycle: Cycle, per: float) -> tuple[Floats, Floats]:
    """The times at which the rate changes, and the rates, in numbers that a person can read."""
    rates = np.array([float(f"{rate:.{_DIGITS}g}") for rate in cycle.rates.values.ravel() * per])
    changes = np.flatnonzero(np.diff(rates, prepend=-1.0))
    return changes * cycle.period / len(rates), rates[changes]


def _ties_are_rounding(stamps: Stamps, profile: Profile) -> bool:
    """Whether events share a stamp about as often as they would by chance at their hour's rate."""
    per_tick = stamps.tick * profile.rates[profile.slots_at(stamps.times % profile.length)]
    per_tick = np.maximum(per_tick, 1e-9)
    expected = float(np.sum(1 + np.expm1(-per_tick) / per_tick))
    least, most = _ROUNDING_EXPLAINS
    return bool(least * expected <= np.count_nonzero(stamps.gaps == 0) <= most * expected)


def _has_own_gaps(trace: Trace, options: FitOptions) -> bool:
    """Whether the kind chooses for itself, and keeps the distribution of the gaps as it is."""
    named = for_columns(options, trace, [0])
    return KINDS[options.kind].chooses and not (named.marginal or named.phases)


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
    if clock.ripple:
        every = duration_text(float(clock.ripple.every), unit)
        notes.append(f"stamps heap on certain minutes, in a pattern that repeats every {every}")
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
