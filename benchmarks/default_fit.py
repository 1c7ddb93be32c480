"""How close the default fit comes to the public traces that it was fitted to."""

from collections.abc import Iterator

import numpy as np

from benchmarks.results import Figure
from benchmarks.traces import OPTIONS, trace_path
from phasestream import Model
from phasestream.arrays import Floats
from phasestream.naming import in_words
from phasestream_fitting import Trace, fit, read_trace
from phasestream_fitting.measures import Queue, Yardstick

# For the means over all traces. One trace's figures move by a third with the seed.
FLOORS = {"queues": 0.050, "pattern": 0.11, "counts": 0.021, "other queues": 0.065}
AIMS = {"queues": 0.042, "pattern": 0.096, "counts": 0.017}
# The fit sees none of these.
OTHER_QUEUES = [Queue(0.6, 5), Queue(0.6, 200), Queue(0.7, 35), Queue(0.9, 20), Queue(0.9, 300)]
OTHER_QUEUES += [Queue(0.7, 40, servers=8)]
WIRE_SECONDS_PER_BYTE = 0.72e-6  # nine tenths of a byte's time at 10 Mbit/s


def judged(rows: Floats) -> Floats:
    """The gap and the first other column."""
    return np.ascontiguousarray(rows[:, :2])


def streams(model: Model, seed: int = 1, rows: int = 500_000) -> list[Floats]:
    return [judged(model.sample(rows, seed=seed, stream=i)) for i in range(8)]


def distances(trace: Trace, model: Model) -> Floats:
    """In the order of `FLOORS`, each the mean of three seeds."""
    yardstick = Yardstick.of_rows(judged(trace.values))
    others = Yardstick.of_rows(judged(trace.values), queues=OTHER_QUEUES).queues
    measures = [
        one for one in (yardstick.queues, yardstick.pattern, yardstick.counts, others) if one
    ]
    each = (streams(model, seed) for seed in (1, 2, 3))
    return np.asarray(np.mean([[one.distance(runs) for one in measures] for runs in each], axis=0))


def particulars(name: str, trace: Trace, model: Model) -> Iterator[Figure]:
    yield Figure("  file", len(model.dumps()) / 1000, "KB", at_most=256)
    errors = np.abs(model.means / trace.values.mean(axis=0) - 1)
    yield Figure("  worst error of a mean", 100 * errors.max(), "%", at_most=1)
    worst = Yardstick.of_rows(judged(trace.values)).distribution.distances(streams(model)).max()
    if model.stationary:  # exact, where a clock's marginals come from a short simulation
        worst = Yardstick(trace).distribution.exact_distances(model).max()
    aim = 0.005 if model.stationary else 0.02
    yield Figure("  worst Kolmogorov distance", worst, at_most=1.5 * aim, aim=aim)
    if name == "bc-paug89-gaps.txt.gz" and (queues := Yardstick(trace).queues):
        losses = np.mean([queues.losses(streams(model, seed)) for seed in range(1, 6)], axis=0)
        factor = np.exp(np.abs(np.log(losses / queues.trace_losses)).max())
        yield Figure("  worst loss over five seeds, as a factor", factor, at_most=1.3)
    if name == "BC-pAug89-small.TL":
        gaps, sizes = np.vstack(streams(model)).T
        too_fast = np.mean(gaps < WIRE_SECONDS_PER_BYTE * sizes)
        yield Figure("  packets too fast for the wire", 100 * float(too_fast), "%", at_most=0.5)
    if name == "short-stay-2024.csv.gz":
        times = np.cumsum(model.sample(4_000_000, seed=1, start=0)[:, 0])
        hours = np.bincount((times // 3600).astype(int))[: 2000 * 168].reshape(-1, 7, 24)[:, :5]
        closed = hours.sum(axis=2) < np.median(hours.sum(axis=2)) / 3
        holes = hours[~closed][:, 8:14].min(axis=1) < 3
        yield Figure("  closed working days", 100 * closed.mean(), "%", at_most=4, at_least=1)
        yield Figure("  other working days with a hole", 100 * holes.mean(), "%", at_most=0.5)


def measure() -> Iterator[Figure]:
    found = []
    for name, options in OPTIONS.items():
        trace = read_trace(trace_path(name), **options)
        model = fit(trace).model
        found.append(distances(trace, model))
        queues, pattern, counts, others = found[-1]
        rest = f"pattern {pattern:.3f}, counts {counts:.3f}, other queues {others:.3f}"
        yield Figure(f"{name}, {in_words(model)} ({rest}): queues", queues)
        yield from particulars(name, trace, model)
    for (what, floor), mean in zip(FLOORS.items(), np.mean(found, axis=0), strict=True):
        yield Figure(f"mean distance of {what}", mean, at_most=floor, aim=AIMS.get(what))
