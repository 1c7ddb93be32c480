"""The one judge of a fit: how far a whole model, of any kind, is from the trace."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.measures.chance import FEWEST_RUNS
from phasestream_fitting.measures.cycles import cycle_to_judge
from phasestream_fitting.measures.measure import Runs
from phasestream_fitting.measures.queues import Queue, Queues, work_columns
from phasestream_fitting.measures.runs import model_rows
from phasestream_fitting.measures.yardstick import Yardstick
from phasestream_fitting.threads import side_by_side
from phasestream_fitting.trace import Trace

# From light to heavy load and from tiny to large buffers, so that no one use is favoured.
_PLACES_BY_LOAD = {0.35: (20,), 0.5: (10, 50), 0.65: (150,), 0.8: (10, 50, 500), 0.92: (100,)}
_OTHER_WORK = Queue(0.6, 15), Queue(0.8, 60), Queue(0.75, 80, servers=16)
_ROWS_PER_PLACE = 15  # a shorter trace says too little about a buffer
_LOSS_FLOOR = 3e-3  # smaller losses are compared by their difference, not their ratio
# Of one column, by the trace's rows: 50 times as many for a short trace, and fewer for a long one.
_SIMULATED_ROWS = (2_000, 8_000, 250_000), (100_000, 400_000, 2_000_000)
_TYPICAL = 1.5  # times the mean distance by chance; most of a model's own samples stay below
_HOPELESS = 30  # over the root of the rows: a total that chance never explains
_CLOSE = 0.05  # a total; heavy tails make chance large, and a larger one is worth mending anyway
_FAINT_PATTERN = 0.03  # about the classifier's noise; a smaller distance is spared the test


class Score(NamedTuple):
    """Distances from the trace; 0 also for one that the trace does not allow."""

    queues: float = 0.0  # total variation, the mean over queues
    losses: float = 0.0  # |log(loss ratio)|, in the queue where it is greatest
    counts: float = 0.0
    clock: float = 0.0
    correlation: float = 0.0  # root mean square over a logarithmic lag axis and pairs of columns
    pattern: float = 0.0

    @property
    def total(self) -> float:
        """In units of queue distance. Without queues, correlation stands for them.

        The weights were set on the public traces. Losses and patterns get little, as they vary
        most from one run of a model to the next.
        """
        correlation = self.correlation * (0.25 if self.queues else 1)
        timing = self.queues + 0.02 * self.losses + self.counts + self.clock + correlation
        return timing + 0.2 * self.pattern


class Judge:
    """`clock` is a model with the trace's cycle, if it has one; then the hours count too."""

    def __init__(self, trace: Trace, max_lag: int | None, clock: Model | None) -> None:
        rows, width = trace.values.shape
        queues = [Queue(load, size) for load, sizes in _PLACES_BY_LOAD.items() for size in sizes]
        queues = [q for q in queues if q.places <= max(10, rows / _ROWS_PER_PLACE)]
        cycle = cycle_to_judge(trace, [clock]) if clock else None
        self.trace = trace
        self.yardstick = Yardstick(trace, queues=queues, max_lag=max_lag, period=cycle)
        simulated = np.interp(rows, *_SIMULATED_ROWS) / max(width / 2, 1)
        self.rounds = max(round(simulated / rows), 1)  # times the trace's rows

    def score(self, model: Model) -> Score:
        yardstick = self.yardstick
        runs = [model_rows(model, self.trace, self.rounds * yardstick.rows)]
        correlation = yardstick.correlation if self._has_columns_without_queue else None
        measures = yardstick.counts, yardstick.clock, correlation, yardstick.pattern

        def others() -> list[float]:
            return [one.distance(runs) if one else 0.0 for one in measures]

        def queues() -> list[float]:
            return self._queues(yardstick.queues, runs) if yardstick.queues else [0.0, 0.0]

        first, second = side_by_side(lambda part: part(), (queues, others))
        return Score(*first, *second)

    def _queues(self, queues: Queues, runs: Runs) -> list[float]:
        pairs = _beside_the_trace(queues, runs)
        if self._other_work:
            columns, others = self._other_work
            pairs += _beside_the_trace(others, [rows[:, columns] for rows in runs])
        # A loss of about one full buffer in the whole trace is a matter of chance.
        floors = [_LOSS_FLOOR + len(found) / self.yardstick.rows for found, _ in pairs]
        ratios = [(a[-1] + x) / (b[-1] + x) for (a, b), x in zip(pairs, floors, strict=True)]
        distance = np.mean([queues.apart(*pair) for pair in pairs])
        return [float(distance), float(np.abs(np.log(ratios)).max())]

    def could_have_made(self, model: Model, score: Score, *, typically: bool) -> bool:
        """Whether no measure proves that the trace is not from this model.

        `typically` asks for more: the trace is close, and about as close as the model's samples.
        """
        yardstick = self.yardstick
        if score.total > min(_HOPELESS / np.sqrt(yardstick.rows), _CLOSE if typically else np.inf):
            return False
        runs = yardstick.runs(model, int(np.clip(2**20 // yardstick.rows, FEWEST_RUNS, 12)))
        measures = yardstick.queues, yardstick.counts, yardstick.correlation
        found = [one.compare(runs) for one in measures if one]
        if not any(one.beyond_chance for one in found) and (pattern := yardstick.pattern):
            windows = [pattern.read_run(rows, i, len(runs)) for i, rows in enumerate(runs)]
            found.append(pattern.judge(windows, matters=_FAINT_PATTERN))
        ratios = [one.value / (one.chance + 1e-9) for one in found if np.isfinite(one.chance)]
        typical = not typically or float(np.mean(ratios)) <= _TYPICAL
        return typical and not any(one.beyond_chance for one in found)

    @cached_property
    def _has_columns_without_queue(self) -> bool:
        queued = 1 + len(work_columns(self.trace)[:2]) if self.yardstick.queues else 0
        return len(self.trace.names) > queued

    @cached_property
    def _other_work(self) -> tuple[list[int], Queues] | None:
        """A few more queues, if a second column can stand for an event's work."""
        columns = [0, *work_columns(self.trace)[1:2]]
        if len(columns) == 1:
            return None
        return columns, Queues(self.trace.of_columns(columns), _OTHER_WORK)


def _beside_the_trace(queues: Queues, runs: Runs) -> list[tuple[Floats, Floats]]:
    found = [lengths.mean(axis=0) for lengths in queues.of_runs(runs)]
    return list(zip(found, queues.of_trace, strict=True))


def is_about_as_good(total: float, best: float) -> bool:
    """Whether two totals are too close to prefer the model that is less simple.

    The margin is about the noise of a total from one run to the next.
    """
    return total <= 1.02 * best + 0.002
