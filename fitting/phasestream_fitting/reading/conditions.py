"""Finds the rows that meet conditions like `port=443`, `size>0` and `time=2024-03`."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream.arrays import Floats
from phasestream_fitting.reading import wall_clock
from phasestream_fitting.reading.columns import Column
from phasestream_fitting.reading.dates import SECOND, read_clocks, read_dates
from phasestream_fitting.reading.kinds import cell_kind, spread_sample
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.table import Cells, Mask, Table, counted, quoted
from phasestream_fitting.trace import TraceError

_ORDER: dict[str, Callable[[Any, Any], Mask]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_DAY = 86_400


class NoMatchError(TraceError):
    """No row of a file meets the conditions; those of other files may."""


def matching_rows(
    table: Table, cells: Cells, tests: Sequence[tuple[int, str, str]], options: Options
) -> Mask:
    """The rows that pass all tests, where the values that one column may equal are one test."""
    keep = np.ones(cells.rows, dtype=bool)
    for index in dict.fromkeys(i for i, _, _ in tests):
        column = Column(table, index, cells.columns[index], options)
        own = [(sign, value) for i, sign, value in tests if i == index]
        if equal := [_equal(column, value) for sign, value in own if sign == "="]:
            keep &= np.logical_or.reduce(equal)
        for sign, value in own:
            if sign == "!=":
                keep &= ~_equal(column, value)
            elif sign != "=":
                values, bound, _ = _on_one_scale(column, value)
                if count := int((keep & np.isnan(values)).sum()):
                    cells.notes.append(
                        f"left out {counted(count, 'row')} in which {column.title} has no value "
                        f"to compare with {value}"
                    )
                keep &= _ORDER[sign](values, bound)
        if not keep.any():
            texts = pc.cast(column.cells, pa.string())
            shown = [quoted(text) for text in dict.fromkeys(spread_sample(texts))][:6]
            raise NoMatchError(
                f"{table.origin}: no row has {' and '.join(options.where)}; {column.title} holds "
                f"values such as {', '.join(shown)}"
            )
    return keep


def _equal(column: Column, value: str) -> Mask:
    """Numbers in any spelling, dates anywhere in the month or day named, and text."""
    kind = _kind(value)
    if kind == "number" and column.kind in ("number", "clock"):
        values, bound, _ = _on_one_scale(column, value)
        if abs(bound) < 2**53:  # beyond, floats would take neighbouring identifiers for one
            return np.asarray(values == bound)
    elif kind in ("day", "stamp", "clock") and column.kind not in ("text", "missing"):
        values, start, stop = _on_one_scale(column, value)
        return np.asarray((values == start) | ((start < values) & (values < stop)))
    elif column.is_dated and re.fullmatch(r"\d{4}", value):
        values, start, _ = _on_one_scale(column, f"{value}-01")
        return (start <= values) & (values < _period(f"{value}-12", "day", column.options)[1])
    texts = pc.cast(column.cells, pa.string()).fill_null("")
    found = pc.equal(texts, value)
    if not pc.any(found).as_py():
        found = pc.equal(pc.utf8_lower(texts), value.lower())
    return np.asarray(found.to_numpy())


def _kind(value: str) -> str:
    return "day" if re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", value) else cell_kind(value)


def _on_one_scale(column: Column, value: str) -> tuple[Floats, float, float]:
    """The column as numbers, NaN where it has none, and where `value` begins and ends."""
    kind, given = _kind(value), pa.chunked_array([[value]])
    if kind == "number" and column.kind in ("number", "clock"):
        try:
            bound = float(value)
        except ValueError:
            bound = float(
                Column(column.table, column.index, given, column.options).numbers.values[0]
            )
        return np.asarray(column.numbers.values, dtype=np.float64), bound, bound
    if kind == "clock" and column.kind == "clock":
        bound = int(read_clocks(given).nanoseconds[0]) / SECOND
        return np.asarray(column.numbers.values, dtype=np.float64), bound, bound
    if kind in ("day", "stamp", "clock") and column.kind in ("day", "stamp", "number"):
        column.options.evidence.needs_date |= kind != "clock"
        stamps = column.stamps()
        rows = np.flatnonzero(~stamps.invalid)
        placed = wall_clock.place(stamps, rows, column.table, column.options) if len(rows) else None
        if placed and (placed.origin == "date" or (placed.origin != "none" and kind == "clock")):
            start, stop, is_local = _period(value, kind, column.options)
            values = np.full(column.rows, np.nan)
            values[rows] = placed.seconds(stamps.values[rows])
            if is_local and placed.offsets is not None:
                values[rows] += placed.offsets
            return (values % _DAY if kind == "clock" else values), start, stop
    raise TraceError(
        f"{column.table.origin}: --where cannot compare {quoted(value)} with {column.title}, "
        f"which holds values such as {quoted(column.example)}; write a number, a date like "
        "2024-03-01 or a time like 08:00, as the column has them, or match text with = or !="
    )


def _period(value: str, kind: str, options: Options) -> tuple[float, float, bool]:
    """The seconds at which a month, day or instant begins and ends, and whether they are local."""
    if kind == "clock":
        start = int(read_clocks(pa.chunked_array([[value]])).nanoseconds[0]) / SECOND
        return start, start, True
    if re.fullmatch(r"\d{4}-\d\d", value):
        months = np.datetime64(value, "M") + np.arange(2)
        start, stop = months.astype("M8[s]").astype(np.int64).tolist()
        return start, stop, True
    # The value is in the order of the file's dates, and in local time unless it names a zone.
    found = read_dates(pa.chunked_array([[value]]), replace(options, time_zone=""), "--where")
    start = int(found.nanoseconds[0]) / SECOND
    return start, start + _DAY * (kind == "day"), found.is_local
