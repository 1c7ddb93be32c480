"""Finds what stands between the fields of a text table."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence

from phasestream_fitting.reading.kinds import cell_kind, is_number, is_value
from phasestream_fitting.reading.options import BLANK, Options
from phasestream_fitting.reading.text.lines import COMMENT, split_line
from phasestream_fitting.trace import TraceError

NO_SEPARATOR = "\x1f"  # a table of one column
NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", BLANK: "blank"}
_MILLISECONDS = re.compile(r"(\d:\d\d:\d\d),(?=\d{3}[] \t|;])")  # as log4j writes them
_TIME_AMONG_WORDS = re.compile(
    r'([^\s";|]+ +){0,6}[^\s,;|"]*(\d:\d\d:\d\d[^\s,;|]*,?|\d{6}[])]?|\d\.\d{3,}[]):]*) '
)


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest number of fields; of two, that of the earlier row."""
    return Counter(map(len, rows)).most_common(1)[0][0]


def _score(lines: Sequence[str], separator: str) -> float:
    """Positive if `separator` cuts most lines alike; higher if it leaves more text as values."""
    rows = [split_line(line, separator) for line in lines]
    filled = [len(row) > 1 for row in rows]
    width = usual_width(rows)
    if width < 2 or 2 * sum(filled) <= len(rows):
        return 0.0
    alike = [row for row in rows if len(row) == width]
    # "5 300" may be one number, but it is two more often.
    values = [c for row in alike for c in row if is_value(cell_kind(c))]
    length = sum(len(c) + 1 for c in values if not (" " in c and is_number(c)))
    return len(alike) / len(rows) * 0.01 + length / sum(len(line) + 1 for line in lines)


