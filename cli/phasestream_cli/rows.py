"""The arguments that `sample` and `pull` share, and what they do to a stream's rows."""

import argparse
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import numpy as np

from phasestream.arrays import Floats
from phasestream.durations import duration, seconds_in
from phasestream.errors import PhasestreamError
from phasestream_cli.conversations import request_lines, turn_lines
from phasestream_cli.row_files import FORMATS, Field, write_table, write_text
from phasestream_cli.running_time import RunningTime

_FIRST_BLOCK_VALUES, _BLOCK_VALUES = 2**12, 2**18
_STAMPS = "time"  # the name of the first column under --stamps


@dataclass(frozen=True)
class Source:
    """A stream, from a model file or from a server."""

    take: Callable[[int], Floats]  # gives fewer rows only at the stream's end
    fields: Sequence[Field]
    has_gaps: bool
    has_clock: bool
    ends: bool
    identities: Sequence[int] = ()  # their columns


def whole_number(text: str) -> int:
    """An unsigned 64-bit integer, which may be spelled `2e6` or `2_000_000`."""
    try:
        number = Decimal(text)
        if 0 <= number < 2**64 and number == int(number):
            return int(number)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 0 to 2^64 - 1")


def _factor(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a number above 0")


def _pair(parse: Callable[[str], object], form: str) -> Callable[[str], tuple[str, object]]:
    def parse_pair(text: str) -> tuple[str, object]:
        column, _, value = text.rpartition("=")
        if not (column and value):
            raise argparse.ArgumentTypeError(f"'{text}' is not {form}")
        return column, parse(value)

    return parse_pair


def _rounding(text: str) -> tuple[str, int]:
    column, equals, decimals = text.rpartition("=")
    if not equals:
        return text, 0
    if decimals in map(str, range(16)):
        return column, int(decimals)
    raise argparse.ArgumentTypeError(f"'{text}' is not COL, or COL=DECIMALS with 0 to 15 decimals")


def _time_unit(text: str) -> str:
    if seconds_in(text) is None:
        raise argparse.ArgumentTypeError(f"'{text}' is not one of ns, us, ms, s, min, h, d")
    return text


def add_row_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "COL is a column's name, or its number from 1. "
        "--scale, --round and --rename may be repeated."
    )
    parser.set_defaults(usage_error=parser.error)
    add = parser.add_argument_group("which rows").add_argument
    add("-n", "--rows", type=whole_number, help="stop after this many rows")
    add("--until", metavar="DURATION", help="stop at this time since the start, such as 8h or 200d")
    add("--seed", type=whole_number, required=True, help="any number from 0 to 2^64 - 1")
    add("--stream", type=whole_number, default=0, help="replication or source number (default: 0)")
    summary = "multiply the arrival rate; a day keeps its length"
    add("--load", type=_factor, default=1.0, metavar="FACTOR", help=summary)
    add(
        "--start",
        metavar="TIME",
        help="begin at this time of the model's clock, such as 'Mon 08:00'",
    )

    add = parser.add_argument_group("what to write").add_argument
    summary = f"times since the start in place of gaps, in a column named {_STAMPS}"
    add("--stamps", action="store_true", help=summary)
    add(
        "--time-unit",
        type=_time_unit,
        metavar="UNIT",
        help="the unit of stamps or gaps, such as ms",
    )
    repeated: dict[str, Any] = {"action": "append", "default": []}
    scale = _pair(_factor, "COL=FACTOR, such as size=2")
    add("--scale", type=scale, metavar="COL=FACTOR", help="multiply a column", **repeated)
    summary = "round a column; for gaps, round the running time, so that errors do not add up"
    add("--round", type=_rounding, metavar="COL[=DECIMALS]", help=summary, **repeated)
    add("--columns", metavar="COL,...", help="only these columns, in this order")
    rename = _pair(str, "COL=NAME, such as time=timestamp")
    add("--rename", type=rename, metavar="COL=NAME", help="rename a column", **repeated)

    summary = "requests for aiperf, from these columns of tokens; an identity shares its prefixes"
    add("--aiperf", metavar="INPUT,OUTPUT", help=summary)
    summary = "with --aiperf: so many tokens begin every prompt, as a system prompt does"
    add("--shared-prefix", type=whole_number, default=0, metavar="TOKENS", help=summary)

    add = parser.add_argument_group("where to write").add_argument
    summary = "a .csv, .jsonl, .parquet or .npy file (default: CSV on standard output)"
    add("-o", "--output", type=Path, metavar="FILE", help=summary)
    add("--format", choices=FORMATS, help="the format, whatever the file's name")
    add("--no-header", action="store_true", help="leave out the line of names in CSV")


