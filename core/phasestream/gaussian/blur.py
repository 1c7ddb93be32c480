"""Inversion at a blurred score: u = z + σ(z)·ε, with ε standard normal and independent.

A Gaussian copula ties short gaps to each other just as tightly as long ones, and real traffic
does not. Where σ is large, the base has little say in the variate. The variate is the marginal's
quantile at F(u), with F the distribution of u, so the marginal stays as it is.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from phasestream.arrays import Floats
from phasestream.kernels.blur import CELLS, LEVELS
from phasestream.marginals.marginal import normal_density, normal_quadrature

_TAIL_SCORE = 9.5


@dataclass(frozen=True, eq=False)
class Blur:
    levels: tuple[float, ...]
    sums: Floats  # CELLS + 1 values of u, evenly spaced about 0
    scores: Floats  # Φ⁻¹(F(u))
    slopes: Floats  # of the scores, per cell

    @property
    def cubics(self) -> Floats:
        """Hermite pieces for the score, over the fraction of a cell."""
        rise, left, right = np.diff(self.scores), self.slopes[:-1], self.slopes[1:]
        return np.column_stack(
            [self.scores[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
        )

    def passing(self, z: Floats, scores: Floats) -> Floats:
        """Element [i, j] is the probability that z[i] is blurred to a score above scores[j]."""
        fractions = np.arange(16) / 16
        fine = (self.cubics @ np.vander(fractions, 4, increasing=True).T).ravel()
        sums = np.linspace(self.sums[0], self.sums[-1], len(fine), endpoint=False)
        bounds = np.interp(scores, np.maximum.accumulate(fine), sums)
        return np.asarray(
            special.ndtr((z[:, None] - bounds) / _deviations(self.levels, z)[:, None])
        )


def _deviations(levels: tuple[float, ...], z: Floats) -> Floats:
    return np.interp(z, np.linspace(-2, 2, LEVELS), levels)


@lru_cache(maxsize=32)
def blur_table(levels: tuple[float, ...]) -> Blur:
    reach = 8 * np.hypot(1, max(levels))
    sums = np.linspace(-reach, reach, CELLS + 1)
    z, weights = normal_quadrature(np.arange(-60, 61) / 6)
    deviations = _deviations(levels, z)
    distances, side = (sums[:, None] - z) / deviations, np.where(sums < 0, 1.0, -1.0)
    tails = (special.ndtr(side[:, None] * distances) * weights).sum(axis=1)  # the nearer tail
    scores = np.clip(side * special.ndtri(tails), -_TAIL_SCORE, _TAIL_SCORE)
    densities = (normal_density(distances.clip(-30, 30)) * (weights / deviations)).sum(axis=1)
    slopes = np.where(np.abs(scores) < _TAIL_SCORE, densities / normal_density(scores), 0.0)
    return Blur(levels, sums, scores, slopes * (2 * reach / CELLS))