def find_separator(lines: Sequence[str], options: Options, origin: str) -> str:
    """`lines` are the first of the file that are not empty."""
    lines = [line for line in lines if not COMMENT.match(line)] or lines
    with_values = [i for i, line in enumerate(lines) if re.search(r"(?<![^\W\d])\d", line)]
    body = [lines[i] for i in with_values] or list(lines)
    body = body[len(body) // 3 * (len(body) > 5) :][-100:]  # below any title
    body = [_MILLISECONDS.sub(r"\1.", line) for line in body]
    scores = {mark: _score(body, mark) for mark in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if _is_log(body, lines[0], best if scores[best] else NO_SEPARATOR):
        return BLANK
    blank = _score(body, BLANK)
    if {cell_kind(line) for line in body} == {"stamp"} and not scores[best]:
        return BLANK if len(lines[0].split()) == 2 else NO_SEPARATOR
    if (
        best == ","
        and "," not in lines[0].replace(", ", "")
        and _commas_are_in_dates(body, lines[0])
    ):
        return BLANK
    if not scores[best]:
        if all(is_value(cell_kind(line)) for line in body) and _is_spaced_thousands(body, lines[0]):
            return NO_SEPARATOR
        if any("," in line for line in body) and not _commas_are_in_values(body):
            return ","  # the rows with more fields will be reported
        if not blank and len(body) < 3:  # too short to outvote a bad row
            return next((m for m in "\t;|," if m in lines[0] and m not in body[-1]), BLANK)
        has_values = any(is_value(cell_kind(c)) for line in body for c in line.split())
        is_list = not has_values and len({len(line.split()) for line in lines}) > 1
        return NO_SEPARATOR if is_list else BLANK
    if best == "," and _commas_are_in_values(body):
        above = [line for line in lines[:50] if not _commas_are_in_values([line], True)]
        return _comma_or_blank(body, above[-1] if above else "", options, origin)
    if best == "\t" and blank > scores[best] + 0.1:  # tabs and spaces align the columns
        cells = [cell for line in body for cell in split_line(line, "\t")]
        ragged = len({line.count("\t") for line in body}) > 1
        if any(" " in c and all(map(is_number, c.split())) for c in cells) or (
            ragged and "" in cells
        ):
            return BLANK
    if best == "\t" and _are_aligned_by_tabs(body, lines[0]):
        return BLANK
    is_named = best in lines[0] and not re.search(r"\d", lines[0])
    return BLANK if scores[best] <= 0.01 < blank and not is_named else best


def _is_log(body: Sequence[str], top: str, separator: str) -> bool:
    """Whether lines of words have a time near their start, and `separator` only cuts their text."""
    if separator in top and not re.search(r"\d", top):  # a header
        return False
    timed = [line for line in body if len(line.split()) > 2 and _TIME_AMONG_WORDS.match(line)]
    if 3 * len(timed) < len(body) or all(cell_kind(line) == "stamp" for line in timed):
        return False
    rows = [split_line(line, separator) for line in timed]
    values = statistics.median(sum(is_value(cell_kind(cell)) for cell in row) for row in rows)
    is_ragged = sum(len(row) != usual_width(rows) for row in rows) > len(rows) / 10
    return not values or (values == 1 and is_ragged and separator == ",")


def _are_aligned_by_tabs(body: Sequence[str], top: str) -> bool:
    """Whether runs of tabs pad the fields, so that no column is empty."""
    lines = [top, *body]
    same_words = len({len(line.split()) for line in lines}) == 1
    return same_words and len({line.rstrip("\t").count("\t") for line in lines}) > 1


def _is_spaced_thousands(body: Sequence[str], top: str) -> bool:
    """Whether "1 234" is one number: others lack the blank, one is "1 034", or it has one name."""
    spaced = [line for line in body if " " in line and is_number(line)]
    some_bare = bool(spaced) and (len(spaced) < len(body) - 1 or top.isidentifier())
    return some_bare or any(re.search(r" 0\d\d", line) for line in spaced)


def _commas_are_in_values(lines: Sequence[str], all_words: bool = False) -> bool:
    """Whether nearly every word with a comma, or any word at all, is a number or a time."""
    words = [w for line in lines for w in line.split() if all_words or "," in w]
    good = [is_value(cell_kind(word)) and not word.endswith(",") for word in words]
    return any(good) if all_words else sum(good) >= 0.9 * len(good)


def _commas_are_in_dates(body: Sequence[str], top: str) -> bool:
    """Whether the only commas are those of stamps like "Mon, 12 Feb 2024 11:59:58"."""

    def has_such_stamp(line: str) -> bool:
        words = line.split()[:20]
        runs = (" ".join(words[i : i + n]) for n in range(2, 8) for i in range(len(words)))
        whole = (run for run in runs if run.count(", ") == line.count(",") > 0)
        return any(cell_kind(run) == "stamp" for run in whole)

    return all(map(has_such_stamp, [*body[-3:], top] if "," in top else body[-3:]))


def _comma_or_blank(body: Sequence[str], header: str, options: Options, origin: str) -> str:
    """Whether "12,500" is two fields or one number, in lines where it could be either."""
    rows = [line.split(",") for line in body]
    width = usual_width(rows)
    later = [cell for row in rows for cell in row[1:]]
    has_zeros = any(re.match(r"0\d", cell) for cell in later)  # as fractions do
    is_named = bool(header) and len(split_line(header, ",")) == width
    if is_named and not (has_zeros and ", " in header):  # "Gaps, in seconds" is no pair of names
        return ","
    if options.decimal == "comma":
        return BLANK
    if any(" " in cell.strip() and cell_kind(cell) != "stamp" for row in rows for cell in row):
        return BLANK
    if any(word.isdecimal() and int(word) > 1 for word in options.references):
        return ","
    if not is_named:
        bare = sum(len(row) == 1 for row in rows)
        if has_zeros or bare > max(1, len(rows) // 10) or (header and not re.search(r"\d", header)):
            return BLANK
    firsts = [int(row[0]) for row in rows if row[0].isdecimal()]
    if width != 2 or not firsts or not all(map(str.isdecimal, later)) or options.decimal:
        return ","
    # Among many fractions of two digits or more, some would start with a zero.
    digits = max(map(len, later))
    is_doubtful = digits == 1 or (digits == 2 and len(rows) < 40) or 2 * firsts.count(0) > len(rows)
    has_stamps = len(set(firsts)) > len(rows) // 2 and firsts == sorted(firsts)
    if is_named or is_doubtful or (len(rows) < 40 and not (has_stamps or options.references)):
        raise TraceError(
            f"{origin}: {body[0]!r} may be two fields or one number; pass --separator , for two "
            "or --decimal comma for one"
        )
    return ","