def check_row_arguments(args: argparse.Namespace) -> None:
    """Refuse what is wrong for any model, before the slow work of opening one."""
    if args.aiperf:
        _settle_for_aiperf(args)
    elif args.shared_prefix:
        args.usage_error("--shared-prefix goes with --aiperf")
    args.format = args.format or (args.output.suffix.lower()[1:] if args.output else "csv")
    if args.format not in FORMATS:
        args.usage_error(
            f"'{args.output}' must end in .csv, .jsonl, .parquet or .npy, or have a --format"
        )
    if args.no_header and args.format != "csv":
        args.usage_error(f"--no-header is for CSV, not {args.format}")


def _settle_for_aiperf(args: argparse.Namespace) -> None:
    if args.aiperf.count(",") != 1:
        args.usage_error("--aiperf takes two columns, such as input_tokens,output_tokens")
    if args.columns or args.rename or args.time_unit or args.format not in (None, "jsonl"):
        args.usage_error("--aiperf decides the columns, their names and units, and the format")
    if args.output and args.output.suffix.lower()[1:] in set(FORMATS) - {"jsonl"}:
        args.usage_error(f"--aiperf writes JSON Lines, so '{args.output}' should end in .jsonl")
    args.format, args.stamps, args.time_unit = "jsonl", True, "ms"


def write_rows(source: Source, args: argparse.Namespace) -> None:
    """Write what the arguments ask for, block by block."""
    if args.rows is None and args.until is None and not source.ends:
        args.usage_error("this stream has no end; give -n ROWS or --until DURATION")
    factors = np.ones(len(source.fields))
    for column, factor in args.scale:
        factors[_number_column(source, args, column, "--scale")] = factor
    if args.time_unit and _is_closed_loop(source) and seconds_in(source.fields[0].unit):
        factors[-2] *= duration(source.fields[0].unit, args.time_unit)
    decimals = {_number_column(source, args, name, "--round"): n for name, n in args.round}
    clock = _running_time(source, args, decimals.pop(0, None) if source.has_gaps else None)
    chosen, fields = _fields(source, args)
    chosen = _aiperf_columns(source, args) if args.aiperf else chosen
    if source.has_clock and factors[0] != 1:
        _tell(
            f"scaling {source.fields[0].name} also multiplies the length of the model's day or "
            f"schedule by {factors[0]:g}; use --load {1 / factors[0]:g} to change only the rate, "
            "or --time-unit to change the unit"
        )

    def blocks() -> Iterator[Floats]:
        for block in _taken(source, args.rows, quiet=args.until is None and args.rows is None):
            if (factors != 1).any():
                _scale(block, factors)
            kept = clock.advance(block) if clock else block
            for index, places in decimals.items():
                kept[:, index] = kept[:, index].round(places) + 0.0  # turns -0 into 0
            yield kept[:, chosen] if args.columns or args.aiperf else kept
            if len(kept) < len(block):
                return

    if args.aiperf:
        lines = turn_lines if _is_closed_loop(source) else request_lines
        write_text(lines(blocks(), args.shared_prefix), args.output)
        return
    rows = args.rows if args.until is None and not source.ends else None
    write_table(blocks(), fields, args.output, args.format, rows=rows, header=not args.no_header)


def _is_closed_loop(source: Source) -> bool:
    """Whether the last two columns are the think time and the events left in a visit."""
    names = [field.name.rstrip("_") for field in source.fields[-2:]]
    return bool(source.identities) and names == ["think", "events_left"]


