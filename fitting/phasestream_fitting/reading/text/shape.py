"""Finds the fields of a text table's usual row, and where the table starts."""

import dataclasses
import re
import shlex
from collections import Counter
from collections.abc import Sequence

import pyarrow as pa

from phasestream_fitting.reading.kinds import (
    Kind,
    cell_kind,
    common_kind,
    is_value,
)
from phasestream_fitting.reading.options import BLANK, Options, split_condition
from phasestream_fitting.reading.text.header import headed
from phasestream_fitting.reading.text.layout import Layout
from phasestream_fitting.reading.text.lines import (
    COMMENT,
    joined_records,
    line_array,
    split_line,
)
from phasestream_fitting.reading.text.separators import find_separator, usual_width
from phasestream_fitting.trace import TraceError

# Empty rows, bare separators, rules like ---+--- and the fences of Markdown.
FILLER = r'^(?:[ \t,;|]*|[ \t,;|"]*[,;|\t][ \t,;|"]*|[ \t|+:=-]*(?:---|===)[ \t|+:=-]*|```\w*)$'
_SAMPLE_ROWS = 200
_NO_ROWS = pa.array([], pa.int64())
_LONGEST_DATE = 7  # words


def find_layout(start: bytes, options: Options, origin: str) -> Layout:
    """The layout of the table that begins within `start`, a block of lines."""
    separator, skipped = options.separator, options.skip_lines
    texts = line_array(start, "\t").to_pylist()
    if declared := re.fullmatch(r'"?sep=([\t!-/:-@|~^])"?', texts[0], re.I):  # for Excel
        separator, skipped = separator or declared[1], max(skipped, 1)
    sample = _sample(texts, skipped)
    if not sample:
        raise TraceError(f"{origin} has no rows of data")
    rows_shown = [line for line in sample.values() if not COMMENT.match(line)]
    if (
        rows_shown
        and max(len(re.findall("[,;|\t]| +", line[: 10**6])) for line in rows_shown[-3:]) > 5000
    ):
        raise TraceError(f"{origin} has thousands of fields in a line; write one event a line")
    separator = separator or find_separator(list(sample.values()), options, origin)
    lines, _ = joined_records(line_array(start, separator)[: max(sample) + 200], separator)
    sample = _sample(lines.to_pylist(), skipped)
    plain = [line for line in sample.values() if not COMMENT.match(line)]
    if not plain and separator == ";":
        plain = [line for line in sample.values() if line.startswith(";")]  # no first field
    if not plain:
        raise TraceError(f"{origin} has no rows of data, only comments")
    wanted, others = _wanted_lines(plain, separator, options), set[str]()
    if separator == BLANK:
        plain = wanted
    elif len(kinds := _kinds_of_line(plain, separator)) > 1:
        if not (options.where or options.drop_invalid):
            choices = " or ".join(f"--where {shlex.quote(f'1={kind}')}" for kind in kinds[:5])
            raise TraceError(f"{origin} has lines of several kinds and lengths; pass {choices}")
        plain, others = wanted, set(plain) - set(wanted)
    layout = _shape(plain, separator, options)
    if separator == BLANK and "text" in layout.kinds:
        later = line_array(start, BLANK)[max(sample) + 1 :]
        later = later.take(list(range(0, len(later), len(later) // _SAMPLE_ROWS + 1)) or _NO_ROWS)
        layout = _as_log(layout, _wanted_lines(plain + later.to_pylist(), BLANK, options))
    rows = {
        number: line
        for number, line in sample.items()
        if line not in others and (not layout.is_comment(line) or _lacks_first_name(line, layout))
    }
    comments = {
        number: line for number, line in sample.items() if number not in rows and line not in others
    }
    layout = headed(layout, rows, comments, options, origin)
    return dataclasses.replace(layout, steady=None) if any(layout.names) else layout


def _kinds_of_line(lines: Sequence[str], separator: str) -> list[str]:
    """The words that begin the lines, if each says how many fields follow, and those differ."""
    rows = [split_line(line, separator) for line in lines]
    counts = Counter((row[0], len(row)) for row in rows if cell_kind(row[0]) == "text")
    kinds = dict(kind for kind, count in counts.most_common() if count > 2)
    is_whole = sum(counts[kind] for kind in kinds.items()) >= 0.75 * len(rows)
    is_log = is_whole and cell_kind(rows[0][0]) == "text" and len(set(kinds.values())) > 1
    has_header = len(rows[0]) >= max(kinds.values(), default=0) and rows[0][0] not in kinds
    return list(kinds) if is_log and not has_header else []


def _wanted_lines(lines: list[str], separator: str, options: Options) -> list[str]:
    """Those that a condition like 1=+ keeps, as other kinds of line may have other fields."""
    for column, sign, value in map(split_condition, options.where):
        if sign == "=" and column.isdecimal() and len(column) < 4:
            cells = (split_line(line, separator)[int(column) - 1 :][:1] for line in lines)
            lines = [t for t, cell in zip(lines, cells, strict=True) if cell == [value]] or lines
    return lines


def _as_log(layout: Layout, lines: Sequence[str]) -> Layout:
    """Mark where lines stop being alike, if they begin with a value and go on as free text."""
    if not layout.valued:
        return layout

    def fits(words: Sequence[str], span: range) -> bool:
        cell = " ".join(words[span.start : span.stop])
        wanted = len(span) > 1 or is_value(layout.kinds[span.start])
        kind = cell_kind(cell)
        is_alike = kind != "text" or not wanted
        return len(words) >= span.stop and not cell.startswith('"') and is_alike

    rows = [line for line in lines if not COMMENT.match(line)]
    rows = [line for line in rows if fits(line.split(), layout.spans[layout.valued[0]])]
    odd = sum(len(split_line(line, BLANK)) != len(layout.kinds) for line in rows)
    ends_in_prose = layout.kinds[-3:] == ("text",) * 3 and not any('"' in line for line in rows)
    if odd < (1 if ends_in_prose else max(3, 0.02 * len(rows))):
        return layout
    words = [line.split() for line in rows]
    misfits = (sum(not fits(row, span) for row in words) for span in layout.spans)
    steady = next((i for i, n in enumerate(misfits) if n > len(rows) // 200), len(layout.spans))
    return dataclasses.replace(layout, steady=steady) if steady > layout.valued[0] else layout


def _sample(texts: Sequence[str], skipped: int) -> dict[int, str]:
    """The first lines that are not empty, by their number."""
    sample, rows = {}, 0
    for number in range(skipped, len(texts)):
        if not re.match(FILLER, texts[number]):
            sample[number] = texts[number]
            rows += not COMMENT.match(texts[number])
            if rows == _SAMPLE_ROWS:
                break
    return sample


def _lacks_first_name(line: str, layout: Layout) -> bool:
    """Whether this is a header like ";time;size", above row numbers."""
    is_wide = len(split_line(line, ";")) == len(layout.kinds) > 1
    return layout.separator == ";" and is_wide and bool(re.match(r";[^\s;]", line))


def _shape(lines: Sequence[str], separator: str, options: Options) -> Layout:
    """The fields of a usual row."""
    later = lines[len(lines) // 2 :]
    is_framed = separator == "|" and sum(t[0] == t[-1] == "|" for t in later) > len(later) / 2
    rows = [split_line(line.strip("|") if is_framed else line, separator) for line in lines]
    kinds = [[cell_kind(cell) for cell in row] for row in rows]
    body = [i for i, row in enumerate(kinds) if any(map(is_value, row))] or list(range(len(rows)))
    body = body[len(body) // 3 :] if len(body) > 5 else body
    width = usual_width([rows[i] for i in body])
    if separator != BLANK and body[0] and len(rows[0]) > width:
        # A header decides where rows leave out their empty last fields, or are few and damaged.
        width = len(rows[0]) if any(len(rows[i]) == len(rows[0]) for i in body) else width
    body = [i for i in body if len(rows[i]) == width]
    usual = tuple(common_kind(kinds[i][j] for i in body) for j in range(width))
    alike = [
        row
        for row, found in zip(rows, kinds, strict=True)
        if len(row) == width and any(map(is_value, found))
    ]
    spans: list[range] = []
    is_paired = len(options.time) > 1 or any("," in str(reference) for reference in options.time)
    while (start := spans[-1].stop if spans else 0) < width:
        stop = start + 1
        if separator == BLANK and not is_paired:
            stop = _date_end([rows[i] for i in body[-5:]], usual, start)
        if separator == "," and _has_milliseconds(alike, start):
            stop = start + 2
        is_named_apart = any(row == ["text"] * width for row in kinds[: body[0]])
        if is_named_apart and (usual[start:stop] == ("day", "clock") or separator != BLANK):
            stop = start + 1
        spans.append(range(start, stop))
    return Layout(separator, usual, tuple(spans), is_framed)


def _has_milliseconds(rows: Sequence[Sequence[str]], start: int) -> bool:
    """Whether the comma after field `start` is that of a stamp like "10:00:00,042"."""
    cells = [",".join(row[start : start + 2]) for row in rows]
    found = [re.search(r"\d:\d\d:\d\d,(\d{3})$", cell) for cell in cells]
    return all(found) and any(match and match[1][0] == "0" for match in found)


def _date_end(rows: Sequence[Sequence[str]], kinds: Sequence[Kind], start: int) -> int:
    """Where the date ends that starts at field `start`, if blanks cut it into pieces."""
    if kinds[start] == "missing" or all(kind == "number" for kind in kinds[start : start + 2]):
        return start + 1
    for stop in range(min(start + _LONGEST_DATE, len(kinds)), start + 1, -1):
        found = [cell_kind(" ".join(row[start:stop])) for row in rows]
        ends_well = kinds[stop - 1] != "number" or all(
            re.fullmatch(r"[+-]\d{4}|(19|20)\d\d", row[stop - 1]) for row in rows
        )
        if ends_well and 2 * (found.count("stamp") + found.count("day")) > len(rows):
            return stop
    return start + 1
