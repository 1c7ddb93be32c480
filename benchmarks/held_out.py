"""The default fit, a replay and the peers: from the first half of a trace, judged on the second.

All rows are scaled to the second half's means, as a user would set the load.
"""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from arch.bootstrap import StationaryBootstrap, optimal_block_length
from hmmlearn.hmm import GaussianHMM
from tick.hawkes import HawkesSumExpKern, SimuHawkesSumExpKernels

from benchmarks.default_fit import judged, streams
from benchmarks.results import Figure
from benchmarks.traces import OPTIONS, trace_path
from phasestream.arrays import Floats
from phasestream_fitting import Trace, fit, read_trace
from phasestream_fitting.measures import Yardstick

ROWS = 4_000_000  # from ours and the bootstrap
PEER_ROWS = 50_000  # at most to the slow peers; they give four times as many


def ours(seen: Trace) -> list[Floats]:
    return streams(fit(seen).model, rows=ROWS // 8)


def replay(seen: Trace) -> list[Floats]:
    return [judged(seen.values)]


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
    "a replay": replay,
    "arch's stationary bootstrap": bootstrap,
    "hmmlearn": hidden_markov,
    "tick's Hawkes process": hawkes,
}


def measure() -> Iterator[Figure]:
    warnings.simplefilter("ignore")  # the peers' remarks on convergence
    found: dict[str, list[float]] = {name: [] for name in SOURCES}
    for name, options in OPTIONS.items():
        trace = read_trace(trace_path(name), **options)
        middle = len(trace.values) // 2
        seen, later = trace.part([(0, middle)]), judged(trace.values[middle:])
        queues = Yardstick.of_rows(later).queues
        assert queues
        scale = later.mean(axis=0) / judged(seen.values).mean(axis=0)
        for source, make in SOURCES.items():
            found[source].append(queues.distance([rows * scale for rows in make(seen)]))
            yield Figure(f"{name}, {source}", found[source][-1])
    means = {source: float(np.mean(each)) for source, each in found.items()}
    yield from (Figure(f"mean queue distance of {source}", means[source]) for source in SOURCES)
    ratio = means["the default fit"] / means["a replay"]
    yield Figure("the default fit's, over the replay's", ratio, at_most=1.0, aim=0.85)
