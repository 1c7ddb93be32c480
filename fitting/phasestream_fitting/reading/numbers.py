"""Reads a column of numbers, however they are spelled."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream.arrays import Floats
from phasestream_fitting.reading.kinds import (
    SPACERS,
    column_kind,
    is_number,
    number_pattern,
    spread_sample,
    unit_beside,
)
from phasestream_fitting.reading.table import Integers, Table, quoted
from phasestream_fitting.trace import TraceError

_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 and 1.234: a fraction, or thousands


@dataclass(frozen=True)
class Spelling:
    decimal: str = "."
    unit: str = ""  # stands beside the numbers
    note: str = ""
    has_prefixes: bool = False  # large numbers are shortened, as in 1.2 M


def _shown_mark(sample: Sequence[str]) -> str:
    """The decimal mark of most cells that can be read in only one way, or ""."""
    point, comma = (re.compile(number_pattern(mark)) for mark in ".,")
    votes = sum(bool(point.match(cell)) - bool(comma.match(cell)) for cell in sample)
    return "." if votes > 0 else "," if votes < 0 else ""


def _marked_cells(cells: pa.ChunkedArray) -> tuple[list[str], list[str]]:
    """Some cells with a point or comma: ones that can be read in one way, and in either."""
    clear: list[str] = []
    either: list[str] = []
    for chunk in cells.chunks:
        data = chunk.buffers()[2]
        content = data.to_pybytes() if data else b""
        if b"." in content or b"," in content:
            marked = chunk.filter(pc.match_substring_regex(chunk, "[.,]"))
            marked = pc.replace_substring_regex(marked, r"^[$€£¥] ?|\s?[^\d.,]+$", "")
            is_either = pc.match_substring_regex(marked, _EITHER)
            clear += marked.filter(pc.invert(is_either))[:100].to_pylist()
            either += marked.filter(is_either)[:100].to_pylist()
    return clear, either


def _shortened(cells: pa.ChunkedArray) -> str:
    """A cell like 1.2 M, if there is one."""
    for chunk in cells.chunks:
        data = chunk.buffers()[2]
        if data and np.frombuffer(data, dtype=np.uint8).max(initial=0) >= ord("G"):
            found = chunk.filter(pc.match_substring_regex(chunk, r"^\d+([.,]\d+ ?| )[kKMGT]$"))
            if len(found):
                return str(found[0])
    return ""


def find_spelling(cells: pa.ChunkedArray, table: Table, index: int, decimal: str) -> Spelling:
    """How column `index` writes its numbers. `decimal` is the user's word on it, or ""."""
    if not pa.types.is_string(cells.type):
        return Spelling()
    sample = spread_sample(cells)
    units = Counter(unit_beside(cell) for cell in sample if not is_number(cell))
    unit = max(units, key=units.__getitem__, default="")
    if 2 * units[unit] <= len(sample):
        unit = ""
    shortened = _shortened(cells) if not unit or any(map(is_number, sample)) else ""
    unit = "" if shortened else unit
    either: list[str] = []
    mark = {"point": ".", "comma": ","}.get(decimal) or _shown_mark(sample)
    if not mark:
        clear, either = _marked_cells(cells)
        mark = _shown_mark(clear)
    if not mark and either:
        mark = _undecided_mark(either, sample, table, index)
    title, note = table.title(index), ""
    if grouped := next((cell for cell in either if mark not in cell), ""):
        note = f"read {grouped} in {title} as {re.sub('[.,]', '', grouped)} (see --decimal)"
    elif shortened:
        note = f"read cells like {shortened} in {title} with k for thousands and M for millions"
    elif mark == "," and not decimal:
        note = f"read {title} with decimal commas"
    return Spelling(mark or ".", unit, note, bool(shortened))


def _whole_numbers(sample: Sequence[str]) -> list[int]:
    return [abs(int(cell)) for cell in sample if re.fullmatch(r"[+-]?[0-9]{1,19}", cell)]


def _undecided_mark(either: list[str], sample: list[str], table: Table, index: int) -> str:
    """The decimal mark of a column whose only marks are like those in 1,234 and 1.234."""
    example = either[0]
    used, other = (",", ".") if "," in example else (".", ",")
    whole = _whole_numbers(sample)
    if max(whole, default=0) >= 1000:
        return used  # thousands go unmarked here
    texts = [cells for cells in table.head if pa.types.is_string(cells.type)]
    neighbours = [spread_sample(cells) for cells in texts if column_kind(cells) == "number"]
    shown = set(map(_shown_mark, neighbours)) - {""}
    # Whoever writes 64 for 64.000 also writes 1.5 for 1.500.
    like_thousands = any(whole) and any(cell.endswith("0") for cell in either)
    if shown == {other} and (used == "," or table.separator != ","):
        return other
    if like_thousands and used == table.separator and not shown:
        return other
    if used == ".":
        is_usual = table.separator != ";" or not any(whole)
    else:  # semicolons go with decimal commas
        wholes = [number for cells in neighbours for number in _whole_numbers(cells)]
        is_usual = table.separator == ";" and max(wholes, default=0) >= 1000
    if not like_thousands and (is_usual or shown == {used}):
        return used
    fraction, thousands = ("point", "comma") if used == "." else ("comma", "point")
    raise TraceError(
        f"{table.origin}: {quoted(example)} in {table.title(index)} can be read in two ways; pass "
        f"--decimal {fraction} for {example.replace(',', '.')} or --decimal {thousands} for "
        f"{example.replace(used, '')}"
    )


