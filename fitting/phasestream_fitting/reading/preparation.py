"""What is done to a table before its rows are checked: --fill, then --span, then --where."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream_fitting.reading.columns import Column, with_clock
from phasestream_fitting.reading.conditions import matching_rows
from phasestream_fitting.reading.dates import DAY, SECOND, read_clocks
from phasestream_fitting.reading.dotted import with_colons
from phasestream_fitting.reading.kinds import column_kind, missing_cells
from phasestream_fitting.reading.names import unit_in
from phasestream_fitting.reading.options import SECONDS, Options, split_condition
from phasestream_fitting.reading.table import Cells, Table, counted, quoted
from phasestream_fitting.trace import TraceError, folded


def prepared(table: Table, options: Options) -> Table:
    """The table with missing cells filled, a last column of durations, and only the rows wanted."""
    table = with_colons(table, options)
    if options.span:
        table = _with_span(_filled(table, options), options)
        table = _filled(table, options, only=len(table.names) - 1)
    elif options.fill:
        table = _filled(table, options)
    return _filtered(table, options) if options.where else table


def _span_name(table: Table) -> str:
    return "span" if "duration" in map(folded, table.names) else "duration"


def _filled(table: Table, options: Options, only: int | None = None) -> Table:
    values = {}
    for reference, _, value in map(split_condition, options.fill):
        is_later = options.span and only is None and folded(reference) == _span_name(table)
        for i in () if is_later else table.find([reference]):
            if only in (None, i):
                values[i] = value

    def fetch(wanted: Sequence[int]) -> Cells:
        cells = table.fetch(wanted)
        for i in (i for i in wanted if i in values):
            column = cells.columns[i]
            missing = missing_cells(column)
            if count := pc.sum(missing, min_count=0).as_py():
                value = values[i]
                if pa.types.is_duration(column.type):
                    column = pc.divide(pc.cast(pc.cast(column, "duration[ns]"), "int64"), 1e9)
                cell = _as_clock(value) if column_kind(column) == "clock" else value
                cells.columns[i] = pc.if_else(missing, cell, pc.cast(column, pa.string()))
                cells.notes.append(
                    f"filled {counted(count, 'missing cell')} of {table.title(i)} with "
                    f"{quoted(value)}"
                )
        return cells

    return dataclasses.replace(table, fetch=fetch)


def _as_clock(value: str) -> str:
    """A number of seconds, spelled like the durations around it."""
    if not (number := re.fullmatch(r"(\d{1,9})(\.\d+|)", value)):
        return value
    minutes, seconds = divmod(int(number[1]), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}{number[2]}"


def _filtered(table: Table, options: Options) -> Table:
    conditions = [split_condition(condition) for condition in options.where]
    tests = [(table.find_one(name, "--where"), sign, value) for name, sign, value in conditions]

    def fetch(wanted: Sequence[int]) -> Cells:
        cells = table.fetch(list(dict.fromkeys([*wanted, *(i for i, _, _ in tests)])))
        if not cells.rows:
            return cells
        keep = matching_rows(table, cells, tests, options)
        said = " and ".join(options.where)
        cells.notes.append(f"kept {keep.sum():,} of {counted(len(keep), 'row')}, where {said}")
        cells.columns = {i: cells.columns[i] for i in wanted}
        return cells.filtered(keep)

    return dataclasses.replace(table, fetch=fetch)


def _with_span(table: Table, options: Options) -> Table:
    ends = table.find(options.span)
    if len(ends) != 2 or ends[0] == ends[1]:
        raise TraceError("--span takes two columns of stamps, as in --span start,end")
    start, end = (with_clock(table, [i]) for i in ends)
    if len(start) != len(end):  # two times of day beside one date
        start, end = ends[:1], ends[1:]
    index = len(table.names)
    own_unit = table.units.get(start[0]) or unit_in(table.names[start[0]])
    is_number = len(start) == 1 and table.kind(start[0]) == "number"

    def fetch(wanted: Sequence[int]) -> Cells:
        if index not in wanted:
            return table.fetch(wanted)
        cells = table.fetch(list(dict.fromkeys(i for i in (*wanted, *start, *end) if i != index)))
        if cells.rows:
            opens, closes = (
                [Column(table, i, cells.columns[i], options) for i in at] for at in (start, end)
            )
            cells.columns[index] = _durations(opens, closes, options)
            titles = " to ".join(table.title(i) for i in ends)
            cells.notes.append(f"made {_span_name(table)} the time from {titles}")
        cells.columns = {i: cells.columns.get(i, table.head[0][:0]) for i in wanted}
        return cells

    return dataclasses.replace(
        table,
        names=[*table.names, _span_name(table)],
        head=[*table.head, pa.chunked_array([], pa.float64())],
        fetch=fetch,
        units={**table.units, index: own_unit if is_number and not options.time_unit else "s"},
        span=index,
    )


def _durations(start: list[Column], end: list[Column], options: Options) -> pa.ChunkedArray:
    """Null where either stamp is invalid. Differences are taken in integers, as those of gaps."""
    first, last = start[0], end[0]
    if first.is_dated != last.is_dated or (first.kind == "clock") != (last.kind == "clock"):
        raise TraceError(
            f"{first.table.origin}: --span needs two stamps of one kind, but {first.title} holds "
            f"{quoted(first.example)} and {last.title} holds {quoted(last.example)}"
        )
    if first.is_dated or len(start) > 1:
        early, late = first.stamps(*start[1:]), last.stamps(*end[1:])
        ticks = late.values * (SECOND // late.per_unit) - early.values * (SECOND // early.per_unit)
        values, invalid = ticks / SECOND, early.invalid | late.invalid
    elif first.kind == "clock":
        opens, closes = read_clocks(first.cells), read_clocks(last.cells)
        lengths = closes.nanoseconds - opens.nanoseconds
        lengths[lengths < -DAY // 2] += DAY  # past midnight
        values, invalid = lengths / SECOND, opens.invalid | closes.invalid
    else:
        parts = [first.cells, last.cells]
        if first.cells.type != last.cells.type:
            parts = [pc.cast(part, pa.string()) for part in parts]
        cells = pa.chunked_array(parts[0].chunks + parts[1].chunks)
        both = Column(first.table, first.index, cells, options).stamps()
        times, divisor = SECONDS["s" if both.is_calendar else options.time_unit or "s"]
        steps = both.values[first.rows :] - both.values[: first.rows]
        values = np.asarray(steps * float(times) / float(divisor * both.per_unit))
        invalid = np.logical_or(*both.invalid.reshape(2, -1))
    return pa.chunked_array([pa.array(values, pa.float64(), mask=invalid)])
