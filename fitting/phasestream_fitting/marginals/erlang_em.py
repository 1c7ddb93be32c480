"""EM for a mixture of Erlang branches, on binned data (Thümmler, Buchholz and Telek, 2006).

One code serves both kinds of time. A discrete branch counts the trials until its k-th success.
Either way, a branch's log-density is base(k, x) + level − decay · x, and the M-step sets its mean
to that of its share of the data.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats, Integers
from phasestream.kernels.compiler import inline, kernel
from phasestream_fitting.em import NEGLIGIBLE_GAIN

SUREST_SUCCESS = 1 - 1e-12  # a discrete branch's probability of moving on is at most this
_IMPOSSIBLE = -1e30  # stands for log 0, and can be subtracted from itself
_FINE_BINS = 4096
_CHUNK_ROWS = 2**16


class Mixture(NamedTuple):
    weights: Floats
    shapes: Integers
    means: Floats
    score: float = -math.inf  # the log-likelihood of a row
    converged: bool = False


@dataclass(frozen=True, eq=False)
class Bins:
    """Positive data in ascending bins: each one's share of the rows, mean x and mean log x."""

    shares: Floats
    means: Floats
    logs: Floats
    discrete: bool = False
    _bases: dict[int, Floats] = field(default_factory=dict)

    def base(self, shape: int) -> Floats:
        """The part of a branch's log-density that its mean does not change."""
        if shape not in self._bases:
            if self.discrete:  # log C(x − 1, shape − 1)
                x = np.maximum(self.means, shape)
                ways = -np.log(x) - special.betaln(shape, x - shape + 1)
                self._bases[shape] = np.where(self.means > shape - 1e-9, ways, _IMPOSSIBLE)
            else:
                self._bases[shape] = (shape - 1) * self.logs - math.lgamma(shape)
        return self._bases[shape]

    def log_densities(self, shape: int, means: Floats) -> Floats:
        """A row for each of the branches with this shape and these means."""
        rates = shape / means[:, None]
        if not self.discrete:
            return np.asarray(self.base(shape) + shape * np.log(rates) - rates * self.means)
        rates = np.minimum(rates, SUREST_SUCCESS)
        failures = np.log1p(-rates) * (self.means - shape)
        return np.asarray(self.base(shape) + shape * np.log(rates) + failures)

    def merged(self, width: float, exact_up_to: float = 0.0) -> "Bins":
        """Bins `width` wide in log x, but for those up to a value that stay as they are."""
        cells = np.floor((self.logs - self.logs[0]) / width)
        opens = np.append(True, (np.diff(cells) > 0) | (self.means[:-1] <= exact_up_to))
        shares, sums, logs = (
            np.add.reduceat(self.shares * part, np.flatnonzero(opens))
            for part in (1.0, self.means, self.logs)
        )
        return Bins(shares, sums / shares, logs / shares, self.discrete)


def positive_chunks(values: Floats) -> Iterator[Floats]:
    for start in range(0, len(values), _CHUNK_ROWS):
        chunk = values[start : start + _CHUNK_ROWS]
        if (positive := chunk[chunk > 0]).size:
            yield positive


def log_bins(values: Floats) -> Bins:
    """The positive values, in narrow bins of equal width in log x."""
    low = math.log(min(chunk.min() for chunk in positive_chunks(values)))
    scale = (_FINE_BINS - 1) / max(math.log(values.max()) - low, 1e-9)
    totals = np.zeros((3, _FINE_BINS))
    for chunk in positive_chunks(values):
        logs = np.log(chunk)
        cells = ((logs - low) * scale).astype(np.intp)
        for total, weights in zip(totals, (None, chunk, logs), strict=True):
            total += np.bincount(cells, weights, _FINE_BINS)
    counts, sums, logs = totals[:, totals[0] > 0]
    return Bins(counts / counts.sum(), sums / counts, logs / counts)


def mixture(weights: ArrayLike, shapes: ArrayLike, means: ArrayLike) -> Mixture:
    """A start for EM; the weights need not sum to 1."""
    shares = np.array(weights, dtype=float)
    return Mixture(shares / shares.sum(), np.array(shapes, np.int64), np.array(means, dtype=float))


def improve(bins: Bins, start: Mixture, iterations: int, tolerance: float = 1e-7) -> Mixture:
    """Run EM until a step gains less than `tolerance` a row. With no iterations, only score.

    A step takes microseconds, so this loop is compiled with it and is not `em.run_em`.
    """
    weights, means = start.weights.copy(), start.means.copy()
    bases = np.array([bins.base(shape) for shape in start.shapes.tolist()])
    work = np.empty((5, len(weights)))
    data = bins.shares, bins.means, bases, bins.discrete
    score, gain = _iterate(*data, weights, start.shapes, means, iterations, tolerance, work)
    return Mixture(weights, start.shapes, means, score, gain < max(tolerance, NEGLIGIBLE_GAIN))


@inline
def _level_and_decay(shape: int, mean: float, discrete: bool) -> tuple[float, float]:
    rate = shape / mean
    if not discrete:
        return shape * math.log(rate), rate
    rate = rate if rate < SUREST_SUCCESS else SUREST_SUCCESS
    decay = -math.log1p(-rate)
    return shape * (math.log(rate) + decay), decay


@kernel
def _iterate(
    shares: Floats,
    x: Floats,
    bases: Floats,
    discrete: bool,
    weights: Floats,
    shapes: Integers,
    means: Floats,
    iterations: int,
    tolerance: float,
    work: Floats,
) -> tuple[float, float]:
    """Update `weights` and `means` in place, and return their score and its last gain."""
    levels, decays, terms, masses, sums = work[0], work[1], work[2], work[3], work[4]
    branches = len(weights)
    previous = score = -math.inf
    for iteration in range(iterations + 1):
        for j in range(branches):
            level, decays[j] = _level_and_decay(shapes[j], means[j], discrete)
            levels[j] = level + math.log(weights[j])
            masses[j] = sums[j] = 0.0
        previous, score = score, 0.0
        for b in range(len(x)):
            top = -math.inf
            for j in range(branches):
                terms[j] = bases[j, b] + levels[j] - decays[j] * x[b]
                top = terms[j] if terms[j] > top else top
            total = 0.0
            for j in range(branches):
                below = terms[j] - top
                terms[j] = math.exp(below) if below > -36.0 else 0.0
                total += terms[j]
            score += shares[b] * (top + math.log(total))
            share = shares[b] / total
            for j in range(branches):
                masses[j] += share * terms[j]
                sums[j] += share * terms[j] * x[b]
        if iteration == iterations or not score - previous > tolerance:
            break
        for j in range(branches):
            # A branch that explains nothing stays where it is, so the structure is kept.
            weights[j] = masses[j] if masses[j] > 1e-14 else 1e-14
            means[j] = sums[j] / masses[j] if masses[j] > 0 else means[j]
    return score if score == score else -math.inf, score - previous
