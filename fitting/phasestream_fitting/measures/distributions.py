"""Each column's distribution, by the Kolmogorov distance."""

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.measures.measure import Measure, Reading
from phasestream_fitting.trace import Trace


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


class Distribution(Measure):
    """Reads each column's distribution function, at `edges` just beside the trace's quantiles."""

    def __init__(self, trace: Trace) -> None:
        super().__init__(trace)
        rows = len(trace.values)
        tail = np.geomspace(min(0.5 / rows, 0.01), 0.01, 40)
        shares = np.concatenate([tail, np.arange(2, 99) / 100, 1 - tail])
        self.ranks = np.unique((shares * rows).astype(np.int64))
        self.edges = [self._edges(i) for i in range(len(trace.names))]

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

    def read(self, rows: Floats) -> Reading:
        return [self.read_sorted(i, np.sort(column)) for i, column in enumerate(rows.T)]

    def read_sorted(self, column: int, ordered: Floats) -> Floats:
        return np.searchsorted(ordered, self.edges[column], side="right") / len(ordered)

    def apart(self, first: Floats, second: Floats) -> Floats:
        return np.asarray(np.abs(first - second).max(axis=-1))

    def exact_distances(self, model: Model) -> Floats:
        """By column, from the model's marginals in place of runs."""
        parts = zip(model.columns, self.edges, self.of_trace, strict=True)
        return np.array([self.apart(c.marginal.cdf(edges), own) for c, edges, own in parts])
