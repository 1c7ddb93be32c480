"""Makes a table of the lines that match a regular expression.

A model file records the expression, so it is matched by RE2, whose time is linear in the text.
Lines that it skips may be lost events, so some are shown, and those that begin like events warn.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream_fitting.reading.kinds import column_kind
from phasestream_fitting.reading.names import names_time
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.pattern_size import TOKEN
from phasestream_fitting.reading.source import check_rows
from phasestream_fitting.reading.table import HEAD_ROWS, Cells, Integers, Table, counted, quoted
from phasestream_fitting.reading.text.delimited import LineNumbers
from phasestream_fitting.reading.text.encoding import Text
from phasestream_fitting.reading.text.lines import PADDING, as_mask, line_array
from phasestream_fitting.trace import TraceError

_SHOWN = 3  # of the skipped lines
_SHOWN_LENGTH = 100


def _compiled(pattern: str) -> tuple[str, list[str]]:
    """The pattern without unnamed groups, which Arrow refuses, and the names of the others."""
    plain = TOKEN.sub(lambda token: "(?:" if token[0] == "(" else token[0], pattern)
    try:
        names = [group.name for group in pc.extract_regex(pa.array([""]), plain).type]
    except (pa.ArrowException, UnicodeError) as error:
        cause = str(error).removeprefix("Invalid regular expression: ")
        raise TraceError(
            f"--pattern is not valid: {cause}; it is matched by RE2, which has neither "
            "look-arounds nor back-references"
        ) from None
    if not names:
        raise TraceError(r"--pattern needs a named group for each column, such as (?P<time>\S+)")
    return plain, names


def _beginning(pattern: str) -> str:
    """The pattern up to the last `.*` after its first column, or else up to its last column."""
    depth, has_column, wildcard, column = 0, False, 0, 0
    for token in TOKEN.finditer(pattern):
        text = token[0]
        if not depth and text == "|":
            return ""
        if has_column and not depth and pattern.startswith((".*", ".+"), token.start()):
            wildcard = token.start()
        if text[0] == "(" and text[-1] == ">":
            column, has_column = token.start() if has_column and not depth else column, True
        depth += (text[0] == "(" and text[-1] != ")") - (text == ")")
    return pattern[: wildcard or column]


@dataclass
class _Skipped:
    count: int = 0
    examples: dict[str, str] = field(default_factory=dict)  # one of each outline

    def add(self, lines: pa.Array) -> None:
        self.count += len(lines)
        for line in lines[:200].to_pylist() if len(self.examples) < _SHOWN else ():
            self.examples.setdefault(re.sub(r"[\d.]+", "0", line[:30])[:12], line)

    def __str__(self) -> str:
        shown = list(self.examples.values())[:_SHOWN]
        return ", ".join(quoted(line, _SHOWN_LENGTH) for line in shown)


def pattern_table(text: Text, pattern: str, options: Options) -> Table:
    origin = text.source.name
    plain, names = _compiled(pattern)

    def matches() -> Iterator[tuple[pa.Array, Integers, pa.Array]]:
        """For each block: its matches, their lines' numbers, and the other lines that hold text."""
        passed = 0
        for block in text.blocks():
            lines = line_array(block if block.isascii() else block.replace(b"\xc2\xa0", b" "), None)
            found = pc.extract_regex(lines, plain)
            numbers = np.arange(passed, passed + len(lines))
            counts = (numbers >= options.skip_lines) & (pc.binary_length(lines).to_numpy() > 0)
            is_row = counts & as_mask(found.is_valid())
            passed += len(lines)
            yield found.filter(is_row), numbers[is_row], lines.filter(counts & ~is_row)

    def cells(found: pa.Array, index: int) -> pa.Array:
        return pc.utf8_trim(found.field(index), PADDING)

    def fetch(wanted: Sequence[int]) -> Cells:
        chunks: dict[int, list[pa.Array]] = {i: [] for i in wanted}
        place, skipped, alike, beginning = LineNumbers(), _Skipped(), _Skipped(), _beginning(plain)
        for found, numbers, others in matches():
            skipped.add(others)
            if beginning and len(others):
                alike.add(others.filter(pc.match_substring_regex(others, beginning)))
            if len(found):
                place.extend(numbers)
                check_rows(origin, place.rows, options)
                for i in wanted:
                    chunks[i].append(cells(found, i))
        read = Cells({i: pa.chunked_array(chunks[i]) for i in wanted}, place)
        if skipped.count:
            read.notes.append(f"skipped {counted(skipped.count, 'other line')}, such as {skipped}")
        if alike.count and options.pattern:
            read.warnings.append(
                f"--pattern takes {counted(place.rows, 'line')}, but skips {alike.count:,} more "
                f"that begin alike, such as {alike}; if those are events too, widen its end"
            )
        return read

    first = next((found[:HEAD_ROWS] for found, _, _ in matches() if len(found)), None)
    if first is None:
        line = text.start().decode().strip().partition("\n")[0]
        raise TraceError(f"{origin}: no line matches the pattern; the first is {quoted(line)}")
    head = [pa.chunked_array([cells(first, i)]) for i in range(len(names))]
    others = [i for i, column in enumerate(head) if column_kind(column) not in ("stamp", "day")]
    times = [i for i, name in enumerate(names) if names_time(name)]
    usual = [*times, *(i for i in others if i not in times)] if len(times) == 1 else []
    form = "lines that match the pattern"
    return Table(origin, form, names, head, fetch, usual=usual, notes=text.notes)
