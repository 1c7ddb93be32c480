"""Reads columns of dates and of clock readings as whole nanoseconds."""

import dataclasses
import datetime
import re
import zoneinfo
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream.arrays import Floats
from phasestream_fitting.reading.date_questions import ORDERS, Dates
from phasestream_fitting.reading.date_spellings import (
    CLOCK,
    RESPELLINGS,
    SHORT_MILLISECONDS,
    STAMP,
    Day,
    parse_day,
)
from phasestream_fitting.reading.kinds import spread_sample
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.table import Integers, Mask, quoted
from phasestream_fitting.trace import TraceError

SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
_EARLIEST, _LATEST = -25_567 * DAY, 80_354 * DAY  # the years 1900 to 2189
_MOST_DAYS = 500_000  # different spellings of a date in one column
_YEAR_2000 = 10_957  # the days since 1970 at its start
_SHEET_EPOCH = 25_569  # spreadsheets count days from 1899-12-30


@dataclass
class Instants:
    nanoseconds: Integers
    invalid: Mask
    notes: list[str] = field(default_factory=list)
    is_local: bool = False  # in no known zone
    offsets: Integers | None = None  # the seconds east of Greenwich that each stamp names
    has_dates: bool = False  # with their years, so that the day of the week is known


def read_dates(cells: pa.ChunkedArray, options: Options, where: str) -> Instants:
    """Nanoseconds since 1970. `where` names the file and column in messages."""
    return _in_zone(_typed(cells) or _spelled(cells, options, where), options)


def read_serial_dates(days: Floats, options: Options) -> Instants:
    """A spreadsheet's dates, which resolve milliseconds."""
    milliseconds = np.rint(np.nan_to_num(days - _SHEET_EPOCH) * 86_400_000).astype(np.int64)
    instants = Instants(milliseconds * 10**6, np.isnan(days), is_local=True, has_dates=True)
    return _in_zone(instants, options)


def _in_zone(instants: Instants, options: Options) -> Instants:
    ticks = instants.nanoseconds
    instants.invalid |= (ticks < _EARLIEST) | (ticks > _LATEST)
    if instants.is_local and options.time_zone:
        _to_utc(instants, ~instants.invalid, options.time_zone)
        instants.is_local = False
    return instants


def _typed(cells: pa.ChunkedArray) -> Instants | None:
    """Dates that Arrow holds as such, or parses itself because all are in the ISO spelling."""
    if pa.types.is_string(cells.type):  # beyond these years, Arrow 18 wraps round without a word
        ends = pc.min_max(cells).as_py().values()
        if not all("1678" <= end < "2262" for end in ends if end):
            return None
    zones = [cells.type.tz] if pa.types.is_timestamp(cells.type) else [None, "UTC"]
    for zone in zones:
        try:
            instants = _counted(cells, pa.timestamp("ns", zone), is_local=zone is None)
        except pa.ArrowInvalid:
            continue
        instants.has_dates = True
        if zone and pa.types.is_string(cells.type):
            instants.offsets = _written_offsets(cells)
        elif zone and zone != "UTC":
            wall = pc.cast(pc.local_timestamp(pc.cast(cells, pa.timestamp("ns", zone))), pa.int64())
            instants.offsets = (wall.fill_null(0).to_numpy() - instants.nanoseconds) // SECOND
        return instants
    return None


def _written_offsets(cells: pa.ChunkedArray) -> Integers:
    """The offsets from UTC with which ISO stamps end, in seconds."""

    def seconds(stamp: str | None) -> tuple[int, str]:
        found = re.search(r"([+-])(\d\d):?(\d\d)?$", stamp or "")
        if not found:
            return 0, "Z"
        return int(found[1] + "1") * (int(found[2]) * 3600 + int(found[3] or 0) * 60), found[0]

    runs = []
    for chunk in cells.chunks:
        offset, ending = seconds(chunk[0].as_py() if len(chunk) else "")
        if pc.all(pc.ends_with(chunk, ending), min_count=0).as_py():
            runs.append(np.broadcast_to(offset, len(chunk)))
        else:
            endings = pc.utf8_slice_codeunits(chunk, -6).fill_null("").dictionary_encode()
            offsets = np.array([seconds(text)[0] for text in endings.dictionary.to_pylist()])
            runs.append(offsets[endings.indices.to_numpy()])
    if all(run.size == 0 or run.min() == run.max() == runs[0][0] for run in runs):
        return np.broadcast_to(runs[0][0], len(cells))
    return np.concatenate(runs)


