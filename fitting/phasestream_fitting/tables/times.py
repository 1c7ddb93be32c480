"""When each row of a table begins: from dates, weekdays, times of day, labels and numbers.

Each column of time gives a part, and a row's time is the sum of its parts. Times are in seconds
since a Monday 00:00 on the wall clock, unless they are plain numbers of an unknown unit.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.durations import DAY, EPOCH, HOUR, seconds_in
from phasestream_fitting.reading.columns import Column
from phasestream_fitting.reading.names import names_period, tally_in, weekday, words
from phasestream_fitting.reading.table import quoted
from phasestream_fitting.reading.tallies import adjoin, in_seconds
from phasestream_fitting.reading.wall_clock import place
from phasestream_fitting.tables.sheet import Sheet

# What times count from: the calendar, some Monday, some midnight, or the table's own zero.
Basis = Literal["date", "week", "day", "elapsed", "unitless"]

_ENDS = {"end", "ends", "ending", "endpoint", "endpoints", "to", "until", "stop", "finish"}
_ENDS |= {"close", "closes"}
_FILLERS = {"of", "the", "start", "begin", "beginning", "from", "arrival", "number", "no", "time"}
_ROLES = {
    "year": "year yr",
    "month": "month mnth",
    "weekday": "weekday dow dayweek wday dayofweek",
    "day": "day days daymonth",
    "hour": "hour hours hr h hod hourday hourofday",
    "minute": "minute minutes min mins minutehour minuteday",
    "second": "second seconds sec",
}
_SECONDS = {"day": DAY, "hour": HOUR, "minute": 60.0, "second": 1.0}
_CLOCK = r"(\d+(?:\.\d+)?)(?:[:h](\d\d)(?::(\d\d))?|h)? ?(?:([ap])\.?m\.?)?"
_LABEL = re.compile(rf"(?:([a-z]{{2,}})\.?,? ?)?(?:{_CLOCK}(?: ?(?:-|–|—|to) ?{_CLOCK})?)?")


@dataclass(frozen=True, eq=False)
class Times:
    """For the rows of a sheet; those that it does not keep hold any value."""

    basis: Basis
    starts: Floats | None  # None if the table gives only the intervals' ends
    ends: Floats | None = None
    unit: float | None = None  # the seconds in a unit of the table's own numbers, if it is plain


def row_times(sheet: Sheet, values: Sequence[Column], *, unit_is_taken: bool) -> Times | None:
    """None if no column holds times. `unit_is_taken`: --time-unit may be meant for the values."""
    columns = sheet.find(sheet.options.time) or _guessed(sheet, values)
    if not columns:
        return None
    if not sheet.options.time:
        sheet.notes.append(f"took the times from {' and '.join(c.title for c in columns)}")
    closing = _closing(columns)
    opening = [column for column in columns if column not in closing]
    if not closing:
        return _sum(sheet, opening, unit_is_taken)
    finest = max(map(_coarseness, closing))
    shared = [column for column in opening if _coarseness(column) > finest]  # such as the date
    late = _sum(sheet, [*shared, *closing], unit_is_taken)
    ends = late.starts if late.ends is None else late.ends
    if len(shared) == len(opening):
        return replace(late, starts=None, ends=ends)
    return replace(_sum(sheet, opening, unit_is_taken), ends=ends)


def _closing(columns: Sequence[Column]) -> list[Column]:
    """The columns that tell when a row ends: the later of two of a kind, or those named so."""
    for start, end in itertools.permutations(columns, 2):
        if start.kind == end.kind != "text" and _role(start) == _role(end):
            are_named = len(columns) == 2 and start.kind != "number" and start.options.time
            if adjoin(start, end) or (
                are_named and np.mean(in_seconds(end) > in_seconds(start)) > 0.5
            ):
                return [end]
    return [column for column in columns if _ENDS.intersection(words(column.name))]


def _role(column: Column) -> str:
    """The unit of the calendar that a column of numbers is named after, or ""."""
    name = "".join(word for word in words(column.name) if word not in _FILLERS | _ENDS)
    roles = (role for role, spellings in _ROLES.items() if name in spellings.split())
    return next(roles, "") if column.kind == "number" else ""


def _is_weekday(column: Column) -> bool:
    is_named = column.kind == "text" and weekday(column.example.rstrip(".")) is not None
    return is_named or _role(column) == "weekday"


def _coarseness(column: Column) -> int:
    is_days = column.is_dated or _is_weekday(column) or _role(column) in ("year", "month", "day")
    return int(is_days)


def _guessed(sheet: Sheet, values: Sequence[Column]) -> list[Column]:
    """The columns that tell the day, and those that tell the time within it."""
    others = [column for column in sheet.columns if column not in values]
    labelled = [c for c in others if c.kind == "text" and _label(c.example, 1.0) is not None]
    dates = [c for c in others if c.is_dated]
    if any(np.any(_from_stamps(sheet, c)[1][sheet.kept] % DAY) for c in dates):
        return _unambiguous(sheet, dates)
    calendar = [c for c in others if _role(c) in ("year", "month", "day")]
    weekdays = [c for c in others if _is_weekday(c)]
    whole = dates or (calendar if len(calendar) == 3 else [])
    days = whole or weekdays[:1] or calendar
    clocks = [c for c in others if c.kind == "clock" or (c in labelled and c not in weekdays)]
    numbers = [c for c in others if _role(c) in ("hour", "minute", "second")]
    named = [
        c
        for c in others
        if c.kind == "number" and not (_role(c) or tally_in(c.name))
        if names_period(c.name) or {*words(c.name)} <= _ENDS | _FILLERS
    ]
    if clocks or not numbers:
        numbers = _unambiguous(sheet, clocks or ([] if days else named))
    return [*(_unambiguous(sheet, days) if dates else days), *numbers]


def _unambiguous(sheet: Sheet, columns: list[Column]) -> list[Column]:
    ends = len(_closing(columns))
    if ends > 1 or len(columns) - ends > 1:
        titles = " and ".join(column.title for column in columns[:4])
        raise sheet.error(f"{titles} could each be the time; choose with --time")
    return columns


def _sum(sheet: Sheet, columns: Sequence[Column], unit_is_taken: bool) -> Times:
    calendar = {_role(c): c for c in columns if _role(c) in ("year", "month", "day")}
    parts = []
    if calendar.keys() - {"day"}:
        parts.append(_from_calendar(sheet, calendar))
        columns = [column for column in columns if column not in calendar.values()]
    parts += [_part(sheet, c, len(columns) + len(parts) == 1, unit_is_taken) for c in columns]
    bases = [part.basis for part in parts]
    if "date" in bases:  # it tells the weekday too
        parts = [part for part in parts if part.basis != "week"]
    if len(parts) > 1 and ("unitless" in bases or bases.count("date") > 1):
        raise sheet.error(
            f"{' and '.join(column.title for column in columns)} do not add up to one time; "
            "--time takes a date or weekday and a time of day, or columns named hour and minute"
        )
    order: tuple[Basis, ...] = ("date", "week", "elapsed", "day", "unitless")
    starts = np.sum([part.starts for part in parts if part.starts is not None], axis=0)
    spans = [p.ends - p.starts for p in parts if p.ends is not None and p.starts is not None]
    ends = starts + spans[-1] if spans else None
    basis = min(bases, key=order.index)
    is_numbered = basis == "elapsed" and "day" in bases  # days 1, 2, … serve as dates
    return Times("date" if is_numbered else basis, starts, ends, parts[0].unit)


def _numbers(sheet: Sheet, column: Column) -> Floats:
    sheet.reject(column.numbers.invalid, column.numbers.problem)
    return np.where(sheet.kept, column.numbers.values, 0.0)


def _part(sheet: Sheet, column: Column, is_alone: bool, unit_is_taken: bool) -> Times:
    if column.kind == "text":
        return _from_labels(sheet, column, is_alone)
    role, stated = _role(column), sheet.options.time_unit
    if role == "weekday":
        days = _numbers(sheet, column)
        first = int(days.max() == 7 or days[sheet.kept].min() >= 1)
        sheet.reject(~np.isin(days - first, range(7)), f"{column.title} holds no day of the week")
        sheet.notes.append(f"took {first} in {column.title} for Monday")
        return Times("week", (days - first) * DAY)
    if column.kind == "number" and not (stated and is_alone and not unit_is_taken):
        numbers = _numbers(sheet, column)
        if _spells_clocks(numbers[sheet.kept], role):
            sheet.notes.append(f"read {column.title} as HHMM; with --time-unit it is numbers")
            return Times("day", numbers // 100 * HOUR + numbers % 100 * 60)
        if role == "hour" and (numbers[sheet.kept].min(), numbers.max()) == (1, 24):
            sheet.notes.append(f"took 1 to 24 in {column.title} for the ends of the hours")
            return Times("day", (numbers - 1) * HOUR, numbers * HOUR)
        if role:
            in_day = numbers.max() <= 24 if role == "hour" else role != "day" and not is_alone
            numbers -= role == "day" and numbers[sheet.kept].min() == 1
            return Times(
                "day" if in_day else "elapsed", numbers * _SECONDS[role], None, _SECONDS[role]
            )
    basis, seconds = _from_stamps(sheet, column)
    if role == "hour" and stated == "h" and seconds.max() <= DAY:
        basis = "day"
    unit = seconds_in(stated or column.numbers.unit) if basis == "elapsed" else None
    return Times(basis, seconds, None, unit)


def _spells_clocks(numbers: Floats, role: str) -> bool:
    """Such as 800, 830, 900, which are evenly spaced only as times of day."""
    distinct = np.unique(numbers)
    hours, minutes = np.divmod(distinct, 100)
    if role not in ("", "hour") or not 100 <= distinct[-1] <= 2400 or minutes.max() >= 60:
        return False
    steps, plain = np.unique(np.diff(60 * hours + minutes)), np.unique(np.diff(distinct))
    return len(steps) == 1 and (len(plain) > 1 or (role == "hour" and plain[0] == 100))


def _from_stamps(sheet: Sheet, column: Column) -> tuple[Basis, Floats]:
    options, rows = sheet.options, np.flatnonzero(sheet.kept)
    is_bare = column.kind == "number" and not (column.numbers.unit or options.time_unit)
    if is_bare and _are_serial_dates(column, rows):
        options = replace(options, time_unit="d")
        column = Column(column.table, column.index, column.cells, options)
    stamps = column.stamps()
    sheet.reject(stamps.invalid, stamps.problem)
    rows, seconds = np.flatnonzero(sheet.kept), np.zeros(len(sheet.kept))
    placed = place(stamps, rows, sheet.table, options)
    seconds[rows] = placed.seconds(stamps.values[rows])
    seconds = np.round(seconds) if options.time_unit == "d" else seconds
    seconds[rows] += 0 if placed.offsets is None else placed.offsets
    sheet.zones.extend([placed.zone] * bool(placed.zone))
    if placed.origin == "date":
        sheet.notes.extend(note for note in stamps.notes if note not in sheet.notes)
        return "date", seconds + EPOCH
    if placed.origin == "time of day":
        return "day", seconds % DAY
    known = stamps.is_calendar or seconds_in(sheet.options.time_unit or stamps.unit)
    return "elapsed" if known else "unitless", seconds


def _are_serial_dates(column: Column, rows: Integers) -> bool:
    """Spreadsheets count days from 1900, and the time of day is the fraction."""
    days = column.numbers.values[rows]
    is_recent = 32_000 < np.fmin.reduce(days) <= np.fmax.reduce(days) < 55_000
    return bool(is_recent and ((days % 1).any() or "date" in words(column.name)))


def _from_calendar(sheet: Sheet, columns: dict[str, Column]) -> Times:
    if not {"year", "month"} <= columns.keys():
        raise sheet.error("a month needs its year, and a year its month; or name a date in --time")
    year, month = (_numbers(sheet, columns[role]) for role in ("year", "month"))
    day = _numbers(sheet, columns["day"]) if "day" in columns else np.ones(len(year))
    valid = np.isin(year, range(1700, 2200)) & np.isin(month, range(1, 13))
    sheet.reject(~(valid & np.isin(day, range(1, 32))), "the year, month and day are no date")
    months = np.where(sheet.kept, 12 * (year - 1970) + month - 1, 0).astype("datetime64[M]")
    return Times("date", (months.astype("datetime64[D]").astype(float) + day - 1) * DAY + EPOCH)


def _from_labels(sheet: Sheet, column: Column, is_alone: bool) -> Times:
    """Such as `Mon`, `8am`, `08:00-09:00`, `Mon 8-9` and `0-30`."""
    reading, name = column.categories, set(words(column.name))
    sheet.reject(reading.invalid, reading.problem)
    codes = np.where(sheet.kept, reading.values, 0).astype(np.intp)
    has_clocks = any(re.search(r"(?i)[:a-z]", label) for label in reading.labels)
    in_hours = has_clocks or not is_alone or name & set(_ROLES["hour"].split())
    unit = HOUR if in_hours else seconds_in(sheet.options.time_unit)
    parsed = [_label(label, unit or 1.0) for label in reading.labels]
    wrong = np.array([one is None for one in parsed])[codes] & sheet.kept
    shown = quoted(reading.labels[codes[wrong.argmax()]])
    sheet.reject(wrong, f"{column.title} holds {shown}, which is no time like Mon or 08:00-09:00")
    days, starts, ends = np.array([one or (0, 0, 0) for one in parsed])[codes].T
    basis: Basis = "day" if in_hours else "elapsed" if unit else "unitless"
    if has_days := not np.isnan(days[sheet.kept]).all():
        sheet.reject(np.isnan(days), f"{column.title} names no weekday")
    offsets = np.nan_to_num(days) * DAY
    ends = None if np.isnan(ends[sheet.kept]).any() else offsets + ends
    return Times("week" if has_days else basis, offsets + starts, ends, None if in_hours else unit)


def _label(text: str, unit: float) -> tuple[float, float, float] | None:
    """Weekday, start and end, with NaN for those that are absent. Bare numbers are in `unit`."""
    plain = " ".join(text.lower().split()).replace("noon", "12pm").replace("midnight", "12am")
    if not plain or not (match := _LABEL.fullmatch(plain.strip("[]()").replace(", ", "-"))):
        return None
    if match[1] and weekday(match[1]) is None:
        return None
    day = weekday(match[1] or "")
    first, second = match.groups()[1:5], match.groups()[5:]
    start, end = _clock(first, unit) or 0.0, _clock(second, unit)
    if end is not None and second[3] and not first[3]:  # the 1 of 1-2pm, but not the 11 of 11-1pm
        start = end - ((end - start) % (DAY / 2) or DAY / 2)
    if end is not None and unit == HOUR:
        is_inclusive = end % 300 in (240, 299)  # as in 08:00-08:59
        start, end = start % DAY, -(-end // 300) * 300 if is_inclusive else end
        end = start + ((end - start) % DAY or DAY)
    return np.nan if day is None else day, start, np.nan if end is None else end


def _clock(parts: Sequence[str | None], unit: float) -> float | None:
    number, minutes, seconds, half = parts
    if number is None:
        return None
    if unit == HOUR and re.fullmatch(r"\d\d?\.[0-5]\d|\d{3,4}", number):  # 8.30 and 0830
        number, minutes = number[:-2].rstrip("."), number[-2:]
    if not (minutes or half):
        return float(number) * unit
    hours = float(number) % 12 + 12 * (half == "p") if half else float(number)
    return hours * HOUR + 60 * float(minutes or 0) + float(seconds or 0)
