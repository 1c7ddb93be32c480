"""`phasestream distributions`: which family a column's values come from."""

import argparse

from phasestream_cli.fit import check_outputs, progress_line
from phasestream_cli.trace_options import add_trace_arguments, trace_from_arguments


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("traces", nargs="+", metavar="TRACE", help="trace files, pooled; - is standard input")
    add("--column", metavar="COL", help="the one to rank, if the trace has several")
    add("--plot", metavar="P.png", help="also write density and Q-Q plots: .png, .svg or .pdf")
    add("--json", action="store_true", help="print JSON in place of text")
    add_trace_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from phasestream_fitting.distributions import rank_distributions

    if args.plot is not None:
        from phasestream_fitting.distributions.plots import plot_format

        plot_format(args.plot)
        check_outputs([args.plot], args.traces)
    trace = trace_from_arguments(args, args.traces)
    with progress_line() as progress:
        ranking = rank_distributions(trace, args.column, progress=progress)
    print(ranking.to_json() if args.json else ranking, flush=True)
    if args.plot is not None:
        ranking.write_plot(args.plot)
