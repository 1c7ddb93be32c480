"""A distribution given by a list of its quantiles."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats, checked_array, set_fields
from phasestream.errors import ModelError
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.transform import Table


@dataclass(frozen=True, eq=False, init=False)
class Empirical(Marginal):
    """Quantiles, joined by straight lines over the normal score of their probability.

    A repeated value is an atom, and a repeated probability a range in which no value falls. The
    first and last values take the probability that lies beyond them.
    """

    family: ClassVar[str] = "empirical"
    probabilities: Floats
    values: Floats

    def __init__(self, probabilities: ArrayLike, values: ArrayLike) -> None:
        shares = checked_array(probabilities, "probabilities", 1)
        points = checked_array(values, "values", 1)
        if len(shares) != len(points) or not len(points):
            raise ModelError("probabilities and values must be equally long, and not empty")
        if shares.min() <= 0 or shares.max() >= 1:
            raise ModelError("probabilities must lie strictly between 0 and 1")
        for name, array in ("probabilities", shares), ("values", points):
            if (falls := np.diff(array) < 0).any():
                raise ModelError(f"{name} must ascend, but entry {np.argmax(falls) + 2} falls")
        set_fields(self, probabilities=shares, values=points)

    def _score(self, x: ArrayLike) -> Floats:
        points = np.asarray(x, dtype=float)
        z = np.interp(points, self.values, special.ndtri(self.probabilities))
        return np.where(
            points < self.values[0], -np.inf, np.where(points >= self.values[-1], np.inf, z)
        )

    def cdf(self, x: ArrayLike) -> Floats:
        return np.asarray(special.ndtr(self._score(x)))

    def ccdf(self, x: ArrayLike) -> Floats:
        return np.asarray(special.ndtr(-self._score(x)))

    def logpdf(self, x: ArrayLike) -> Floats:
        raise NotImplementedError("a list of quantiles has no likelihood to compare with others")

    def _build_transform(self) -> Table:
        knots = np.maximum.accumulate(special.ndtri(self.probabilities))
        widths = np.diff(knots)
        cubics = np.zeros((len(knots) + 1, 4))
        cubics[:, 0] = np.concatenate([self.values[:1], self.values])
        np.divide(np.diff(self.values), widths, out=cubics[1:-1, 1], where=widths > 0)
        return Table(knots, cubics)
