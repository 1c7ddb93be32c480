"""`phasestream fit`: from trace files to a model file."""

import argparse
import errno
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from phasestream.errors import PhasestreamError
from phasestream_cli.trace_options import add_trace_arguments, trace_from_arguments
from phasestream_fitting.kinds import KINDS

_FAMILIES = (
    "hyper-erlang, hyper-exponential, aph, discrete, categorical, empirical, exponential, gamma, "
    "lognormal, weibull, uniform, normal, johnson (or johnson-su, -sb, -sl, -sn); best, which "
    "'phasestream distributions' ranks first; or a .json file with a distribution's parameters"
)


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(int(part) for part in text.split(","))


def _parsed(convert: Callable[[str], Any], wanted: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return convert(text.strip())
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}") from None

    return parse


class _PerColumn(argparse.Action):
    """Collects [COL=]VALUE by column, with None for all columns."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        column, named, text = values.rpartition("=")
        given = getattr(namespace, self.dest) or {}
        if (key := column if named else None) in given:
            raise argparse.ArgumentError(self, f"given twice for {column or 'all columns'}")
        try:
            setattr(namespace, self.dest, given | {key: self.const(text)})
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("traces", nargs="+", metavar="TRACE", help="trace files, pooled; - is standard input")
    add("-o", "--output", required=True, metavar="MODEL.json", help="the model file to write")
    add("--kind", choices=KINDS, default="auto", help="the process (default: chosen by trial)")
    add("--method", metavar="NAME", help="for a MAP: two-step, em, moea or explicit")
    cycles = "auto, none, day, week or a duration (default: auto, but none with a named --kind)"
    add("--cycle", metavar="PERIOD", help=f"make the rate follow the time: {cycles}")
    add("--report", metavar="R.html", help="also write a page that compares model and trace")

    whole, number = _parsed(int, "a whole number"), _parsed(float, "a number")
    numbers = _parsed(_numbers, "a list of whole numbers such as 2,1")
    group = parser.add_argument_group("marginals (for all columns, or repeated with COL=)")
    for flag, value, parse, text in (
        ("--marginal", "FAMILY", str, _FAMILIES),
        ("--phases", "N", whole, "of a phase-type marginal, or the states of a MAP"),
        ("--shapes", "1,2,2", numbers, "of the Erlang branches (default: searched)"),
        ("--bin-width", "W", number, "bin the values of a discrete or categorical marginal"),
        ("--negative", "POLICY", str, "a normal marginal's negative values: keep, drop or zero"),
        ("--coupling", "NAME", str, "series or inversion (default: by kind, family and reach)"),
    ):
        group.add_argument(
            flag, metavar=f"[COL=]{value}", action=_PerColumn, const=parse, help=text
        )

    add = parser.add_argument_group("dependence").add_argument
    add("--order", type=numbers, metavar="P,Q", help="of the ARMA base (default: searched)")
    add("--lags", type=whole, metavar="H", help="fit the correlations up to this lag")
    add("--objective", choices=["absolute", "relative"], help="errors to minimize (absolute)")
    add(
        "--states", type=whole, metavar="N", help="of the hidden chain of regimes (default: chosen)"
    )
    add(
        "--batches",
        action=argparse.BooleanOptionalAction,
        help="draw events that share a stamp as batches (default: chosen for auto and regimes)",
    )
    add("--spread", action="store_const", const=True, help="take shared stamps as rounding instead")
    add("--hurst", type=number, metavar="H", help="take a fractional base with this parameter")

    add = parser.add_argument_group("identities (see --identity)").add_argument
    pauses = "auto (default), none, whole, or the pause that ends a visit, such as 30min"
    add("--visits", metavar="PAUSE", help=f"runs of one identity's events: {pauses}")
    add("--duration", metavar="COL", help="how long an event lasts; think times count from its end")

    add = parser.add_argument_group("tables that are no list of events").add_argument
    add("--counts", metavar="COL", help="the number of events in each row's interval")
    add("--rates", metavar="COL", help="the arrival rate in each row's interval; needs --per")
    add("--per", metavar="UNIT", help="the time that the rates are per, such as h or 15min")
    add("--mean-gaps", metavar="COL", help="the mean time between events in each row's interval")
    add("--interval", metavar="DURATION", help="of a row (default: the spacing of their times)")
    add("--weights", metavar="COL", help="how often each row's value occurs: a frequency table")
    add_trace_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from phasestream.naming import in_words
    from phasestream_fitting.fitter import fit_data
    from phasestream_fitting.options import FitOptions
    from phasestream_fitting.reading.options import Keywords

    # Each flag has the name of its option. A per-column one that names no column is its value.
    marginals = {column: _family_or_file(text) for column, text in (args.marginal or {}).items()}
    given = vars(args) | {"marginal": marginals or None}
    general = {name: v[None] for name, v in given.items() if isinstance(v, dict) and [*v] == [None]}
    options = FitOptions.checked(given | general)
    check_outputs([args.output, *([] if args.report is None else [args.report])], args.traces)

    if options.table:
        if args.report is not None:
            raise PhasestreamError(
                "--report compares a model with a list of events, which this table is not; "
                "'phasestream inspect' shows the model"
            )
        keywords = {name: given.get(name) for name in Keywords.__annotations__}
        with progress_line() as progress:
            result = fit_data(args.traces, options, cast(Keywords, keywords), progress)
    else:
        trace = trace_from_arguments(args, args.traces)
        with progress_line() as progress:
            result = fit_data(trace, options, {}, progress)
    result.model.save(args.output)
    # With the model itself on standard output, nothing else may go there.
    text = sys.stderr if _is_stdout(args.output) else sys.stdout
    for note in result.notes:
        print(note, file=text)
    # A process that the user named is best known by that name, with its sizes.
    named = options.kind != "auto" and result.model.kind in ("gaussian", "map")
    name = result.model.process if named else in_words(result.model)
    print(f"wrote {args.output}: {name}", file=text, flush=True)
    for warning in result.warnings:
        print(f"phasestream: warning: {warning}", file=sys.stderr)
    if args.report is not None:
        from phasestream_fitting.validation import validate

        with progress_line() as progress:
            progress("comparing the model with the trace")
            validate({Path(args.output).stem: result.model}, trace).write_report(args.report)
        print(f"wrote {args.report}", file=text)


def _family_or_file(text: str) -> Any:
    """A file holds a marginal as a model file does; a phase-type one needs no "family"."""
    if not text.lower().endswith(".json"):
        return text
    from phasestream import ModelLimits, loads

    with open(text, "rb") as file:
        content = file.read(ModelLimits().max_bytes)
    try:
        marginal = json.loads(content)
        if not isinstance(marginal, dict):
            raise ValueError("it must hold one object, such as a phase-type's alpha and generator")
        discrete = "transitions" in marginal
        marginal.setdefault("family", "discrete-phase-type" if discrete else "phase-type")
        column = {"name": "marginal", "marginal": marginal}
        model = loads(json.dumps({"format_version": 1, "kind": "gaussian", "columns": [column]}))
    except (ValueError, RecursionError) as error:
        cause = str(error).removeprefix("column marginal: ").removeprefix("columns[0].")
        raise PhasestreamError(f"{text} is not a distribution: {cause}") from None
    return model.columns[0].marginal


def _is_stdout(path: str) -> bool:
    try:
        return os.path.samestat(os.stat(path), os.fstat(sys.stdout.fileno()))
    except OSError:
        return False


def check_outputs(outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Fail now, and create nothing, if a file could not be written after the fit."""
    taken = dict.fromkeys(map(os.path.realpath, inputs), "the trace")
    for output in outputs:
        path = Path(os.path.realpath(output))
        if str(path) in taken:
            raise PhasestreamError(f"{output} is {taken[str(path)]}; write to another file")
        taken[str(path)] = "the model file"
        if path.is_dir() or output.endswith(os.sep):
            raise IsADirectoryError(errno.EISDIR, "is a folder; name a file in it", output or ".")
        if os.path.exists(output) and not os.path.isfile(output):
            continue  # a device or a pipe
        try:
            tempfile.TemporaryFile(dir=next(p for p in path.parents if p.exists())).close()
        except OSError as error:
            raise OSError(error.errno, error.strerror, output) from None


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Shows the current step on one line of a terminal, and nothing anywhere else."""

    def show(step: str) -> None:
        if sys.stderr.isatty():
            line = "".join(filter(str.isprintable, step))[: shutil.get_terminal_size().columns - 1]
            print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        show("")
