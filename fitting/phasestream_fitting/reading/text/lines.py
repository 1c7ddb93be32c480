"""Cuts blocks of text into lines, and lines into fields, without a Python loop over rows."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream_fitting.reading.options import BLANK
from phasestream_fitting.reading.table import Integers, Mask

PADDING = " \t\n\0\x1a\u00a0\u200b\u3000"  # around a cell; old DOS files end with \x1a
COMMENT = re.compile(r"[ \t]*(#|;|%|//)")
_SINGLE_QUOTED = r"^'([^']*)'$"
_LONGEST_RECORD = 200  # lines that a quoted field may span


def as_mask(array: pa.Array) -> Mask:
    return np.asarray(array.to_numpy(zero_copy_only=False))


def line_array(block: bytes, separator: str | None) -> pa.Array:
    """The lines of a block. Those of a table, which has a separator, lose their padding."""
    ends = np.flatnonzero(np.frombuffer(block, dtype=np.uint8) == ord("\n")) + 1
    offsets = np.concatenate([[0], ends]).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(block)]
    lines = pa.Array.from_buffers(pa.string(), len(ends), buffers)
    if separator is None:
        return pc.ascii_rtrim(lines, "\n")
    padding = "".join(c for c in PADDING if c.isascii() and (c != separator or c == BLANK))
    lines = pc.ascii_trim(lines, padding)
    if separator == BLANK and b"[" in block and b"[ " in block:
        return pc.replace_substring_regex(lines, r"^\[ +", "[")  # as in "[    1.500] usb"
    return lines


def first_bytes(lines: pa.Array) -> np.ndarray[tuple[int, ...], np.dtype[np.uint8]]:
    """The first byte of each line, or 0."""
    offsets = np.frombuffer(lines.buffers()[1], dtype=np.int32, count=len(lines) + 1)
    if not offsets[-1]:
        return np.zeros(len(lines), dtype=np.uint8)
    data = np.frombuffer(lines.buffers()[2], dtype=np.uint8)
    firsts = data[np.minimum(offsets[:-1], offsets[-1] - 1)]
    firsts[offsets[1:] == offsets[:-1]] = 0
    return np.asarray(firsts)


def whole_blocks(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """The same text, cut outside quoted fields."""
    held = b""
    for block in blocks:
        if not held and b'"' in block and block.count(b'"') % 2:
            held = block
            continue
        block, held = held + block, b""
        end = len(block)
        if b'"' in block and block.count(b'"') % 2:  # a stray quote, or a cut field again
            last = block.rfind(b'"')
            if block.count(b"\n", last) <= _LONGEST_RECORD:
                end = block.rfind(b"\n", 0, last) + 1 or end
        held = block[end:]
        yield block[:end]
    if held:
        yield held


def _record_pattern(separator: str, simple: bool = False) -> str:
    """Matches lines whose quotes are all closed; if `simple`, only where none is needed."""
    mark = r" \t" if separator == BLANK else rf"\x{ord(separator):02x}"
    between, pad = (f"[{mark}]+", "") if separator == BLANK else (f"[{mark}]", " *")
    field = rf'(?:{pad}"(?:[^"]|"")*"{pad}|{pad}[^" {mark}][^{mark}]*|{pad})'
    if simple:
        some = "+" if separator == BLANK else "*"
        field = rf'(?:{pad}"[^"{mark}]{some}"{pad}|[^"{mark}]*)'
    return f"^{field}(?:{between}{field})*$"


def joined_records(lines: pa.Array, separator: str) -> tuple[pa.Array, Mask]:
    """Join the lines of a record that breaks inside quotes; the later ones become empty.

    Also marks the lines whose quotes never close.
    """
    pattern = _record_pattern(separator)
    unclosed = ~as_mask(pc.match_substring_regex(lines, pattern))
    if not unclosed.any():
        return lines, unclosed
    doubled = pc.replace_substring(lines, '\\"', '""')  # as Wireshark, Apache and R escape them
    is_escaped = unclosed & as_mask(pc.match_substring_regex(doubled, pattern))
    unclosed &= ~is_escaped
    texts = pc.if_else(is_escaped, doubled, lines).to_pylist()
    for i in np.flatnonzero(unclosed).tolist():
        if not unclosed[i] or COMMENT.match(texts[i]):
            continue
        quotes = texts[i].count('"')
        for last in range(i + 1, min(i + _LONGEST_RECORD, len(texts)) if quotes % 2 else 0):
            quotes += texts[last].count('"')
            if quotes % 2 == 0:
                record = "\n".join(texts[i : last + 1])
                if pc.match_substring_regex(pa.array([record]), pattern)[0].as_py():
                    texts[i : last + 1] = [record] + [""] * (last - i)
                    unclosed[i : last + 1] = False
                break
    return pa.array(texts, pa.string()), unclosed


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed fields of one record."""
    if '"' not in line:
        fields = (
            re.split("[ \t]+", line.strip(" \t")) if separator == BLANK else line.split(separator)
        )
    else:
        line = line.replace("\t", " ").strip() if separator == BLANK else line
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            fields = [line]
    fields = [field.strip(PADDING) for field in fields]
    return [re.sub(_SINGLE_QUOTED, r"\1", field) for field in fields] if "'" in line else fields


@dataclass(frozen=True)
class Fields:
    """The fields of some records, end to end."""

    values: pa.Array
    starts: Integers
    counts: Integers

    def column(self, index: int) -> pa.Array:
        """Each record's trimmed field at `index`; null where it has too few."""
        absent = self.counts <= index
        if len(self.values) == len(self.starts) and not index:
            cells = self.values
        else:
            cells = self.values.take(pa.array(self.starts + index, mask=absent))
        data = cells.buffers()[2]
        # As signed bytes, all that is not ASCII is negative.
        lowest = np.frombuffer(data or b"0", dtype=np.int8).min()
        if lowest > ord("'"):
            return cells
        cells = pc.utf8_trim(cells, PADDING)
        if (first_bytes(cells) == ord("'")).any():
            return pc.replace_substring_regex(cells, _SINGLE_QUOTED, r"\1")
        return cells


def split_records(lines: pa.Array, separator: str, has_quotes: bool) -> Fields:
    if has_quotes:
        simple = pc.match_substring_regex(lines, _record_pattern(separator, simple=True))
        if as_mask(simple).all():
            lines, has_quotes = pc.replace_substring(lines, '"', ""), False
    if has_quotes:
        records = [split_line(line, separator) for line in lines.to_pylist()]
        lists = pa.array(records, pa.list_(pa.string()))
    elif separator == BLANK:
        lists = pc.ascii_split_whitespace(lines)
    else:
        lists = pc.split_pattern(lines, separator)
    offsets = lists.offsets.to_numpy().astype(np.int64)
    return Fields(lists.values, offsets[:-1], np.diff(offsets))
