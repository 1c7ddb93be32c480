"""How far a model is from a trace, in distribution, correlation and queues."""

import math
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.automatic.lag_bins import LagBins
from phasestream_fitting.automatic.simulation import Effort, simulated_rows
from phasestream_fitting.automatic.threads import side_by_side, thread_count
from phasestream_fitting.measures.queues import (
    Queue,
    lengths_in_queues,
    total_variation,
    work_columns,
)
from phasestream_fitting.trace import Trace

# From light to heavy load and from tiny to huge buffers, so that no one regime is favoured.
_PLACES_BY_LOAD = {
    0.3: (6, 30),
    0.5: (3, 10, 50, 250),
    0.65: (18, 100, 1000),
    0.8: (4, 10, 50, 160, 500, 2000),
    0.92: (25, 120, 700),
}
_OTHER_WORK = (Queue(0.5, 15), Queue(0.7, 60), Queue(0.85, 200))  # for other kinds of work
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


class _Station(NamedTuple):
    """The queues that one kind of work feeds."""

    column: int | None  # None: the same work for all
    paces: list[float]  # service time for a unit of work
    places: list[int]


@dataclass(frozen=True, eq=False)
class Yardstick:
    """A trace's behaviour, and the means to take a model's in the same way."""

    trace: Trace
    bins: LagBins
    stations: list[_Station]
    behaviour: Behaviour

    @classmethod
    def of(cls, trace: Trace, bins: LagBins) -> "Yardstick":
        stations = _stations(trace)
        return cls(trace, bins, stations, _observe(trace, bins, stations))

    def select(self, columns: list[int]) -> "Yardstick":
        """For a model of some columns, which must include those that the queues use."""
        stations = [s._replace(column=s.column and columns.index(s.column)) for s in self.stations]
        correlations = self.behaviour.correlations[:, columns][:, :, columns]
        return replace(
            self, stations=stations, behaviour=self.behaviour._replace(correlations=correlations)
        )

    def measure(self, model: Model, effort: Effort) -> Behaviour:
        lengths = _lengths(simulated_rows(model, effort), self.stations) if self.stations else []
        return Behaviour(self.bins.of_model(model), lengths)

    def correlation_errors(self, found: Floats) -> Floats:
        """Weighted so that their Euclidean norm is `Score.correlation`."""
        errors = np.sqrt(self.bins.weights)[:, None, None] * (found - self.behaviour.correlations)
        errors[0] *= 1 - np.eye(errors.shape[1])
        return np.asarray(errors.ravel() / errors.shape[1])

    def loss_errors(self, found: list[Floats]) -> Floats:
        pairs = zip(found, self.behaviour.lengths, strict=True)
        return np.log([(a[-1] + _LOSS_FLOOR) / (b[-1] + _LOSS_FLOOR) for a, b in pairs])

    def score(self, found: Behaviour, distribution: float = 0.0) -> Score:
        correlation = float(np.linalg.norm(self.correlation_errors(found.correlations)))
        if not self.stations:
            return Score(distribution, correlation, 0.0, 0.0)
        queues = np.mean(list(map(total_variation, found.lengths, self.behaviour.lengths)))
        losses = np.abs(self.loss_errors(found.lengths)).mean()
        return Score(distribution, correlation, float(queues), float(losses))

    def distribution_error(self, model: Model) -> float:
        rows = self.trace.values[:: 1 + len(self.trace.values) // 2**18]
        errors = []
        for column, values in zip(model.columns, np.sort(rows.T), strict=True):
            points = np.unique(values[:: 1 + len(values) // 2000])
            below = np.searchsorted(values, points, side="right") / len(values)
            errors.append(np.abs(column.marginal.cdf(points) - below).max())
        return float(np.mean(errors))

    def chance_level(self, model: Model, found: Behaviour) -> float:
        """The `Score.dynamics` that traces of this length from the model itself stay below.

        Those traces get the real one's values, rank for rank, as the model has its marginals.
        """
        values, scores = self.trace.values, []
        ordered = np.sort(values, axis=0)
        for stream in range(int(np.clip(2**21 // len(values), 3, 12))):
            rows = model.sample(len(values), seed=0, stream=stream)
            shuffle = np.random.default_rng(stream).permutation(len(rows))  # to break ties
            for i in range(rows.shape[1]):
                rows[shuffle[np.argsort(rows[shuffle, i], kind="stable")], i] = ordered[:, i]
            seen = _observe(replace(self.trace, values=rows), self.bins, self.stations)
            scores.append(replace(self, behaviour=seen).score(found).dynamics)
        return float(np.mean(scores) + 3 * np.std(scores, ddof=1))


def _stations(trace: Trace) -> list[_Station]:
    rows = len(trace.values)
    mean_gap = float(trace.values[:, 0].mean())
    if not trace.has_gaps or mean_gap <= 0:
        return []
    wide = [Queue(load, places) for load, sizes in _PLACES_BY_LOAD.items() for places in sizes]
    stations: list[_Station] = []
    for column in (*work_columns(trace)[:2], None):
        queues = [
            q
            for q in (_OTHER_WORK if stations else wide)
            if q.places <= max(10, rows / _ROWS_PER_PLACE)
        ]
        mean_work = 1.0 if column is None else float(trace.values[:, column].mean())
        if queues:
            paces = [queue.load * mean_gap / mean_work for queue in queues]
            stations.append(_Station(column, paces, [queue.places for queue in queues]))
    return stations


def _observe(trace: Trace, bins: LagBins, stations: list[_Station]) -> Behaviour:
    return Behaviour(bins.of_trace(trace), _lengths(trace.values, stations))


def _lengths(rows: Floats, stations: list[_Station]) -> list[Floats]:
    gaps = np.maximum(rows[:, 0], 0)

    def at(station: _Station) -> list[Floats]:
        column, paces, places = station
        work = np.ones(len(rows)) if column is None else np.maximum(rows[:, column], 0)
        size = math.ceil(len(places) / thread_count())
        parts = side_by_side(
            lambda i: lengths_in_queues(gaps, work, paces[i : i + size], places[i : i + size]),
            range(0, len(places), size),
        )
        return list(chain.from_iterable(parts))

    return list(chain.from_iterable(map(at, stations)))
