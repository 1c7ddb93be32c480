"""The time to a first row, beside Python importing the libraries that any sampler needs."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

from benchmarks.results import Comparison, Figure, best_seconds, require
from phasestream.bundled import FOLDER

IMPORTS = ["-c", "import numpy, scipy.special, numba; print()"]
COMMAND = ["-m", "phasestream_cli"]
SERVE = [*COMMAND, "serve", "--listen", "127.0.0.1:0"]


def run(words: list[str], cache: str) -> None:
    """Until Python ends, or the server says that it is ready."""
    env = os.environ | {"NUMBA_CACHE_DIR": cache}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    with subprocess.Popen(
        [sys.executable, *words], env=env, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        assert process.stdout
        output = process.stdout.readline() if words == SERVE else process.stdout.read()
        if words == SERVE:
            process.terminate()
    require(process.returncode == 0 and output, f"{' '.join(words)} succeeds")


def children_seconds() -> float:
    """The processor time of the children that have ended."""
    used = os.times()
    return used.children_user + used.children_system


def sample(model: str) -> list[str]:
    return [*COMMAND, "sample", str(FOLDER / f"{model}.json"), "-n", "1", "--seed", "1"]


def measure() -> Iterator[Comparison | Figure]:
    with tempfile.TemporaryDirectory() as cache:
        warm = sample("bellcore"), [*COMMAND, "--help"], IMPORTS
        run(warm[0], cache)
        ours, helping, imports = best_seconds(
            *(partial(run, words, cache) for words in warm), repeats=7, clock=children_seconds
        )
    peer = "importing NumPy, SciPy and numba"
    yield Comparison("sample one row, cache warm", peer, ours, imports, 0.4, aim=0.76)
    yield Comparison("--help", peer, helping, imports, 3)
    cold = {
        "first sample of bellcore": (sample("bellcore"), 22),
        "first sample of short-stay-week": (sample("short-stay-week"), 35),
        "first serve of the bundled models": (SERVE, 80),
    }
    for work, (words, most) in cold.items():
        with tempfile.TemporaryDirectory() as empty:
            began = time.perf_counter()
            (used,) = best_seconds(partial(run, words, empty), repeats=1, clock=children_seconds)
            times = f"{time.perf_counter() - began:.1f} s, {used:.1f} s of processor time"
        yield Figure(f"{work} ({times})", used / imports, "times those imports", at_most=most)
