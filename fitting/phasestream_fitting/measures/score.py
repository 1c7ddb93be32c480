"""One figure for how far a candidate is from a trace, by which a fit chooses among candidates."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.model import Model
from phasestream_fitting.measures.chance import FEWEST_RUNS
from phasestream_fitting.measures.measure import Distance, Runs
from phasestream_fitting.measures.queues import Queue, Queues, work_columns
from phasestream_fitting.measures.yardstick import Yardstick
from phasestream_fitting.trace import Trace

# From light to heavy load and from tiny to large buffers, so that no one use is favoured.
_PLACES_BY_LOAD = {0.35: (20,), 0.5: (10, 50), 0.65: (150,), 0.8: (10, 50, 500), 0.92: (100,)}
_OTHER_WORK = Queue(0.6, 15), Queue(0.8, 60), Queue(0.75, 80, servers=16)
_ROWS_PER_PLACE = 15  # a shorter trace says too little about a buffer
_LOSS_FLOOR = 3e-3  # smaller losses are compared by their difference, not their ratio
# Of one column, by the trace's rows: 50 times as many for a short trace, and 20 for a long one.
_SIMULATED_ROWS = (2_000, 8_000, 20_000, 100_000), (100_000, 400_000, 400_000, 2_000_000)
_LONGEST_STRETCH, _FEWEST_STRETCHES = 1024, 24
_TYPICAL = 1.5  # times the mean distance by chance
_SMALL = 0.05  # heavy tails make chance large, and a larger total is worth mending anyway
_FAINT_PATTERN = 0.03
_HELD_OUT = 4  # one stretch in so many


class Score(NamedTuple):
    """Distances from the trace; 0 also for one that the trace does not allow."""

    queues: float = 0.0  # total variation, the mean over queues
    losses: float = 0.0  # |log(loss ratio)|, in the queue where it is greatest
    counts: float = 0.0
    correlation: float = 0.0  # root mean square over a logarithmic lag axis and pairs of columns
    pattern: float = 0.0
    distribution: float = 0.0  # Kolmogorov distance, the mean over columns

    @property
    def total(self) -> float:
        """In units of queue distance. Without queues, correlation stands for them."""
        correlation = self.correlation * (0.25 if self.queues else 1)
        timing = self.queues + 0.05 * self.losses + self.counts + correlation
        return timing + 0.15 * self.pattern + 0.25 * self.distribution


class Scorer:
    """Patterns are judged on held-out stretches, since a model with enough states could learn a
    trace's rows by heart. Queues, counts and correlation need the whole trace, in its order.
    """

    def __init__(self, trace: Trace, max_lag: int | None = None) -> None:
        rows, width = trace.values.shape
        queues = [Queue(load, size) for load, sizes in _PLACES_BY_LOAD.items() for size in sizes]
        queues = [q for q in queues if q.places <= max(10, rows / _ROWS_PER_PLACE)]
        self.trace, self.yardstick = trace, Yardstick(trace, queues=queues, max_lag=max_lag)
        self.simulated_rows = int(round(np.interp(rows, *_SIMULATED_ROWS)) / max(width / 2, 1))
        longest = int(np.clip(rows // _FEWEST_STRETCHES, 1, _LONGEST_STRETCH))
        self.stretches = stretches_of(trace.group_lengths, longest)
        held_out = self.stretches[:, 0] // longest % _HELD_OUT == 1
        self.fitted, self.held_out = self.stretches[~held_out], self.stretches[held_out]

    def timing(self, model: Model, runs: Runs) -> Score:
        """The cheap part of the score, from about `simulated_rows` rows."""
        queues, counts = self.yardstick.queues, self.yardstick.counts
        if queues is None:
            return Score(correlation=self._correlation(model))
        pairs = _beside_the_trace(queues, runs)
        if self._other_work:
            columns, others = self._other_work
            pairs += _beside_the_trace(others, [rows[:, columns] for rows in runs])
        # A loss of about one full buffer in the whole trace is a matter of chance.
        floors = [_LOSS_FLOOR + len(found) / self.yardstick.rows for found, _ in pairs]
        ratios = [(a[-1] + x) / (b[-1] + x) for (a, b), x in zip(pairs, floors, strict=True)]
        return Score(
            queues=float(np.mean([queues.apart(*pair) for pair in pairs])),
            losses=float(np.abs(np.log(ratios)).max()),
            counts=counts.distance(runs) if counts else 0.0,
        )

    def completed(self, timing: Score, model: Model, unaware: Model | None = None) -> Score:
        """The whole score. `unaware` is the same model, fitted without the held-out stretches."""
        pattern, rows = self._held_out.pattern, min(self._held_out.rows, 10_000)
        runs = [(unaware or model).sample(rows, seed=0, stream=i) for i in range(8)]
        return timing._replace(
            correlation=timing.correlation or self._correlation(model),
            pattern=pattern.distance(runs) if pattern else 0.0,
            distribution=float(self.yardstick.distribution.exact_distances(model).mean()),
        )

    def within_chance(self, model: Model, score: Score) -> bool:
        """Whether no measure that the score holds proves that the trace is not from this model."""
        return _proves_nothing(self._beside_own_samples(model, score))

    def is_typical(self, model: Model, score: Score) -> bool:
        """Whether the trace is, moreover, close, and about as close as the model's samples are."""
        found = self._beside_own_samples(model, score) if score.total <= _SMALL else []
        ratios = [one.value / (one.chance + 1e-9) for one in found if np.isfinite(one.chance)]
        return _proves_nothing(found) and float(np.mean(ratios)) <= _TYPICAL

    def _beside_own_samples(self, model: Model, score: Score) -> list[Distance]:
        """Empty where the score is too high to be worth the simulations."""
        yardstick = self.yardstick
        if score.total > 30 / np.sqrt(yardstick.rows):
            return []
        runs = yardstick.runs(model, int(np.clip(2**20 // yardstick.rows, FEWEST_RUNS, 12)))
        measures = yardstick.queues, yardstick.counts, yardstick.correlation
        found = [one.compare(runs) for one in measures if one]
        if score.pattern and (pattern := yardstick.pattern):
            windows = [pattern.read_run(rows, i, len(runs)) for i, rows in enumerate(runs)]
            found.append(pattern.judge(windows, matters=_FAINT_PATTERN))
        return found

    @cached_property
    def _other_work(self) -> tuple[list[int], Queues] | None:
        """A few more queues, if a second column can stand for an event's work."""
        columns = [0, *work_columns(self.trace)[1:2]]
        if len(columns) == 1:
            return None
        return columns, Queues(self.trace.of_columns(columns), _OTHER_WORK)

    @cached_property
    def _held_out(self) -> Yardstick:
        return Yardstick(self.trace.part(self.held_out.tolist()))

    def _correlation(self, model: Model) -> float:
        measure = self.yardstick.correlation
        return float(measure.apart(measure.of_model(model), measure.observed))


def _proves_nothing(found: list[Distance]) -> bool:
    return bool(found) and not any(one.beyond_chance for one in found)


def _beside_the_trace(queues: Queues, runs: Runs) -> list[tuple[Floats, Floats]]:
    found = [lengths.mean(axis=0) for lengths in queues.of_runs(runs)]
    return list(zip(found, queues.of_trace, strict=True))


def stretches_of(group_lengths: tuple[int, ...], longest: int) -> Integers:
    """First rows and ends. No stretch crosses from one group into the next."""
    ends = np.cumsum(group_lengths)
    firsts = np.union1d(ends[:-1], np.arange(0, ends[-1], longest))
    return np.column_stack([firsts, np.append(firsts[1:], ends[-1])])


def streams(model: Model, rows: int) -> list[Floats]:
    """So many rows in all. Many short streams see more of a long memory's range than one."""
    return [model.sample(rows // 32, seed=0, stream=i) for i in range(32)]


def is_about_as_good(total: float, best: float) -> bool:
    """Whether two totals are too close to prefer the model that is less simple."""
    return total <= 1.03 * best + 0.002
