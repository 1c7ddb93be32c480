"""A table's columns, from files or from memory, and the rows of it that are valid."""

import bisect
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from phasestream_fitting.reading.columns import Column, Reading
from phasestream_fitting.reading.formats.arrays import data_table
from phasestream_fitting.reading.formats.detection import file_tables
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.preparation import prepared
from phasestream_fitting.reading.table import Cells, Mask, Table, counted
from phasestream_fitting.trace import Trace, TraceError, folded

_TOTALS = {"total", "totals", "grandtotal", "sum", "all", "summe", "gesamt"}


@dataclass(frozen=True, eq=False)
class Sheet:
    table: Table  # of the first file
    options: Options
    columns: Sequence[Column]
    place: Callable[[int], str]  # where the user finds a row, with the file's name
    files: tuple[str, ...]
    kept: Mask  # the rows that are valid so far
    notes: list[str]
    zones: list[str] = field(default_factory=list)  # whose hours the times are, where that is known

    def find(self, references: Sequence[str | int]) -> list[Column]:
        return [self.columns[index] for index in self.table.find(references)]

    def error(self, text: str) -> TraceError:
        return TraceError(f"{self.table.origin}: {text}")

    def reject(self, invalid: Mask, problem: str) -> None:
        """Leave these rows out if the user allows it. `problem` is that of the first."""
        if not (rows := np.flatnonzero(invalid & self.kept)).size:
            return
        if not self.options.drop_invalid and "in another unit" in problem:
            raise TraceError(f"{self.place(int(rows[0]))}: {problem}; write plain numbers")
        if not self.options.drop_invalid:
            raise TraceError(
                f"{self.place(int(rows[0]))}: {problem}; mend it, or pass --drop-invalid to leave "
                f"out {counted(len(rows), 'such row')}"
            )
        self.kept[rows] = False
        self.notes.append(f"left out {counted(len(rows), 'row')}, such as one where {problem}")
        if not self.kept.any():
            raise self.error("no row is valid")

    def amounts(self, column: Column) -> Reading:
        """A column of finite numbers from 0 up."""
        reading = column.numbers
        self.reject(reading.invalid, reading.problem)
        values = np.asarray(reading.values, dtype=float)
        wrong = ((values < 0) | (values > 1e100)) & self.kept
        self.reject(
            wrong, f"{column.title} holds {values[wrong.argmax()]:g}, which is out of range"
        )
        self.notes.extend(reading.notes)
        return reading


def read_sheet(data: Any, options: Options) -> Sheet:
    """`data` is a path, a list of paths, or columns in memory."""
    with sheet_reader(data, options) as read:
        return read(options)


@contextmanager
def sheet_reader(data: Any, options: Options) -> Iterator[Callable[[Options], Sheet]]:
    """Like `read_sheet`, for one who may have to read again with other options."""
    if isinstance(data, Trace):
        raise TraceError("a Trace is a list of events; give the table's path or its columns")
    paths = data if isinstance(data, list | tuple) else [data]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        with file_tables([*map(os.fspath, paths)], options) as tables:
            yield lambda given: _sheet(tables(given), given, are_files=True)
    else:
        yield lambda given: _sheet([data_table(data, None)], given, are_files=False)


def _sheet(given: Iterable[Table], options: Options, *, are_files: bool) -> Sheet:
    """The rows of several files follow each other."""
    tables, parts = zip(*(_all_cells(table, options) for table in given), strict=True)
    first = tables[0]
    for table in tables:
        if [*map(folded, table.names)] != [*map(folded, first.names)]:
            raise TraceError(f"{table.origin} has other columns than {first.origin}")
    starts = [0, *itertools.accumulate(cells.rows for cells in parts)]

    def place(row: int) -> str:
        part = bisect.bisect(starts, row) - 1
        return f"{tables[part].origin} {parts[part].place(row - starts[part])}"

    columns = [
        Column(first, index, _joined([cells.columns[index] for cells in parts]), options)
        for index in range(len(first.names))
    ]
    notes = [
        note
        for table, cells in zip(tables, parts, strict=True)
        for note in (*table.notes, *cells.notes, *cells.warnings)
    ]
    files = tuple(os.path.basename(table.origin) for table in tables if are_files)
    kept = np.ones(starts[-1], dtype=bool)
    sheet = Sheet(first, options, columns, place, files, kept, list(dict.fromkeys(notes)))
    for start, cells in zip(starts, parts, strict=False):
        broken = start + np.array(cells.broken, dtype=np.int64)
        sheet.reject(np.isin(np.arange(len(kept)), broken), cells.damage)
    return sheet


def _all_cells(table: Table, options: Options) -> tuple[Table, Cells]:
    table = prepared(table, options)
    cells = table.fetch(range(len(table.names)))
    if not cells.rows:
        raise TraceError(f"{table.origin} has no rows of data")
    last = {folded(str(column[-1])).rstrip(":") for column in cells.columns.values()}
    if cells.rows > 1 and last & _TOTALS:
        cells = cells.filtered(np.arange(cells.rows) < cells.rows - 1)
        cells.notes.append("left out the last row, which holds totals")
    return table, cells


def _joined(parts: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    if len({part.type for part in parts}) > 1:
        parts = [part.cast(pa.string()) for part in parts]
    return pa.chunked_array([chunk for part in parts for chunk in part.chunks])