def _aiperf_columns(source: Source, args: argparse.Namespace) -> list[int]:
    tokens = [_number_column(source, args, x.strip(), "--aiperf") for x in args.aiperf.split(",")]
    return [0, *tokens, *source.identities[:1], *[-2, -1] * _is_closed_loop(source)]


def _scale(block: Floats, factors: Floats) -> None:
    try:
        with np.errstate(over="raise"):
            block *= factors
    except FloatingPointError:
        raise PhasestreamError("--scale makes a value too large for a 64-bit number") from None


def _tell(text: str) -> None:
    print(f"phasestream: {text}", file=sys.stderr)


def _taken(source: Source, rows: int | None, *, quiet: bool) -> Iterator[Floats]:
    """Blocks grow, as --until may need few rows."""
    done, values = 0, _FIRST_BLOCK_VALUES
    while done != rows:
        wanted = max(values // len(source.fields), 1)
        wanted = wanted if rows is None else min(wanted, rows - done)
        block = source.take(wanted)
        yield block
        done, values = done + len(block), min(4 * values, _BLOCK_VALUES)
        if len(block) < wanted:
            if not quiet:
                _tell(f"the model's schedule ended after {done:,} rows")
            return


def _index(source: Source, args: argparse.Namespace, column: str, flag: str) -> int:
    names = [field.name for field in source.fields]
    known = {_STAMPS: 0} if args.stamps else {}
    known |= {str(i + 1): i for i in range(len(names))} | {name: i for i, name in enumerate(names)}
    if column not in known:
        listed = ", ".join(map(repr, names))
        raise PhasestreamError(f"{flag}: the model has no column {column!r}; it has {listed}")
    return known[column]


def _number_column(source: Source, args: argparse.Namespace, column: str, flag: str) -> int:
    index = _index(source, args, column, flag)
    if source.fields[index].labels:
        raise PhasestreamError(f"{flag}: column {column!r} holds text categories, not numbers")
    if index in source.identities:
        raise PhasestreamError(f"{flag}: column {column!r} holds identities, not amounts")
    return index


def _running_time(
    source: Source, args: argparse.Namespace, decimals: int | None
) -> RunningTime | None:
    given = {
        "--until": args.until is not None,
        "--stamps": args.stamps,
        "--time-unit": args.time_unit,
    }
    flags, gap = [flag for flag, value in given.items() if value], source.fields[0]
    if not flags and decimals is None:
        return None
    if not source.has_gaps:
        raise PhasestreamError(
            f"{flags[0]} needs gaps, but the first column, {gap.name}, is no gap"
        )
    if args.time_unit and seconds_in(gap.unit) is None:
        raise PhasestreamError(
            f"{'--aiperf' if args.aiperf else '--time-unit'}: the model does not say which unit "
            f"of time {gap.name} has; "
            f'set its "unit" in the model file, or convert it with --scale {gap.name}=FACTOR'
        )
    until = math.inf if args.until is None else duration(args.until, gap.unit, "--until")
    per_unit = duration(gap.unit, args.time_unit) if args.time_unit else 1.0
    return RunningTime(gap.name, until, per_unit, decimals, stamps=args.stamps)


def _fields(source: Source, args: argparse.Namespace) -> tuple[list[int], list[Field]]:
    """The model's columns that are written, and how."""
    fields = list(source.fields)
    fields[0] = fields[0]._replace(
        name=_STAMPS if args.stamps else fields[0].name, unit=args.time_unit or fields[0].unit
    )
    if _is_closed_loop(source):
        fields[-2] = fields[-2]._replace(unit=fields[0].unit)
    for column, name in args.rename:
        index = _index(source, args, column, "--rename")
        fields[index] = fields[index]._replace(name=name)
    chosen = list(range(len(fields)))
    if args.columns:
        renamed = {field.name: i for i, field in enumerate(fields)}
        names = [name.strip() for name in args.columns.split(",")]
        chosen = [
            renamed[x] if x in renamed else _index(source, args, x, "--columns") for x in names
        ]
    names = [fields[i].name for i in chosen]
    if twice := [name for name in names if names.count(name) > 1]:
        raise PhasestreamError(f"two columns would be named {twice[0]!r}; use --rename COL=NAME")
    return chosen, [fields[i] for i in chosen]
