"""Which cycle a trace's arrivals follow, if any, and how to say so."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from phasestream.durations import clock_text, cycle_name, duration, seconds_in
from phasestream.errors import ModelError
from phasestream_fitting.clock.periods import DAYS_WITHOUT_UNIT, strongest_period
from phasestream_fitting.clock.rates import Rates, fitted_rates, plain_rates
from phasestream_fitting.clock.stamps import SLOTS, Stamps, Tally
from phasestream_fitting.result import FitError
from phasestream_fitting.trace import Trace

_FEWEST_EVENTS = 50  # with fewer, no cycle reaches the least gain
# Most of a day shows a swing; three folds can test it; and a week must nearly come twice.
_DAYS_TO_WONDER, _DAYS_TO_TELL, _DAYS_FOR_A_WEEK = 0.75, 2.25, 12.0
_LEAST_GAIN = 10.0  # in held-out log-likelihood; Poisson counts hardly ever give so much
_LEAST_GAIN_PER_EVENT = 0.003  # a rate that swings by a tenth each way
_LEAST_GAIN_OF_OTHERS = 0.02  # per event: a quarter each way
_CHANCE = 0.02  # of so steady a gain over the folds, if it were 0 on average
_COVERED = 0.9  # a share of the time; files of whole days lack a little at both ends
_LEVEL = 1.1  # a rate that stays within this multiple of its mean has no peak to speak of
_CLEAR_GAIN = 0.15  # per event; such a gain need only be positive in every fold


@dataclass(frozen=True, eq=False)
class Cycle:
    day: float  # the length of one row of the rates, in the gap's unit
    rates: Rates
    tally: Tally

    @property
    def period(self) -> float:
        return self.day * len(self.rates.values)


class CycleWords(NamedTuple):
    period: float | None  # in the gap's unit
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def time_unit(trace: Trace) -> str:
    """The gap's unit, or its name if only the stamps' size shows it."""
    known = (u for u in ("s", "ms", "us", "ns") if seconds_in(u) == trace.seconds_per_unit)
    return trace.units[0] or next(known, "")


def find_cycle(stamps: Stamps) -> Cycle | None:
    """The daily, weekly or other cycle that predicts held-out periods, if there is one.

    Groups that begin at like times and take a like course would pass for one. So unless they are
    one timeline, the cycle must still show after each group's first day, or other period.
    """
    cycle = _clearest_cycle(stamps)
    if cycle is None or _is_one_timeline(stamps, cycle):
        return cycle
    later = stamps.older_than(cycle.day)
    if later is None or len(later.gaps) < _FEWEST_EVENTS:
        return None
    again = _cycle(later, cycle.day, len(cycle.rates.values))
    return cycle if _if_clear(again, _LEAST_GAIN_PER_EVENT) else None


def _is_one_timeline(stamps: Stamps, cycle: Cycle) -> bool:
    """One group; or files that follow each other, and between them cover the period."""
    if len(stamps.groups) == 1 or stamps.are_cases:
        return len(stamps.groups) == 1
    covered = np.mean(cycle.tally.watched.sum(axis=(0, 1)) > 0) >= _COVERED
    return bool(covered and _days(stamps, 1.0) >= _COVERED * stamps.span)


def _clearest_cycle(stamps: Stamps) -> Cycle | None:
    events, found = np.count_nonzero(stamps.gaps), None
    if events < _FEWEST_EVENTS:
        return None
    if stamps.day and _days(stamps, stamps.day) >= _DAYS_TO_TELL:
        found = _if_clear(_calendar_cycle(stamps, stamps.day), _LEAST_GAIN_PER_EVENT)
    period = strongest_period(stamps)
    if period is None or (
        found
        and any(math.isclose(period, found.day * n, rel_tol=0.01) for n in (1, 7, 7 / 2, 7 / 3))
    ):
        return found
    days = [day for day in DAYS_WITHOUT_UNIT if period in (day, 7 * day) and not stamps.day]
    other = _calendar_cycle(stamps, days[0]) if days else _cycle(stamps, period, 1)
    better = not found or other.rates.gain > 0.98 * found.rates.gain  # it has fewer rates
    return (better and _if_clear(other, _LEAST_GAIN_OF_OTHERS)) or found


def given_cycle(stamps: Stamps, text: str, unit: str) -> Cycle:
    """The cycle that the user named. Held-out periods choose its detail if they can."""
    try:
        period = duration(text, unit, "--cycle")
    except ModelError as error:
        raise FitError(f"{error}, or give the stamps' unit with --time-unit") from None
    if not 2 * stamps.tick <= period > 1e-12 * stamps.span:
        raise FitError(f"--cycle {text} is too short for the resolution of the trace's stamps")
    weekly = stamps.day is not None and math.isclose(period, 7 * stamps.day)
    day, weekdays = (period / 7, 7) if weekly else (period, 1)
    tally = Tally.of(stamps, day, weekdays)
    rates = fitted_rates(tally) if _days(stamps, period) >= 1.7 else plain_rates(tally)
    values = np.broadcast_to(rates.values, (weekdays, SLOTS))
    return Cycle(day, Rates(values, rates.gains), tally)


def _days(stamps: Stamps, day: float) -> float:
    """How many days were watched; groups that share their days add none."""
    begins, ends = stamps.stretches
    return min(stamps.span, float(ends.max() - begins.min())) / day


def _cycle(stamps: Stamps, day: float, weekdays: int) -> Cycle:
    tally = Tally.of(stamps, day, weekdays)
    return Cycle(day, fitted_rates(tally), tally)


def _calendar_cycle(stamps: Stamps, day: float) -> Cycle:
    return _cycle(stamps, day, 7 if _days(stamps, day) >= _DAYS_FOR_A_WEEK else 1)


def _if_clear(cycle: Cycle, least_per_event: float) -> Cycle | None:
    rates, events = cycle.rates, float(cycle.tally.counts.sum())
    if len(rates.gains) < 3 or rates.gain < max(_LEAST_GAIN, least_per_event * events):
        return None
    steady = stats.t.sf(rates.certainty, len(rates.gains) - 1) < _CHANCE
    plain = rates.gain > _CLEAR_GAIN * events and bool((rates.gains > 0).all())
    return cycle if steady or plain else None


def doubt(stamps: Stamps) -> tuple[str, ...]:
    """What to say of a trace in which no cycle was found, if it is too short to tell."""
    if not stamps.day or not _DAYS_TO_WONDER <= _days(stamps, stamps.day) < _DAYS_TO_TELL:
        return ()
    return (
        f"the trace covers only {24 * _days(stamps, stamps.day):.0f} hours, so the fit cannot tell "
        "whether arrivals follow a daily cycle; if they do, pass --cycle day",
    )


def shape_words(cycle: Cycle, unit: str) -> str:
    """The busiest and the quietest part of the period, and when nothing comes."""
    rates = cycle.rates.values.ravel()
    parts = rates.reshape(-1, SLOTS // 24).mean(axis=1) / rates.mean()

    def at(time: float) -> str:
        return clock_text(time, unit, cycle.period)

    width, words = cycle.day / 24, []
    if rates.max() > _LEVEL * rates[rates > 0].mean():
        words.append(
            f"the rate peaks from {at(parts.argmax() * width)} at {parts.max():.2g} times its mean"
        )
    closes = np.flatnonzero((rates == 0) & (np.roll(rates, 1) > 0)) * cycle.day / SLOTS
    opens = np.flatnonzero((rates > 0) & (np.roll(rates, 1) == 0)) * cycle.day / SLOTS
    if not len(closes):
        quietest = at(parts.argmin() * width)
        words.append(f"it is quietest from {quietest}, at {parts.min():.2g} times the mean")
    elif len(closes) == 1:
        words.append(f"nothing arrives from {at(closes[0])} to {at(opens[0])}")
    else:
        words.append(f"nothing arrives during {np.mean(rates == 0):.0%} of the time")
    return ", and ".join(words)


def cycle_words(trace: Trace) -> CycleWords:
    """What `describe` says of cycles in the arrivals."""
    if not trace.has_gaps or not trace.values[:, 0].any():
        return CycleWords(None, (), ())
    stamps, unit = Stamps.of(trace), time_unit(trace)
    if (cycle := find_cycle(stamps)) is None:
        return CycleWords(None, (), doubt(stamps))
    note = f"arrivals follow {cycle_name(cycle.period, unit)}: {shape_words(cycle, unit)}"
    return CycleWords(cycle.period, (note,), ())
