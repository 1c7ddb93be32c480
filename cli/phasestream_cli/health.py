"""`phasestream health`: exits with 0 if a server is ready, and with 1 if not."""

import argparse

from phasestream_cli.connection import add_connection_arguments, client_from_arguments
from phasestream_cli.variables import add_flag, seconds


def configure(parser: argparse.ArgumentParser) -> None:
    add_flag(parser, "--wait", seconds, "S", "keep asking for so many seconds", 0)
    add_connection_arguments(parser)


def run(args: argparse.Namespace) -> None:
    with client_from_arguments(args) as client:
        client.check_health(wait=args.wait)
    print("ready")
