"""Interprets the cells of a column as numbers, stamps or labels."""

import dataclasses
import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream.arrays import Floats
from phasestream_fitting.reading.date_questions import DateEvidence
from phasestream_fitting.reading.date_spellings import INTERVAL, SHEET_DAY
from phasestream_fitting.reading.dates import (
    DAY,
    SECOND,
    Instants,
    read_clocks,
    read_dates,
    read_serial_dates,
    roll_over,
)
from phasestream_fitting.reading.dotted import ask_if_dotted
from phasestream_fitting.reading.kinds import (
    BRACKETED,
    NO_LABEL,
    Kind,
    cell_kind,
    column_kind,
    spread_sample,
    unit_beside,
)
from phasestream_fitting.reading.names import names_duration, names_time, unit_in
from phasestream_fitting.reading.numbers import (
    Spelling,
    find_spelling,
    read_numbers,
    read_ticks,
    reduced,
)
from phasestream_fitting.reading.options import TIME_UNITS, Options
from phasestream_fitting.reading.table import Integers, Mask, Table, quoted, unguarded
from phasestream_fitting.trace import Origin, TraceError

_COMPACT_DATE = r"(19[7-9]|20[0-9])\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_COMPACT_DATE += r"(([01]\d|2[0-3])[0-5]\d[0-5]\d(\.\d+)?)?"
_COMPACT_DAY = r"(19|20)?\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_DAY_WITHOUT_YEAR = r"^\[?([0-3]\d)[-/.]([0-3]\d)$"
_COMPACT_CLOCK = r"^([01]\d|2[0-3])([0-5]\d)([0-5]\d)(\.\d+)?$"


@dataclass
class Reading:
    """A column, interpreted. Its invalid rows hold any value."""

    values: Floats | Integers  # numbers, ticks, or indices into `labels`
    invalid: Mask
    problem: str = ""  # what the first invalid row holds
    unit: str = ""
    per_unit: int = 1  # ticks in one unit
    labels: tuple[str, ...] = ()
    identities: pa.Array | None = None  # the names that `values` are indices into
    is_calendar: bool = False  # the cells themselves say that the unit is the second
    is_local: bool = False  # dates in no known zone
    origin: Origin = "none"  # of stamps
    zero: float = 0.0  # the stamp at tick 0
    offsets: Integers | None = None  # the seconds east of Greenwich that each stamp names
    notes: list[str] = field(default_factory=list)

    @property
    def is_quantity(self) -> bool:
        return not self.labels and self.identities is None


class Column:
    """One column of a table, with what has been learnt about it so far."""

    def __init__(self, table: Table, index: int, cells: pa.ChunkedArray, options: Options) -> None:
        self.table, self.index, self.cells, self.options = table, index, cells, options
        self.name, self.title = table.names[index], table.title(index)
        self.rows = len(cells)
        self.kind: Kind = column_kind(cells)
        sample = spread_sample(cells) if pa.types.is_string(cells.type) else []
        self.example = sample[0] if sample else str(cells[0])
        self.has_intervals = self.kind == "text" and _mostly(INTERVAL, sample)
        self.is_bracketed = self.kind in ("number", "clock") and _mostly(BRACKETED, sample)
        if self.is_bracketed:
            self.cells = pc.ascii_trim(cells, "()[]:, ")
        elif self.kind in ("stamp", "day", "clock") and _has_sheet_days(cells, sample):
            days = pc.replace_substring_regex(cells, SHEET_DAY, r"\1\2\3 days ")
            self.cells, self.kind = pc.replace_substring_regex(days, " $", " 0:00:00"), "clock"

    @property
    def is_dated(self) -> bool:
        return self.kind in ("stamp", "day")

    def excerpt(self, rows: Integers) -> "Column":
        """Some rows, for a guess. What they leave unclear about the dates is no question."""
        options = dataclasses.replace(self.options, evidence=DateEvidence())
        return Column(self.table, self.index, self.cells.take(rows), options)

    def release_cells(self) -> None:
        """Free the text of a column that is needed no more, or only as the `numbers` read."""
        self.cells = pa.chunked_array([], self.cells.type)
        pa.default_memory_pool().release_unused()

    @cached_property
    def _spelling(self) -> Spelling:
        return find_spelling(self.cells, self.table, self.index, self.options.decimal)

    @cached_property
    def numbers(self) -> Reading:
        """Durations like 00:01:30 count in seconds."""
        if self.kind == "clock":
            clocks = read_clocks(self.cells)
            values = np.where(clocks.invalid, np.nan, clocks.nanoseconds / SECOND)
            problem = self._problem(clocks.invalid, "a duration")
            return Reading(
                values, clocks.invalid, problem, "s", is_calendar=True, notes=clocks.notes
            )
        if self.is_dated:
            raise TraceError(
                f"{self.table.origin}: {self.title} holds dates; take it with --time, or as "
                "categories with --labels"
            )
        values = read_numbers(self.cells, self._spelling)
        invalid = np.isnan(values)
        unit = self._spelling.unit or self.table.units.get(self.index) or unit_in(self.name)
        unit = TIME_UNITS.get(unit.casefold(), unit) if unit.islower() else unit
        notes = [self._spelling.note] if self._spelling.note else []
        return Reading(values, invalid, self._problem(invalid, "a number"), unit, notes=notes)

    def stamps(self, clock: "Column | None" = None) -> Reading:
        """Exact stamps. `clock` has the times of day, if this column has only the days."""
        if clock is not None and clock.kind == "number":
            spelling, clocks = _beside_a_date(clock.cells)
            reading = self._with_times(clocks)
            reading.notes.append(f"read {clock.title} as {spelling}")
            return reading
        if clock is not None:
            return self._with_times(clock.cells)
        ask_if_dotted(self.table, self.index, self.options)
        if self.has_intervals:
            starts = pc.replace_substring_regex(self.cells, INTERVAL, r"\1\2 \3")
            starts = pc.replace_substring_regex(starts, r"^(\d+) ", r"\1:00 ")
            return Column(self.table, self.index, starts, self.options).stamps()
        if self._has_compact_clocks():
            reading = Column(
                self.table, self.index, _with_colons(self.cells), self.options
            ).stamps()
            reading.notes.append(f"read {self.title} as HHMMSS; with --time-unit it is numbers")
            return reading
        if self.kind == "clock":
            instants = read_clocks(self.cells)
            if not self.options.group_by and pa.types.is_string(self.cells.type):
                roll_over(instants, DAY, "midnight")
            reading = self._in_seconds(instants, self.cells, "a time")
            if pa.types.is_duration(self.cells.type):
                reading.origin = "none"
            return reading
        if self.is_dated:
            return self._dates(self.cells)
        if self._has_compact_dates():
            reading = self._dates(pc.cast(self.cells, pa.string()))
            reading.notes.append(f"read {self.title} as dates; with --time-unit it is numbers")
            return reading
        numbers = self.numbers
        unit = self.options.time_unit or numbers.unit
        likely = _likely_unit(numbers.values, unit)
        if likely == "d" and (unit == "d" or (self.options.time_zone and not unit)):
            instants = read_serial_dates(np.asarray(numbers.values, dtype=float), self.options)
            instants.notes.append(f"read {self.title} as a spreadsheet's dates")
            return self._in_seconds(instants, self.cells, "a date")
        if likely and not unit:
            advice = f"--time-unit {likely} gives seconds"
            numbers.notes.append(f"the stamps seem to count in {likely}; {advice}")
        if exact := read_ticks(self.cells, self._spelling, numbers.values):  # type: ignore[arg-type]
            numbers.zero = float(numbers.values[numbers.invalid.argmin()])
            numbers.values, numbers.per_unit = exact
        del self.numbers  # its floats are gone
        return numbers

    def _with_times(self, clocks: pa.ChunkedArray) -> Reading:
        days, column = self.cells, self
        if self.kind == "text" and re.match(
            _DAY_WITHOUT_YEAR, self.example
        ):  # as ISO 8601 once wrote it
            days = pc.replace_substring_regex(days, _DAY_WITHOUT_YEAR, r"--\1-\2")
        elif self.kind == "number":
            days = pc.replace_substring_regex(_padded(days), r"(\d\d)(\d\d)$", r"-\1-\2")
            if not self.options.date_order and len(days.unique()) == 1:
                options = dataclasses.replace(self.options, date_order="ymd")
                column = Column(self.table, self.index, days, options)
        if pa.types.is_string(clocks.type) and _passes_midnight(clocks):
            instants = read_dates(days, column.options, f"{self.table.origin}: {self.title}")
            times = read_clocks(clocks)
            instants.nanoseconds += times.nanoseconds
            instants.invalid |= times.invalid
            return self._in_seconds(instants, _joined(days, clocks), "a date")
        return column._dates(_joined(days, clocks))

    def _has_compact_clocks(self) -> bool:
        """Whether numbers like 235959 spell times of day: over minutes, none ends in 60 to 99."""
        if self.options.time_unit or self.kind != "number":
            return False
        top = _padded(self.cells[:5000]).drop_null()
        if not len(top) or not pc.all(pc.match_substring_regex(top, _COMPACT_CLOCK)).as_py():
            return False
        minutes, seconds = np.divmod(pc.cast(top, pa.float64()).to_numpy() // 1, 100)
        is_padded = str(self.cells[0]).startswith("0") and len(str(self.cells[0])) >= 6
        is_wide = len(set(minutes)) > 5 and len(set(seconds)) > 20
        if not (is_wide and (minutes[0] >= 100 or is_padded)):
            return False
        fits = pc.match_substring_regex(_padded(self.cells), _COMPACT_CLOCK)
        return bool(pc.mean(fits).as_py() > 0.99)

    def _has_compact_dates(self) -> bool:
        """Whether numbers like 20240131235959 spell dates."""
        if self.options.time_unit or self.kind != "number":
            return False
        sample = spread_sample(pc.cast(self.cells[:1000], pa.string()))
        if not sample or not all(re.fullmatch(_COMPACT_DATE, cell) for cell in sample[:50]):
            return False
        matches = pc.match_substring_regex(pc.cast(self.cells, pa.string()), f"^{_COMPACT_DATE}$")
        return bool(pc.mean(matches).as_py() > 0.99)

    def _dates(self, cells: pa.ChunkedArray) -> Reading:
        instants = read_dates(cells, self.options, f"{self.table.origin}: {self.title}")
        zone = self.options.time_zone
        return self._in_seconds(instants, cells, f"a time in {zone}" if zone else "a date")

    def _in_seconds(self, instants: Instants, cells: pa.ChunkedArray, wanted: str) -> Reading:
        instants.nanoseconds[instants.invalid] = 0
        ticks, per_second = reduced(instants.nanoseconds, SECOND)
        problem = self._problem(instants.invalid, wanted, cells)
        reading = Reading(ticks, instants.invalid, problem, "s", per_second, is_calendar=True)
        reading.is_local, reading.notes = instants.is_local, instants.notes
        reading.origin = "date" if instants.has_dates else "time of day"
        reading.offsets = instants.offsets
        return reading

    @cached_property
    def categories(self) -> Reading:
        """Indices into the column's different values, sorted."""
        encoded = self.cells.dictionary_encode().unify_dictionaries()
        found = pc.cast(encoded.chunk(0).dictionary, pa.string()).to_pylist()
        found = [unicodedata.normalize("NFC", label).replace("\u00a0", " ") for label in found]
        found = [unguarded(label) for label in found]
        labels = sorted({label for label in found if label.lower() not in NO_LABEL})
        places = {label: i for i, label in enumerate(labels)}
        codes = np.array([places.get(label, -1) for label in found] + [-1])
        parts = [codes[chunk.indices.fill_null(-1).to_numpy()] for chunk in encoded.chunks]
        values = np.concatenate(parts)
        invalid = values < 0
        return Reading(values, invalid, self._problem(invalid, "a label"), labels=tuple(labels))

    def identities(self) -> Reading:
        """Like `categories`, for millions of different values."""
        texts = pc.cast(self.cells, pa.large_string()).combine_chunks()
        encoded = texts.fill_null("").dictionary_encode()
        names, values = encoded.dictionary, encoded.indices.to_numpy().astype(np.int64)
        is_none = pc.is_in(pc.utf8_lower(names), pa.array(sorted(NO_LABEL), names.type))
        invalid = is_none.to_numpy(zero_copy_only=False)[values]
        return Reading(values, invalid, self._problem(invalid, "a name"), identities=names)

    def _problem(self, invalid: Mask, wanted: str, cells: pa.ChunkedArray | None = None) -> str:
        if not invalid.any():
            return ""
        row = int(invalid.argmax())
        cell = pc.cast((self.cells if cells is None else cells)[row : row + 1], pa.string())
        text = cell[0].as_py()
        if not text:
            if self.index == self.table.span:
                return f"{self.name} is missing, as one of its two stamps is missing or invalid"
            return f"{self.title} is {self.table.missing}"
        if wanted == "a number" and (
            unit_beside(text) or re.fullmatch(r"[<>≤≥]=? ?[\d.,]+|\d+\+", text)
        ):
            return f"{self.title} holds {quoted(text)}, which is a bound or in another unit"
        is_missing = cell_kind(text) == "missing" and "inf" not in text.lower()
        return f"{self.title} holds {quoted(text)}, " + (
            "a missing value" if is_missing else f"which is not {wanted}"
        )


def with_clock(table: Table, time: list[int]) -> list[int]:
    """Days and times of day belong together where they stand side by side."""
    if len(time) == 2:
        if table.kind(time[0]) == table.kind(time[1]) != "number":
            raise TraceError(
                f"{table.origin}: --time with two columns needs a date and a time of day; for a "
                f"start and an end, pass --time {table.word(time[0])} --span {table.word(*time)}"
            )
        for day, clock in (time, time[::-1]):
            if table.kind(clock) == "clock" or _are_compact(table, day, clock):
                return [day, clock]
        raise TraceError(
            f"{table.origin}: --time with two columns needs a date and a time of day, but "
            f"{table.title(time[1])} holds no times of day"
        )
    for i in time:
        for day, clock in ((i, i + 1), (i - 1, i), (i, i - 1), (i + 1, i)):
            if min(day, clock) < 0 or max(day, clock) >= len(table.names):
                continue
            kinds = table.kind(day), table.kind(clock)
            is_pair = kinds == ("day", "clock")
            if kinds == ("text", "clock") and day < clock:
                is_pair = _mostly(_DAY_WITHOUT_YEAR, spread_sample(table.head[day]))
            if not is_pair and kinds[0] in ("day", "number") and day < clock:
                is_pair = _are_compact(table, day, clock, is_guess=True)
            if is_pair and not names_duration(table.names[clock]):
                return [day, clock]
    return time


def _are_compact(table: Table, day: int, clock: int, is_guess: bool = False) -> bool:
    """Whether two columns hold days and times of day, with one spelled like 240131 or 235959.

    Numbers may look so by chance, so a guess needs all their digits, or a name, and a day twice.
    """
    tops = (f"{cell!s:0>6}" for cell in table.head[day][:3])
    if table.kind(day) != "day" and not any(re.fullmatch(_COMPACT_DAY, top) for top in tops):
        return False
    texts = []
    for i, pattern, usual in ((day, f"^{_COMPACT_DAY}$", "day"), (clock, _COMPACT_CLOCK, "clock")):
        kind, cells = table.kind(i), table.head[i]
        if kind not in ("number", usual):
            return False
        if kind == "number":
            is_bare = is_guess and not names_time(table.names[i])
            cells = pc.cast(cells, pa.string()) if is_bare else _padded(cells)
            if (pc.mean(pc.match_substring_regex(cells, pattern)).as_py() or 0) < 0.95:
                return False
        texts.append(cells)
    return not is_guess or len(texts[0].unique()) < len(texts[0])


def _mostly(pattern: str, sample: list[str]) -> bool:
    return 2 * sum(bool(re.match(pattern, cell)) for cell in sample) > len(sample)


def _has_sheet_days(cells: pa.ChunkedArray, sample: list[str]) -> bool:
    """Whether times stand beside the dates that a spreadsheet makes of those past 24 hours."""
    if not any(re.match(r"\d+:", cell) for cell in sample + [str(cell) for cell in cells[:1]]):
        return False
    return bool(sample) and bool(pc.any(pc.match_substring(cells, "1900")).as_py())


def _passes_midnight(clocks: pa.ChunkedArray) -> bool:
    """Whether a day's times go on past its end, as 25:10 does in a timetable."""
    late = pc.match_substring_regex(clocks, r"^(2[5-9]|[34]\d):|^\d+ day")
    return bool(pc.any(late).as_py())


def _padded(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers of up to six digits with the zeros that they lose at their front."""
    texts = pc.replace_substring_regex(
        pc.cast(cells, pa.string()), r"^(\d{1,5})(\.|$)", r"00000\1\2"
    )
    return pc.replace_substring_regex(texts, r"^0+(\d{6})(\.|$)", r"\1\2")


def _beside_a_date(numbers: pa.ChunkedArray) -> tuple[str, pa.ChunkedArray]:
    """How numbers spell the time of day, as their longest shows; and the times with colons."""
    texts = pc.cast(numbers, pa.string())
    whole = pc.replace_substring_regex(texts, r"^(\d*).*", r"\1")
    digits = pc.max(pc.binary_length(whole)).as_py() or 0
    spelling, zeros = (
        ("hours", "0000") if digits <= 2 else ("HHMM", "00") if digits <= 4 else ("HHMMSS", "")
    )
    texts = pc.replace_substring_regex(texts, r"^(\d+)$", rf"\1{zeros}") if zeros else texts
    if zeros:  # a fraction of an hour is none of a second
        texts = pc.replace_substring(texts, ".", "_")
    return spelling, _with_colons(texts)


def _with_colons(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring_regex(_padded(cells), _COMPACT_CLOCK, r"\1:\2:\3\4")


def _likely_unit(stamps: Floats | Integers, said: str) -> str:
    """The unit other than seconds in which the stamps are dates of recent decades, or ""."""
    low, high = np.fmin.reduce(stamps), np.fmax.reduce(stamps)
    is_like_days = said == "d" or (high < low + 3000 and (stamps[:100] % 1).any())
    if low > 32_000 and high < 55_000 and is_like_days:
        return "d"  # a spreadsheet's dates
    epochs = [("ms", 1e3), ("us", 1e6), ("ns", 1e9)]
    return next((unit for unit, scale in epochs if 6e8 * scale < low and high < 2.5e9 * scale), "")


def _joined(days: pa.ChunkedArray, clocks: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(days.type):
        days = pc.cast(days, pa.date32())
    parts = [pc.cast(cells, pa.string()) for cells in (days, clocks)]
    whole = pc.binary_join_element_wise(*parts, " ")
    return pc.if_else(pc.equal(parts[1], ""), None, whole)
