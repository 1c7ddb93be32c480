"""Identities on seven public cases: their likeness, their queues, caches, growth and cost.

The caches are those of libcachesim, with objects of one size. Their error is the mean difference
in hit ratio over five sizes, from 1% to half of the trace's identities.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import libcachesim
import numpy as np
from scipy import optimize, special

import phasestream
from benchmarks.results import Comparison, Figure, best_seconds
from benchmarks.traces import trace_path
from phasestream.arrays import Floats
from phasestream.visits.recent import BLOCKS
from phasestream_fitting import Trace, read_trace
from phasestream_fitting.fitter import fit_again
from phasestream_fitting.measures.anonymous import without_identities
from phasestream_fitting.measures.identities import Recurrence, dense_codes
from phasestream_fitting.measures.queues import STANDARD_QUEUES, Queues
from phasestream_fitting.options import FitOptions

CASES: dict[str, tuple[str, Any, Any, Any]] = {  # the file, its stamps, the work and the identity
    "EPA clients": ("epa-http.csv.gz", "time", "bytes", "client"),
    "EPA URLs": ("epa-http.csv.gz", "time", "bytes", "url"),
    "NASA users": ("NASA-iPSC-1993-3.1-cln.swf.gz", 2, 4, 12),
    "Mooncake": ("mooncake-prefixes.csv.gz", "time", "input_tokens", "conversation"),
    "ACN users": ("acn-charging.csv.gz", "time", "hours", "user"),
    "CloudPhysics": ("cloudphysics.csv.gz", "time", "bytes", "block"),
    "flows": ("flows-capture.csv.gz", "time", "bytes", "flow"),
}
CACHED = "EPA URLs", "CloudPhysics", "ACN users"
POLICIES = "LRU", "FIFO", "LFU", "S3FIFO"
GROWTH = {"Mooncake": 0.05, "EPA clients": 0.10}


def _fitted(trace: Trace) -> phasestream.Model:
    return fit_again(trace, FitOptions(), None).model


@cache
def _case(name: str) -> tuple[Trace, phasestream.Model]:
    file, stamps, work, identity = CASES[name]
    zone: dict[str, Any] = {"time_zone": "UTC"} if file.startswith("acn") else {}
    trace = read_trace(trace_path(file), time=stamps, columns=[work], identity=identity, **zone)
    return trace, _fitted(trace)


def _queue_distance(trace: Trace, model: phasestream.Model, load: float = 1.0) -> float:
    runs = [model.sample(500_000, seed=1, stream=k, load=load)[:, :2] for k in range(8)]
    return Queues(without_identities(trace), STANDARD_QUEUES).distance(runs)


def _runs(name: str, count: int) -> list[Floats]:
    trace, model = _case(name)
    return [model.sample(len(trace.values), seed=1, stream=k) for k in range(count)]


def _likeness() -> Iterator[Figure | Comparison]:
    figures, plain_models = [], {}
    for name, (file, *_) in CASES.items():
        trace, model = _case(name)
        if file not in plain_models:
            inner: Any = model
            is_plain = model.kind == "identities"
            plain_models[file] = inner.inner if is_plain else _fitted(without_identities(trace))
        measure, plain = Recurrence(*trace.values[:, [0, -1]].T), plain_models[file]
        found = measure.distances(measure.read(*run[:, [0, -1]].T) for run in _runs(name, 16))
        queues = _queue_distance(trace, model), _queue_distance(trace, plain)
        figures.append([*map(float, found), queues[0] - queues[1]])
        words = "returns {1:.3f}, popularity {2:.3f}, queues {3:.3f} for {4:.3f}"
        what = f"{name} ({model.kind}; {words.format(*found, *queues)}), reuse"
        yield Figure(what, float(found.reuse), at_most=0.04, aim=0.02)
        fills = (
            partial(one.sampler(1).fill, np.zeros((2**17, len(one.columns))))
            for one in (model, plain)
        )
        ours, peer = best_seconds(*fills, repeats=12, clock=time.thread_time)
        yield Comparison(f"{name}, a row", "without identities", ours, peer, 0.17, 2**17, aim=0.25)
    bounds = {"reuse": 0.02, "returns": 0.06, "popularity": 0.10, "added queue distance": 0.015}
    for (what, bound), mean in zip(bounds.items(), np.mean(figures, axis=0), strict=True):
        yield Figure(f"mean {what}", float(mean), at_most=bound, aim=bound / 2)


def _hit_ratios(names: Floats, sizes: Floats) -> Floats:
    """By policy and size."""
    request, codes, found = libcachesim.Request(), (dense_codes(names) + 1).tolist(), []
    request.obj_size = 1
    for policy in POLICIES:
        for size in sizes:
            simulated, hits = getattr(libcachesim, policy)(cache_size=int(size), hashpower=16), 0
            for request.obj_id in codes:
                hits += simulated.get(request)
            found.append(hits / len(codes))
    return np.reshape(found, (len(POLICIES), -1))


def _zipf(names: Floats, random: np.random.Generator) -> Floats:
    """Independent draws among as many identities, with the most likely exponent."""
    counts = np.sort(np.bincount(dense_codes(names)))[::-1]
    logs = np.log(np.arange(1, len(counts) + 1))
    exponent = optimize.minimize_scalar(
        lambda x: -counts @ special.log_softmax(-x * logs), bounds=(0, 4)
    ).x
    return random.choice(len(counts), len(names), p=special.softmax(-exponent * logs)).astype(float)


def _caches() -> Iterator[Figure]:
    random = np.random.default_rng(1)
    for name in CACHED:
        names = _case(name)[0].values[:, -1]
        sizes = np.maximum(np.geomspace(0.01, 0.5, 5) * len(np.unique(names)), 20)
        sources = (
            [run[:, -1] for run in _runs(name, 4)],
            [random.permutation(names)],
            [_zipf(names, random)],
        )
        real = _hit_ratios(names, sizes)
        errors = [
            np.abs(np.mean([_hit_ratios(run, sizes) for run in runs], axis=0) - real).mean(axis=1)
            for runs in sources
        ]
        for policy, ours, shuffled, zipf in zip(POLICIES, *errors, strict=True):
            what = f"{name}, {policy} (shuffled {shuffled:.3f}, Zipf {zipf:.3f}), error"
            yield Figure(what, float(ours), at_most=0.07, aim=0.03)


def _growth() -> Iterator[Figure]:
    """A model of a random quarter of the identities, at the load that gives the whole's rate."""
    for name, aim in GROWTH.items():
        trace, found = _case(name)[0], []
        for seed in range(4):
            codes = dense_codes(trace.values[:, -1])
            kept = (np.random.default_rng(seed).random(codes.max() + 1) < 0.25)[codes]
            rows = trace.values[kept]
            rows[:, 0] = np.diff(np.cumsum(trace.values[:, 0])[kept], prepend=0)
            model = _fitted(replace(trace, values=rows, group_lengths=(len(rows),)))
            found.append(_queue_distance(trace, model, model.means[0] / trace.values[:, 0].mean()))
        what = f"{name}, growth from a quarter ({min(found):.3f} to {max(found):.3f})"
        yield Figure(what, float(np.mean(found)), at_most=1.3 * aim, aim=aim)


def _resuming() -> Iterator[Figure]:
    model: Any = _case("Mooncake")[1]
    sampler = model.sampler(1, load=0.999 * model.largest_load)
    sampler.skip(2_000_000)

    def resume() -> None:
        BLOCKS.clear()
        model.resume(sampler.checkpoint()).take(1)

    seconds = best_seconds(resume, clock=time.thread_time)[0]
    yield Figure("Mooncake, resuming at the largest load", seconds, "s", 0.4, aim=0.25)
    sizes = (len(_case(name)[1].sampler(1).checkpoint()) for name in CASES)
    yield Figure("the largest checkpoint", max(sizes) / 1000, "KB", 64)


def measure() -> Iterator[Figure | Comparison]:
    for part in _likeness, _resuming, _growth, _caches:
        yield from part()
