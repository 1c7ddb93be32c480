"""How close the default fit comes to the public traces that it was fitted to."""

from collections.abc import Iterator

import numpy as np

from benchmarks.results import Figure
from benchmarks.traces import OPTIONS, trace_path
from phasestream import Model
from phasestream.arrays import Floats
from phasestream_fitting import Trace, fit, read_trace
from phasestream_fitting.measures import Queue, Yardstick

# The greatest distances allowed: queues, pattern, counts.
TARGETS = {
    "bc-paug89-gaps.txt.gz": (0.030, 0.15, 0.015),
    "BC-pAug89-small.TL": (0.045, 0.33, 0.025),
    "AzureLLMInferenceTrace_conv.csv": (0.060, 0.05, 0.015),
    "Verizon-LTE-short.down": (0.055, 0.05, 0.025),
    "https-capture.csv.gz": (0.150, 0.10, 0.040),
    "mooncake-conversation.csv.gz": (0.015, 0.05, 0.015),
    "vr_mc_30mbps_60fps.csv": (0.015, 0.35, 0.010),
    "short-stay-2024.csv.gz": (0.045, 0.30, 0.015),
    "NASA-iPSC-1993-3.1-cln.swf.gz": (0.055, 0.27, 0.035),
}
CLOCK_TARGETS = {"short-stay-2024.csv.gz": 0.045, "NASA-iPSC-1993-3.1-cln.swf.gz": 0.19}
WEEK = 604_800
# The fit sees none of these.
OTHER_QUEUES = [Queue(0.6, 5), Queue(0.6, 200), Queue(0.7, 35), Queue(0.9, 20), Queue(0.9, 300)]
OTHER_QUEUES += [Queue(0.7, 40, servers=8)]
WIRE_SECONDS_PER_BYTE = 0.72e-6  # nine tenths of a byte's time at 10 Mbit/s


def judged(rows: Floats) -> Floats:
    """The gap and the first other column."""
    return np.ascontiguousarray(rows[:, :2])


def streams(model: Model, seed: int = 1, rows: int = 500_000) -> list[Floats]:
    return [judged(model.sample(rows, seed=seed, stream=i)) for i in range(8)]


def distances(yardstick: Yardstick, runs: list[Floats]) -> list[float]:
    measures = yardstick.queues, yardstick.pattern, yardstick.counts
    return [one.distance(runs) for one in measures if one]


def in_sample(name: str, trace: Trace) -> Iterator[Figure]:
    model, yardstick = fit(trace).model, Yardstick.of_rows(judged(trace.values))
    yield Figure(f"{name}, {model.process}: file", len(model.dumps()) / 1000, "KB", at_most=256)
    found = np.mean([distances(yardstick, streams(model, seed)) for seed in (1, 2, 3)], axis=0)
    runs = streams(model)
    independent = fit(trace, kind="iid", marginal="empirical").model
    plain = distances(yardstick, streams(independent, rows=100_000))
    for i, what in enumerate(("queues", "pattern", "counts")):
        yield Figure(f"  {what} (independent: {plain[i]:.3f})", found[i], at_most=TARGETS[name][i])
    others = Yardstick.of_rows(judged(trace.values), queues=OTHER_QUEUES).queues
    assert others
    yield Figure("  other queues", others.distance(runs))
    errors = np.abs(model.means / trace.values.mean(axis=0) - 1)
    yield Figure("  worst error of a mean", 100 * errors.max(), "%", at_most=1)
    worst = Yardstick(trace).distribution.exact_distances(model).max()
    yield Figure("  worst Kolmogorov distance", worst, at_most=0.005)
    if name == "bc-paug89-gaps.txt.gz" and (queues := yardstick.queues):
        losses = np.mean([queues.losses(streams(model, seed)) for seed in range(1, 6)], axis=0)
        factor = np.exp(np.abs(np.log(losses / queues.trace_losses)).max())
        yield Figure("  worst loss over five seeds, as a factor", factor, at_most=1.3)
    if name == "BC-pAug89-small.TL":
        gaps, sizes = np.vstack(runs).T
        too_fast = np.mean(gaps < WIRE_SECONDS_PER_BYTE * sizes)
        yield Figure("  packets too fast for the wire", 100 * float(too_fast), "%", at_most=0.5)


def later_weeks(trace: Trace, limit: float) -> Figure:
    """Fitted to the first half in whole weeks, and judged on the rest."""
    times = np.cumsum(trace.values[:, 0])
    cut = times[-1] // (2 * WEEK) * WEEK
    first = int(np.searchsorted(times, cut))
    model, rest = fit(trace.part([(0, first)])).model, trace.values[first:].copy()
    rest[0, 0] = times[first] - cut  # so that it begins at the same time of the week
    clock = Yardstick.of_rows(rest, period=WEEK).clock
    assert clock
    return Figure("  clock, on the later weeks", clock.distance(streams(model)), at_most=limit)


def measure() -> Iterator[Figure]:
    for name, options in OPTIONS.items():
        trace = read_trace(trace_path(name), **options)
        yield from in_sample(name, trace)
        if name in CLOCK_TARGETS:
            yield later_weeks(trace, CLOCK_TARGETS[name])
