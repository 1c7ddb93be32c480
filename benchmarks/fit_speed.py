"""A round of the hidden chains' EM, beside hmmlearn's."""

from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
from hmmlearn.hmm import CategoricalHMM
from threadpoolctl import threadpool_limits

from benchmarks.results import Comparison, best_seconds, require
from benchmarks.traces import trace_path
from phasestream_fitting import read_trace, threads
from phasestream_fitting.regimes.bins import Binned
from phasestream_fitting.regimes.growth import grow
from phasestream_fitting.regimes.hidden_markov import Observations, Parameters, stretches_of
from phasestream_fitting.regimes.splitting import split_states
from phasestream_fitting.result import silent

LONG = "bc-paug89-gaps.txt.gz"
EM_ROWS, EM_STATES = 100_000, 64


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


def measure() -> Iterator[Comparison]:
    gaps = read_trace(trace_path(LONG)).values[:EM_ROWS, 0]
    seen, stretches = Observations.of([Binned.of(gaps)]), stretches_of((EM_ROWS,), 1000)
    half, whole = (
        grow(seen, stretches, stretches, states, 0, silent)
        for states in (EM_STATES // 2, EM_STATES)
    )
    yield em_round("the first of 64 states", seen, split_states(seen, half, stretches, EM_STATES))
    yield em_round("the last of 64 states", seen, whole)
