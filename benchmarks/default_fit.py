"""How closely the default fit reproduces the public traces' queues, in and out of sample."""

import resource
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from line_solver.lib.thirdparty.butools.fitting import PHFromTrace

from benchmarks.results import Comparison, Figure, best_seconds
from benchmarks.traces import trace_path
from phasestream import GaussianModel, Model
from phasestream.arrays import Floats
from phasestream_fitting import Trace, fit, read_trace
from phasestream_fitting.queues import Queue, lengths_in_queues, total_variation
from phasestream_fitting.synthetic import bursty_packets

STANDARD = [Queue(0.5, 10), Queue(0.8, 10), Queue(0.5, 50), Queue(0.8, 50), Queue(0.8, 500)]
# The fit sees none of these.
OTHER = [
    Queue(0.35, 20),
    Queue(0.6, 5),
    Queue(0.6, 200),
    Queue(0.7, 35),
    Queue(0.9, 20),
    Queue(0.9, 300),
]
SEEDS = range(1, 6)
TRACES: dict[str, tuple[dict[str, Any], float]] = {
    "bc-paug89-gaps.txt.gz": ({}, 0.045),
    "BC-pAug89-small.TL": ({"time": 1, "columns": [2]}, 0.075),
    "AzureLLMInferenceTrace_conv.csv": (
        {"time": "TIMESTAMP", "columns": ["ContextTokens", "GeneratedTokens"]},
        0.070,
    ),
    "Verizon-LTE-short.down": ({"time": 1}, 0.075),
    "NASA-iPSC-1993-3.1-cln.swf.gz": ({"time": 2, "columns": [4, 5]}, 0.085),
}


def work(rows: Floats) -> Floats:
    return rows[:, 1] if rows.shape[1] > 1 else np.ones(len(rows))


def compare(trace: Floats, runs: Sequence[Floats], queues: Sequence[Queue]) -> tuple[float, Floats]:
    """Queue distance and loss ratios, with servers whose speed gives the trace its load."""
    paces = [queue.load * trace[:, 0].mean() / work(trace).mean() for queue in queues]
    places = [queue.places for queue in queues]
    wanted, *each = (
        lengths_in_queues(rows[:, 0], work(rows), paces, places) for rows in (trace, *runs)
    )
    found = [np.mean(shares, axis=0) for shares in zip(*each, strict=True)]
    ratios = [a[-1] / max(b[-1], 1e-12) for a, b in zip(found, wanted, strict=True)]
    return float(np.mean(list(map(total_variation, found, wanted)))), np.array(ratios)


def streams(model: Model, seed: int = 1) -> list[Floats]:
    return [model.sample(500_000, seed=seed, stream=i) for i in range(8)]


def independent(model: Model) -> Model:
    return GaussianModel(model.columns)


def in_sample(name: str, trace: Trace, limit: float) -> Iterator[Comparison | Figure]:
    start = time.perf_counter()
    model = fit(trace).model
    seconds = time.perf_counter() - start
    yield Figure(f"{name}: fit", seconds, "s")
    if len(trace.values) >= 999_999:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        yield Figure("  peak memory", peak, "MB", at_most=1000)
        gaps = trace.values[:, 0] / trace.values[:, 0].mean()
        (peer_seconds,) = best_seconds(lambda: PHFromTrace(gaps, 5), repeats=1)
        yield Comparison("  the whole fit", "BuTools, a 5-phase marginal", seconds, peer_seconds, 1)
    yield Figure("  model file", len(model.dumps()) / 1000, "KB", at_most=100)
    scores = [compare(trace.values, streams(model, seed), STANDARD) for seed in SEEDS]
    distances = [distance for distance, _ in scores]
    yield Figure("  queue distance, mean of the seeds", float(np.mean(distances)), at_most=limit)
    yield Figure("  worst seed", max(distances), at_most=limit)
    if name.startswith("bc-paug89-gaps"):
        worst = np.exp(np.abs(np.log([ratios for _, ratios in scores])).max())
        yield Figure("  worst loss of any seed, as a factor", worst, at_most=1.5)
    yield Figure("  other queues", compare(trace.values, streams(model), OTHER)[0])
    yield Figure("  independent", compare(trace.values, streams(independent(model)), STANDARD)[0])


def out_of_sample(trace: Trace) -> Iterator[Figure]:
    """Time and work are rescaled to the second half's means, as a study sets its own load."""
    first, second = np.array_split(trace.values, 2)
    model = fit(replace(trace, values=first, group_lengths=(len(first),))).model
    scale = second.mean(axis=0) / first.mean(axis=0)
    sources = {"model": streams(model), "independent": streams(independent(model)), "rows": [first]}
    for label, runs in sources.items():
        distance, _ = compare(second, [rows * scale for rows in runs], STANDARD)
        yield Figure(f"  second half against the first half's {label}", distance)


def measure() -> Iterator[Comparison | Figure]:
    fit(bursty_packets(2000, seed=1)[:, :1])  # compiles the kernels
    for name, (options, limit) in TRACES.items():
        trace = read_trace(trace_path(name), **options)
        yield from in_sample(name, trace, limit)
        yield from out_of_sample(trace)
