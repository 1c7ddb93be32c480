"""`phasestream describe`: how a trace is read, its columns, and whether it is correlated."""

import argparse

from phasestream_cli.trace_options import add_trace_arguments, trace_from_arguments


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("traces", nargs="+", metavar="TRACE", help="a file, or - for stdin")
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
    add_trace_arguments(parser)


def run(args: argparse.Namespace) -> None:
    trace = trace_from_arguments(args, args.traces, quiet=True)
    from phasestream_fitting.description import describe

    description = describe(trace)
    print(description.to_json() if args.json else description)
