"""From the correlation of two normal scores to that of their variates, and back.

This is the function ω of the CAPP paper (Eq. 9) and the VCAPP paper (Eq. 13), for both couplings.
"""

import math
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats
from phasestream.errors import ModelError
from phasestream.gaussian.column import Column
from phasestream.gaussian.conditional_mean import conditional_mean
from phasestream.kernels.compiler import kernel
from phasestream.marginals.marginal import normal_density, normal_quadrature

_ACCURACY = 1e-8  # of the Hermite series; where it may be worse, the integral takes over
_END_NODES = 24  # exact integrals between the series' reach and ±1, when many are asked for


@kernel
def _polynomial(coefficients: Floats, x: Floats) -> Floats:
    values = np.zeros(len(x))
    for n in range(len(coefficients) - 1, -1, -1):
        for i in range(len(x)):
            values[i] = coefficients[n] + values[i] * x[i]
    return values


class CorrelationMap:
    """Call it with base correlations. It never decreases, and maps 0 to 0.

    With the Hermite coefficients a and b of the two conditional means it is Σ aₙ·bₙ·ρⁿ (Mehler's
    formula). A constant column is taken as uncorrelated with everything.
    """

    def __init__(self, first: Column, second: Column) -> None:
        self._first, self._second = conditional_mean(first), conditional_mean(second)
        (a, a_left), (b, b_left) = self._first.hermite, self._second.hermite
        terms = min(len(a), len(b))
        self._series = np.append(0.0, a[:terms] * b[:terms])
        # By Cauchy-Schwarz, the terms left out add up to at most bound · |ρ|^(terms + 1).
        bound = math.sqrt((a_left + a[terms:] @ a[terms:]) * (b_left + b[terms:] @ b[terms:]))
        self._reach = (_ACCURACY / bound) ** (1 / (terms + 1)) if bound > _ACCURACY else 1.0
        self._ends: dict[float, scipy.interpolate.PchipInterpolator] = {}

    @cached_property
    def range(self) -> tuple[float, float]:
        """The least and the greatest correlation that the two columns can have."""
        low, high = (self._first.covariance_at_limit(self._second, sign) for sign in (-1, 1))
        return max(low, -1.0), min(high, 1.0)

    def __call__(self, base_correlation: ArrayLike) -> Floats:
        rho = np.asarray(base_correlation, dtype=float)
        if not (np.abs(rho) <= 1 + 1e-9).all():
            raise ModelError("a base correlation must be between -1 and 1")
        flat = np.clip(rho.ravel(), -1, 1)
        result = self._sum_series(flat)
        for sign, limit in zip((-1.0, 1.0), self.range, strict=True):
            result[flat == sign] = limit
            near = (sign * flat > self._reach) & (flat != sign)
            if np.count_nonzero(near) > _END_NODES:
                result[near] = self._end(sign)(np.arccos(sign * flat[near]))
            else:
                result[near] = [self._integral(value) for value in flat[near]]
        return result.reshape(rho.shape)

    def inverse(self, correlation: ArrayLike) -> Floats:
        """The base correlations that give these; ±1 for those outside the range."""
        wanted = np.asarray(correlation, dtype=float)
        flat = np.clip(wanted.ravel(), *self.range)
        if self.range[1] - self.range[0] < 1e-12:
            return np.zeros(wanted.shape)
        grid = self._reach * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 1025))
        values = np.maximum.accumulate(self._sum_series(grid))
        place = np.clip(np.searchsorted(values, flat), 1, len(grid) - 1)
        rho = np.interp(flat, values, grid)
        chord = np.maximum(np.diff(values) / np.diff(grid), 1e-12)[place - 1]
        for _ in range(4):
            rho = np.clip(
                rho - (self._sum_series(rho) - flat) / chord, grid[place - 1], grid[place]
            )
        for sign, limit, last in zip((-1.0, 1.0), self.range, values[[0, -1]], strict=True):
            near = (sign * flat > sign * last) & (flat != limit)
            if near.any() and self._reach < 1:
                angles = np.linspace(math.acos(self._reach), 0, 4097)
                ends = np.maximum.accumulate(sign * self._end(sign)(angles))
                rho[near] = sign * np.cos(np.interp(sign * flat[near], ends, angles))
            rho[flat == limit] = sign
        return np.asarray(rho.reshape(wanted.shape))

    def _sum_series(self, rho: Floats) -> Floats:
        """Most lags have small correlations, which need few terms."""
        result, size = np.zeros(len(rho)), np.abs(rho)
        for low, high, terms in (0.0, 0.1, 16), (0.1, 0.75, 128), (0.75, 1.0, len(self._series)):
            chosen = (size > low) & (size <= high)
            if chosen.any():
                result[chosen] = _polynomial(self._series[:terms], rho[chosen])
        return result

    def _end(self, sign: float) -> "scipy.interpolate.PchipInterpolator":
        """The map beyond the series' reach, over the angle acos|ρ|, in which it is smooth."""
        if sign not in self._ends:
            angles = math.acos(self._reach) * np.linspace(0, 1, _END_NODES + 1) ** 1.5
            values = [self._integral(sign * math.cos(angle)) for angle in angles[1:]]
            self._ends[sign] = scipy.interpolate.PchipInterpolator(
                angles, [self.range[sign > 0], *values]
            )
        return self._ends[sign]

    def _integral(self, rho: float) -> float:
        """E[g(Z) · E[h(ρZ + sW) | Z]] with s² = 1 − ρ²; the inner mean has a closed form."""
        g, h = sorted((self._first, self._second), key=lambda mean: -len(mean.knots))
        s = math.sqrt((1 - rho) * (1 + rho))
        # Blurred by s, h is smooth between points s/2 apart; far from its knots it is a line.
        spacing = min(s / 2, 1 / 8)
        nearest = np.round(h.knots[np.abs(h.knots) < 10] / rho / spacing)
        around = nearest[:, None] + np.arange(-16, 17)
        coarse = np.union1d(np.arange(-36, 36, 1 / 8), g.knots)
        z, weights = normal_quadrature(np.union1d(coarse, spacing * np.unique(around)))
        weights = weights * g(z)
        matters = np.abs(weights * h(rho * z)) + np.abs(weights) > 1e-18
        centres, weights = rho * z[matters], weights[matters]
        total = float(weights @ h(centres))
        for block in (slice(first, first + 256) for first in range(0, len(centres), 256)):
            ends = np.sort(centres[block][[0, -1]])
            near = slice(*np.searchsorted(h.knots, ends + np.array([-7 * s, 7 * s])))
            t = (centres[block, None] - h.knots[near]) / s
            tail = special.ndtr(-np.abs(t))
            blur = np.where(t > 0, -tail, tail) @ h.jumps[near]
            blur += s * (normal_density(t) - np.abs(t) * tail) @ h.bends[near]
            total += float(weights[block] @ blur)
        return total
