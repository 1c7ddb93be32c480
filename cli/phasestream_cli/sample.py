"""`phasestream sample`: rows from a model file, with no server."""

import argparse

import phasestream
from phasestream_cli.rows import add_row_arguments, write_rows


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.json", help="the model file")
    add_row_arguments(parser)


def run(args: argparse.Namespace) -> None:
    model = phasestream.load(args.model)
    names = [column.name for column in model.columns]
    labels = [column.labels for column in model.columns]
    write_rows(model.sampler(args.seed, args.stream).take, args.rows, names, labels, args.output)
