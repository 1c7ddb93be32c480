"""The flags that say how to read a trace, for every command that reads one."""

import argparse
import re
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from phasestream_fitting.trace import Trace


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *([KMGT]?)(?:I?B)?", text.strip().upper())
    if not match or float(match[1]) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500M or 8G")
    return int(float(match[1]) * 1024 ** " KMGT".index(match[2] or " "))


def add_trace_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("columns of the trace (COL is a name or a number from 1)")
    first = group.add_mutually_exclusive_group()
    first.add_argument("--time", metavar="COL", help="time stamps; their differences are the gaps")
    first.add_argument("--gaps", metavar="COL", help="the time since the previous event")
    add = group.add_argument
    add("--columns", metavar="COL,...", help="the other columns to take, in this order")
    add("--group-by", metavar="COL", help="treat the rows of each value as a trace of their own")
    add("--labels", metavar="COL,...", help="take these columns as categories, whatever they hold")
    who = "a column of users, flows or objects; the model keeps who comes back; repeatable"
    add("--identity", action="append", metavar="COL", help=who)
    add("--span", metavar="START,END", help="add a column, duration, from two columns of stamps")

    add = parser.add_argument_group("rows of the trace").add_argument
    many: dict[str, Any] = {"action": "append", "metavar": "COL=VALUE"}
    add("--where", **many, help="keep only such rows; also with !=, <, <=, > and >=; repeatable")
    add("--fill", **many, help="put this value in the column's missing cells; repeatable")
    add("--pattern", metavar="REGEX", help="read the lines that match; (?P<name>...) is a column")

    add = parser.add_argument_group("time in the trace").add_argument
    switch: dict[str, Any] = {"action": argparse.BooleanOptionalAction, "default": None}
    add("--time-unit", metavar="UNIT", help="convert to seconds from ns, us, ms, s, min, h or d")
    add("--gaps-to-next", **switch, help="the gap column is the time to the next event")
    add("--sort", **switch, help="order the rows by their stamps")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="how to read a date like 01/02/03")
    add("--year", type=int, help="of the earliest stamp, where the dates name none")
    add("--dotted", metavar="COL,...", help="these columns hold times of day like 8.41 or 8.41.30")
    add("--time-zone", metavar="ZONE", help="where the events took place, such as Europe/Berlin")

    add = parser.add_argument_group("a table of counts (for fit --counts)").add_argument
    add("--running-total", **switch, help="whether each count includes those before it")
    add("--repeats", choices=["once", "add"], help="how to count rows that share their time")

    add = parser.add_argument_group("the trace's file (detected unless given)").add_argument
    add("--drop-invalid", **switch, help="drop rows with a missing, negative or non-numeric cell")
    add("--allow-negative", **switch, help="keep negative values in columns other than the gap")
    add("--separator", metavar="CHAR", help="the field separator: a character, tab or blank")
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add("--header", **switch, help="whether the table's first row names the columns")
    add("--skip-lines", type=int, metavar="N", help="ignore the first N lines")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1251")
    add("--sheet", "--variable", metavar="NAME", help="a workbook's sheet, or a MATLAB variable")
    add("--max-bytes", type=_size, metavar="SIZE", help="the largest unpacked file (default 2G)")
    add("--max-rows", type=int, metavar="N", help="the most rows to accept (default 50000000)")


def trace_from_arguments(
    args: argparse.Namespace,
    paths: Sequence[Any],
    recorded: Mapping[str, Any] | None = None,
    *,
    quiet: bool = False,
) -> "Trace":
    """Read `paths` as the flags say, and otherwise as a model's `recorded` options say."""
    from phasestream_fitting.reading import read_trace
    from phasestream_fitting.reading.options import Keywords, overridden
    from phasestream_fitting.trace import TraceError

    given = {name: getattr(args, name, None) for name in Keywords.__annotations__}
    options = overridden(recorded or {}, given)
    try:
        trace = read_trace(paths, **options)
    except TraceError as error:
        kept = [
            f"--{name}"
            for name in ("time", "gaps", "columns", "where", "pattern", "fill", "span", "identity")
            if name in options and given[name] is None
        ]
        if not kept:
            raise
        raise TraceError(f"{error} (with {' and '.join(kept)} as in the model's fit)") from None
    for note in () if quiet else trace.notes:
        print(f"phasestream: {note}", file=sys.stderr)
    return trace
