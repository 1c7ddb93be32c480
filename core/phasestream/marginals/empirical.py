"""A distribution given by a list of its quantiles."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats, checked_array, checked_number, set_fields
from phasestream.errors import ModelError
from phasestream.marginals.marginal import Marginal, checked_shares, normal_quadrature
from phasestream.marginals.transform import Lattice, Table

_MOST_STEPS = 2.0**52  # from 0 to any value; floats do not tell more apart
# Steps that are narrower in normal score are integrated as a line. The error goes with the square
# of the width: about 1e-8 of a moment and 1e-5 of a correlation.
_NARROWEST_IN_MOMENTS, _NARROWEST_IN_CORRELATIONS = 2.0**-12, 2.0**-7


@dataclass(frozen=True, eq=False, init=False)
class Empirical(Marginal):
    """Quantiles, joined by straight lines over the normal score of their probability.

    A repeated value is an atom, and a repeated probability a range in which no value falls. The
    first and last values take the probability that lies beyond them. With a `step` above 0, every
    value is rounded to the nearest multiple of it: 1 gives whole numbers.
    """

    family: ClassVar[str] = "empirical"
    probabilities: Floats
    values: Floats
    step: float = 0.0

    def __init__(self, probabilities: ArrayLike, values: ArrayLike, step: float = 0.0) -> None:
        shares = checked_array(probabilities, "probabilities", 1)
        points = checked_array(values, "values", 1)
        if len(shares) != len(points) or not len(points):
            raise ModelError("probabilities and values must be equally long, and not empty")
        if shares.min() <= 0 or shares.max() >= 1:
            raise ModelError("probabilities must lie strictly between 0 and 1")
        for name, array in ("probabilities", shares), ("values", points):
            if (falls := np.diff(array) < 0).any():
                raise ModelError(f"{name} must ascend, but entry {np.argmax(falls) + 2} falls")
        set_fields(self, probabilities=shares, values=points, step=checked_number(step, "step"))
        if self.step and self.step < (least := max(np.abs(points).max() / _MOST_STEPS, 1e-300)):
            raise ModelError(f"step must be 0 or at least {least:.3g} for these values, not {step}")

    @cached_property
    def _lattice(self) -> Lattice | None:
        return Lattice.of(self.step) if self.step else None

    def _score(self, x: ArrayLike) -> Floats:
        points, lattice = np.asarray(x, dtype=float), self._lattice
        if lattice:  # all that is rounded to a multiple up to x lies below this
            points = (lattice.steps_up_to(points) + 0.5) * self.step
        z = np.interp(points, self.values, special.ndtri(self.probabilities))
        return np.where(
            points < self.values[0], -np.inf, np.where(points >= self.values[-1], np.inf, z)
        )

    def cdf(self, x: ArrayLike) -> Floats:
        return np.asarray(special.ndtr(self._score(x)))

    def ccdf(self, x: ArrayLike) -> Floats:
        return np.asarray(special.ndtr(-self._score(x)))

    def icdf(self, p: ArrayLike) -> Floats:
        if not self.step:
            return super().icdf(p)
        # Rounding errors must not carry the probability of a multiple on to the next one.
        return self.from_normal(special.ndtri(checked_shares(p) * (1 - 1e-15)) - 1e-12)

    def logpdf(self, x: ArrayLike) -> Floats:
        raise NotImplementedError("a list of quantiles has no likelihood to compare with others")

    def _build_transform(self) -> Table:
        knots = np.maximum.accumulate(special.ndtri(self.probabilities))
        widths = np.diff(knots)
        cubics = np.zeros((len(knots) + 1, 4))
        cubics[:, 0] = np.concatenate([self.values[:1], self.values])
        np.divide(np.diff(self.values), widths, out=cubics[1:-1, 1], where=widths > 0)
        return Table(knots, cubics, lattice=self._lattice)

    def _quadrature(self) -> tuple[Floats, Floats]:
        z, weights = normal_quadrature(self._pieces(_NARROWEST_IN_MOMENTS))
        return self._curve(z, _NARROWEST_IN_MOMENTS), weights

    def _smooth_pieces(self) -> Floats:
        return self._pieces(_NARROWEST_IN_CORRELATIONS)

    def _smooth_curve(self, z: Floats) -> Floats:
        return self._curve(z, _NARROWEST_IN_CORRELATIONS)

    @property
    def _table(self) -> Table:
        assert isinstance(self._transform, Table)
        return self._transform

    def _pieces(self, narrowest: float) -> Floats:
        """With the scores at which the value steps up, where these are not too close."""
        if not self.step:
            return super()._smooth_pieces()
        knots, slopes = self._table.knots, self._table.cubics[1:-1, 1]
        nearest = np.ceil(self.values / self.step - 0.5)
        stepping = (slopes > 0) & (slopes * narrowest <= self.step)
        counts = np.where(stepping, np.diff(nearest), 0).astype(np.int64)
        piece = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]
        rises = (nearest[piece] + within + 0.5) * self.step - self.values[piece]
        return np.union1d(super()._smooth_pieces(), knots[piece] + rises / slopes[piece])

    def _curve(self, z: Floats, narrowest: float) -> Floats:
        """The quantile, but not rounded where `_pieces` leaves its steps out."""
        table = self._table
        line = replace(table, lattice=None)(z)
        if not self._lattice:
            return line
        steep = table.cubics[np.searchsorted(table.knots, z), 1] * narrowest > self.step
        return np.where(steep, line, self._lattice.nearest(line))
