"""One figure for how far a model is from a trace, from its distribution, correlation and queues."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.automatic.simulation import Effort, simulated_rows
from phasestream_fitting.measures import Queue, Yardstick
from phasestream_fitting.measures.measure import total_variations
from phasestream_fitting.trace import Trace

# From light to heavy load and from tiny to huge buffers, so that no one regime is favoured.
_PLACES_BY_LOAD = {
    0.3: (6, 30),
    0.5: (3, 10, 50, 250),
    0.65: (18, 100, 1000),
    0.8: (4, 10, 50, 160, 500, 2000),
    0.92: (25, 120, 700),
}
_SAME_WORK = ((0.5, 15), (0.7, 60), (0.85, 200))
_ROWS_PER_PLACE = 30  # a shorter trace says too little about a buffer
_LOSS_FLOOR = 3e-4  # smaller losses are compared by their difference, not their ratio

# What one unit of each error costs, beside one unit of queue distance.
LOSS_WEIGHT = 0.03
_DISTRIBUTION_WEIGHT = 0.25
# A correlation error r costs a·r + b·r²: a small one is a fair price for better queues.
CORRELATION_WEIGHTS = 0.1, 10.0


def correlation_cost(error: float) -> float:
    return error * (CORRELATION_WEIGHTS[0] + CORRELATION_WEIGHTS[1] * error)


class Behaviour(NamedTuple):
    """What is compared, of a trace or of a model."""

    correlations: Floats  # by lag bin
    lengths: list[Floats]  # by queue: the shares of arrivals that find 0 … places customers


class Score(NamedTuple):
    distribution: float  # Kolmogorov distance, the mean over columns
    correlation: float  # root mean square over a logarithmic lag axis and pairs of columns
    queues: float  # total variation, the mean over queues
    losses: float  # |log(loss ratio)|, the mean over queues

    @property
    def dynamics(self) -> float:
        if not self.queues:  # there are none
            return self.correlation
        return self.queues + LOSS_WEIGHT * self.losses + correlation_cost(self.correlation)

    @property
    def total(self) -> float:
        return self.dynamics + _DISTRIBUTION_WEIGHT * self.distribution


@dataclass(frozen=True, eq=False)
class Scorer:
    yardstick: Yardstick
    behaviour: Behaviour  # the trace's

    @classmethod
    def of(cls, trace: Trace, max_lag: int) -> "Scorer":
        queues = [Queue(load, size) for load, sizes in _PLACES_BY_LOAD.items() for size in sizes]
        queues += [Queue(load, size, "deterministic") for load, size in _SAME_WORK]
        queues = [q for q in queues if q.places <= max(10, len(trace.values) / _ROWS_PER_PLACE)]
        yardstick = Yardstick(trace, queues=queues, max_lag=max_lag)
        lengths = yardstick.queues.of_trace if yardstick.queues else []
        return cls(yardstick, Behaviour(yardstick.correlation.observed, lengths))

    def select(self, columns: list[int]) -> "Scorer":
        """For a model of some columns, which must include those that the queues use."""
        trace = self.yardstick.trace
        names, units, labels = (
            [each[i] for i in columns] for each in (trace.names, trace.units, trace.labels)
        )
        part = Trace(
            trace.values[:, columns],
            tuple(map(str, names)),
            tuple(map(str, units)),
            tuple(map(tuple, labels)),
            trace.has_gaps,
            trace.group_lengths,
        )
        return Scorer.of(part, self.yardstick.correlation.bins.max_lag)

    def measure(self, model: Model, effort: Effort) -> Behaviour:
        queues = self.yardstick.queues
        lengths = queues.read(simulated_rows(model, effort)) if queues else []
        return Behaviour(self.yardstick.correlation.of_model(model), lengths)

    def loss_errors(self, found: list[Floats]) -> Floats:
        pairs = zip(found, self.behaviour.lengths, strict=True)
        return np.log([(a[-1] + _LOSS_FLOOR) / (b[-1] + _LOSS_FLOOR) for a, b in pairs])

    def score(self, found: Behaviour, distribution: float = 0.0) -> Score:
        apart = self.yardstick.correlation.apart(found.correlations, self.behaviour.correlations)
        if not found.lengths:
            return Score(distribution, float(apart), 0.0, 0.0)
        queues = np.mean(list(map(total_variations, found.lengths, self.behaviour.lengths)))
        losses = np.abs(self.loss_errors(found.lengths)).mean()
        return Score(distribution, float(apart), float(queues), float(losses))

    def chance_level(self, model: Model, found: Behaviour) -> float:
        """The `Score.dynamics` that traces of this length from the model itself stay below.

        Those traces get the real one's values, rank for rank, as the model has its marginals.
        """
        yardstick, scores = self.yardstick, []
        ordered = np.sort(yardstick.trace.values, axis=0)
        for stream in range(int(np.clip(2**21 // yardstick.rows, 3, 12))):
            rows = model.sample(yardstick.rows, seed=0, stream=stream)
            shuffle = np.random.default_rng(stream).permutation(len(rows))  # to break ties
            for i in range(rows.shape[1]):
                rows[shuffle[np.argsort(rows[shuffle, i], kind="stable")], i] = ordered[:, i]
            lengths = yardstick.queues.read(rows) if yardstick.queues else []
            seen = Behaviour(yardstick.correlation.read(rows)[0], lengths)
            scores.append(replace(self, behaviour=seen).score(found).dynamics)
        return float(np.mean(scores) + 3 * np.std(scores, ddof=1))
