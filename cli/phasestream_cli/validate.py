"""`phasestream validate`: models beside a trace and independent draws."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import phasestream
from phasestream.errors import PhasestreamError
from phasestream_cli.trace_options import add_trace_arguments, trace_from_arguments


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("models", nargs="+", metavar="MODEL.json", help="one or more model files")
    add(
        "--trace",
        required=True,
        nargs="+",
        action="extend",
        metavar="TRACE",
        help="read as it was for the fit, but for the flags below that are given",
    )
    add("--report", metavar="R.html", help="also write a self-contained page with plots")
    add("--json", action="store_true", help="print JSON in place of text")
    add_trace_arguments(parser)


def _names(paths: Sequence[str]) -> list[str]:
    """The files' stems; where two are the same, their paths."""
    stems = [Path(path).stem for path in paths]
    return [s if stems.count(s) == 1 else path for s, path in zip(stems, paths, strict=True)]


def run(args: argparse.Namespace) -> None:
    from phasestream_fitting.validation import validate
    from phasestream_fitting.validation.matching import matching_trace

    inputs = {os.path.realpath(path) for path in (*args.models, *args.trace)}
    if args.report and os.path.realpath(args.report) in inputs:
        raise PhasestreamError(f"{args.report} is an input; give --report another name")
    models = dict(zip(_names(args.models), map(phasestream.load, args.models), strict=True))
    trace = matching_trace(
        models, lambda recorded: trace_from_arguments(args, args.trace, recorded, quiet=True)
    )
    for note in trace.notes:
        print(f"phasestream: {note}", file=sys.stderr)
    result = validate(models, trace)
    if args.report:
        result.write_report(args.report)
    print(result.to_json() if args.json else result)
