"""Fits any kind of model under a clock.

The stamps are mapped by Λ, the cumulative rate, which makes the trace stationary (Gerhardt and
Nelson, INFORMS Journal on Computing 21, 2009). The kind is fitted to that trace, once.
"""

from dataclasses import replace

import numpy as np

from phasestream.arrays import Floats
from phasestream.clock.by_time import ByTime
from phasestream.clock.process import Clock
from phasestream.clock.profile import Profile
from phasestream.clock.ripple import rippled
from phasestream.durations import HOUR, clock_text, duration_text, seconds_in
from phasestream.errors import ModelError
from phasestream.marginals.marginal import Marginal
from phasestream_fitting.clock.columns import followed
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
from phasestream_fitting.clock.stamps import SLOTS, Stamps
from phasestream_fitting.options import Fit, FitOptions
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.trace import Timeline, Trace

_ROUNDING_EXPLAINS = 0.5, 2.0  # ties, as a multiple of those that Poisson arrivals would have
_COMMON_TIES = 0.05
_MOST_FOLLOWING = 7500  # numbers, over all columns: about 55 KB of the model file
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

    per = HOUR / scale if (scale := seconds_in(unit)) and cycle.day * scale >= HOUR else 1.0
    times, rates = _steps(cycle, per)
    profile = Profile(np.append(times, cycle.period), rates / per)
    if ripple := ripple_of(stamps, cycle):
        profile = rippled(profile, ripple, repeats=True)
    spread = bool(getattr(options, "spread", False))
    rounded = bool(stamps.tick) and (spread or _ties_are_rounding(stamps, profile))
    offsets = stamps.offsets if rounded else np.full(len(stamps.times), stamps.tick / 2)
    values = trace.values.copy()
    values[:, 0] = _stationary_gaps(stamps, offsets, profile)
    follow = _take_out_hours(values, trace, stamps.times + offsets, cycle, options)
    plain = replace(trace, values=values, timeline=Timeline(seconds_per_unit=scale))
    result = inner(plain, options, progress)
    try:
        clock = Clock(
            rates,
            times,
            period=cycle.period,
            inner=result.model,
            per=per,
            unit=unit,
            start=float(stamps.stretches[0][0] % cycle.period),
            tick=None if spread else stamps.tick or None,
            ripple=ripple,
            follow=follow,
            fit=result.model.fit,
        )
    except ModelError as error:
        raise FitError(f"this model cannot run under a clock: {error}") from None
    notes = _notes(clock, cycle, trace)
    if rounded and (ties := np.mean(stamps.gaps == 0)) >= _COMMON_TIES:
        tick = duration_text(stamps.tick, unit)
        notes.append(f"{ties:.0%} of events share a stamp; that is taken as rounding to {tick}")
    notes.append("with the cycle taken out:")
    return replace(
        result,
        model=replace(clock, inner=replace(result.model, fit={})),  # type: ignore[type-var]
        notes=(*notes, *result.notes),
        warnings=(*_warnings(cycle, stamps), *result.warnings),
    )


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


def _stationary_gaps(stamps: Stamps, offsets: Floats, profile: Profile) -> Floats:
    """The Λ of each gap, scaled to the gaps' own mean. A change of the clock adds no time."""
    moves = np.diff(offsets, prepend=0.0)
    moves[stamps.firsts] = offsets[stamps.firsts] / 2
    gaps = np.maximum(stamps.gaps + moves, 0.0)
    ends = (stamps.times + offsets) % profile.length
    slots = profile.slots_at(ends)
    across = np.maximum(profile.events_until(ends) - profile.events_until(ends - gaps), 0.0)
    amounts = np.where(ends - gaps >= profile.edges[slots], gaps * profile.rates[slots], across)
    return np.asarray(amounts * (stamps.gaps.mean() / amounts.mean()))


def _take_out_hours(
    values: Floats, trace: Trace, times: Floats, cycle: Cycle, options: FitOptions
) -> list[ByTime]:
    """Make the columns of `values` that follow the hour plain, and say how to map them back."""
    chosen = options.marginal.general, *(one for _, one in options.marginal.named)
    if any(isinstance(one, Marginal) for one in chosen):  # a given distribution stays as it is
        return []
    follow, weekly, room = [], cycle.period > cycle.day, _MOST_FOLLOWING
    for i in range(1, len(trace.names)):
        column = trace.names[i], values[:, i], len(trace.labels[i])
        if found := followed(*column, times, cycle.day, weekly=weekly, room=room):
            values[:, i], room = found.plain, room - found.size
            follow.append(found.by_time)
    return follow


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
    if names := [one.column for one in clock.follow]:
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
