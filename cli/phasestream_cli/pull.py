"""`phasestream pull`: rows from a server."""

import argparse

from phasestream_cli.connection import add_connection_arguments, client_from_arguments
from phasestream_cli.rows import add_row_arguments, write_rows


def _scale(text: str) -> tuple[str, float]:
    column, _, factor = text.rpartition("=")
    try:
        if column:
            return column, float(factor)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not COL=FACTOR, such as gap=0.5")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="NAME", help="a model that `phasestream models` lists")
    add_row_arguments(parser)
    parser.add_argument(
        "--scale",
        type=_scale,
        action="append",
        default=[],
        metavar="COL=FACTOR",
        help="multiply a column, given by its name or its number from 1; may be repeated",
    )
    add_connection_arguments(parser)


def run(args: argparse.Namespace) -> None:
    with client_from_arguments(args) as client:
        names = [column.name for column in client.model(args.model).columns]
        numbered = {str(i): name for i, name in enumerate(names, 1) if str(i) not in names}
        scale = {numbered.get(column, column): factor for column, factor in args.scale}
        stream = client.open(args.model, seed=args.seed, stream=args.stream, scale=scale)
        names = [column.name for column in stream.model.columns]  # the file may just have changed
        labels = [column.labels for column in stream.model.columns]
        write_rows(stream.take, args.rows, names, labels, args.output)