def _counted(cells: pa.ChunkedArray, kind: pa.DataType, is_local: bool = False) -> Instants:
    ticks, start = np.empty(len(cells), dtype=np.int64), 0
    for chunk in cells.chunks:
        counts = pc.cast(pc.cast(chunk, kind), pa.int64()).fill_null(0)
        ticks[start : start + len(chunk)] = counts.to_numpy()
        start += len(chunk)
    return Instants(ticks, np.array(cells.is_null().to_numpy()), is_local=is_local)


def _digits(parts: pa.Array, name: str) -> Integers:
    text = pc.struct_field(parts, name).fill_null("")
    if name == "fraction":
        text = pc.utf8_slice_codeunits(pc.ascii_rpad(text, 9, "0"), 0, 9)
    return np.asarray(pc.cast(pc.ascii_lpad(text, 1, "0"), pa.int64()).to_numpy())


def _clock(parts: pa.Array) -> Integers:
    seconds = _digits(parts, "hour") * 3600 + _digits(parts, "minute") * 60
    return (seconds + _digits(parts, "second")) * SECOND + _digits(parts, "fraction")


def _on_24_hours(clock: Integers, morning: Mask, afternoon: Mask) -> None:
    clock[morning & (clock >= 12 * HOUR) & (clock < 13 * HOUR)] -= 12 * HOUR
    clock[afternoon & (clock < 12 * HOUR)] += 12 * HOUR


