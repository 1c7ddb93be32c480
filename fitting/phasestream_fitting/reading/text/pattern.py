"""Makes a table of the lines that match a regular expression.

A model file records the expression, so it is matched by RE2, whose time is linear in the text.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream_fitting.reading.kinds import column_kind
from phasestream_fitting.reading.names import names_time
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.source import check_rows
from phasestream_fitting.reading.table import HEAD_ROWS, Cells, Integers, Table, counted, quoted
from phasestream_fitting.reading.text.delimited import LineNumbers
from phasestream_fitting.reading.text.encoding import Text
from phasestream_fitting.reading.text.lines import PADDING, as_mask, line_array
from phasestream_fitting.trace import TraceError

# An escape, a class of characters, or a group without a name.
_TOKEN = re.compile(r"\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]\\])*+\]|(\((?!\?))", re.S)


def _compiled(pattern: str) -> tuple[str, list[str]]:
    """The pattern without unnamed groups, which Arrow refuses, and the names of the others."""
    plain = _TOKEN.sub(lambda token: "(?:" if token[1] else token[0], pattern)
    try:
        names = [field.name for field in pc.extract_regex(pa.array([""]), plain).type]
    except (pa.ArrowException, UnicodeError) as error:
        cause = str(error).removeprefix("Invalid regular expression: ")
        raise TraceError(
            f"--pattern is not valid: {cause}; it is matched by RE2, which has neither "
            "look-arounds nor back-references"
        ) from None
    if not names:
        raise TraceError(r"--pattern needs a named group for each column, such as (?P<time>\S+)")
    return plain, names


def pattern_table(text: Text, pattern: str, options: Options) -> Table:
    origin = text.source.name
    plain, names = _compiled(pattern)

    def matches() -> Iterator[tuple[pa.Array, Integers, int]]:
        """For each block: its matches, their lines, and how many lines are neither so nor empty."""
        passed = 0
        for block in text.blocks():
            lines = line_array(block if block.isascii() else block.replace(b"\xc2\xa0", b" "), None)
            found = pc.extract_regex(lines, plain)
            numbers = np.arange(passed, passed + len(lines))
            counts = (numbers >= options.skip_lines) & (pc.binary_length(lines).to_numpy() > 0)
            is_row = counts & as_mask(found.is_valid())
            passed += len(lines)
            yield found.filter(is_row), numbers[is_row], int(counts.sum() - is_row.sum())

    def cells(found: pa.Array, index: int) -> pa.Array:
        return pc.utf8_trim(found.field(index), PADDING)

    def fetch(wanted: Sequence[int]) -> Cells:
        chunks: dict[int, list[pa.Array]] = {i: [] for i in wanted}
        place, skipped = LineNumbers(), 0
        for found, numbers, others in matches():
            skipped += others
            if len(found):
                place.extend(numbers)
                check_rows(origin, place.rows, options)
                for i in wanted:
                    chunks[i].append(cells(found, i))
        notes = [f"skipped {counted(skipped, 'other line')}"] * bool(skipped)
        return Cells({i: pa.chunked_array(chunks[i]) for i in wanted}, place, notes=notes)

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
