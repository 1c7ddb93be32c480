"""What every marginal distribution offers."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats, checked_array, checked_count
from phasestream.errors import ModelError
from phasestream.marginals.series import Series
from phasestream.marginals.transform import Formula, Table

ROUNDING = 1e-6  # how far sums of probabilities, or of a generator's row, may be off
_GRID = np.arange(-36 * 32, 36 * 32 + 1) / 32  # the normal density underflows beyond


class Marginal(ABC):
    """A distribution. Subclasses are frozen dataclasses whose fields the model file holds."""

    family: ClassVar[str]

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Floats:
        """P(X ≤ x)."""

    @abstractmethod
    def ccdf(self, x: ArrayLike) -> Floats:
        """P(X > x), accurate where it is small."""

    @abstractmethod
    def logpdf(self, x: ArrayLike) -> Floats:
        """The log of the density; at an atom, the log of its probability."""

    @abstractmethod
    def _build_transform(self) -> Formula | Table:
        """The quantile at Φ(z), in a form that the sampler can run."""

    @cached_property
    def _transform(self) -> Formula | Table:
        transform = self._build_transform()
        # The powers of a phase-type's matrix can take 400 MB, and sampling needs them no more.
        vars(self).pop("_chain", None)
        return transform

    @property
    def elementary_series(self) -> tuple[Series, ...]:
        """The paths of an acyclic phase-type distribution, sorted by mean; else none."""
        return ()

    def from_normal(self, z: ArrayLike) -> Floats:
        """The quantile at Φ(z). Unlike `icdf`, it is accurate far into the upper tail."""
        return self._transform(np.asarray(z, dtype=float))

    def icdf(self, p: ArrayLike) -> Floats:
        """The least x with P(X ≤ x) ≥ p."""
        return self.from_normal(special.ndtri(checked_shares(p)))

    def moment(self, order: int) -> float:
        """E[Xⁿ], for n = `order`."""
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self._moment(order)) if checked_count(order, "order") else 1.0

    @cached_property
    def mean(self) -> float:
        return self.moment(1)

    @cached_property
    def variance(self) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self._variance())

    def _moment(self, order: int) -> float:
        x, weights = self._quadrature()
        return float(weights @ x**order)

    def _variance(self) -> float:
        x, weights = self._quadrature()
        x = x - self.from_normal(0.0)  # a constant gives exactly 0
        return float(np.sum((np.sqrt(weights) * (x - weights @ x)) ** 2))

    def _quadrature(self) -> tuple[Floats, Floats]:
        """Values and weights for E[f(X)]."""
        z, weights = normal_quadrature(self._smooth_pieces())
        return self.from_normal(z), weights

    def _smooth_curve(self, z: Floats) -> Floats:
        """What the sampler makes of a score, less any detail finer than `_smooth_pieces`."""
        return self._transform(z)

    def _smooth_pieces(self) -> Floats:
        """Normal scores that lie close, and between which `_smooth_curve` is smooth."""
        transform = self._transform
        if isinstance(transform, Table):
            return np.union1d(_GRID, transform.knots)
        if transform.floor == -np.inf:
            return _GRID
        return np.union1d(_GRID, np.clip(special.ndtri(self.cdf(transform.floor)), -36, 36))


def normal_density(z: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))


def normal_quadrature(knots: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for E[f(Z)], where f is smooth between knots that lie close."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = np.diff(knots)[:, None] / 2
    z = knots[:-1, None] + half * (1 + nodes)
    return z.ravel(), (half * weights * normal_density(z)).ravel()


def checked_shares(p: ArrayLike) -> Floats:
    shares = np.asarray(p, dtype=float)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise ModelError("a quantile's probability must be between 0 and 1")
    return shares


def checked_probabilities(value: ArrayLike, name: str, *, may_fall_short: bool) -> Floats:
    shares = checked_array(value, name, 1)
    total = float(shares.sum())
    if (shares < 0).any():
        raise ModelError(f"{name} must not be negative, but entry {np.argmin(shares) + 1} is")
    if total > 1 + ROUNDING or total <= (0 if may_fall_short else 1 - ROUNDING):
        raise ModelError(f"{name} must sum to 1, not {total:.9g}")
    return shares


def split_atom(probabilities: Floats) -> tuple[float, Floats]:
    """What the probabilities leave for an atom at zero, and the same given no zero."""
    total = float(probabilities.sum())
    return (1 - total if total < 1 - ROUNDING else 0.0), probabilities / total
