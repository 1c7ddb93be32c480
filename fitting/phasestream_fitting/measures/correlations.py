"""A trace's auto- and cross-correlations (VCAPP paper, Eq. 1 and section 4)."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from phasestream.arrays import Floats, Integers
from phasestream_fitting.trace import Trace

_OWN_MOMENTS_ROWS = 100  # a shorter group's own mean would bias its correlations downwards
_BATCH_VALUES = 2**19


def trace_correlations(trace: Trace, max_lag: int) -> Floats:
    """Element [h, i, j] is the correlation of column i with column j, h rows later.

    Each lag is an average over its pairs of rows, and is 0 if it has none. No pair crosses a
    group's boundary, so groups weigh in by their length. A group is measured by its own mean and
    deviation; by the whole trace's if it has under 100 rows, or the column is constant in it.
    A constant column is uncorrelated with everything.
    """
    return row_correlations(trace.values, np.array(trace.group_lengths, dtype=np.int64), max_lag)


def row_correlations(values: Floats, lengths: Integers, max_lag: int) -> Floats:
    """`trace_correlations` of rows in groups of these lengths."""
    k = values.shape[1]
    sums = np.zeros((max_lag + 1, k, k))
    for products in _lagged_products(values, lengths, max_lag):
        sums[: len(products)] += products
    sums /= np.maximum(_pairs(lengths, max_lag), 1)[:, None, None]
    deviations = np.sqrt(np.where(sums[0].diagonal() > 0, sums[0].diagonal(), np.inf))
    sums /= np.outer(deviations, deviations)
    sums[0] = np.where(np.eye(k), 1.0, (sums[0] + sums[0].T) / 2)
    return np.clip(sums, -1, 1, out=sums)


def lag_pairs(trace: Trace, max_lag: int) -> Integers:
    """For each lag from 0, how many pairs of rows lie that far apart within a group."""
    return _pairs(np.array(trace.group_lengths, dtype=np.int64), max_lag)


def standard_scores(column: Floats, lengths: Integers) -> Floats:
    """The values as the correlations take them: about their group's mean, in its deviations."""
    means, deviations = _group_moments(column, lengths)
    return np.asarray((column - np.repeat(means, lengths)) / np.repeat(deviations, lengths))


def _pairs(lengths: Integers, max_lag: int) -> Integers:
    lengths, lags = np.sort(lengths), np.arange(max_lag + 1)
    ended = np.searchsorted(lengths, lags, side="right")
    rows_left = np.append(np.cumsum(lengths[::-1])[::-1], 0)[ended]
    return np.asarray(rows_left - lags * (len(lengths) - ended), dtype=np.int64)


def _group_moments(column: Floats, lengths: Integers) -> tuple[Floats, Floats]:
    """Each group's mean and deviation, the latter infinite for a constant column."""
    starts = np.cumsum(lengths) - lengths
    lows, highs = np.minimum.reduceat(column, starts), np.maximum.reduceat(column, starts)
    span = highs.max() - lows.min()
    if span == 0:
        return lows, np.full(len(lengths), np.inf)
    means = np.add.reduceat(column, starts) / lengths
    residuals = np.repeat(means, lengths)
    residuals -= column
    residuals /= span  # so that the squares stay in range
    variances = np.add.reduceat(np.square(residuals, out=residuals), starts) / lengths
    weights = lengths / len(column)
    mean = means @ weights
    variance = (variances + ((means - mean) / span) ** 2) @ weights
    own = (lengths >= _OWN_MOMENTS_ROWS) & (lows < highs) & (variances > 0)
    return np.where(own, means, mean), span * np.sqrt(np.where(own, variances, variance))


def _lagged_products(values: Floats, lengths: Integers, max_lag: int) -> Iterator[Floats]:
    """Σₜ zₜ[i]·zₜ₊ₕ[j] of the standardized rows, for each class of groups of similar length.

    Groups are cut into blocks. Each block meets itself and the rows that follow it, by FFT.
    """
    k = values.shape[1]
    moments = [_group_moments(values[:, i], lengths) for i in range(k)]
    ends = np.cumsum(lengths)
    blocks = np.minimum(2 ** np.ceil(np.log2(lengths)).astype(np.int64), max(max_lag, 8192))
    for block in np.unique(blocks).tolist():
        members = np.flatnonzero(blocks == block)
        counts = -(-lengths[members] // block)
        groups = np.repeat(members, counts)
        places = np.arange(len(groups)) - np.repeat(np.cumsum(counts) - counts, counts)
        starts = ends[groups] - lengths[groups] + block * places
        reach = min(max_lag, int(lengths[members].max()) - 1)
        size = fft.next_fast_len(block + reach, real=True)
        spectrum = np.zeros((k, k, size // 2 + 1), dtype=complex)
        batch = max(1, _BATCH_VALUES // (size * k))
        for first in range(0, len(groups), batch):
            group = groups[first : first + batch, None]
            rows = starts[first : first + batch, None] + np.arange(block + reach)
            inside = rows < ends[group]
            np.minimum(rows, len(values) - 1, out=rows)
            scores = np.empty((k, *rows.shape))
            for i, (means, deviations) in enumerate(moments):
                scores[i] = inside * (values[:, i][rows] - means[group]) / deviations[group]
            later = fft.rfft(scores, size)
            for i in range(k):
                earlier = fft.rfft(scores[i, :, :block], size).conj()
                spectrum[i] += np.einsum("bf,jbf->jf", earlier, later)
        products = np.empty((reach + 1, k, k))
        for i in range(k):
            products[:, i] = fft.irfft(spectrum[i], size)[:, : reach + 1].T
        yield products
