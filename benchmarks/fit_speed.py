"""The default fit's time beside that of release 1.0.0, and a round of its EM beside hmmlearn's."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
from hmmlearn.hmm import CategoricalHMM
from threadpoolctl import threadpool_limits

from benchmarks.release import ROOT, environment, released_tree
from benchmarks.results import Comparison, Figure, best_seconds, require
from benchmarks.traces import OPTIONS, trace_path
from phasestream_fitting import read_trace, threads
from phasestream_fitting.measures.score import stretches_of
from phasestream_fitting.regimes.bins import Binned
from phasestream_fitting.regimes.growth import grow
from phasestream_fitting.regimes.hidden_markov import Observations, Parameters
from phasestream_fitting.regimes.splitting import split_states
from phasestream_fitting.result import silent

LONG = "bc-paug89-gaps.txt.gz"
SHORT = (
    "https-capture.csv.gz",
    "mooncake-conversation.csv.gz",
    "NASA-iPSC-1993-3.1-cln.swf.gz",
    "AzureLLMInferenceTrace_conv.csv",
)
# Prints each fit's seconds, then the peak memory. The first fit only compiles the kernels.
FITS = """
import json, resource, sys, time
from phasestream_fitting import fit, read_trace
for path, options in json.loads(sys.argv[1]):
    trace = read_trace(path, **options)
    start = time.perf_counter()
    fit(trace)
    print(time.perf_counter() - start)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
EM_ROWS, EM_STATES = 100_000, 64


def timed_fits(tree: Path, names: list[str]) -> list[float]:
    traces = json.dumps([(str(trace_path(name)), OPTIONS[name]) for name in names])
    command = [sys.executable, "-c", FITS, traces]
    return list(map(float, subprocess.check_output(command, env=environment(tree)).split()))


def whole_fits() -> Iterator[Comparison | Figure]:
    names = ["Verizon-LTE-short.down", *SHORT, LONG]
    with released_tree() as release:
        ours, theirs = timed_fits(ROOT, names), timed_fits(release, names)
    for i, name in enumerate(names[1:], 1):
        yield Comparison(f"fit {name}", "release 1.0.0", ours[i], theirs[i], 1 + (name != LONG))
    yield Figure("peak memory", ours[-1], "MB", at_most=1000)


def em_round(what: str, seen: Observations, start: Parameters) -> Comparison:
    """From the same parameters, on the same stretches, each on one thread."""
    stretches = stretches_of((EM_ROWS,), 1000)
    codes, lengths = seen.codes.astype(np.int64), [1000] * len(stretches)
    scores = []

    def ours() -> None:
        counts, score = seen.expected_counts(start, stretches)
        seen.normalized(counts, 1)
        scores.append(score)

    def theirs() -> None:
        peer = CategoricalHMM(EM_STATES, n_iter=1, init_params="", implementation="scaling")
        peer.startprob_ = np.full(EM_STATES, 1 / EM_STATES)
        peer.transmat_, peer.emissionprob_ = (
            part / part.sum(axis=1, keepdims=True)
            for part in (start.transitions.astype(float), start.emissions.T.astype(float))
        )
        scores.append(peer.fit(codes, lengths).monitor_.history[-1] / EM_ROWS)

    with threadpool_limits(1), patch.object(threads, "_MOST_THREADS", 1):
        seconds = best_seconds(ours, theirs, repeats=3)
    require(np.ptp(scores) < 0.002, "the same log-likelihood")
    return Comparison(f"a round of EM, {what}", "hmmlearn", seconds[0], seconds[1], 10, EM_ROWS)


def measure() -> Iterator[Comparison | Figure]:
    gaps = read_trace(trace_path(LONG)).values[:EM_ROWS, 0]
    seen, stretches = Observations.of([Binned.of(gaps)]), stretches_of((EM_ROWS,), 1000)
    half, whole = (
        grow(seen, stretches, stretches, states, 0, silent).model
        for states in (EM_STATES // 2, EM_STATES)
    )
    yield em_round("the first of 64 states", seen, split_states(seen, half, stretches, EM_STATES))
    yield em_round("the last of 64 states", seen, whole)
    yield from whole_fits()
