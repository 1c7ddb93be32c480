"""From a table's intervals to Poisson arrivals under a clock, and what that assumes."""

import numpy as np

from phasestream.arrays import Floats
from phasestream.clock.process import Clock
from phasestream.durations import DAY, WEEK, Time, clock_text, duration, duration_text
from phasestream_fitting.reading.table import listed
from phasestream_fitting.result import FitResult
from phasestream_fitting.tables.folding import Folded, day_length, variation, weekdays_differ
from phasestream_fitting.tables.intervals import Intervals

_DIGITS = 12
_BURSTY, _REGULAR = 2.0, 0.5  # a count's variance over its mean, where Poisson's is 1


def fit_schedule(intervals: Intervals, cycle: Time | None) -> FitResult:
    unit, asked = intervals.unit, cycle not in (None, "auto", "none")
    period: float | None
    if cycle is not None and asked:
        period, why = duration(cycle, unit, "--cycle"), "as --cycle says"
    else:
        period, why = (None, "") if cycle == "none" else _own_period(intervals)
    is_stretch = not asked and not intervals.lap and period in (None, intervals.span)
    intervals = intervals.since(_zero(intervals, period))
    folded = Folded.of(intervals, period or float(intervals.ends[-1]))
    rates, seen = folded.rates, folded.observed.any(axis=0)
    start = float(intervals.starts[0] % (period or np.inf))
    notes = [_within(intervals, folded)]
    unseen = ~seen & (folded.edges[1:] > (0 if period else start * (1 + 1e-9)))
    if unseen.any():
        if is_stretch:
            rates[unseen] = np.interp(
                folded.edges[:-1][unseen], folded.edges[:-1][seen], rates[seen]
            )
        fate = "the rates beside it are taken" if is_stretch else "nothing arrives then"
        offset = start if is_stretch and period else 0.0
        notes.append(
            f"no row covers {_spans(folded.edges, unseen, unit, period, offset)}, so {fate}"
        )
    stated = [float(f"{rate:.{_DIGITS}g}") for rate in rates * intervals.per]
    times, per = folded.edges[:-1], intervals.per
    events = float(rates @ np.diff(folded.edges))
    if period is None:
        model = Clock(
            stated, times, end=folded.edges[-1], then="stop", per=per, unit=unit, start=start
        )
        summary = f"{events:,.6g} arrivals in {duration_text(intervals.span, unit)}"
        advice = "then the stream ends (--cycle with a duration repeats it)"
        return FitResult(model, (f"{summary}, {advice}", *notes))

    found, warnings = variation(intervals, period), []
    model = Clock(
        stated, times, period=period, per=per, unit=unit, start=start, levels=found.levels
    )
    laps = folded.observed.sum() / np.diff(folded.edges)[seen].sum()
    length = {DAY: "a day", WEEK: "a week"}.get(period if unit else 0, duration_text(period, unit))
    mean = f" (the mean of {laps:,.3g})" if laps > 1.05 else ""
    notes.insert(0, f"{events:,.6g} arrivals in {length}{mean}, repeated {why}")
    day = "day" if unit and day_length(period, unit) == DAY else "cycle"
    if levels := found.levels:
        text = f"the rate varies by {found.between_days:.0%} from one {day} to the next"
        if (every := float(levels.every or 0)) < day_length(period, unit):
            text += (
                f", and by {levels.variation:.0%} over stretches of {duration_text(every, unit)}"
            )
        notes.append(f"{text} (standard deviations, beyond chance); the model keeps that")
    elif laps >= 3:
        notes.append(f"the {day}s differ by no more than chance, so each has the same rates")
    else:
        notes.append(f"the table cannot show how {day}s differ, so each has the same rates")
    if not _REGULAR < found.left < _BURSTY:
        warnings.append(
            f"from row to row, the counts have {found.left:.2g} times the variance of the model's; "
            "a trace of the events themselves would let the fit follow that"
        )
    return FitResult(model, tuple(notes), tuple(warnings))


def _own_period(intervals: Intervals) -> tuple[float | None, str]:
    """The period that the table calls for, and the reason with what else there is to choose."""
    span, width = intervals.span, intervals.width
    once = "--cycle none runs the table once"
    is_brief = intervals.basis == "day" and width < 60 and span < DAY  # a log by the second
    if intervals.lap and not is_brief:
        return intervals.lap, f"without end ({once})"
    has_days = intervals.basis == "date" or (intervals.basis == "elapsed" and intervals.counted)
    if not has_days or span < (1 if intervals.basis == "date" else 2) * DAY:
        daily = "; --cycle day repeats it each day" * (bool(intervals.unit) and span < DAY)
        return span, f"back to back ({once}{daily})"
    if width > DAY:
        return None, ""
    if span < 7 * DAY:
        return DAY, f"without end ({once})"
    if weekdays_differ(intervals) or (span < 14 * DAY and not intervals.counted):
        return WEEK, f"weekly, as the weekdays differ (--cycle day pools them; {once})"
    doubt = "two weeks would be needed to compare weekdays" if span < 14 * DAY else ""
    return DAY, f"daily, as {doubt or 'the weekdays are alike'} (--cycle week keeps them apart)"


def _zero(intervals: Intervals, period: float | None) -> float:
    """Where the clock's time begins: for dates, on the first Monday or at the first midnight."""
    first = float(intervals.starts[0])
    if intervals.basis != "date":
        return 0.0 if period else min(first, 0.0)
    step = WEEK if period and period % WEEK == 0 else DAY
    return first // step * step


def _within(intervals: Intervals, folded: Folded) -> str:
    width = max(intervals.width, float(np.median(np.diff(folded.edges)[folded.observed.any(0)])))
    joined = ", as rows were joined to keep the model small" * (width > 1.5 * intervals.width)
    return (
        f"within each interval (mostly {duration_text(width, intervals.unit)}{joined}), the rate "
        "is taken to be constant and arrivals to be independent (Poisson): a table cannot show "
        "shorter bursts"
    )


def _spans(
    edges: Floats, chosen: np.typing.NDArray[np.bool_], unit: str, period: float | None, zero: float
) -> str:
    """The runs of these slots, such as `17:00 to 08:00`, counted from `zero`."""
    marks = edges[np.flatnonzero(np.diff(chosen, prepend=False, append=False))]
    if period and len(marks) > 2 and chosen[0] and chosen[-1]:
        marks = np.roll(marks[1:-1], -1)
    marks = np.where(marks < zero, marks + (period or 0), marks) - zero
    texts = [clock_text(mark, unit, period) for mark in marks[:12]]
    return listed([f"{a} to {b}" for a, b in zip(texts[::2], texts[1::2], strict=True)], 6) + (
        " and more" * (len(marks) > 12)
    )
