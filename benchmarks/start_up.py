"""The time to a first row on a cold kernel cache, beside that of release 1.0.0 from git."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.release import ROOT, environment, released_tree
from benchmarks.results import Comparison, Figure, require

BUNDLED = Path("core/phasestream/bundled")


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    output: str


def cost(tree: Path, words: list[str], cache: str | None = None) -> Cost:
    """Until the command ends, or the server says that it is ready. By default the cache is cold."""
    with tempfile.TemporaryDirectory() as empty:
        env = environment(tree) | {"NUMBA_CACHE_DIR": cache or empty}
        before, began = os.times(), time.perf_counter()
        command = [sys.executable, "-m", "phasestream_cli", *words]
        with subprocess.Popen(
            command, env=env, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as process:
            assert process.stdout
            output = process.stdout.readline() if words[0] == "serve" else process.stdout.read()
            seconds = time.perf_counter() - began
            if words[0] == "serve":
                process.terminate()
        after = os.times()
    require(process.returncode == 0 and output, f"{words[0]} succeeds")
    used = after.children_user + after.children_system
    return Cost(seconds, used - before.children_user - before.children_system, output)


def sample(model: Path) -> list[str]:
    return ["sample", str(model), "-n", "1", "--seed", "1"]


def halved(work: str, ours: Cost, theirs: Cost) -> Iterator[Comparison]:
    yield Comparison(work, "release 1.0.0", ours.seconds, theirs.seconds, 2)
    seconds = ours.processor_seconds, theirs.processor_seconds
    yield Comparison("  its processor time", "release 1.0.0", *seconds, None)


def measure() -> Iterator[Comparison | Figure]:
    with released_tree() as release, tempfile.TemporaryDirectory() as cache:
        words = sample(ROOT / BUNDLED / "bellcore.json")
        ours, theirs = cost(ROOT, words, cache), cost(release, words)
        require(ours.output == theirs.output, "the same row")
        yield from halved("first sample of bellcore", ours, theirs)
        for model in sorted((ROOT / BUNDLED).glob("*.json")):
            if not (release / BUNDLED / model.name).exists():  # the release took as long for any
                yield from halved(
                    f"first sample of {model.stem}", cost(ROOT, sample(model)), theirs
                )
        serve = ["serve", "--listen", "127.0.0.1:0"]
        yield from halved(
            "first serve of the bundled models", cost(ROOT, serve), cost(release, serve)
        )
        yield Figure("sample, warm cache", cost(ROOT, words, cache).seconds, "s")
        yield Figure("--help", cost(ROOT, ["--help"]).seconds, "s")
