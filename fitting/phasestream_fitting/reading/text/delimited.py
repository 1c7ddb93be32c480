"""Reads the rows of a text table, and remembers the line of each."""

import bisect
import dataclasses
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream_fitting.reading.kinds import cell_kind, is_value
from phasestream_fitting.reading.names import as_unit
from phasestream_fitting.reading.options import BLANK, Options
from phasestream_fitting.reading.source import Source, check_rows, count_lines
from phasestream_fitting.reading.table import (
    HEAD_ROWS,
    Cells,
    Integers,
    Mask,
    Table,
    counted,
    quoted,
)
from phasestream_fitting.reading.text.encoding import Text
from phasestream_fitting.reading.text.layout import Layout
from phasestream_fitting.reading.text.lines import (
    Fields,
    as_mask,
    first_bytes,
    joined_records,
    line_array,
    split_records,
    whole_blocks,
)
from phasestream_fitting.reading.text.separators import NAMES
from phasestream_fitting.reading.text.shape import FILLER, find_layout
from phasestream_fitting.trace import TraceError

_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|mean|average|summe|gesamt|totaal|totale"
    r"|итого|всего|合计|合計|总计|합계):?"
    r"|\(\d+ rows?\)",
    re.I,
)
# A spreadsheet that took each row for one cell saves it in quotes.
_QUOTED_ROWS = re.compile(rb'(?:[^"\n]*\n)?(?:"[^",\n]*,[^",\n]*,(?:[^"\n]|"")*+"\n){2,}+')


@dataclass
class LineNumbers:
    """The line of each row, kept as runs of adjacent lines."""

    word: str = "line"
    rows: int = 0
    _starts: list[int] = field(default_factory=list)
    _runs: list[tuple[Integers, Integers]] = field(default_factory=list)

    def extend(self, lines: Integers) -> None:
        firsts = np.flatnonzero(np.diff(lines, prepend=-2) != 1)
        self._starts.append(self.rows)
        self._runs.append((firsts, lines[firsts]))
        self.rows += len(lines)

    def __call__(self, row: int) -> str:
        block = bisect.bisect_right(self._starts, row) - 1
        row -= self._starts[block]
        firsts, lines = self._runs[block]
        run = int(np.searchsorted(firsts, row, side="right")) - 1
        return f"{self.word} {lines[run] + row - firsts[run] + 1}"


def text_table(text: Text, options: Options, line_word: str = "line") -> Table:
    origin = text.source.name
    start = text.start()
    if len(re.findall(rb"^# type: ", start, re.M)) > 1:
        raise TraceError(f"{origin} holds several Octave variables; save it with -v7")
    if listing := _as_one_column(text, start):
        table = text_table(listing, options, "value")
        return dataclasses.replace(table, form="one line of values")
    first_rows = start[: start.rfind(b"\n", 0, 2**14) + 1]
    last = first_rows.rstrip().rpartition(b"\n")[2].strip(b'"').decode()
    if _QUOTED_ROWS.fullmatch(first_rows) and cell_kind(last) == "text":
        content = b"".join(
            re.sub(rb'(?m)^"(.*)"$', rb"\1", block).replace(b'""', b'"') for block in text.blocks()
        )
        inner = Text(Source(origin, io.BytesIO(content), len(content), ()), "utf-8")
        return text_table(inner, options, line_word)
    layout = find_layout(start, options, origin)
    everything = range(len(layout.spans))

    def fetch(wanted: Sequence[int]) -> Cells:
        likely_rows = text.source.size * count_lines(start) / len(start)
        if likely_rows > options.max_rows / 2:  # refuse before the memory is filled
            for _ in limited(text.blocks()):
                pass
        return _read(limited(text.blocks()), layout, wanted, line_word)

    def limited(blocks: Iterator[bytes]) -> Iterator[bytes]:
        rows = -layout.first_line
        for block in blocks:
            rows += count_lines(block) if text.source.size > options.max_rows else 0
            check_rows(origin, rows, options)
            yield block

    ends = np.flatnonzero(np.frombuffer(start, dtype=np.uint8) == ord("\n"))
    top = start[: ends[: layout.first_line + HEAD_ROWS][-1] + 1]
    head = _read(iter([top]), layout, everything, line_word).columns
    separated = NAMES.get(layout.separator, repr(layout.separator))
    form = f"{separated}-separated text" if len(everything) > 1 else "text in one column"
    if text.encoding != "utf-8":
        form += f" ({text.encoding})"
    return Table(
        origin,
        f"{form} {'with' if layout.header else 'without'} a header",
        layout.names,
        [head[i] for i in everything],
        fetch,
        layout.separator,
        {i: as_unit(unit) for i, unit in enumerate(layout.units)},
        notes=(*text.notes, *layout.notes),
        message=layout.message,
    )


def _as_one_column(text: Text, start: bytes) -> Text | None:
    """The text with a value on each line, if all of its many values stand on a single one."""
    rows = [row[0] for row in islice(re.finditer(rb"^[ \t]*[^\s#%].*", start, re.M), 2)]
    if len(rows) != 1 or re.search(rb"[A-DF-Za-df-z:]", rows[0]):
        return None
    if sum(map(len, text.blocks())) > len(start):
        return None
    line = rows[0].strip(b" \t,;")
    mark = next((mark for mark in (b";", b"\t", b", ", b" ", b",") if mark in line), b",")
    content = re.sub(rb"[ \t]+", b"\n", line) if mark == b" " else line.replace(mark, b"\n")
    content = re.sub(rb"(?m)^ *$", b"NaN", content)
    if content.count(b"\n") < 20:
        return None
    return Text(Source(text.source.name, io.BytesIO(content), len(content), ()), "utf-8")


