"""What is measured, in the same way, on the trace and on every run of generated rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.measures.queues import lengths_in_queues, work_column
from phasestream_fitting.trace import Trace
from phasestream_fitting.validation.scales import Scales


class ServiceQueue(NamedTuple):
    service: str  # "work": in proportion to it; "exponential": with that mean; "deterministic"
    load: float
    places: int  # the one in service included

    def __str__(self) -> str:
        return f"load {self.load}, {self.places} places, {_SERVICES[self.service]}"


_SERVICES = {
    "work": "service by work",
    "deterministic": "deterministic service",
    "exponential": "exponential service",
}
_STANDARD = ((0.5, 10), (0.8, 10), (0.5, 50), (0.8, 50), (0.8, 500))
STANDARD_QUEUES = len(_STANDARD)  # these come first; the queue distance is their mean


class Measures(NamedTuple):
    """Of one run. For several runs, every array has one more axis in front."""

    means: Floats  # [column]
    deviations: Floats  # [column]; 0 for a constant
    skews: Floats  # [column]
    negatives: Floats  # [column]: the share of values below zero
    repeats: Floats  # [column]: for labels, the share of rows that repeat the last
    quantiles: Floats  # [column, share]
    correlations: Floats  # [lag, i, j]: of column i with column j so many rows later
    variances: Floats  # [size, column]: of block means, over that of single rows
    cdfs: list[Floats]  # by column, at its edges
    lengths: list[Floats]  # by queue: the shares of arrivals that find 0 … places


def stacked(runs: Sequence[Measures]) -> Measures:
    fields = list(zip(*runs, strict=True))
    arrays = [np.array(field) for field in fields[:-2]]
    lists = [[np.array(part) for part in zip(*field, strict=True)] for field in fields[-2:]]
    return Measures._make([*arrays, *lists])


def spread(ordered: Floats) -> float:
    """The standard deviation of sorted values; 0 if they differ only by rounding."""
    varies = ordered[-1] - ordered[0] > 1e-11 * abs(ordered[0])
    return float(ordered.std()) if varies else 0.0


def slack(points: Floats, deviation: float) -> Floats:
    """How far from a value of the trace another may lie and still count as the same."""
    size = np.abs(points)
    if deviation == 0:
        return np.maximum(1e-6 * size, 1e-300)
    return np.asarray(1e-3 * np.clip(size, 1e-6 * deviation, deviation))


class Yardstick:
    """The points, lags and queues at which one trace is compared."""

    def __init__(self, trace: Trace) -> None:
        self.trace, self.rows = trace, len(trace.values)
        self.scales = Scales(trace.group_lengths)
        tail = np.geomspace(min(0.5 / self.rows, 0.01), 0.01, 40)
        shares = np.concatenate([tail, np.arange(2, 99) / 100, 1 - tail])
        self.ranks = np.unique((shares * self.rows).astype(np.int64))
        self.edges = [self._edges(i) for i in range(len(trace.names))]
        self.work = work_column(trace) if trace.has_gaps else None
        self.mean_gap = float(trace.values[:, 0].mean()) if trace.has_gaps else 0.0
        self.mean_work = 1.0 if self.work is None else float(trace.values[:, self.work].mean())
        self.queues = self._queues() if self.mean_gap > 0 else []

    def _edges(self, column: int) -> Floats:
        if labels := self.trace.labels[column]:
            return np.arange(0.5, len(labels), dtype=np.float64)
        ordered = np.sort(self.trace.values[:, column])
        deviation, points = spread(ordered), ordered[self.ranks]
        if deviation:  # also between the trace's values, and beyond them
            top = ordered[-1] + 0.25 * (ordered[-1] - ordered[0])
            points = np.append(points, np.linspace(ordered[0], top, 40))
            if ordered[0] >= 0:
                points = np.append(points, np.geomspace(ordered[ordered > 0][0], top, 40))
        near = slack(points, deviation)
        return np.unique(np.concatenate([points - near, points + near]))

    def _queues(self) -> list[ServiceQueue]:
        """The standard five, then those of Kriege and Buchholz (2011, §5; 2016, §4)."""
        service = "deterministic" if self.work is None else "work"
        queues = [ServiceQueue(service, load, places) for load, places in _STANDARD]
        queues += [ServiceQueue("deterministic", load, 10) for load in (0.5, 0.8)]
        queues += [ServiceQueue("exponential", load, 50) for load in (0.5, 0.8)]
        return list(dict.fromkeys(queues))

    def measure(self, columns: Floats, random: np.random.Generator) -> Measures:
        """`columns` is columns by rows, and is overwritten. `random` draws service times."""
        lengths = self._lengths(columns, random)
        summary, quantiles, cdfs = [], [], []
        for column, edges, labels in zip(columns, self.edges, self.trace.labels, strict=True):
            ordered = np.sort(column)
            quantiles.append(ordered[self.ranks])
            cdfs.append(np.searchsorted(ordered, edges, side="right") / self.rows)
            repeats = self.scales.repeats(column) if labels else 0.0
            mean, deviation = ordered.mean(), spread(ordered)
            column -= mean
            column /= deviation or np.inf
            skew = np.einsum("t,t,t", column, column, column) / self.rows
            summary.append((mean, deviation, skew, ordered.searchsorted(0) / self.rows, repeats))
        dependence = self.scales.measure(columns)
        return Measures._make(
            [*np.transpose(summary), np.array(quantiles), *dependence, cdfs, lengths]
        )

    def _lengths(self, columns: Floats, random: np.random.Generator) -> list[Floats]:
        gaps = np.maximum(columns[0], 0)
        found: dict[ServiceQueue, Floats] = {}
        for service in dict.fromkeys(queue.service for queue in self.queues):
            if self.work is None or service == "deterministic":
                work = np.ones(self.rows)
            else:
                work = np.maximum(columns[self.work], 0) / self.mean_work
            if service == "exponential":
                work *= random.standard_exponential(self.rows)
            queues = [queue for queue in self.queues if queue.service == service]
            paces = [queue.load * self.mean_gap for queue in queues]
            lengths = lengths_in_queues(gaps, work, paces, [queue.places for queue in queues])
            found.update(zip(queues, lengths, strict=True))
        return [found[queue] for queue in self.queues]
