"""Flags that can also be given as PHASESTREAM_* variables."""

import argparse
import math
import os
from collections.abc import Callable


def add_flag(
    group: argparse._ActionsContainer,
    flag: str,
    parse: Callable[[str], object],
    metavar: str,
    summary: str,
    default: object = None,
) -> None:
    """Add `--some-flag`, which defaults to PHASESTREAM_SOME_FLAG and then to `default`."""
    variable = "PHASESTREAM_" + flag.removeprefix("--").replace("-", "_").upper()
    inherited = os.environ.get(variable)

    def checked(text: str) -> object:
        try:
            return parse(text)
        except argparse.ArgumentTypeError as error:
            source = f" (from {variable})" if text is inherited else ""
            raise argparse.ArgumentTypeError(f"{error}{source}") from None

    if default is not None:
        summary += f" (default: {default})"
    # argparse passes a default that is text through `type`, as if it had been typed.
    group.add_argument(
        flag, type=checked, default=inherited or default, metavar=metavar, help=summary
    )


def seconds(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a number of seconds")


def positive_seconds(text: str) -> float:
    if seconds(text) == 0:
        raise argparse.ArgumentTypeError("it must be more than 0 seconds")
    return seconds(text)


def silence_grpc() -> None:
    """Before gRPC is imported: its C core would print its own version of every failure."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
