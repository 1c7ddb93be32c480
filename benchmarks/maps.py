"""Sampling and fitting MAPs, beside BuTools, and beside R's mapfit where that is installed."""

import shutil
import subprocess
import time
from collections.abc import Iterator

import numpy as np
from line_solver.lib.thirdparty.butools.fitting import MAPFromTrace
from line_solver.lib.thirdparty.butools.map import SamplesFromMAP

from benchmarks.results import Comparison, Figure, best_seconds, processor_seconds, require
from benchmarks.traces import trace_path
from phasestream import MarkovianArrivalProcess
from phasestream.arrays import Floats
from phasestream_fitting import fit

_SHAPES = [1, 2, 2]
_MAPFIT = """
if (!requireNamespace("mapfit", quietly = TRUE)) quit(status = 3)
gaps <- scan(file("stdin"), quiet = TRUE)
start <- mapfit::erhmm(shape = c(1, 2, 2))
time <- system.time(result <- mapfit::mapfit.point(map = start, x = cumsum(gaps)))
cat(sprintf("%.6f %.6f", time[["elapsed"]], result$llf))
"""


def measure() -> Iterator[Comparison | Figure]:
    yield from _sampling()
    yield from _fitting()


def _sampling() -> Iterator[Comparison]:
    model = MarkovianArrivalProcess(
        [[-3.721, 0.5, 0.02], [0.1, -1.206, 0.005], [0.001, 0.002, -0.031]],
        [[0.2, 3.0, 0.001], [1.0, 0.1, 0.001], [0.005, 0.003, 0.02]],
    )
    rows, matrices = 200_000, (np.matrix(model.d0), np.matrix(model.d1))
    drawn = [model.sample(rows, seed=1)[:, 0]]
    np.random.seed(1)  # noqa: NPY002 (BuTools draws from the global generator)
    times = best_seconds(
        lambda: model.sample(rows, seed=1),
        lambda: drawn.append(SamplesFromMAP(*matrices, rows)),
        repeats=3,
        clock=time.thread_time,
    )
    for gaps in drawn:
        below = np.mean(gaps <= model.marginal.icdf([[0.5], [0.99]]), axis=1)
        lag_one = np.corrcoef(gaps[:-1], gaps[1:])[0, 1]
        require(np.allclose(below, [0.5, 0.99], atol=0.005), "both draw the MAP's marginal")
        require(abs(lag_one - model.correlations(1).item()) < 0.05, "both draw its correlation")
    work = "sample the papers' MAP(3)"
    yield Comparison(work, "BuTools SamplesFromMAP", times[0], times[1], floor=100, items=rows)

    stiff = MarkovianArrivalProcess.mmpp([[-1e9, 1e9], [1e9, -1e9]], [0.5, 1.5])
    (seconds,) = best_seconds(lambda: stiff.sample(rows, seed=1), clock=time.thread_time)
    work = "sample an MMPP with 10^9 silent transitions a row"
    yield Comparison(work, "that MAP(3)", seconds, times[0], floor=0.2, items=rows)


def _fitting() -> Iterator[Comparison | Figure]:
    whole = np.loadtxt(trace_path("bc-paug89-gaps.txt.gz"))
    whole /= whole.mean()
    gaps = whole[:20_000]
    seconds, likelihood = _our_fit(gaps)
    theirs: list[float] = []
    peer_seconds = processor_seconds(
        lambda: theirs.append(MAPFromTrace(gaps, _SHAPES)[-1] * len(gaps))
    )
    work = "MAP EM, shapes 1,2,2, 20,000 rows"
    yield Comparison(work, "BuTools MAPFromTrace", seconds, peer_seconds, floor=70, aim=100)
    yield Figure(
        f"{work}, log-likelihood above that of BuTools", likelihood - theirs[0], at_least=-2
    )
    yield from _beside_mapfit(work, gaps, seconds, likelihood)

    work = "MAP EM, shapes 1,2,2, all of BC-pAug89"
    seconds, likelihood = _our_fit(whole)
    yield Figure(work, seconds, "s")
    yield from _beside_mapfit(work, whole, seconds, likelihood)


def _our_fit(gaps: Floats) -> tuple[float, float]:
    """Seconds and log-likelihood of the whole fit, with all its starts."""
    model = fit(gaps, kind="map", method="em", shapes=_SHAPES).model  # also loads the kernels
    seconds = processor_seconds(
        lambda: fit(gaps, kind="map", method="em", shapes=_SHAPES), repeats=3
    )
    return seconds, model.fit["log_likelihood"]


def _beside_mapfit(
    work: str, gaps: Floats, seconds: float, likelihood: float
) -> Iterator[Comparison]:
    if not (rscript := shutil.which("Rscript")):
        return
    numbers = "\n".join(map(repr, gaps.tolist()))
    done = subprocess.run([rscript, "-e", _MAPFIT], input=numbers, capture_output=True, text=True)
    if done.returncode == 3:
        return
    require(done.returncode == 0, f"mapfit runs: {done.stderr}")
    peer_seconds, theirs = map(float, done.stdout.split()[-2:])
    require(likelihood > theirs - 2, "our log-likelihood is at least that of mapfit")
    yield Comparison(work, "mapfit", seconds, peer_seconds, floor=2)
