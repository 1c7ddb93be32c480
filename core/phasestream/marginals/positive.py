"""Distributions with a density above zero and perhaps an atom at zero, and their quantiles."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats
from phasestream.marginals.marginal import Marginal, normal_density
from phasestream.marginals.transform import Formula, Table, normal_scores

# A table is refined until, in the middle of each piece, the quantile has this relative error,
# or is the exact quantile of a normal score this close (where the density all but vanishes).
_RELATIVE_ERROR = 1e-10
_SCORE_ERROR = 1e-12
_TAIL = 1e-19  # the table ends at this probability; beyond, log x continues as a straight line
_MOST_KNOTS = 50_000


class Evaluation(NamedTuple):
    """A distribution's functions at points x > 0, given that the variate is not zero."""

    cdf: Floats
    ccdf: Floats
    logpdf: Floats


class PositiveMarginal(Marginal):
    zero_probability: float

    @abstractmethod
    def _evaluate(self, x: Floats) -> Evaluation:
        """At a flat array of finite points above zero."""

    @abstractmethod
    def _positive_moment(self, order: int) -> float:
        """E[Xⁿ | X > 0]."""

    def _positive_variance(self) -> float:
        return self._positive_moment(2) - self._positive_moment(1) ** 2

    def _moment(self, order: int) -> float:
        return (1 - self.zero_probability) * self._positive_moment(order)

    def _variance(self) -> float:
        atom, mean = self.zero_probability, self._positive_moment(1)
        return (1 - atom) * (self._positive_variance() + atom * mean * mean)

    def _functions(self, x: ArrayLike) -> tuple[Floats, Evaluation]:
        points = np.asarray(x, dtype=float)
        safe = np.clip(np.nan_to_num(points.ravel()), 1e-305, 1e305)
        with np.errstate(over="ignore", divide="ignore"):
            return points, Evaluation(
                *(part.reshape(points.shape) for part in self._evaluate(safe))
            )

    def cdf(self, x: ArrayLike) -> Floats:
        points, at = self._functions(x)
        atom = self.zero_probability
        return np.where(points < 0, 0.0, atom + (1 - atom) * at.cdf * np.sign(points))

    def ccdf(self, x: ArrayLike) -> Floats:
        points, at = self._functions(x)
        above = np.where(points == 0, 1.0, at.ccdf * np.sign(points))
        return np.where(points < 0, 1.0, (1 - self.zero_probability) * above)

    def logpdf(self, x: ArrayLike) -> Floats:
        points, at = self._functions(x)
        atom = self.zero_probability
        density = np.where(points < 0, -np.inf, at.logpdf + np.log1p(-atom))
        return np.where(points == 0, np.log(atom), density) if atom else density

    def icdf(self, p: ArrayLike) -> Floats:
        share = np.asarray(p, dtype=float)
        inside = np.where(share <= self.zero_probability, 0.0, super().icdf(share))
        return np.where(share == 1, np.inf, inside)

    def _build_transform(self) -> Formula | Table:
        """Cubic Hermite pieces for log x, placed by evaluating the cdf, never inverting it."""
        nodes = self._nodes(np.linspace(self._table_end(-1), self._table_end(1), 129))
        unsettled = np.ones(nodes.shape[1] - 1, dtype=bool)
        while unsettled.any() and nodes.shape[1] < _MOST_KNOTS:
            index = np.flatnonzero(unsettled)
            left, right = nodes[:, index], nodes[:, index + 1]
            middle = self._nodes((left[0] + right[0]) / 2)
            split = ~_accurate(left, middle, right)
            unsettled[index] = split
            unsettled = np.insert(unsettled, index[split], True)
            nodes = np.insert(nodes, index[split] + 1, middle[:, split], axis=1)
        nodes[1] = np.maximum.accumulate(nodes[1])
        first, last = nodes[:, 0], nodes[:, -1]
        below = [-np.inf, 0, 0, 0] if self.zero_probability else [first[0], first[2], 0, 0]
        inner = _hermite_cubics(nodes[:, :-1], nodes[:, 1:])
        cubics = np.vstack([below, inner, [last[0], last[2], 0, 0]])
        return Table(nodes[1].copy(), cubics, logarithmic=True)

    def _nodes(self, log_x: Floats) -> Floats:
        """Three rows: log x, its normal score z, and d(log x)/dz."""
        atom = self.zero_probability
        _, at = self._functions(np.exp(log_x))
        z = normal_scores(atom + (1 - atom) * at.cdf, (1 - atom) * at.ccdf).clip(-37, 37)
        slope = normal_density(z) / (1 - atom) * np.exp(np.minimum(-log_x - at.logpdf, 600))
        return np.array([log_x, z, slope])

    def _table_end(self, side: int) -> float:
        """log x where the lower (-1) or upper (1) tail falls below what the table covers."""
        tail = 1e-13 if side < 0 and self.zero_probability else _TAIL
        inside, outside = -700.0 * side, 700.0 * side
        for _ in range(12):
            log_x = np.linspace(inside, outside, 17)
            _, at = self._functions(np.exp(log_x))
            covered = np.clip(np.count_nonzero((at.cdf if side < 0 else at.ccdf) > tail), 1, 16)
            inside, outside = log_x[covered - 1], log_x[covered]
        return float(outside)


def _hermite_cubics(left: Floats, right: Floats) -> Floats:
    """Slopes of at most three times the chord's keep a cubic monotone (Fritsch and Carlson)."""
    width = np.maximum(right[1] - left[1], 1e-30)
    chord = (right[0] - left[0]) / width
    m0, m1 = np.minimum(left[2], 3 * chord), np.minimum(right[2], 3 * chord)
    bend, twist = (3 * chord - 2 * m0 - m1) / width, (m0 + m1 - 2 * chord) / width**2
    return np.column_stack([left[0], m0, bend, twist])


def _accurate(left: Floats, middle: Floats, right: Floats) -> np.typing.NDArray[np.bool_]:
    c = _hermite_cubics(left, right).T
    width, d = right[1] - left[1], middle[1] - left[1]
    error = np.abs(c[0] + d * (c[1] + d * (c[2] + d * c[3])) - middle[0])
    # The slope's error shows a wiggle that happens to pass through the middle.
    slope_error = np.abs(c[1] + d * (2 * c[2] + 3 * d * c[3]) - middle[2])
    allowed = np.maximum(_RELATIVE_ERROR, _SCORE_ERROR * np.minimum(left[2], right[2]))
    settled = (error <= allowed) & (slope_error * width <= 30 * allowed)
    return np.asarray(settled | (width <= _SCORE_ERROR) | (right[0] - left[0] <= _RELATIVE_ERROR))