def _plain(chunk: pa.Array, spelling: Spelling) -> pa.Array:
    """The cells as Arrow can parse them; null where a cell is no number."""
    if spelling.unit:
        unit = re.escape(spelling.unit)
        chunk = pc.replace_substring_regex(chunk, f"^{unit} ?|[{SPACERS}]?{unit}$", "")
    for power, prefix in enumerate(("[kK]", "M", "G", "T") if spelling.has_prefixes else (), 1):
        chunk = pc.replace_substring_regex(chunk, rf"(\d) ?{prefix}$", rf"\1e{3 * power}")
    if not pc.all(pc.string_is_ascii(chunk), min_count=0).as_py():
        usual = [c and unicodedata.normalize("NFKC", c) for c in chunk.to_pylist()]
        chunk = pc.replace_substring(pa.array(usual, pa.string()), "\u2212", "-")
    valid = pc.match_substring_regex(chunk, number_pattern(spelling.decimal))
    chunk = pc.if_else(valid, chunk, None)
    changes = dict.fromkeys(f"{'.' if spelling.decimal == ',' else ','} '\u2019", "")
    changes |= {spelling.decimal: ".", "d": "e", "D": "e"}
    data = chunk.buffers()[2]
    content = data.to_pybytes() if data else b""
    for old, new in changes.items():
        if old != new and old.encode() in content:
            chunk = pc.replace_substring(chunk, old, new)
    return chunk


def _parsed(cells: pa.ChunkedArray, spelling: Spelling) -> Iterator[tuple[pa.Array, Floats]]:
    """Each chunk in a plain spelling, and as floats."""
    for chunk in cells.chunks:
        floats = None
        if spelling.decimal == ".":
            try:
                floats = pc.cast(chunk, pa.float64(), safe=False)
            except pa.ArrowInvalid:
                floats = None
        if floats is None:
            chunk = _plain(chunk, spelling)
            floats = pc.cast(chunk, pa.float64())
        yield chunk, floats.to_numpy(zero_copy_only=False)


def read_numbers(cells: pa.ChunkedArray, spelling: Spelling) -> Floats:
    """The nearest floats; NaN where a cell is no finite number."""
    values = np.empty(len(cells))
    start = 0
    for _, floats in _parsed(cells, spelling):
        values[start : start + len(floats)] = floats
        start += len(floats)
    values[np.isinf(values)] = np.nan
    values += 0.0  # -0 becomes 0
    return values


def _are_printed_floats(cells: pa.ChunkedArray) -> bool:
    """Whether the cells spell out floats beyond their precision, as 0.10000000000000001 does."""
    if not pa.types.is_string(cells.type):
        return False
    sample = [c for c in spread_sample(cells) if re.fullmatch(r"-?\d+\.\d+([eE][+-]?\d\d?)?", c)]
    overlong = [Decimal(cell) for cell in sample if Decimal(cell) != Decimal(repr(float(cell)))]
    return len(overlong) > 2 and all(
        abs(cell - Decimal(float(cell))) <= Decimal(1).scaleb(int(cell.as_tuple().exponent))
        for cell in overlong
    )


def read_ticks(
    cells: pa.ChunkedArray, spelling: Spelling, values: Floats
) -> tuple[Integers, int] | None:
    """Stamps as whole numbers from some origin, and how many of those make one unit.

    Differences of ticks keep digits that differences of `values`, the same cells as floats, lose.
    A float stands for its shortest decimal spelling, so that binary and text files agree. Invalid
    cells get any tick. None if the stamps are beyond the reach of 128-bit decimals.
    """
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    largest = max(-low, high)
    span = high - low + 4 * float(np.spacing(largest))
    if not (span < 4e18 and 1e-9 < largest < 1e20):
        return None
    digits = min(18, int(np.log10(4e18 / span)))
    if pa.types.is_integer(cells.type):
        digits = 0
    ticks = np.empty(len(cells), dtype=np.int64)
    start = 0
    were_floats = _are_printed_floats(cells)
    for chunk, floats in _parsed(cells, spelling):
        text = pc.cast(pa.array(floats) if were_floats else chunk, pa.string())
        text = pc.if_else(np.isfinite(floats), text, "0")
        try:
            decimals = pc.cast(text, pa.decimal128(38, digits), safe=False)
        except pa.ArrowInvalid:
            return None
        # The low words wrap around, but their differences are right.
        words = np.frombuffer(decimals.buffers()[1], dtype=np.int64, count=2 * len(chunk))
        ticks[start : start + len(chunk)] = words[::2]
        start += len(chunk)
    first = int(np.isfinite(values).argmax())
    ticks -= ticks[first]
    ticks[np.isnan(values)] = 0
    for start in range(0, len(ticks), 2**20):  # cells of more than 38 digits overflow unnoticed
        part = slice(start, start + 2**20)
        error = np.abs(ticks[part] / 10**digits - (values[part] - values[first]))
        if (error > 1e-14 * largest + 2 / 10**digits).any():
            return None
    return reduced(ticks, 10**digits)


def reduced(ticks: Integers, per_unit: int) -> tuple[Integers, int]:
    """Cancel common powers of ten in place, so that a gap is rounded only once."""
    divisor = per_unit
    for start in range(0, len(ticks), 2**16):
        while divisor > 1 and (ticks[start : start + 2**16] % divisor).any():
            divisor //= 10
    ticks //= divisor
    return ticks, per_unit // divisor