def _read(blocks: Iterator[bytes], layout: Layout, wanted: Sequence[int], word: str) -> Cells:
    chunks: dict[int, list[pa.Array]] = {i: [] for i in wanted}
    place = LineNumbers(word)
    broken: list[int] = []
    damage, last_rows, notes = "", list[str](), []
    passed = comments = headers = 0
    for block in whole_blocks(blocks):
        lines = line_array(block, layout.separator)
        has_quotes = b'"' in block and not layout.are_steady(wanted)
        unclosed = np.zeros(len(lines), dtype=bool)
        if has_quotes:
            lines, unclosed = joined_records(lines, layout.separator)
        is_row = np.arange(passed, passed + len(lines)) >= layout.first_line
        comments += _leave_out_comments(lines, is_row, layout)
        for line in layout.header:
            repeated = is_row & as_mask(pc.equal(lines, line))
            if any(map(is_value, layout.kinds)) and not re.match(r"\W*0", line):
                headers += int(repeated.sum())
                is_row &= ~repeated
        numbers = np.flatnonzero(is_row) + passed
        passed += len(lines)
        if not len(numbers):
            continue
        lines = _without_margins(lines if is_row.all() else lines.filter(is_row), layout, block)
        fields = split_records(lines, layout.separator, has_quotes)
        is_broken = _misshapen(fields, layout, wanted, unclosed[is_row])
        if is_broken.any() and not broken:
            row = int(is_broken.argmax())
            count = counted(int(fields.counts[row]), "field")
            cause = (
                "a stray quote" if unclosed[is_row][row] else f"{count}, not {len(layout.kinds)}"
            )
            damage = f"{quoted(lines[row].as_py())} has {cause}"
        broken += (np.flatnonzero(is_broken) + place.rows).tolist()
        place.extend(numbers)
        last_rows = last_rows[-100:] + lines[-100:].to_pylist()
        for i in wanted:
            chunks[i].append(_column(fields, layout.spans[i], layout.separator))
    columns = {i: pa.chunked_array(chunks[i], pa.string()) for i in wanted}
    if comments:
        notes.append(f"skipped {counted(comments, 'comment')} between the rows")
    if headers:
        notes.append(f"skipped the header where it is repeated, {counted(headers, 'time')}")
    last = place.rows - 1
    if last > 0 and _is_summary(last_rows[-1], last_rows[:-1], layout):
        notes.append(f"skipped the summary in {place(last)}, {quoted(last_rows[-1])}")
        columns = {i: column[:last] for i, column in columns.items()}
        broken = [row for row in broken if row != last]
    return Cells(columns, place, broken, damage, notes)


def _leave_out_comments(lines: pa.Array, is_row: Mask, layout: Layout) -> int:
    """Clear `is_row` for empty lines and comments, and count the second."""
    firsts = first_bytes(lines)
    is_row &= firsts != 0
    odd = np.flatnonzero(is_row & np.isin(firsts, list(b' \t,;|"+:=-`')))
    if len(odd):
        is_row[odd[as_mask(pc.match_substring_regex(lines.take(odd), FILLER))]] = False
    marked = np.flatnonzero(is_row & np.isin(firsts, list(b"#;%/\t")))
    texts = lines.take(marked).to_pylist() if len(marked) else []
    comments = [i for i, line in zip(marked, texts, strict=True) if layout.is_comment(line)]
    is_row[comments] = False
    return len(comments)


def _without_margins(lines: pa.Array, layout: Layout, block: bytes) -> pa.Array:
    if layout.is_framed:
        lines = pc.replace_substring_regex(lines, r"^\||\|$", "")
    marks = [mark for mark in "#%;" if mark != layout.separator and mark.encode() in block]
    if marks and is_value(layout.kinds[-1]) and "text" not in layout.kinds:
        remark = rf"(\d)[ \t]+(?:#[^A-Z].*|#|[{''.join(marks)}] +[^\d\s,;|].*)$"
        lines = pc.replace_substring_regex(lines, remark, r"\1")
    return lines


def _misshapen(fields: Fields, layout: Layout, wanted: Sequence[int], unclosed: Mask) -> Mask:
    """Rows whose fields may have shifted. Only text at the end may be shorter or longer."""
    width = len(layout.kinds)
    if layout.are_steady(wanted):
        return fields.counts < max(layout.spans[i].stop for i in (*wanted, *layout.valued))
    is_short = fields.counts < max((layout.spans[i].stop for i in layout.valued), default=1)
    is_long = fields.counts > width
    are_dates = set(layout.kinds[: layout.spans[max(wanted)].stop]) <= {"stamp", "day", "clock"}
    ends_in_words = layout.kinds[-1] == "text" and (layout.separator == BLANK or are_dates)
    if ends_in_words and len(layout.spans) - 1 not in wanted:
        return np.asarray(is_short | (unclosed & (fields.counts != width)))
    if is_long.any():  # unless the extra fields are empty
        lengths = pc.binary_length(pc.ascii_trim_whitespace(fields.values)).to_numpy()
        filled = np.concatenate([[0], np.cumsum(lengths)])
        ends = fields.starts + fields.counts
        is_long &= filled[ends] > filled[np.minimum(fields.starts + width, ends)]
    return is_short | is_long | unclosed


def _column(fields: Fields, span: range, separator: str) -> pa.Array:
    parts = [fields.column(i) for i in span]
    return parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, separator)


def _is_summary(last: str, before: Sequence[str], layout: Layout) -> bool:
    """Whether the last row says that it holds totals, in a word that is no label `before` it."""
    words = {cell for cell in (last, *layout.cells(last)) if _SUMMARY.fullmatch(cell)}
    return bool(words) and not any(words.intersection(layout.cells(line)) for line in before)
