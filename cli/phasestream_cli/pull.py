"""`phasestream pull`: rows from a server."""

import argparse

from phasestream_cli.connection import add_connection_arguments, client_from_arguments
from phasestream_cli.row_files import Field
from phasestream_cli.rows import Source, add_row_arguments, check_row_arguments, write_rows


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="NAME", help="a model that `phasestream models` lists")
    add_row_arguments(parser)
    add_connection_arguments(parser)


def run(args: argparse.Namespace) -> None:
    check_row_arguments(args)
    with client_from_arguments(args) as client:
        stream = client.open(
            args.model, seed=args.seed, stream=args.stream, load=args.load, start=args.start
        )
        columns, clock = stream.model.columns, stream.model.clock
        fields = [Field(column.name, column.unit, column.labels) for column in columns]
        has_gaps = not columns[0].labels and columns[0].mean > 0 and not columns[0].identity
        ends = clock is not None and clock.ends
        identities = [i for i, column in enumerate(columns) if column.identity]
        write_rows(Source(stream.take, fields, has_gaps, clock is not None, ends, identities), args)
