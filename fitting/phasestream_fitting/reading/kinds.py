"""Tells numbers, dates and text apart, in a cell and in a column."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Literal, cast

import pyarrow as pa
import pyarrow.compute as pc

from phasestream_fitting.reading.date_spellings import date_kind
from phasestream_fitting.reading.options import TIME_UNITS

# A "stamp" is a date with a time of day; a "clock" is a time of day or a duration.
Kind = Literal["missing", "number", "stamp", "day", "clock", "text"]

SPACERS = " '\u2019\u00a0\u2009\u202f"  # between thousands, besides the point and the comma
UNITS = {*TIME_UNITS, "%", "$", "€", "£", "¥", "bit", "bits", "byte", "bytes", "tokens"}
UNITS |= {"b", "kb", "mb", "gb", "tb", "kib", "mib", "gib", "bps", "kbps", "mbps", "gbps"}
UNITS |= {"m", "km", "kg", "hz", "db", "dbm", "kwh"}
SHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#+)")
_MISSING = {"", "-", "--", "?", ".", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null"}
_MISSING |= {"none", "nil", "\\n", "–", "—"}
_INFINITE = {"inf", "-inf", "+inf", "infinity", "-infinity"}
# A stamp as logs set it off: "(1700000000.5)", "[12:00:01]", "512.000031:" or "12:00:01,".
_STAMP = r"(\d+\.\d+|\d{9,}|\d\d:\d\d:\d\d(?:[.,]\d+)?)"
BRACKETED = rf"^(?:[(\[] *{_STAMP}[)\]]:?|(\d+\.\d{{3,}}):|(\d\d:\d\d:[\d.,]+\d)[\]:,])$"
NO_LABEL = {"", "nan", "n/a", "#n/a", "<na>"}
_ADDRESS = re.compile(r"(?:(?:25[0-5]|2[0-4]\d|1?\d?\d)(?:\.|$)){4}")


def number_pattern(decimal: str) -> str:
    """Matches numbers with this decimal mark, with or without separators between thousands."""
    other = "," if decimal == "." else "."
    in_threes = rf"[1-9]\d{{0,2}}(?:[{other}{SPACERS}]\d{{3}})+"
    in_lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else in_threes
    whole = rf"(?:\d+|{in_threes}|{in_lakhs})"
    return rf"^[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+-]\d+|[eE]\d+)?$"


_NUMBER = re.compile(f"{number_pattern('.')}|{number_pattern(',')}")


def is_number(text: str) -> bool:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return bool(_NUMBER.match(text)) and not (text.count(".") == 3 and _ADDRESS.fullmatch(text))


def unit_beside(text: str) -> str:
    """The unit in a cell like "12 ms" or "$3", or ""."""
    match = re.fullmatch(r"([$€£¥]?) ?(.*\d)\s?(\D*)", text) if len(text) < 50 else None
    unit = match[1] + match[3] if match and is_number(match[2]) else ""
    is_name = len(unit) == 1 and unit.isupper() and text[-2].isdigit()  # such as room 12B
    return unit if unit.casefold() in UNITS and not is_name else ""


def cell_kind(text: str) -> Kind:
    return _short_cell_kind(text) if len(text) <= 80 else "number" if is_number(text) else "text"


@functools.lru_cache(maxsize=8192)  # the first rows are looked at many times
def _short_cell_kind(text: str) -> Kind:
    if is_number(text):
        return "number"
    if text.lower() in _MISSING or text.lower() in _INFINITE or SHEET_ERROR.fullmatch(text):
        return "missing"
    if re.match(BRACKETED, text):
        return cell_kind(text.strip("()[]:, "))
    return "number" if unit_beside(text) else cast(Kind, date_kind(text) or "text")


def missing_cells(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Which cells say that they have no value. Among labels, "NA" and "None" are labels too."""
    if not pa.types.is_string(cells.type):
        return cells.is_null(nan_is_null=True)
    words = NO_LABEL | {"-"} if column_kind(cells) == "text" else _MISSING | {"#n/a", "unknown"}
    return pc.is_in(pc.utf8_lower(cells.fill_null("")), pa.array(sorted(words)))


def is_value(kind: Kind) -> bool:
    return kind not in ("missing", "text")


def common_kind(kinds: Iterable[Kind]) -> Kind:
    """A column with many values is no text column, so that its bad cells get reported."""
    counts = Counter(kind for kind in kinds if kind != "missing")
    texts = counts.pop("text", 0)
    if 2 * counts.total() < texts or not counts:
        return "text" if texts else "missing"
    kind = counts.most_common(1)[0][0]
    return "stamp" if kind == "day" and counts["stamp"] else kind


def spread_sample(cells: pa.ChunkedArray, size: int = 300) -> list[str]:
    """Cells of a text column from its start to its end, without the empty ones."""
    step = max(1, len(cells) // size) | 1
    if len(cells) <= 100_000:  # a slice with steps copies the whole column
        sample = [cell for cell in cells[::step].to_pylist() if cell]
    else:
        sample = [cell for i in range(0, len(cells), step) if (cell := cells[i].as_py())]
    return sample or [cell for cell in cells.unique()[:size].to_pylist() if cell]


def column_kind(cells: pa.ChunkedArray) -> Kind:
    types = pa.types
    if types.is_timestamp(cells.type):
        return "stamp"
    if types.is_duration(cells.type):
        return "clock"
    if types.is_integer(cells.type) or types.is_floating(cells.type):
        return "number"
    if types.is_string(cells.type):
        return common_kind(map(cell_kind, spread_sample(cells)))
    return "missing"  # lists, records and bytes
