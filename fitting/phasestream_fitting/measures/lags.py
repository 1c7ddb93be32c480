"""Correlation and variance from one row up to a tenth of the trace.

Lags are averaged in bins of growing width, so that every time scale has its say and noise
averages out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.model import Model
from phasestream_fitting.measures.correlations import lag_pairs, row_correlations, standard_scores
from phasestream_fitting.measures.measure import Measure, Reading, groups_of
from phasestream_fitting.trace import Trace

SINGLE_LAGS = 31  # lags up to this have a bin each; then four bins double the lag
_PROBES = 4  # lags at which a model is evaluated in a bin
_LEAST_BLOCKS = 10


@dataclass(frozen=True)
class LagBins:
    max_lag: int

    @cached_property
    def lags(self) -> Integers:
        """The lag that each bin stands for: 0 … 32, 40, 48, 56, 64, 80, 96, …"""
        far = np.outer(2 ** np.arange(3, 50), np.arange(4, 8)).ravel()
        lags = np.append(np.arange(SINGLE_LAGS + 1), far)
        return lags[lags <= self.max_lag]

    @cached_property
    def edges(self) -> Integers:
        """Bin i holds the lags from edges[i] to edges[i + 1] − 1."""
        middles = (self.lags[:-1] + self.lags[1:] + 1) // 2
        return np.concatenate([[0], middles, [self.max_lag + 1]])

    @cached_property
    def probes(self) -> Integers:
        """Bins by probes."""
        offsets = np.diff(self.edges)[:, None] * (np.arange(_PROBES) + 0.5) / _PROBES
        return np.asarray(self.edges[:-1, None] + offsets, dtype=np.int64)

    @cached_property
    def weights(self) -> Floats:
        """Each bin's share of the logarithmic lag axis; lag 0 counts as much as lag 1."""
        widths = np.append(np.log(2), np.diff(np.log(self.edges[1:])))
        return np.asarray(widths / widths.sum())

    def of_rows(self, rows: Floats, group_lengths: Integers) -> Floats:
        """The mean correlation matrix of each bin."""
        sums = np.add.reduceat(row_correlations(rows, group_lengths, self.max_lag), self.edges[:-1])
        return np.asarray(sums / np.diff(self.edges)[:, None, None])

    def of_trace(self, trace: Trace) -> Floats:
        return self.of_rows(trace.values, np.array(trace.group_lengths))

    def of_model(self, model: Model) -> Floats:
        k = len(model.columns)
        return np.asarray(
            model.correlations(self.probes.ravel()).reshape(-1, _PROBES, k, k).mean(axis=1)
        )


def longest_lag(trace: Trace) -> int:
    """A tenth of the rows, or less if under a quarter of them have a partner that far ahead."""
    rows = len(trace.values)
    return int(np.count_nonzero(lag_pairs(trace, max(rows // 10, 1)) >= rows / 4)) - 1


class Correlation(Measure):
    """The root mean square error, over a logarithmic lag axis and all pairs of columns."""

    def __init__(self, trace: Trace, max_lag: int | None = None) -> None:
        super().__init__(trace)
        self.bins = LagBins(longest_lag(trace) if max_lag is None else max_lag)
        low, high = np.array([(column.min(), column.max()) for column in trace.values.T]).T
        varies = high - low > 1e-11 * abs(low)  # by more than rounding
        self._weights = np.sqrt(self.bins.weights)[:, None, None] * np.outer(varies, varies)
        self._weights /= len(varies)

    @property
    def observed(self) -> Floats:
        """The trace's correlations [bin, i, j]: of column i with column j so many rows later."""
        return self.of_trace[0]

    def read(self, rows: Floats) -> Reading:
        return [self.bins.of_rows(rows, groups_of(self.trace, len(rows)))]

    def of_model(self, model: Model) -> Floats:
        """Like `observed`, from the model's exact correlations."""
        return self.bins.of_model(model)

    def errors(self, correlations: Floats) -> Floats:
        """Weighted so that their Euclidean norm is the distance."""
        return np.asarray(self._weights * (correlations - self.observed)).ravel()

    def apart(self, first: Floats, second: Floats) -> Floats:
        return np.asarray(np.sqrt(np.square(self._weights * (first - second)).sum((-3, -2, -1))))


class Blocks:
    """The means of 1, 2, 4, … successive rows of a group, for runs with the trace's groups."""

    def __init__(self, trace: Trace) -> None:
        self._lengths = lengths = np.array(trace.group_lengths)
        self._firsts: list[Integers] = []  # by size: the blocks that merge with their successor
        while (lengths // 2).sum() >= max(_LEAST_BLOCKS, len(trace.values) / 8 / self.sizes[-1]):
            place = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
            merges = (place % 2 == 0) & (place + 1 < np.repeat(lengths, lengths))
            self._firsts.append(np.flatnonzero(merges))
            lengths = lengths // 2

    @property
    def sizes(self) -> Integers:
        return 2 ** np.arange(len(self._firsts) + 1)

    def variances(self, column: Floats) -> Floats:
        """By size, over the variance of single rows."""
        means = standard_scores(column, self._lengths)
        variances = [means @ means / len(means)]
        for firsts in self._firsts:
            means = (means[:-1] + means[1:]).take(firsts) / 2
            variances.append(means @ means / len(means))
        return np.array(variances)

    def repeats(self, column: Floats) -> float:
        """The share of rows that have the value of the row before them in their group."""
        same = np.delete(column[1:] == column[:-1], np.cumsum(self._lengths)[:-1] - 1)
        return float(same.mean()) if len(same) else 0.0
