"""`phasestream interval`: estimates and their intervals, from a table of results by refit."""

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "results",
        metavar="RESULTS.csv",
        help="a row for each replication, under a header such as model,seed,wait,loss; - is "
        "standard input",
    )
    add("--level", type=float, default=0.95, metavar="P", help="of confidence (default: 0.95)")
    add("--json", action="store_true", help="print JSON in place of text")


def run(args: argparse.Namespace) -> None:
    from phasestream_fitting.studies.results_file import read_results

    result = read_results(args.results, args.level)
    print(result.to_json() if args.json else result)
