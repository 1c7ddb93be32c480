"""`phasestream sample`: rows from a model file, with no server."""

import argparse

import phasestream
from phasestream_cli.row_files import Field
from phasestream_cli.rows import Source, add_row_arguments, check_row_arguments, write_rows


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.json", help="the model file")
    summary = "whole visits one after another, with think times, for users who wait for answers"
    parser.add_argument("--closed-loop", action="store_true", help=summary)
    add_row_arguments(parser)


def run(args: argparse.Namespace) -> None:
    check_row_arguments(args)
    model = phasestream.load(args.model)
    model = model.closed_loop() if args.closed_loop else model
    sampler = model.sampler(args.seed, args.stream, load=args.load, start=args.start)
    fields = [Field(column.name, column.unit, column.labels) for column in model.columns]
    has_clock, first = not model.stationary, model.columns[0]
    has_gaps = has_clock or (not first.labels and first.marginal.mean > 0)
    identities = [i for i, field in enumerate(fields) if field.name in model.identities]
    has_gaps = has_gaps and 0 not in identities
    write_rows(Source(sampler.take, fields, has_gaps, has_clock, model.ends, identities), args)
