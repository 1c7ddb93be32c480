"""`phasestream serve`: a folder of model files, over gRPC."""

import argparse
import contextlib
import dataclasses
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from phasestream.limits import ModelLimits
from phasestream_cli.rows import whole_number
from phasestream_cli.variables import add_flag, positive_seconds, seconds, silence_grpc
from phasestream_server.settings import LARGEST_BATCH_BYTES, Settings


def _between(least: int, most: int = 2**63) -> Callable[[str], int]:
    def parse(text: str) -> int:
        number = whole_number(text)
        if not least <= number <= most:
            bound = f"at least {least}" if number < least else f"at most {most}"
            raise argparse.ArgumentTypeError(f"it must be {bound}, not {text}")
        return number

    return parse


def _one_of(*words: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in words:
            raise argparse.ArgumentTypeError(f"'{text}' is not one of {', '.join(words)}")
        return text.lower()

    return parse


# By group: each flag's parser, placeholder and help. Its default is the field of Settings.
_FLAGS: dict[str, dict[str, tuple[Callable[[str], object], str, str]]] = {
    "addresses": {
        "--listen": (str, "ADDRESS", "HOST:PORT, with 0 for any free port, or unix:PATH"),
        "--health-listen": (str, "ADDRESS", "also answer health checks here, without TLS"),
        "--metrics-listen": (str, "ADDRESS", "serve Prometheus metrics here, over HTTP"),
    },
    "security": {
        "--tls-cert": (Path, "FILE", "the server's PEM certificate chain"),
        "--tls-key": (Path, "FILE", "its private key"),
        "--tls-client-ca": (Path, "FILE", "accept only clients with a certificate from these CAs"),
        "--token-file": (Path, "FILE", "accept only calls that carry the token in this file"),
    },
    "limits": {
        "--max-sessions": (whole_number, "N", "live sessions"),
        "--session-idle-seconds": (positive_seconds, "S", "end a session unused for so long"),
        "--max-streams": (whole_number, "N", "open StreamVariates calls"),
        "--max-batch-bytes": (_between(8, LARGEST_BATCH_BYTES), "N", "values in one batch"),
        "--max-buffer-bytes": (_between(1), "N", "unread batches; beyond it, batches shrink"),
        "--max-seek-rows": (whole_number, "N", "rows passed over to reach a position"),
        "--max-seek-seconds": (positive_seconds, "S", "processor time to reach a position"),
        "--max-seeks": (whole_number, "N", "long seeks that run at once"),
    },
    "operation": {
        "--workers": (_between(1, 1024), "N", "cores to sample on"),
        "--reload-seconds": (positive_seconds, "S", "time between scans of the folder"),
        "--shutdown-delay-seconds": (seconds, "S", "time to keep serving after SIGTERM"),
    },
}
_MODEL_LIMITS = {
    "bytes": "size",
    "depth": "nesting of JSON",
    "columns": "columns",
    "order": "AR order, MA order and modes of a base, each",
    "phases": "phases of a marginal or a MAP, and states of a hidden chain",
    "states": "states of a base",
    "rates": "rates of a clock",
    "weights": "transitions and emissions of regimes, over all levels",
    "models": "models in one file, wrappers included",
}


def _field(flag: str) -> str:
    return flag.removeprefix("--").replace("-", "_")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Each flag is also a variable: --max-streams is PHASESTREAM_MAX_STREAMS."
    parser.add_argument(
        "models_dir",
        nargs="?",
        type=Path,
        default=os.environ.get("PHASESTREAM_MODELS_DIR") or None,
        metavar="MODELS_DIR",
        help="a folder of .json files (default: PHASESTREAM_MODELS_DIR, or the bundled examples)",
    )
    defaults = Settings()
    for title, flags in _FLAGS.items():
        group = parser.add_argument_group(title)
        for flag, details in flags.items():
            add_flag(group, flag, *details, getattr(defaults, _field(flag)))
    levels = _one_of("debug", "info", "warning", "error")
    add_flag(group, "--log-level", levels, "LEVEL", "debug, info, warning or error", "info")
    formats = _one_of("json", "text")
    add_flag(group, "--log-format", formats, "FORMAT", "json, or text as on a terminal")
    group = parser.add_argument_group("limits on a model file")
    for name, summary in _MODEL_LIMITS.items():
        default = getattr(defaults.model_limits, f"max_{name}")
        add_flag(group, f"--max-model-{name}", _between(1), "N", summary, default)


def _settings(args: argparse.Namespace) -> Settings:
    given = vars(args)
    limits = ModelLimits(**{f"max_{name}": given[f"max_model_{name}"] for name in _MODEL_LIMITS})
    names = {field.name for field in dataclasses.fields(Settings)}
    return Settings(model_limits=limits, **{name: given[name] for name in names & given.keys()})


def run(args: argparse.Namespace) -> None:
    silence_grpc()
    import asyncio

    from phasestream_server import logs
    from phasestream_server.server import Server

    on_terminal = sys.stderr.isatty()
    logs.configure(
        args.log_level, args.log_format == "json" if args.log_format else not on_terminal
    )

    async def serve() -> bool:
        server, stop = Server(_settings(args)), asyncio.Event()
        # Handlers on the loop: with plain ones, open streams hang the shutdown (grpc/grpc#26123).
        for number in (signal.SIGTERM, signal.SIGINT):
            with contextlib.suppress(NotImplementedError):  # Windows has only Ctrl-C
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await server.run(stop, lambda address: print(f"listening on {address}", flush=True))
        return server.loading

    if asyncio.run(serve()):
        os._exit(0)  # or Python would wait for the thread that loads
