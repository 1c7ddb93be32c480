"""A table of counts, rates or mean gaps, as intervals in order with the events of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.durations import DAY, WEEK, Time, duration, duration_text, seconds_in
from phasestream_fitting.options import FitOptions
from phasestream_fitting.reading.columns import Column
from phasestream_fitting.reading.names import weekday
from phasestream_fitting.reading.table import counted
from phasestream_fitting.reading.tallies import is_running_total
from phasestream_fitting.tables.sheet import Sheet
from phasestream_fitting.tables.times import Basis, Times, row_times

_LAPS = {"day": DAY, "week": WEEK}  # after which times without a date come round again
_REGULAR = 0.7  # if this share of the spacings is the same, longer ones are rows that are missing
_MANY_ROWS = 48


@dataclass(frozen=True, eq=False)
class Intervals:
    """They ascend and do not overlap. Time between them was not observed."""

    starts: Floats
    ends: Floats
    events: Floats  # counted, or expected
    basis: Basis
    width: float  # of most rows
    per: float  # the time in which the table states its rates
    counted: bool  # the events are whole counts, which vary by chance too
    lap: float | None = None  # the period, if the table's form shows it

    @property
    def unit(self) -> str:
        return "" if self.basis == "unitless" else "s"

    @property
    def span(self) -> float:
        return float(self.ends[-1] - self.starts[0])

    def since(self, zero: float) -> "Intervals":
        return replace(self, starts=self.starts - zero, ends=self.ends - zero)

    def until(self, times: Floats) -> tuple[Floats, Floats]:
        """The events, and the time observed, before each of `times`."""
        edges = np.column_stack([self.starts, self.ends]).ravel()
        events, observed = (
            np.interp(times, edges, np.repeat(np.append(0, np.cumsum(part)), 2)[1:-1])
            for part in (self.events, self.ends - self.starts)
        )
        return events, observed


def read_intervals(sheet: Sheet, options: FitOptions) -> Intervals:
    """Several columns of values are days: weekdays if they are named so, else one after another."""
    columns = sheet.find(options.counts or options.rates or options.mean_gaps or ())
    readings = [sheet.amounts(column) for column in columns]
    for column, reading in zip(columns, readings, strict=True) if options.mean_gaps else ():
        sheet.reject(reading.values < 1e-100, f"{column.title} holds a mean gap of 0")
    times, width = _timed(sheet, columns, options)
    values = np.array([reading.values[sheet.kept] for reading in readings], dtype=float)
    per = 1.0
    if options.rates:
        times, per = _per(sheet, times, options.per or 1.0)
    elif options.mean_gaps:
        times, scale = _gap_unit(sheet, times, columns[0])
        values = 1 / (scale * values)
    starts, ends, values = _ordered(sheet, times, values, width, adds_up=bool(options.counts))
    if options.counts:
        starts, ends, values = _from_totals(sheet, starts, ends, values, columns[0].title)
    if ends is None:
        ends = _ends(sheet, starts, times.basis, width, is_rate=not options.counts)
    _check_apart(sheet, starts, ends, times.basis)
    events = values if options.counts else values * (ends - starts) / per
    if not events.any():
        raise sheet.error(f"{columns[0].title} holds only zeros, so no event would ever come")
    width = _commonest(ends - starts)
    per = width if options.counts else per
    is_whole = bool(options.counts) and not (values % 1).any()
    found = Intervals(
        starts, ends, events[0], times.basis, width, per, is_whole, _LAPS.get(times.basis)
    )
    found = _side_by_side(sheet, found, events, columns) if len(columns) > 1 else found
    return _with_zeros(sheet, found) if is_whole else found


def _commonest(lengths: Floats) -> float:
    distinct, counts = np.unique([float(f"{x:.9g}") for x in lengths[:5000]], return_counts=True)
    return float(distinct[counts.argmax()])


def _timed(sheet: Sheet, columns: Sequence[Column], options: FitOptions) -> tuple[Times, float]:
    """The times of the rows that are kept, and the length that --interval gives, or 0."""
    times = row_times(sheet, columns, unit_is_taken=bool(options.mean_gaps))
    if times is None and options.interval is None:
        raise sheet.error(
            "no column says when each row begins; name it with --time, or give the length of a "
            "row with --interval, such as --interval 15min"
        )
    times = times or Times("unitless", np.cumsum(np.ones(len(sheet.kept))) - 1)
    starts, ends = (None if x is None else x[sheet.kept] for x in (times.starts, times.ends))
    times = replace(times, starts=starts, ends=ends)
    if options.interval is None:
        return times, 0.0
    width = duration(options.interval, "s")
    if not _has_unit(options.interval):
        return times, width * (times.unit or 1.0)
    if times.basis == "unitless":  # the numbers count the intervals
        marks = np.unique(ends if starts is None else starts)  # type: ignore[arg-type]
        times = _scaled(times, width / (_commonest(np.diff(marks)) if len(marks) > 1 else 1))
    return times, width


def _has_unit(length: Time) -> bool:
    return isinstance(length, str) and length.rstrip()[-1:].isalpha()


def _scaled(times: Times, seconds: float) -> Times:
    starts, ends = (None if x is None else x * seconds for x in (times.starts, times.ends))
    return Times("elapsed", starts, ends, seconds)


def _assumed(sheet: Sheet, times: Times, seconds: float) -> Times:
    sheet.notes.append(
        f"the times have no unit, so they were taken to count in {duration_text(seconds, 's')} "
        "like the values; if they do not, pass --time-unit"
    )
    return _scaled(times, seconds)


def _per(sheet: Sheet, times: Times, per: Time) -> tuple[Times, float]:
    length = duration(per, "s")
    if _has_unit(per):
        return _assumed(sheet, times, length) if times.basis == "unitless" else times, length
    if times.basis != "unitless" and times.unit is None:
        raise sheet.error(f"--per {per} needs a unit beside times of day, such as --per {per}min")
    return times, length * (times.unit or 1.0)


def _gap_unit(sheet: Sheet, times: Times, column: Column) -> tuple[Times, float]:
    """The times, and what a mean gap of 1 is in their unit."""
    own = seconds_in(column.numbers.unit)
    if times.basis == "unitless":
        return (_assumed(sheet, times, own), own) if own else (times, 1.0)
    plain = times.unit if times.basis == "elapsed" else None
    if not (scale := own or seconds_in(sheet.options.time_unit) or plain):
        raise sheet.error(f"{column.title} has no unit; give it with --time-unit, such as min")
    return times, scale


def _ordered(
    sheet: Sheet, times: Times, values: Floats, width: float, *, adds_up: bool
) -> tuple[Floats, Floats | None, Floats]:
    """Starts, ends if the table gives them, and values, with one entry for each time."""
    marks = times.ends if times.starts is None else times.starts
    assert marks is not None
    spans = None if times.starts is None or times.ends is None else times.ends - times.starts
    if lap := _LAPS.get(times.basis):
        marks = _unwound(sheet, marks % lap, lap)
    if spans is not None and times.basis != "unitless":
        spans = np.where((spans <= 0) & (spans > -DAY), spans + DAY, spans)  # past midnight
    marks, firsts, places = np.unique(marks, return_index=True, return_inverse=True)
    if len(places) > len(marks):
        values = _merged(sheet, values, places, firsts, adds_up=adds_up)
    else:
        values = values[:, firsts]
    if times.starts is not None:
        return marks, None if spans is None else marks + spans[firsts], values
    sheet.notes.append("took each time for the end of its interval, as the column's name says")
    if times.basis in ("elapsed", "unitless") and not width and marks[0] > 0:
        return np.append(0, marks[:-1]), marks, values
    return -_ends(sheet, -marks[::-1], "date", width, is_rate=not adds_up)[::-1], marks, values


def _merged(
    sheet: Sheet, values: Floats, places: Integers, firsts: Integers, *, adds_up: bool
) -> Floats:
    """One value for each time. Rows that share a time may be separate series, or copies."""
    repeats, how = len(places) - len(firsts), sheet.options.repeats
    shared = (
        f"{counted(repeats, 'row')} {'have' if repeats > 1 else 'has'} the time of an earlier one"
    )
    later = np.delete(np.arange(len(places)), firsts)
    own, earlier = values[:, later], values[:, firsts[places[later]]]
    telling = (own > 1) | (earlier > 1)  # small counts agree by chance
    are_copies = telling.any() and np.mean((own == earlier)[telling]) > 0.5
    if not how and (are_copies if adds_up else repeats > len(firsts) / 1000):  # beyond summer time
        raise sheet.error(
            f"{shared}{', mostly with the same value' * bool(are_copies)}; pass --repeats once if "
            "they are copies, --repeats add if they are parts of a sum, or --where for one series"
        )
    is_sum = how == "add" or (adds_up and not how)
    fate = "were added to it; --where picks one series" if is_sum else "each time counts once"
    sheet.notes.append(f"{shared}, and {fate}")
    sums = np.array([np.bincount(places, row) for row in values])
    means = sums / np.bincount(places)
    return sums if is_sum else np.round(means) if adds_up and not (values % 1).any() else means


def _from_totals(
    sheet: Sheet, starts: Floats, ends: Floats | None, totals: Floats, title: str
) -> tuple[Floats, Floats | None, Floats]:
    """The same, unless each count includes those before it: then the increases."""
    if sheet.options.running_total is None and all(map(is_running_total, totals)):
        raise sheet.error(
            f"{title} only grows; pass --running-total if each count includes those before it, or "
            "--no-running-total if it is that of its own interval"
        )
    if not sheet.options.running_total:
        return starts, ends, totals
    counts = np.diff(totals, prepend=0)
    if falls := int(np.count_nonzero(counts < 0)):
        if (totals > 0.5 * (totals - counts))[counts < 0].any():
            raise sheet.error(
                f"{title} falls {counted(falls, 'time')}, and not to start again, so it is no "
                "running total; mend it, or choose one series with --where"
            )
        sheet.notes.append(
            f"took {title} to start again from 0 where it falls, {counted(falls, 'time')}"
        )
    counts = np.where(counts < 0, totals, counts)
    if ends is not None:
        return starts, ends, counts
    if len(starts) < 2:
        raise sheet.error("a running total needs two rows or more")
    sheet.notes.append(f"took the increase of {title} since the row before; the first row has none")
    if not (starts % DAY).any():  # a date's total includes that day
        return starts[:-1] + DAY, starts[1:] + DAY, counts[:, 1:]
    return starts[:-1], starts[1:], counts[:, 1:]


def _unwound(sheet: Sheet, marks: Floats, lap: float) -> Floats:
    """Times without a date that come round again are those of the next day or week."""
    steps = np.diff(marks)
    if len(np.unique(marks)) == len(marks):
        falls_once = np.count_nonzero(steps < 0) == 1 and marks[-1] < marks[0]
        is_overnight = falls_once and marks[0] - marks[-1] >= lap - np.ptp(marks)
        if not is_overnight:
            return marks
    elif (steps == 0).any() and not sheet.options.repeats:
        raise sheet.error(
            "successive rows have the same time; name the date too, as in --time date,hour, or "
            "choose one series with --where, or pass --repeats once or --repeats add"
        )
    elif (steps < 0).any():
        what = "days" if lap == DAY else "weeks"
        sheet.notes.append(
            f"the times come round again, so the rows were taken for successive {what}"
        )
    return np.asarray(marks + lap * np.append(0, np.cumsum(steps < 0)))


def _ends(sheet: Sheet, starts: Floats, basis: Basis, width: float, *, is_rate: bool) -> Floats:
    if width:
        return starts + width
    if len(starts) == 1:
        raise sheet.error("one row does not show how long it lasts; pass --interval, such as 1h")
    steps, has_days = np.diff(starts), basis not in ("elapsed", "unitless")
    nights = has_days & (np.diff(starts // DAY) > 0) & (np.ptp(starts) >= DAY)
    inner = steps if nights.all() else steps[~nights]
    usual, least = _commonest(inner), float(inner.min())
    is_regular = float(np.mean(np.isclose(inner, usual))) >= _REGULAR
    multiples = inner / least
    if not is_regular and len(inner) > _MANY_ROWS and np.allclose(multiples, np.round(multiples)):
        is_regular, usual = True, least
    following = np.append(starts[1:], np.inf)
    if is_regular and (nights.any() or not is_rate):
        return np.asarray(np.minimum(starts + usual, following))
    lasts = np.append(nights & ~nights.all(), True)  # of the table, or of a day
    ends = starts + (usual if is_regular else np.append(steps[0], steps))
    if has_days and not is_regular and usual < DAY and not (starts % DAY).min():
        ends = (starts // DAY + 1) * DAY  # days that begin at midnight end there
    if lap := _LAPS.get(basis):
        following[-1] = starts[0] + lap * (np.ptp(starts) // lap + 1)
    ends = np.where(lasts, np.minimum(ends, following), following)
    if not np.allclose(steps, usual):
        text = duration_text(ends[-1] - starts[-1], "" if basis == "unitless" else "s")
        sheet.notes.append(f"each row lasts until the next one begins, and the last for {text}")
    return ends


def _check_apart(sheet: Sheet, starts: Floats, ends: Floats, basis: Basis) -> None:
    """Also closes what only rounding keeps apart."""
    slack = 1e-6 * (ends - starts)
    touching = np.abs(ends[:-1] - starts[1:]) <= slack[:-1]
    ends[:-1][touching] = starts[1:][touching]
    if (ends <= starts).any():
        raise sheet.error("an interval ends before it begins")
    if (overlaps := ends[:-1] - starts[1:]).max(initial=0) > 0:
        text = duration_text(overlaps.max(), "" if basis == "unitless" else "s")
        raise sheet.error(f"intervals overlap by up to {text}; check --time and --interval")


def _side_by_side(
    sheet: Sheet, one: Intervals, events: Floats, columns: Sequence[Column]
) -> Intervals:
    if one.basis in ("date", "week") or (one.basis == "day" and one.span > DAY):
        raise sheet.error("several columns stand for days, so the rows must be times of one day")
    days = [weekday(column.name) for column in columns]
    known = sorted({day for day in days if day is not None})
    lap, basis = DAY if one.basis == "day" else one.span, one.basis
    if len(known) == len(days) and basis == "day":
        laps, events, basis = np.array(known), events[[days.index(day) for day in known]], "week"
    else:
        laps = np.arange(len(columns))
        sheet.notes.append(f"took the {len(columns)} columns for repetitions of the same times")
    starts, ends = ((lap * laps[:, None] + part).ravel() for part in (one.starts, one.ends))
    lap = _LAPS.get(basis, lap)
    return replace(one, starts=starts, ends=ends, events=events.ravel(), basis=basis, lap=lap)


def _with_zeros(sheet: Sheet, found: Intervals) -> Intervals:
    """A tally of events leaves out its zeros. It has none, then, and has counts of 1."""
    holes = np.flatnonzero(found.ends[:-1] < found.starts[1:])
    if not len(holes) or found.events.min() != 1:
        return found
    sheet.notes.append("the table lists no zeros, so times between its rows count as empty")
    return replace(
        found,
        starts=np.insert(found.starts, holes + 1, found.ends[holes]),
        ends=np.insert(found.ends, holes + 1, found.starts[holes + 1]),
        events=np.insert(found.events, holes + 1, 0),
    )
