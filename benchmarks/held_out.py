"""The default fit and its peers: fitted to every other twentieth of a trace, judged on the rest."""

import warnings
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from arch.bootstrap import StationaryBootstrap, optimal_block_length
from hmmlearn.hmm import GaussianHMM
from tick.hawkes import HawkesSumExpKern, SimuHawkesSumExpKernels

from benchmarks.default_fit import CLOCK_TARGETS, distances, judged, streams
from benchmarks.results import Figure
from benchmarks.traces import OPTIONS, trace_path
from phasestream.arrays import Floats
from phasestream_fitting import Trace, fit, read_trace
from phasestream_fitting.measures import Yardstick

ROWS = 2_000_000  # from ours and the bootstrap
PEER_ROWS = 50_000  # at most to the slow peers; they give four times as many


def ours(seen: Trace) -> list[Floats]:
    return streams(fit(seen).model, rows=ROWS // 8)


def bootstrap(seen: Trace) -> list[Floats]:
    """With the block length that arch recommends for the gaps."""
    rows = judged(seen.values)
    block = max(float(optimal_block_length(rows[:, 0])["stationary"].iloc[0]), 1.0)
    source = StationaryBootstrap(round(block), rows, seed=1)
    return [np.vstack([data[0] for data, _ in source.bootstrap(-(-ROWS // len(rows)))])]


def spread_sample(rows: Floats) -> Floats:
    return np.vstack([part[: PEER_ROWS // 10] for part in np.array_split(rows, 10)])


def hidden_markov(seen: Trace) -> list[Floats]:
    """16 Gaussian states for the logarithms, scaled back to the rows' means."""
    rows = judged(seen.values)
    offset = 0.01 * rows.mean(axis=0)
    model = GaussianHMM(16, n_iter=30, random_state=1, implementation="scaling")
    model.fit(np.log(spread_sample(rows) + offset))
    cumulative, random = np.cumsum(model.transmat_, axis=1), np.random.default_rng(1)
    states = np.zeros(4 * PEER_ROWS, np.intp)
    for i, u in enumerate(random.random(len(states) - 1)):  # its own sampler is far slower
        states[i + 1] = min(cumulative[states[i]].searchsorted(u), 15)
    deviations = np.sqrt(np.diagonal(model.covars_, axis1=1, axis2=2))
    made = (np.exp(random.normal(model.means_[states], deviations[states])) - offset).clip(0)
    return [made * rows.mean(axis=0) / made.mean(axis=0)]


def hawkes(seen: Trace) -> list[Floats]:
    """Five exponential kernels, from 0.1 to 1,000 mean gaps; the work is drawn independently."""
    rows, decays = judged(seen.values), 1 / np.geomspace(0.1, 1000, 5)
    gaps = spread_sample(rows)[:, 0]
    learner = HawkesSumExpKern(decays, penalty="none", max_iter=2000)
    learner.fit([[np.cumsum(gaps / gaps.mean() + 1e-6)]])
    weights = learner.adjacency * min(1, 0.99 / max(learner.adjacency.sum(), 1e-9))
    baseline = np.array([1 - weights.sum()])  # one event in a mean gap
    source = SimuHawkesSumExpKernels(
        weights, decays, baseline=baseline, max_jumps=4 * PEER_ROWS, seed=1, verbose=False
    )
    source.simulate()
    found = np.diff(source.timestamps[0])
    made = rows[np.random.default_rng(1).integers(len(rows), size=len(found))]
    made[:, 0] = found * rows[:, 0].mean() / found.mean()
    return [made]


SOURCES: dict[str, Callable[[Trace], list[Floats]]] = {
    "the default fit": ours,
    "arch's stationary bootstrap": bootstrap,
    "hmmlearn": hidden_markov,
    "tick's Hawkes process": hawkes,
}


def measure() -> Iterator[Figure]:
    warnings.simplefilter("ignore")  # the peers' remarks on convergence
    found: dict[str, list[float]] = {name: [] for name in SOURCES}
    for name, options in OPTIONS.items():
        if name in CLOCK_TARGETS:  # the peers have no clock
            continue
        trace = read_trace(trace_path(name), **options)
        parts = list(pairwise(np.linspace(0, len(trace.values), 21).astype(int).tolist()))
        seen, rest = trace.part(parts[::2]), judged(trace.part(parts[1::2]).values)
        yardstick = Yardstick.of_rows(rest)
        for source, make in SOURCES.items():
            queues, pattern, counts = distances(yardstick, make(seen))
            found[source].append(queues)
            yield Figure(f"{name}, {source} (pattern {pattern:.2f}, counts {counts:.3f})", queues)
    limit = float(np.mean(found["arch's stationary bootstrap"]))
    for source, each in found.items():
        most = limit if SOURCES[source] is ours else None
        yield Figure(f"mean queue distance of {source}", float(np.mean(each)), at_most=most)
