"""Times of day typed with dots, like 08.41 and 09.01.10, which look like numbers or dates."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream_fitting.reading.date_spellings import parse_day
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.table import Cells, Table, quoted
from phasestream_fitting.trace import TraceError

# As a number, 9.10 may have lost its last zero, and 9.00 its point too.
_DOTTED = re.compile(r"([01]?\d|2[0-4])(?:[.,h]([0-5]\d?)(?:\.([0-5]\d)(?:[.,]\d+)?)?)?")
_RESPELLINGS = (
    (r"^(\d\d?)$", r"\1.00"),
    (r"^(\d\d?[.,]\d)$", r"\10"),
    (r"^(\d\d?)\.(\d\d)\.(\d\d)", r"\1:\2:\3"),
    (r"^(\d\d?)[.,h](\d\d)$", r"\1:\2:00"),
)
_BEYOND_CHANCE = 7  # different fractions; so many are all below .60 in 1 column of numbers in 36


def with_colons(table: Table, options: Options) -> Table:
    """The table with colons in the columns of --dotted, and in those that clearly hold times."""
    named = table.find([*options.time, *options.span])
    found = table.find(options.dotted)
    for i in range(len(table.names)):
        is_time = i in named or (i > 0 and table.kind(i - 1) == "day")
        if i not in found and _evidence(table, i, options, is_time) == "clear":
            found.append(i)
    if not found:
        return table

    def fetch(wanted: Sequence[int]) -> Cells:
        cells = table.fetch(wanted)
        for i in (i for i in wanted if i in found):
            cells.columns[i] = _respelled(cells.columns[i])
            cells.notes.append(f"read {table.title(i)} as times of day")
        return cells

    head = [_respelled(cells) if i in found else cells for i, cells in enumerate(table.head)]
    return dataclasses.replace(table, head=head, fetch=fetch, dotted=found)


def ask_if_dotted(table: Table, index: int, options: Options) -> None:
    """For a column that is about to be read as stamps."""
    if _evidence(table, index, options, is_time=True) == "weak":
        is_date = table.kind(index) == "day"
        other = "--date-order ymd for dates" if is_date else "--time-unit h (or s, min) for numbers"
        example = quoted(max(_texts(table.head[index][:20]), key=len))
        raise TraceError(
            f"{table.origin}: {example} in {table.title(index)} can be read in two ways; pass "
            f"--dotted {table.word(index)} for times of day, or {other}"
        )


def _texts(cells: pa.ChunkedArray) -> list[str]:
    """Those that begin with a digit; the others are reported as invalid later."""
    return [cell for cell in pc.cast(cells, pa.string()).to_pylist() if cell and cell[0].isdigit()]


def _respelled(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    cells = pc.cast(cells, pa.string())
    for pattern, replacement in _RESPELLINGS:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def _evidence(table: Table, index: int, options: Options, is_time: bool) -> str:
    """How well the first rows show times of day: "clear", "weak", or "" for not at all."""
    head = table.head[index]
    if not (pa.types.is_string(head.type) or pa.types.is_floating(head.type)):
        return ""
    if not any(map(_DOTTED.fullmatch, _texts(head[:5]))):
        return ""
    texts = _texts(head) if any("." in t or "," in t or "h" in t for t in _texts(head[:20])) else []
    found = [match for text in texts if (match := _DOTTED.fullmatch(text))]
    if len(found) < max(2, 0.99 * len(texts)) or not any(len(m[2] or "") == 2 for m in found):
        return ""
    fields = [(m[1], (m[2] or "").ljust(2, "0"), m[3] or 0) for m in found]
    hours, minutes, seconds = np.array(fields, dtype=np.int64).T
    steps = np.diff(3600 * hours + 60 * minutes + seconds)
    if not (is_time or np.mean(steps >= 0) >= 0.75) or not steps.any():
        return ""
    if all(match[3] for match in found):
        days = [parse_day(match[0]) for match in found]
        dmy, ymd = (all(day and order in day.readings for day in days) for order in ("dmy", "ymd"))
        if (dmy or ymd) and options.date_order:
            return ""
        if dmy and len(set(seconds)) <= len(set(hours)):  # years change more slowly than days
            return ""
        return "weak" if ymd else "clear"
    if options.time_unit:
        return ""
    is_padded = any(re.match(r"0\d|\d+h", text) for text in texts) and minutes.max() > 12
    is_even = len(set(steps[steps > 0])) == 1 and len(set(hours)) > 1 and len(set(minutes)) > 1
    if is_padded or (is_even and len(steps) > 2 and 3600 % steps.max() == 0):
        return "clear"
    return "weak" if len(set(minutes)) >= _BEYOND_CHANCE and len(set(hours)) > 1 else ""
