"""Lags in bins of growing width, so that every time scale has its say and noise averages out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.model import Model
from phasestream_fitting.measures.correlations import trace_correlations
from phasestream_fitting.trace import Trace

SINGLE_LAGS = 32  # lags up to this have a bin each
_GROWTH = 1.25
_PROBES = 4  # lags at which a model is evaluated in a bin


@dataclass(frozen=True)
class LagBins:
    max_lag: int

    @cached_property
    def edges(self) -> Integers:
        """Bin i holds the lags from edges[i] to edges[i + 1] − 1."""
        edges = list(range(min(SINGLE_LAGS, self.max_lag) + 2))
        while edges[-1] <= self.max_lag:
            edges.append(min(round(edges[-1] * _GROWTH), self.max_lag + 1))
        return np.array(edges)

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

    def of_trace(self, trace: Trace) -> Floats:
        """The mean correlation matrix of each bin."""
        sums = np.add.reduceat(trace_correlations(trace, self.max_lag), self.edges[:-1])
        return np.asarray(sums / np.diff(self.edges)[:, None, None])

    def of_model(self, model: Model) -> Floats:
        k = len(model.columns)
        return np.asarray(
            model.correlations(self.probes.ravel()).reshape(-1, _PROBES, k, k).mean(axis=1)
        )
