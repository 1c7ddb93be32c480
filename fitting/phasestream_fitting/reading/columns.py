"""Interprets the cells of a column as numbers, stamps or labels."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream.arrays import Floats
from phasestream_fitting.reading.date_spellings import INTERVAL, is_interval
from phasestream_fitting.reading.dates import (
    DAY,
    SECOND,
    Instants,
    read_clocks,
    read_dates,
    roll_over,
)
from phasestream_fitting.reading.kinds import Kind, cell_kind, column_kind, spread_sample
from phasestream_fitting.reading.names import unit_in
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

_NO_LABEL = {"", "nan", "n/a", "#n/a", "<na>"}  # "NA" and "None" may well be categories
_COMPACT_DATE = r"(19[7-9]|20[0-9])\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_COMPACT_DATE += r"(([01]\d|2[0-3])[0-5]\d[0-5]\d(\.\d+)?)?"


@dataclass
class Reading:
    """A column, interpreted. Its invalid rows hold any value."""

    values: Floats | Integers  # numbers, ticks, or indices into `labels`
    invalid: Mask
    problem: str = ""  # what the first invalid row holds
    unit: str = ""
    per_unit: int = 1  # ticks in one unit
    labels: tuple[str, ...] = ()
    is_calendar: bool = False  # the cells themselves say that the unit is the second
    is_local: bool = False  # dates in no known zone
    origin: Origin = "none"  # of stamps
    zero: float = 0.0  # the stamp at tick 0
    offsets: Integers | None = None  # the seconds east of Greenwich that each stamp names
    notes: list[str] = field(default_factory=list)


class Column:
    """One column of a table, with what has been learnt about it so far."""

    def __init__(self, table: Table, index: int, cells: pa.ChunkedArray, options: Options) -> None:
        self.table, self.index, self.cells, self.options = table, index, cells, options
        self.name, self.title = table.names[index], table.title(index)
        self.rows = len(cells)
        self.kind: Kind = column_kind(cells)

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
        if self.kind in ("stamp", "day"):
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
        if clock is not None:
            return self._dates(_joined(self.cells, clock.cells))
        if self.kind == "text" and is_interval(spread_sample(self.cells)):
            self.cells = pc.replace_substring_regex(self.cells, INTERVAL, r"\1")
            self.kind = "clock"
        if self.kind == "clock":
            instants = read_clocks(self.cells)
            if not self.options.group_by and pa.types.is_string(self.cells.type):
                roll_over(instants, DAY, "midnight")
            reading = self._in_seconds(instants, self.cells, "a time")
            if pa.types.is_duration(self.cells.type):
                reading.origin = "none"
            return reading
        if self.kind in ("stamp", "day"):
            return self._dates(self.cells)
        if self._has_compact_dates():
            reading = self._dates(pc.cast(self.cells, pa.string()))
            reading.notes.append(f"read {self.title} as dates; with --time-unit it is numbers")
            return reading
        numbers = self.numbers
        if not (numbers.unit or self.options.time_unit):
            numbers.notes += _likely_unit(numbers.values)
        if exact := read_ticks(self.cells, self._spelling, numbers.values):  # type: ignore[arg-type]
            numbers.zero = float(numbers.values[numbers.invalid.argmin()])
            numbers.values, numbers.per_unit = exact
        del self.numbers  # its floats are gone
        return numbers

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
        labels = sorted({label for label in found if label.lower() not in _NO_LABEL})
        places = {label: i for i, label in enumerate(labels)}
        codes = np.array([places.get(label, -1) for label in found] + [-1])
        parts = [codes[chunk.indices.fill_null(-1).to_numpy()] for chunk in encoded.chunks]
        values = np.concatenate(parts)
        invalid = values < 0
        return Reading(values, invalid, self._problem(invalid, "a label"), labels=tuple(labels))

    def _problem(self, invalid: Mask, wanted: str, cells: pa.ChunkedArray | None = None) -> str:
        if not invalid.any():
            return ""
        row = int(invalid.argmax())
        cell = pc.cast((self.cells if cells is None else cells)[row : row + 1], pa.string())
        text = cell[0].as_py()
        if not text:
            return f"{self.title} is {self.table.missing}"
        is_missing = cell_kind(text) == "missing" and "inf" not in text.lower()
        return f"{self.title} holds {quoted(text)}, " + (
            "a missing value" if is_missing else f"which is not {wanted}"
        )


def _likely_unit(stamps: Floats | Integers) -> list[str]:
    """A note if the stamps fall in recent decades when they count in some unit but seconds."""
    low, high = np.fmin.reduce(stamps), np.fmax.reduce(stamps)
    epochs = [("ms", 1e3), ("us", 1e6), ("ns", 1e9)]
    units = [unit for unit, scale in epochs if 6e8 * scale < low and high < 2.5e9 * scale]
    if low > 32_000 and high < min(low + 3000, 55_000) and (stamps[:100] % 1).any():
        units = ["d"]  # a spreadsheet's dates
    return [f"the stamps seem to count in {u}; --time-unit {u} gives seconds" for u in units]


def _joined(days: pa.ChunkedArray, clocks: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(days.type):
        days = pc.cast(days, pa.date32())
    parts = [pc.cast(cells, pa.string()) for cells in (days, clocks)]
    whole = pc.binary_join_element_wise(*parts, " ")
    return pc.if_else(pc.equal(parts[1], ""), None, whole)
