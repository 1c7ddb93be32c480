"""Finds the command, runs it, and turns bad input into one line."""

import argparse
import atexit
import gc
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import phasestream
from phasestream.errors import PhasestreamError
from phasestream_cli.help import add_help

# Each has a module with `configure` and `run`, imported only when it is the one called.
COMMANDS = {
    "describe": "summarize a trace: its columns, correlations and cycles",
    "distributions": "rank the families of distributions for a column, and test their fit",
    "fit": "fit a model to a trace, and write it to a model file",
    "inspect": "show a model's parameters, means and correlations",
    "validate": "measure how close models come to a trace",
    "sample": "write random rows from a model file",
    "refit": "write models that the trace could as well have given, for error bars",
    "interval": "turn a simulation's results under refits into confidence intervals",
    "serve": "serve a folder of model files over gRPC",
    "pull": "write random rows from a model on a server",
    "models": "list a server's models",
    "health": "check that a server is ready",
    "demo": "try it all on a synthetic trace, with no set-up",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"phasestream: {message}; see '{self.prog} --help'\n")


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    # No abbreviations: a flag added later would break a script that used one.
    first_steps = (
        "Start with 'phasestream describe TRACE', then 'phasestream fit TRACE -o MODEL.json'. "
        "'phasestream COMMAND -h' gives a command's examples, and --help all its options."
    )
    parser = _Parser(
        prog="phasestream", description=phasestream.__doc__, epilog=first_steps, allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=phasestream.__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False, add_help=False
        )
        if name == chosen:
            module = importlib.import_module(f"phasestream_cli.{name}")
            module.configure(command)
            add_help(command, name)
            command.set_defaults(run=module.run)
    return parser


def _announce_compiling() -> None:
    logger = logging.getLogger("phasestream.compiler")
    handler = logging.StreamHandler()
    clear_progress = "\r\x1b[K" if sys.stderr.isatty() else ""
    handler.setFormatter(logging.Formatter(f"{clear_progress}phasestream: %(message)s"))
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)


def _explain(error: Exception) -> str | None:
    """The line for an error that the user's input or machine caused; None for a bug."""
    client = sys.modules.get("phasestream_client")
    if isinstance(error, PhasestreamError) or (client and isinstance(error, client.ClientError)):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    return "out of memory" if isinstance(error, MemoryError) else None


def main(argv: Sequence[str] | None = None) -> int:
    atexit.register(gc.freeze)  # spares the last collections, which take a tenth of a second
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names may be in any script
    try:
        args = _parser(words[0] if words else None).parse_args(words or ["--help"])
        if words[0] != "serve":  # the server's own log says it
            _announce_compiling()
        status = args.run(args) or 0
        sys.stdout.flush()
        return int(status)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        line = _explain(error)
        if line is None:
            raise
        print("phasestream:", " ".join(line.splitlines()), file=sys.stderr)
        return 1
