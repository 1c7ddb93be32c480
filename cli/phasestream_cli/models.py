"""`phasestream models`: what a server offers."""

import argparse
import dataclasses
import json
import math
import sys
from typing import TYPE_CHECKING

from phasestream.text_table import text_table
from phasestream_cli.connection import add_connection_arguments, client_from_arguments

if TYPE_CHECKING:
    from phasestream_client import ModelInfo


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print all that is known, as JSON")
    add_connection_arguments(parser)


def _as_json(model: "ModelInfo") -> dict[str, object]:
    fields = dataclasses.asdict(model)
    for column in fields["columns"]:
        for name in ("mean", "variance"):  # JSON has no infinity
            column[name] = column[name] if math.isfinite(column[name]) else None
    return fields


def _cells(model: "ModelInfo") -> list[str]:
    columns = ", ".join(f"{c.name} [{c.unit}]" if c.unit else c.name for c in model.columns)
    return [model.name, model.process, model.digest[:12], columns]


def run(args: argparse.Namespace) -> None:
    with client_from_arguments(args) as client:
        models = client.models()
        if args.json:
            print(json.dumps([_as_json(client.model(each.name)) for each in models], indent=2))
            return
    if not models:
        print(f"phasestream: {args.server} has no models", file=sys.stderr)
        return
    table = [["NAME", "PROCESS", "DIGEST", "COLUMNS"], *map(_cells, models)]
    print(text_table(table, keys=4))
