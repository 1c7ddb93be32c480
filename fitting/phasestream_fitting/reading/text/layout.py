"""Finds where a text table starts, and what its columns are called."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from phasestream_fitting.reading.kinds import (
    SHEET_ERROR,
    UNITS,
    Kind,
    cell_kind,
    common_kind,
    is_value,
)
from phasestream_fitting.reading.names import names_gaps, names_time
from phasestream_fitting.reading.options import BLANK, Options
from phasestream_fitting.reading.table import answers_to, counted, quoted, tidy_names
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
_SPOILT_NUMBER = re.compile(r"[-+.\u2212]?\d(?!\d*[^\W\d]{2})")  # "0.5x", but not "95th"
_SAMPLE_ROWS = 200
_LONGEST_DATE = 7  # words


@dataclass(frozen=True)
class Layout:
    separator: str
    kinds: tuple[Kind, ...]  # of each field of a row
    spans: tuple[range, ...]  # the fields of each column; a date may have blanks in it
    is_framed: bool  # each line starts and ends with the separator
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    first_line: int = 0  # of the data, from 0
    header: tuple[str, ...] = ()  # its lines, to know them where files were joined
    notes: tuple[str, ...] = ()

    @property
    def valued(self) -> list[int]:
        """The columns that hold numbers or dates."""
        return [i for i, s in enumerate(self.spans) if len(s) > 1 or is_value(self.kinds[s.start])]

    def is_comment(self, line: str) -> bool:
        """A line that starts like a comment may be a row: ";5;7", "#N/A,5" or "#general,5"."""
        if not COMMENT.match(line):
            return False
        first, *others = split_line(line, self.separator)
        if SHEET_ERROR.fullmatch(first) and not first.startswith("##"):
            return False
        if len(others) + 1 != len(self.kinds) or (first and is_value(self.kinds[0])):
            return True
        found = zip(self.kinds[1:], others, strict=True)
        fits = [cell_kind(cell) == kind for kind, cell in found if is_value(kind)]
        return not any(fits) or bool(re.match(r"(#|%|//)(\s|$)", first))

    def cells(self, line: str) -> list[str]:
        fields = split_line(line.strip("|") if self.is_framed else line, self.separator)
        joined = [" ".join(fields[s.start : s.stop]) for s in self.spans if s.start < len(fields)]
        return joined + fields[len(self.kinds) :]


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
    layout = _shape(plain, separator, options)
    rows = {
        number: line
        for number, line in sample.items()
        if not layout.is_comment(line) or _lacks_first_name(line, layout)
    }
    comments = {number: line for number, line in sample.items() if number not in rows}
    return _headed(layout, rows, comments, options, origin)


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
    spans: list[range] = []
    is_paired = len(options.time) > 1 or any("," in str(reference) for reference in options.time)
    while (start := spans[-1].stop if spans else 0) < width:
        stop = start + 1
        if separator == BLANK and not is_paired:
            stop = _date_end([rows[i] for i in body[-5:]], usual, start)
        is_named_apart = any(row == ["text"] * width for row in kinds[: body[0]])
        if usual[start:stop] == ("day", "clock") and is_named_apart:
            stop = start + 1
        spans.append(range(start, stop))
    return Layout(separator, usual, tuple(spans), is_framed)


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


def _headed(
    layout: Layout, rows: dict[int, str], comments: dict[int, str], options: Options, origin: str
) -> Layout:
    """Add the header to `layout`, and the line on which the data start."""
    width = len(layout.spans)
    valued = layout.valued
    numbers = list(rows)
    above = numbers[: _rows_above_data(layout, list(rows.values()), valued, options)]
    if above == numbers:
        raise TraceError(f"{origin} has no rows of data, only {quoted(rows[numbers[-1]])}")
    first_line = numbers[len(above)]
    named = {n: names for n in above if (names := _names(rows[n], layout, rows[first_line]))}
    if options.header and not named:
        raise TraceError(
            f"{origin} line {above[-1] + 1}: the header does not name {counted(width, 'column')}; "
            "see --separator and --skip-lines"
        )
    if options.header is False:
        named = {}
    elif above and not named:
        top = layout.cells(rows[above[-1]])
        are_words = layout.separator != BLANK and " " not in rows[above[-1]]
        if 1 < len(top) < width and all(top) and (are_words or _are_known(top, options)):
            raise TraceError(
                f"{origin} line {above[-1] + 1} names {len(top)} columns, but the rows have "
                f"{width} fields; mend the file, or pass --skip-lines {above[-1] + 1} to ignore it"
            )
    units: list[str] = [""] * width
    used = list(named)[-1:]
    if len(named) > 1 and _are_units(named[used[0]]):
        units, used = [cell.strip("()[]") for cell in named[used[0]]], list(named)[-2:]
    elif used and not _are_known(named[used[0]], options):
        # A first row of bad cells looks like a header too.
        better = [n for n in named if _are_known(named[n], options) and all(named[n])]
        if better and (width > 1 or " " not in rows[better[-1]]):
            used, first_line = better[-1:], numbers[numbers.index(better[-1]) + 1]
    names, notes = named[used[0]] if used else [], []
    if not used and options.header is not False:
        names = _commented_names(
            [c for n, c in comments.items() if n < first_line], layout, options
        )
        notes = ["took the column names from a comment"] if names else []
    if titles := [n for n in above if n < first_line and n not in used]:
        shown = quoted(rows[titles[0]].strip(layout.separator))
        notes.append(f"skipped {counted(len(titles), 'line')} above the table, from {shown}")
    return dataclasses.replace(
        layout,
        names=tuple(tidy_names(names or [""] * width)),
        units=tuple(units),
        first_line=first_line,
        header=tuple(rows[n] for n in used),
        notes=tuple(notes),
    )


def _rows_above_data(
    layout: Layout, lines: Sequence[str], valued: Sequence[int], options: Options
) -> int:
    """How many of `lines` are titles and headers. In doubt a line is data, and gets reported."""
    width = len(layout.spans)
    if not valued:  # nothing but labels
        first = next(i for i, line in enumerate(lines) if len(layout.cells(line)) == width)
        repeats = any(line == lines[first] for line in lines[first + 1 :])
        return first + (not repeats if options.header is None else options.header)
    if options.header is None and _counts_columns(layout, lines):
        return 1
    begin = 0
    if _role(layout, lines, 0, valued) != "row":  # details like "Rows,80" may follow a title
        tops = [layout.cells(line) for line in lines[:30]]
        full = [
            i for i, cells in enumerate(tops) if list(map(cell_kind, cells)) == ["text"] * width
        ]
        begin = next((i for i in full[:2] if width > 1 and _are_known(tops[i], options)), 0)
    start = None
    for position in range(begin, len(lines)):
        role = _role(layout, lines, position, valued)
        if role == "header":
            start = None  # what came before it were details of the export
        elif start is None and (role != "title" or _follows_header(layout, lines, position)):
            start = position
        if role == "row":
            break
    return max(len(lines) if start is None else start, bool(options.header))


def _role(
    layout: Layout, lines: Sequence[str], position: int, valued: Sequence[int]
) -> Literal["title", "header", "bad row", "row"]:
    """What a line is, judging by the columns that should hold values."""
    cells, width = layout.cells(lines[position]), len(layout.spans)
    kinds = [cell_kind(cell) for cell in cells]
    if len(cells) > valued[-1] and all(is_value(kinds[i]) for i in valued):
        return "bad row" if any(cells[width:]) else "row"
    if len(cells) < width or any(cells[width:]):
        if not any(map(is_value, kinds)):
            is_full = sum(map(bool, cells)) >= width - 1
            return "header" if is_full and _names(lines[position], layout, lines[-1]) else "title"
        is_long = len(cells) > width and is_value(kinds[valued[0]])
        return "bad row" if is_long or "text" not in kinds else "title"
    if any(is_value(kinds[i]) or _SPOILT_NUMBER.match(cells[i]) for i in valued):
        return "bad row"
    if all(kinds[i] == "missing" for i in valued):
        is_spelled = all(cells[i] for i in valued) or width == 1
        return "bad row" if is_spelled or "text" not in kinds else "title"
    return "header" if sum(map(bool, cells)) >= width - 1 else "title"


def _follows_header(layout: Layout, lines: Sequence[str], position: int) -> bool:
    """Whether the line stands right below a full row of names, and is no row of units."""
    if not position or _are_units(layout.cells(lines[position])):
        return False
    cells = layout.cells(lines[position - 1])
    return len(cells) == len(layout.spans) > 1 and all(cell_kind(c) == "text" for c in cells)


def _counts_columns(layout: Layout, lines: Sequence[str]) -> bool:
    """Whether the first line is "0,1,2", as pandas heads unnamed columns, and cannot be a row."""
    top, *rows = (layout.cells(line) for line in lines)
    indexed = top[:1] == [""]
    if len(top) < 2 or not rows or top[indexed:] != [str(i) for i in range(len(top) - indexed)]:
        return False
    columns = zip(*(row for row in rows if len(row) == len(top)), strict=True)
    return indexed or any(not any(c.isdecimal() for c in cells) for cells in list(columns)[1:])


def _names(line: str, layout: Layout, row: str) -> list[str]:
    """One name for each column, if `line` has as many. `row` is a row of data."""
    width = len(layout.spans)
    line = line.strip("|") if layout.is_framed else line
    names = split_line(line, layout.separator)
    if layout.separator == BLANK:
        if width == 1:
            return names if len(names) == 1 else [line]
        apart = re.split(r"\t+ *| {2,}", line)
        with_units = re.findall(r"\S+(?: ?[(\[][^)\]]*[)\]])?", line)
        if len(names) == len(layout.kinds) != width:  # "date time" above one stamp
            return [",".join(names[span.start : span.stop]) for span in layout.spans]
        names = next((n for n in (names, apart, with_units) if len(n) == width), names)
    while len(names) > width and not names[-1]:
        names.pop()
    cells = layout.cells(row)
    if 0 < len(names) < width and not any(cells[len(names) :]):  # rows end with a separator
        return names + [""] * (width - len(names))
    if len(names) == width - 1 and cells[0].isdecimal() and (row[0] == '"' or cells[0] == "1"):
        is_quoted = line[0] == '"' or len(names) > 1
        return ["", *names] if is_quoted else []  # R leaves the row numbers without a name
    is_wider = len(names) > width > 1 and layout.separator != BLANK and all(names)
    return names if len(names) == width else names[:width] if is_wider else []


def _are_units(cells: Sequence[str]) -> bool:
    known = UNITS | {"", "-", "#", "count", "unit", "units", "utc"}
    return all(c.casefold() in known or re.fullmatch(r"[(\[].*[)\]]", c) for c in cells)


def _are_known(names: Sequence[str], options: Options) -> bool:
    wanted = [text for text in options.references if not text.isdecimal()]
    if wanted:
        return any(answers_to(name, text) for name in names for text in wanted)
    return any(names_time(name) or names_gaps(name) for name in names)


def _commented_names(comments: Sequence[str], layout: Layout, options: Options) -> list[str]:
    """Names from a comment like "# time size" or "# Format: bytes, gap"."""
    for comment in reversed(comments[-3:]):
        text = re.sub(r"^[#;%/\s]+(fields\s|[^:,;]*:)?", "", comment).strip()
        if layout.separator != BLANK and comment.startswith("#" + layout.separator):
            text = comment  # "#" names the row numbers
        for separator in dict.fromkeys((layout.separator, ",")):
            names = _names(text, dataclasses.replace(layout, separator=separator), "x " * 99)
            names = names if text and "=" not in text else []
            are_words = all(cell_kind(n) == "text" and len(n.split()) <= 3 for n in names)
            is_list = separator != BLANK and len(names) > 1 and " " not in "".join(names)
            is_whole = len(split_line(text, separator)) == len(names) or "(" in text or "[" in text
            if names and are_words and is_whole and (is_list or _are_known(names, options)):
                return names
    return []
