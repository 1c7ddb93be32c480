"""What a base is fitted to: the trace's correlations, seen through the columns' couplings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import interpolate

from phasestream.arrays import Floats
from phasestream.gaussian.column import Column
from phasestream.gaussian.correlation_map import CorrelationMap
from phasestream_fitting.gaussian.yule_walker import YuleWalker, yule_walker
from phasestream_fitting.options import Objective

_CELLS = 4096  # of each pair's table of the correlation map
_KNOTS = np.concatenate([[-1, -0.98], np.linspace(-0.95, 0.95, 77), [0.98, 0.995, 1]])
_LAG_ZERO_WEIGHT = 3.0  # how columns go together in one row matters more than any one lag
_LEAST_DIVISOR = 1e-4  # of the relative objective


@dataclass(frozen=True, eq=False)
class Target:
    """Arrays are [h, i, j] for the lags 0 to H; a leading axis may hold several candidates."""

    measured: Floats  # the trace's correlations
    mapped: Floats  # the base correlations that give them, ±1 where none does
    tables: Floats  # [i, j]: the correlation map, at evenly spaced base correlations
    objective: Objective

    @property
    def lags(self) -> int:
        return len(self.measured) - 1

    @property
    def columns(self) -> int:
        return int(self.measured.shape[1])

    @cached_property
    def free(self) -> np.typing.NDArray[np.bool_]:
        """The correlations that a base decides, each once."""
        free = np.ones(self.measured.shape, dtype=bool)
        free[0] = np.triu(free[0], 1)
        return free

    def variates(self, base: Floats) -> tuple[Floats, Floats]:
        """The variates' correlations under these base correlations, and the map's slopes."""
        place = (np.clip(base, -1, 1) + 1) * (_CELLS / 2)
        cell = np.minimum(place.astype(np.intp), _CELLS - 1)
        i, j = np.arange(self.columns)[:, None], np.arange(self.columns)
        low, rise = self.tables[i, j, cell], self.tables[i, j, cell + 1] - self.tables[i, j, cell]
        return low + rise * (place - cell), rise * (_CELLS / 2)

    @cached_property
    def _reachable(self) -> Floats:
        return self.variates(self.mapped)[0]

    def errors(self, base: Floats) -> Floats:
        """How far each free correlation of the variates is from the best that it could be."""
        return np.asarray((self.variates(base)[0] - self._reachable)[..., self.free])

    def residuals(self, base: Floats) -> tuple[Floats, Floats]:
        """The terms whose squares the objective adds, and their slopes in the base correlations.

        The relative objective is Eq. 10 of the CAPP paper and Eq. 16 of the VCAPP paper.
        """
        if self.objective == "relative":
            weights = 1 / np.maximum(np.abs(self.mapped[self.free]), _LEAST_DIVISOR)
            return (base - self.mapped)[..., self.free] * weights, weights
        weights = np.where(np.nonzero(self.free)[0] == 0, _LAG_ZERO_WEIGHT, 1.0)
        values, slopes = self.variates(base)
        return (values - self._reachable)[..., self.free] * weights, slopes[
            ..., self.free
        ] * weights

    def autoregression(self, order: int) -> YuleWalker:
        """Yule-Walker on the first lags. A repair moves the variates' correlations least."""
        mapped, reachable = self.mapped[: order + 1], self._reachable[: order + 1]
        least_slopes = np.maximum(self.variates(np.zeros_like(mapped))[1] / 20, 1e-6)
        weights = np.where(np.arange(order + 1) == 0, _LAG_ZERO_WEIGHT, 1.0)[:, None, None]
        best = yule_walker(mapped, weights * np.maximum(self._chords(mapped), least_slopes))
        if not best.repair or (order + 1) * self.columns > 300:
            return best
        fits = [best]
        for _ in range(2):  # Gauss-Newton steps, as the map is not straight
            values, slopes = self.variates(fits[-1].target)
            slopes = np.maximum(slopes, least_slopes)
            aim = np.clip(fits[-1].target + (reachable - values) / slopes, -1, 1)
            np.fill_diagonal(aim[0], 1)
            fits.append(yule_walker(aim, weights * slopes))
        costs = [np.sum((weights * (self.variates(f.target)[0] - reachable)) ** 2) for f in fits]
        best = fits[int(np.argmin(costs))]
        return YuleWalker(best.base, best.target, float(np.abs(best.target - mapped).max()))

    def _chords(self, base: Floats) -> Floats:
        """The map's slope over the outer half of the way from 0 to these base correlations."""
        outer = np.where(np.abs(base) < 0.01, 0.01, base)
        return np.asarray((self.variates(outer)[0] - self.variates(outer / 2)[0]) / (outer / 2))


def make_target(columns: Sequence[Column], measured: Floats, objective: Objective) -> Target:
    k = len(columns)
    mapped, tables = np.empty_like(measured), np.empty((k, k, _CELLS + 1))
    for i, j in combinations_with_replacement(range(k), 2):
        omega = CorrelationMap(columns[i], columns[j])
        wanted = measured[:, [i, j], [j, i]]
        if i == j:
            wanted[0] = 0
        mapped[:, [i, j], [j, i]] = omega.inverse(wanted)
        curve = interpolate.PchipInterpolator(_KNOTS, np.maximum.accumulate(omega(_KNOTS)))
        tables[i, j] = tables[j, i] = curve(np.linspace(-1, 1, _CELLS + 1))
    np.fill_diagonal(mapped[0], 1)
    return Target(measured, mapped, tables, objective)
