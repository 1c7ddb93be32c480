"""The forms in which a marginal tells the sampler how to make a variate of a normal score."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np
from scipy import special

from phasestream.arrays import Floats


@dataclass(frozen=True)
class Formula:
    """max(floor, shift + scale · link(a + b·z))."""

    link: Literal["identity", "exp", "sinh", "logistic", "phi"]
    shift: float = 0.0
    scale: float = 1.0
    a: float = 0.0
    b: float = 1.0
    floor: float = -np.inf

    def __call__(self, z: Floats) -> Floats:
        links = {
            "identity": np.positive,
            "exp": np.exp,
            "sinh": np.sinh,
            "logistic": special.expit,
            "phi": special.ndtr,
        }
        with np.errstate(over="ignore"):
            linked = links[self.link](self.a + self.b * z)
        return np.asarray(np.maximum(self.floor, self.shift + self.scale * linked))


@dataclass(frozen=True)
class Lattice:
    """The multiples of numerator / denominator.

    Dividing last gives the float that the multiple's decimals stand for: 9 · 0.001 does not.
    """

    numerator: float
    denominator: float

    @classmethod
    def of(cls, step: float) -> "Lattice":
        for most in 10**3, 10**6, 10**9, 10**12:
            if float(ratio := Fraction(step).limit_denominator(most)) == step:
                return cls(float(ratio.numerator), float(ratio.denominator))
        return cls(step, 1.0)

    @property
    def density(self) -> float:
        """Multiples in a unit."""
        return self.denominator / self.numerator

    def nearest(self, x: Floats) -> Floats:
        """Of two that are equally near, the lower. Kernels repeat this very arithmetic."""
        steps = np.ceil(x * self.density - 0.5)
        return np.asarray(steps * self.numerator / self.denominator + 0.0)  # never −0

    def steps_up_to(self, x: Floats) -> Floats:
        """The number of the last multiple that is at most x."""
        with np.errstate(over="ignore"):
            steps = np.rint(x * self.density)
            return np.asarray(steps - (steps * self.numerator / self.denominator > x))


@dataclass(frozen=True, eq=False)
class Table:
    """A cubic for each of the pieces into which `knots` cut the axis; a knot ends its piece.

    The cubic's argument is the distance from the knot below, and in the first piece from the
    knot above.
    """

    knots: Floats  # ascending normal scores
    cubics: Floats  # len(knots) + 1 by 4, constant term first
    logarithmic: bool = False  # the cubics give the logarithm of the variate
    lattice: Lattice | None = None  # to which the variate is rounded

    @property
    def origins(self) -> Floats:
        return np.concatenate([self.knots[:1], self.knots]) if len(self.knots) else np.zeros(1)

    def __call__(self, z: Floats) -> Floats:
        piece = np.searchsorted(self.knots, z)
        d = np.clip(z, -1e3, 1e3) - self.origins[piece]
        c = self.cubics[piece]
        y = c[..., 0] + d * (c[..., 1] + d * (c[..., 2] + d * c[..., 3]))
        with np.errstate(over="ignore"):
            x = np.asarray(np.exp(y) if self.logarithmic else y)
        return self.lattice.nearest(x) if self.lattice else x


def normal_scores(below: Floats, above: Floats) -> Floats:
    """Φ⁻¹ of a probability given from both sides, so that both tails keep their digits."""
    return np.asarray(np.where(below < above, special.ndtri(below), -special.ndtri(above)))


def step_table(probabilities: Floats, values: Floats) -> Table:
    """The table that gives each value with its probability, in the order given."""
    shares = probabilities / probabilities.sum()
    knots = normal_scores(np.cumsum(shares)[:-1], np.cumsum(shares[::-1])[::-1][1:])
    cubics = np.zeros((len(values), 4))
    cubics[:, 0] = values
    return Table(np.maximum.accumulate(np.clip(knots, -38, 38)), cubics)
