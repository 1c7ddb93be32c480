"""Two estimates of the base correlations: from the values, and from their ranks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from phasestream.arrays import Floats
from phasestream.gaussian.column import Column
from phasestream.gaussian.correlation_map import CorrelationMap
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.marginal import normal_density
from phasestream_fitting.measures.lags import LagBins
from phasestream_fitting.trace import Trace

_LEVELS = special.ndtr(np.linspace(-3.5, 3.5, 71))


def base_correlations(columns: Sequence[Column], correlations: Floats) -> Floats:
    """Those that give these columns these correlations, as far as they can have them."""
    base = np.empty_like(correlations)
    for i, j in combinations_with_replacement(range(len(columns)), 2):
        omega = CorrelationMap(columns[i], columns[j])
        base[:, [i, j], [j, i]] = omega.inverse(correlations[:, [i, j], [j, i]])
    np.fill_diagonal(base[0], 1)
    return base


def rank_correlations(trace: Trace, bins: LagBins) -> Floats:
    """Base correlations for inversion that a few huge values cannot sway.

    Each value is replaced by the mean normal score of its range of ranks, and the correlation map
    of those scores makes up for ties.
    """
    scores, columns = np.empty_like(trace.values), []
    for i, values in enumerate(trace.values.T):
        quantiles = np.quantile(values, _LEVELS, method="lower")
        edges = np.union1d(quantiles, np.nextafter(quantiles, np.inf))  # a tie is a range alone
        ranges = np.searchsorted(edges, values, side="right")
        counts = np.bincount(ranges)
        bounds = special.ndtri(np.append(0, np.cumsum(counts)) / len(values))
        means = -np.diff(normal_density(bounds)) * len(values) / np.maximum(counts, 1)
        scores[:, i] = means[ranges]
        marginal = Categorical(counts[counts > 0] / len(values), means[counts > 0])
        columns.append(Column(trace.names[i], marginal))
    ranked = replace(trace, values=scores, labels=((),) * len(columns), has_gaps=False)
    return base_correlations(columns, bins.of_trace(ranked))
