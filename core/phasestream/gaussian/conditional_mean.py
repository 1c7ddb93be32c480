"""A column's mean given its normal score: all that its correlations depend on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from phasestream.arrays import Floats
from phasestream.gaussian.blur import Blur, blur_table
from phasestream.gaussian.column import Column
from phasestream.kernels.compiler import kernel
from phasestream.marginals.marginal import normal_density, normal_quadrature
from phasestream.marginals.transform import step_table

MOST_TERMS = 2048
_QUADRATURE_GRID = np.arange(-36 * 8, 36 * 8 + 1) / 8


@dataclass(frozen=True, eq=False)
class ConditionalMean:
    """(E[Y | Z = z] − E[Y]) / sd(Y), as a line on each piece into which `knots` cut the axis.

    The lines need not meet, and the outer two are flat.
    """

    knots: Floats
    intercepts: Floats
    slopes: Floats

    def __call__(self, z: Floats) -> Floats:
        piece = np.searchsorted(self.knots, z)
        return np.asarray(self.intercepts[piece] + self.slopes[piece] * z)

    @cached_property
    def bends(self) -> Floats:
        return np.diff(self.slopes)

    @cached_property
    def jumps(self) -> Floats:
        return np.diff(self.intercepts) + self.bends * self.knots

    def covariance_at_limit(self, other: "ConditionalMean", sign: float) -> float:
        """With a second column whose score is sign · z."""
        knots = np.union1d(np.union1d(self.knots, sign * other.knots), _QUADRATURE_GRID)
        z, weights = normal_quadrature(knots)
        return float((weights * self(z)) @ other(sign * z))

    @cached_property
    def hermite(self) -> tuple[Floats, float]:
        """Coefficients of the orthonormal Hermite polynomials h₁, h₂, …, and the variance left.

        A unit jump at c has the coefficients φ(c)·hₙ₋₁(c)/√n, a unit bend φ(c)·hₙ₋₂(c)/√(n(n−1)).
        """
        z, density = self.knots, normal_density(self.knots)
        masses = -np.diff(special.ndtr(-np.concatenate([[-np.inf], z, [np.inf]])))
        terms = np.full(MOST_TERMS, self.jumps @ density + self.slopes @ masses)
        left = self.covariance_at_limit(self, 1) - terms[0] ** 2
        count, left = _later_terms(z, self.jumps, self.bends, density, left, terms)
        return terms[:count], max(left, 0.0)


@kernel
def _later_terms(
    z: Floats, jumps: Floats, bends: Floats, newer: Floats, left: float, terms: Floats
) -> tuple[int, float]:
    """Fill `terms` after the first, until no variance is left. `newer` starts as φ(z)."""
    older, n = np.zeros(len(z)), 1
    while n < len(terms) and left >= 1e-9:
        from_jumps = from_bends = 0.0
        back, inverse = math.sqrt(n - 1), 1 / math.sqrt(n)
        for i in range(len(z)):
            older[i], newer[i] = newer[i], (z[i] * newer[i] - back * older[i]) * inverse
            from_jumps += jumps[i] * newer[i]
            from_bends += bends[i] * older[i]
        terms[n] = (from_jumps + from_bends * inverse) / math.sqrt(n + 1)
        left -= terms[n] * terms[n]
        n += 1
    return n, left


_known: WeakKeyDictionary[Column, ConditionalMean] = WeakKeyDictionary()


def conditional_mean(column: Column) -> ConditionalMean:
    if column not in _known:
        _known[column] = _standardized(column)
    return _known[column]


def _standardized(column: Column) -> ConditionalMean:
    marginal = column.marginal
    mean, deviation = marginal.mean, math.sqrt(marginal.variance)
    if deviation == 0:
        return ConditionalMean(np.zeros(0), np.zeros(1), np.zeros(1))
    if column.coupling == "series":
        shares, means = np.array([(s.probability, s.mean) for s in marginal.elementary_series]).T
        knots = step_table(shares, means).knots
        return ConditionalMean(knots, (means - mean) / deviation, np.zeros(len(means)))
    sharp = _lines(
        marginal._smooth_pieces(), lambda z: (marginal._smooth_curve(z) - mean) / deviation
    )
    return _blurred(sharp, blur_table(column.blur)) if column.blur else sharp


def _blurred(sharp: ConditionalMean, blur: Blur) -> ConditionalMean:
    """Take `sharp` as a staircase of narrow steps, and add up the steps that a score passes."""
    edges = np.union1d(sharp.knots[np.abs(sharp.knots) < 8], np.arange(-256, 257) / 32)
    z, weights = (part.reshape(len(edges) - 1, -1) for part in normal_quadrature(edges))
    steps = (sharp(z) * weights).sum(axis=1) / weights.sum(axis=1)
    rises = np.diff(steps)
    bounds, rises = edges[1:-1][rises != 0], rises[rises != 0]
    return _lines(np.arange(-128, 129) / 16, lambda z: steps[0] + blur.passing(z, bounds) @ rises)


def _lines(knots: Floats, function: Callable[[Floats], Floats]) -> ConditionalMean:
    """The line through a piece's two Gauss points errs in a covariance by its width⁴."""
    middles, reach = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / (2 * math.sqrt(3))
    low, high = function(middles - reach), function(middles + reach)
    # Across a sliver, the slope would be so steep that the bends at its ends cancel.
    slopes = np.divide(high - low, 2 * reach, out=np.zeros(len(reach)), where=reach > 1e-7)
    intercepts = (low + high) / 2 - slopes * middles
    intercepts, slopes = (
        np.pad(intercepts, 1, constant_values=(low[0], high[-1])),
        np.pad(slopes, 1),
    )
    changes = (np.diff(intercepts) != 0) | (np.diff(slopes) != 0)
    kept = np.append(True, changes)
    return ConditionalMean(knots[changes], intercepts[kept], slopes[kept])
