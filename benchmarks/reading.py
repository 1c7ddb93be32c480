"""Reading traces: speed beside NumPy, and cost and memory from one to ten million rows."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from scipy.signal import lfilter

from benchmarks.results import Comparison, Figure, best_seconds, require
from benchmarks.traces import trace_path
from phasestream_fitting import read_trace

MILLION = 1_000_000
READ = "import sys, phasestream_fitting as f; print(len(f.read_trace(sys.argv[1]).values))"
# A child's peak memory starts at its parent's, so a small process stands between.
WATCH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime)
print(used.ru_maxrss)
"""


def write_trace(path: Path, rows: int) -> None:
    """Bursty stamps in epoch seconds, to the microsecond, and sizes that depend on the gaps."""
    random = np.random.default_rng(1)
    load = lfilter([0.14], [1, -0.99], random.standard_normal(rows + 1))
    gaps = random.exponential(0.003 * np.exp(-0.7 * load))
    sizes = np.clip(500 * np.exp(0.4 * load + 0.6 * random.standard_normal(rows + 1)), 64, 1518)
    stamps = np.round(1.7e9 + np.cumsum(gaps), 6)
    pyarrow.csv.write_csv(pa.table({"time": stamps, "bytes": sizes.astype(np.int64)}), path)


def run(*words: str | Path) -> tuple[float, float, str]:
    """The processor's seconds, the peak megabytes and the output of a Python process."""
    command = [sys.executable, "-c", WATCH, sys.executable, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    require(done.returncode == 0, f"the command succeeds: {done.stderr}")
    *output, seconds, peak = done.stdout.splitlines()
    megabytes = int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6
    return float(seconds), megabytes, "\n".join(output)


def measure() -> Iterator[Comparison | Figure]:
    path = trace_path("bc-paug89-gaps.txt.gz")
    require(np.array_equal(read_trace(path).values[:, 0], np.loadtxt(path)), "both read the same")
    ours, peer = best_seconds(
        lambda: read_trace(path), lambda: np.loadtxt(path), clock=time.process_time
    )
    yield Comparison("read BC-pAug89, a million gzipped gaps", "numpy.loadtxt", ours, peer, 0.25)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sizes = (MILLION // 50, MILLION, 10 * MILLION)
        tiny, small, large = (folder / f"{rows}.csv" for rows in sizes)
        for file, rows in zip((tiny, small, large), sizes, strict=True):
            write_trace(file, rows)

        seconds, peak, output = run("-c", READ, large)
        require(int(output) == 10 * MILLION, "every row is read")
        yield Figure("read 10 million rows of stamps and sizes", seconds, "s")
        yield Figure("its peak memory", peak, "MB", at_most=900)

        fit = ("-m", "phasestream_cli", "fit", "-o", folder / "model.json")
        run(*fit, tiny)  # compiles the kernels
        base, _, _ = run(*fit, small)
        yield Figure("read and fit 1 million rows, default fit", base, "s")
        seconds, peak, _ = run(*fit, large)
        yield Figure(
            "read and fit 10 million rows, beside that", seconds / base, "x", at_most=16, aim=12
        )
        yield Figure("its peak memory", peak, "MB", at_most=2000)
