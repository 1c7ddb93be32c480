"""Tells the titles, names and units above a text table from its first row."""

import dataclasses
import itertools
import re
from collections.abc import Sequence
from typing import Literal

from phasestream_fitting.reading.kinds import (
    UNITS,
    cell_kind,
    is_value,
    unit_beside,
)
from phasestream_fitting.reading.names import names_gaps, names_time
from phasestream_fitting.reading.options import BLANK, Options
from phasestream_fitting.reading.table import answers_to, counted, quoted, tidy_names
from phasestream_fitting.reading.text.layout import Layout
from phasestream_fitting.reading.text.lines import (
    split_line,
)
from phasestream_fitting.trace import TraceError

_SPOILT_NUMBER = re.compile(r"[-+.\u2212]?\d(?!\d*[^\W\d]{2})")  # "0.5x", but not "95th"


def headed(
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
    if (
        named
        and width > 1
        and first_line != numbers[-1]
        and _are_units(layout.cells(rows[first_line]))
    ):
        named[first_line] = (layout.cells(rows[first_line]) + [""] * width)[:width]
        first_line = numbers[len(above) + 1]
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
        top, *later = (_outlines(layout, line) for line in lines[first:])
        is_row = any(top & outlines for outlines in later)
        return first + (not is_row if options.header is None else options.header)
    if options.header is None and _counts_columns(layout, lines):
        return 1
    titles = next(
        (
            i
            for i, line in enumerate(lines)
            if all(layout.cells(line)[1:width]) and len(layout.cells(line)) == width
        ),
        0,
    )
    are_titles = all(_role(layout, lines, i, valued) == "title" for i in range(titles))
    if options.header is None and are_titles and _numbers_columns(layout, lines[titles:]):
        return titles + 1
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


def _outlines(layout: Layout, line: str) -> set[tuple[int, str]]:
    """Each cell with its column, and with all of its numbers alike."""
    return {(i, re.sub(r"\d+", "0", cell)) for i, cell in enumerate(layout.cells(line)) if cell}


def _role(
    layout: Layout, lines: Sequence[str], position: int, valued: Sequence[int]
) -> Literal["title", "header", "bad row", "row"]:
    """What a line is, judging by the columns that should hold values."""
    cells, width = layout.cells(lines[position]), len(layout.spans)
    kinds = [cell_kind(cell) for cell in cells]
    if len(cells) > valued[-1] and all(is_value(kinds[i]) for i in valued):
        return "bad row" if any(cells[width:]) and layout.steady is None else "row"
    spaced = lines[position].replace("\u00a0", " ")
    if spaced != lines[position] and _role(layout, [spaced], 0, valued) == "row":
        return "bad row"  # only its no-break spaces keep it from being one
    if len(cells) < width or any(cells[width:]):
        if not any(map(is_value, kinds)):
            is_full = sum(map(bool, cells)) >= width - 1
            return "header" if is_full and _names(lines[position], layout, lines[-1]) else "title"
        is_long = len(cells) > width and is_value(kinds[valued[0]])
        is_close = len(cells) == width - 1 > 3 and sum(map(is_value, kinds)) >= len(valued) - 2
        return "bad row" if is_long or is_close or "text" not in kinds else "title"
    if _are_names(layout.cells(lines[-1]), cells, valued):
        return "header"
    if any(is_value(kinds[i]) or _SPOILT_NUMBER.match(cells[i]) for i in valued):
        return "bad row"
    if all(kinds[i] == "missing" for i in valued):
        is_spelled = all(cells[i] for i in valued) or width == 1
        return "bad row" if is_spelled or "text" not in kinds else "title"
    return "header" if sum(map(bool, cells)) >= width - 1 else "title"


def _are_names(row: Sequence[str], cells: Sequence[str], valued: Sequence[int]) -> bool:
    """Whether words head the columns of values, though some names are numbers like 50% or 0.99."""
    words = [
        i for i in valued if cell_kind(cells[i]) == "text" and re.search(r"[^\W\d]{2}", cells[i])
    ]
    if len(set(cells)) < len(cells) or valued[0] not in words or len(row) != len(cells):
        return False
    return len(words) > 1 or all(unit_beside(cells[i]) != unit_beside(row[i]) for i in valued[1:])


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


def _numbers_columns(layout: Layout, lines: Sequence[str]) -> bool:
    """Whether the first line is like "name,1,2,3" or "site,08:00,09:00", and unlike the others."""

    def is_heading(cells: Sequence[str]) -> bool:
        values = [(i, cell) for i, cell in enumerate(cells) if is_value(cell_kind(cell))]
        words = [i for i, cell in enumerate(cells) if cell_kind(cell) == "text"]
        if len(cells) != len(layout.spans) or len(values) < 2:
            return False
        if not any(cell_kind(cell) == "number" for _, cell in values):
            return all(layout.kinds[layout.spans[i].start] == "number" for i, _ in values)
        fewest = 2 if set(words) & set(layout.valued) else 3 if words else 6
        numbers = [float(c) for _, c in values if re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d+)?", c)]
        steps = {b - a for a, b in itertools.pairwise(numbers)}
        is_even = steps == {1} or (len(steps) == 1 and min(steps) > 0 and len(numbers) >= 6)
        return len(numbers) == len(values) >= fewest and is_even

    top, *rows = (layout.cells(line) for line in lines[:50])
    if not rows or not is_heading(top) or 2 * sum(map(is_heading, rows)) > len(rows):
        return False
    words = [(i, cell) for i, cell in enumerate(top) if cell_kind(cell) == "text"]
    return not any(row[i : i + 1] == [cell] for row in rows for i, cell in words)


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
    spelled = (
        r"[(\[]\D.*[)\]]|°\w|[^\W\d]{1,5}/[^\W\d]{1,3}|(?i:[ymdhs]{2,4}(?:[-/:. ][ymdhs]{2,4})+)"
    )
    are_units = (c.casefold() in known or re.fullmatch(spelled, c) for c in cells)
    return all(are_units) and not any(c.casefold() == "n/a" for c in cells)


def _are_known(names: Sequence[str], options: Options) -> bool:
    wanted = [text for text in options.references if not text.isdecimal()]
    if wanted:
        return any(answers_to(name, text) for name in names for text in wanted)
    return any(names_time(name) or names_gaps(name) for name in names)


def _commented_names(comments: Sequence[str], layout: Layout, options: Options) -> list[str]:
    """Names from a comment like "# time size" or "# Format: bytes, gap"."""
    declared = [comment for comment in comments if re.match(r"(?i)\W+fields[:\s]", comment)]
    for comment in reversed([*comments[-3:], *declared[-1:]]):
        text = re.sub(r"^[#;%/\s]+(fields\s|[^:,;]*:)?", "", comment).strip()
        if layout.separator != BLANK and comment.startswith("#" + layout.separator):
            text = comment  # "#" names the row numbers
        for separator in dict.fromkeys((layout.separator, ",")):
            names = _names(text, dataclasses.replace(layout, separator=separator), "x " * 99)
            names = names if text and "=" not in text else []
            are_words = all(cell_kind(n) == "text" and len(n.split()) <= 3 for n in names)
            is_list = separator != BLANK and len(names) > 1 and " " not in "".join(names)
            is_whole = len(split_line(text, separator)) == len(names) or "(" in text or "[" in text
            is_list = is_list or comment in declared
            if names and are_words and is_whole and (is_list or _are_known(names, options)):
                return names
    return []