def read_clocks(cells: pa.ChunkedArray) -> Instants:
    """Durations, or times of day as the time since midnight."""
    if pa.types.is_duration(cells.type):
        return _counted(cells, pa.duration("ns"))
    ticks, invalid, notes = [], [], []
    for chunk in cells.chunks:
        parts = pc.extract_regex(chunk, CLOCK)
        clock = _clock(parts)
        is_short = ~_matches(parts, "second", ".")
        in_minutes = is_short & _matches(parts, "fraction", ".")  # 12:30.5
        clock[in_minutes] = (clock // SECOND // 60 * SECOND + clock % SECOND)[in_minutes]
        if (is_short & ~in_minutes & parts.is_valid().to_numpy(zero_copy_only=False)).any():
            notes = ["read times like 12:30 as hours and minutes"]
        _on_24_hours(clock, _matches(parts, "half", "[Aa]"), _matches(parts, "half", "[Pp]"))
        days = _digits(parts, "days")
        ticks.append(clock + days * DAY)
        invalid.append(parts.is_null().to_numpy(zero_copy_only=False) | (days > 50_000))
    return Instants(np.concatenate(ticks), np.concatenate(invalid), notes)


def _matches(parts: pa.Array, name: str, pattern: str) -> Mask:
    found = pc.match_substring_regex(pc.struct_field(parts, name), pattern).fill_null(False)
    return np.asarray(found.to_numpy(zero_copy_only=False))


def _forwards(ticks: Integers) -> slice:
    """The rows from the oldest on, where a file may list the newest first."""
    is_reversed = np.count_nonzero(ticks[1:] < ticks[:-1]) > 2 * np.count_nonzero(
        ticks[1:] > ticks[:-1]
    )
    return slice(None, None, -1 if is_reversed and len(ticks) > 2 else 1)


def roll_over(instants: Instants, period: int, what: str) -> None:
    """Stamps without a day, or without a year, start again whenever one ends."""
    valid = ~instants.invalid
    stamps = instants.nanoseconds[valid]
    ticks = stamps[_forwards(stamps)]
    if len(ticks) < 2 or np.ptp(ticks) > period:
        return
    steps = np.diff(ticks)
    turns = (steps < -0.75 * period).astype(np.int64)
    if turns.any():
        # A row that is written a little late may step back across the turn.
        turns -= (steps > 0.99 * period) & (np.cumsum(turns) > 0)
        ticks[1:] += np.cumsum(turns) * period
        if np.diff(ticks).min() < -0.01 * period:
            return  # the rows are not in the order of time at all
        instants.nanoseconds[valid] = stamps
        count = int(turns.sum())
        instants.notes.append(f"took the stamps to pass {what} {count} time{'s' * (count != 1)}")


def _split(cells: pa.ChunkedArray, where: str) -> tuple[Integers, Integers, list[str]]:
    """Each cell's clock reading and the index of its surroundings, and those as "before|after"."""
    sample = spread_sample(cells)
    respellings = [pair for pair in RESPELLINGS if any(re.match(pair[0], c) for c in sample)]
    if any(re.search(r"\d:\d\d?:\d\d?:\d{3}$", cell) for cell in sample):
        respellings += SHORT_MILLISECONDS
    clocks, codes = np.empty(len(cells), dtype=np.int64), np.empty(len(cells), dtype=np.int64)
    known: dict[str, int] = {}
    start = 0
    for chunk in cells.chunks:
        for pattern, replacement in respellings:
            chunk = pc.replace_substring_regex(chunk, pattern, replacement)
        parts = pc.extract_regex(chunk, STAMP)
        sides = [pc.struct_field(parts, name) for name in ("before", "after")]
        around = pc.coalesce(pc.binary_join_element_wise(*sides, "|"), chunk, "")
        encoded = around.dictionary_encode()
        found = [known.setdefault(text, len(known)) for text in encoded.dictionary.to_pylist()]
        if len(known) > _MOST_DAYS:
            raise TraceError(f"{where} holds too many cells that are no dates")
        codes[start : start + len(chunk)] = np.array(found)[encoded.indices.to_numpy()]
        clocks[start : start + len(chunk)] = _clock(parts)
        start += len(chunk)
    return clocks, codes, list(known)


def _spelled(cells: pa.ChunkedArray, options: Options, where: str) -> Instants:
    if not pa.types.is_string(cells.type):  # typed, but with years that nanoseconds cannot hold
        cells = pc.cast(cells, pa.string())
    ticks, codes, surroundings = _split(cells, where)
    sides = [text.partition("|")[::2] for text in surroundings]
    days = [parse_day(before, after) for before, after in sides]
    days, notes = _in_this_century(days)
    days = [day and _as_zone_means(day, options.time_zone) for day in days]

    def per_row(values: list[bool]) -> Mask:
        return np.array(values)[codes]

    halves = [day.half if day else "" for day in days]
    _on_24_hours(ticks, per_row([h == "a" for h in halves]), per_row([h == "p" for h in halves]))
    order = options.date_order
    if not order:
        order, note = _date_order(days, ticks, codes, cells, options, where)
        notes += note
    ticks += _midnights(days, order)[codes]
    invalid = per_row([not (day and order in day.readings) for day in days])
    instants = Instants(ticks, invalid, notes, has_dates=True)
    if not any(day and day.year for day in days) and not invalid.all():
        _into_year(instants, options, f"{where}: {quoted(cells[int(invalid.argmin())].as_py())}")
    else:
        instants.invalid |= per_row([not (day and day.year) for day in days])
    if any(day and day.offset for day in days):
        offsets = np.array([(day and day.offset) or 0 for day in days], dtype=np.int64)[codes]
        instants.nanoseconds -= offsets * SECOND
        instants.offsets = offsets

    zones = [None if not day or day.offset is not None else day.zone for day in days]
    instants.is_local = all(zone == "" for zone, day in zip(zones, days, strict=True) if day)
    for zone in () if instants.is_local else sorted(z for z in set(zones) if z is not None):
        rows = per_row([z == zone for z in zones]) & ~instants.invalid
        if not (zone or options.time_zone):
            raise TraceError(
                f"{where}: {quoted(cells[int(rows.argmax())].as_py())} names no zone, but other "
                "stamps do; pass --time-zone"
            )
        _to_utc(instants, rows, zone or options.time_zone)
    return instants


def _in_this_century(days: list[Day | None]) -> tuple[list[Day | None], list[str]]:
    """Years like 0024 stand for 2024. Among others they are no dates, as 0001-01-01 is none."""
    years = [day.year for day in days if day]
    if years and all(year.startswith("00") for year in years):
        return days, [
            f"took the year {years[0]} for {'20' if years[0] < '0069' else '19'}{years[0][2:]}"
        ]
    return [None if day and day.year.startswith("00") else day for day in days], []


def _as_zone_means(day: Day, zone: str) -> Day:
    """CST is one thing in Chicago and another in Shanghai."""
    noon = datetime.datetime(1970, 1, 1, 12) + datetime.timedelta(min(day.readings.values()))
    for later in (0, -2, 2) if day.abbreviation and zone else ():
        date = (noon + datetime.timedelta(later)).replace(tzinfo=zoneinfo.ZoneInfo(zone))
        if date.tzname() == day.abbreviation and (shift := date.utcoffset()) is not None:
            return dataclasses.replace(day, offset=int(shift.total_seconds()))
    return day


def _into_year(instants: Instants, options: Options, example: str) -> None:
    """Move dates that name no year from 2000 into that of --year, or into a stand-in."""
    roll_over(instants, 366 * DAY, "New Year")
    valid, evidence = ~instants.invalid, options.evidence
    days, clocks = np.divmod(instants.nanoseconds[valid], DAY)
    years, days = np.divmod(days - _YEAR_2000, 366)
    first = int(days[years == 0].min())
    evidence.first_day = first if evidence.first_day is None else evidence.first_day
    years += first < evidence.first_day - 0.75 * 366  # a later file, after New Year
    leap_days = years[days == 59]
    years += options.year or (2000 - leap_days[0] if len(leap_days) else 2001)
    is_common = (years % 4 > 0) | (years == 1900)
    instants.invalid[valid] = is_common & (days == 59)
    days += (years - 1970).astype("M8[Y]").astype("M8[D]").astype(np.int64) - (
        is_common & (days > 59)
    )
    instants.nanoseconds[valid] = days * DAY + clocks
    if not options.year:
        instants.has_dates = False
        evidence.yearless.append(Dates(example, {"": tuple(np.unique(days).tolist())}))


def _midnights(days: list[Day | None], order: str) -> Integers:
    return np.array([day.readings.get(order, 0) if day else 0 for day in days]) * DAY


def _date_order(
    days: list[Day | None],
    clocks: Integers,
    codes: Integers,
    cells: pa.ChunkedArray,
    options: Options,
    where: str,
) -> tuple[str, list[str]]:
    """The likeliest order of day, month and year, and a note on it. Adds to the evidence."""
    read = {o: [day.readings[o] for day in days if day and o in day.readings] for o in ORDERS}
    most = max(map(len, read.values()))
    orders = [order for order in ORDERS if len(read[order]) == most]
    if not most or read["dmy"] == read["mdy"] == read["ymd"]:
        return orders[0], []
    if "ymd" in orders:  # with two-digit years, a mistaken order turns days into years
        spans = {order: max(read[order]) - min(read[order]) for order in orders}
        orders = [o for o in orders if spans[o] < 365 or spans[o] < 20 * min(spans.values())]
    if len(orders) > 1 and (most > 2 or not options.sort):  # two dates may be the newest first
        valid = np.array([bool(day and orders[0] in day.readings) for day in days])[codes]
        stamps = ((clocks + _midnights(days, order)[codes])[valid] for order in orders)
        rising = [bool((ticks[1:] >= ticks[:-1]).all()) for ticks in stamps]
        orders = [order for order, rises in zip(orders, rising, strict=True) if rises] or orders
    taken = next(
        (order for order in options.evidence.common_orders() if order in orders), orders[0]
    )
    unclear = [bool(d and len({d.readings.get(o) for o in orders}) > 1) for d in days]
    example = f"{where}: {quoted(cells[int(np.array(unclear)[codes].argmax())].as_py())}"
    has_zone = any(day and (day.offset is not None or day.zone) for day in days)
    shown = Dates(example, {order: tuple(read[order]) for order in orders}, taken, has_zone)
    options.evidence.orders.append(shown)
    return taken, [f"read the dates {ORDERS[taken]}"] * (not any(unclear))


def _to_utc(instants: Instants, rows: Mask, name: str) -> None:
    """Move `rows` from a zone's wall clock to UTC.

    An hour that the clock shows twice is the second one from where the stamps step back in it.
    A time that the clock skips is invalid.
    """
    zone, quarter = zoneinfo.ZoneInfo(name), HOUR // 4  # clocks change on quarter hours
    ticks = instants.nanoseconds[rows]
    quarters, codes = np.unique(ticks // quarter, return_inverse=True)
    epoch = datetime.datetime(1970, 1, 1, tzinfo=zone)
    walls = [epoch + datetime.timedelta(minutes=15 * int(count)) for count in quarters]

    def offsets(fold: int) -> Integers:
        shifts = [wall.replace(fold=fold).utcoffset() or datetime.timedelta() for wall in walls]
        return np.array([int(shift.total_seconds()) for shift in shifts], dtype=np.int64) * SECOND

    first, second = offsets(0), offsets(1)
    shifts = first[codes]
    twice = np.flatnonzero((first > second)[codes])[_forwards(ticks)]
    for run in np.split(twice, np.flatnonzero(np.abs(np.diff(twice)) > 1) + 1):
        steps = np.diff(ticks[run])
        if len(steps) and steps.min() < -60 * SECOND:
            later = run[int(steps.argmin()) + 1 :]
            shifts[later] = second[codes[later]]
    instants.nanoseconds[rows] = ticks - shifts
    if instants.offsets is None:
        instants.offsets = np.zeros(len(rows), dtype=np.int64)
    instants.offsets[rows] = shifts // SECOND
    instants.invalid[rows] |= (first < second)[codes]
