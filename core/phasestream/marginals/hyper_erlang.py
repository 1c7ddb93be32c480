"""Mixtures of Erlang distributions: the phase-type distributions that EM fits best."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats, Integers, checked_array, set_fields
from phasestream.errors import ModelError
from phasestream.marginals.marginal import checked_probabilities, split_atom
from phasestream.marginals.parametric import evaluate_gamma
from phasestream.marginals.positive import Evaluation, PositiveMarginal
from phasestream.marginals.series import Series, by_mean

_MOST_SHAPE = 10**9


@dataclass(frozen=True, eq=False, init=False)
class HyperErlang(PositiveMarginal):
    """With `probabilities[i]`, the sum of `shapes[i]` exponentials of rate `rates[i]`.

    What the probabilities lack to 1 is an atom at zero.
    """

    family: ClassVar[str] = "hyper-erlang"
    probabilities: Floats
    shapes: Integers
    rates: Floats

    def __init__(self, probabilities: ArrayLike, shapes: ArrayLike, rates: ArrayLike) -> None:
        shares = checked_probabilities(probabilities, "probabilities", may_fall_short=True)
        counts, speeds = checked_array(shapes, "shapes", 1), checked_array(rates, "rates", 1)
        if not len(shares) == len(counts) == len(speeds):
            raise ModelError("probabilities, shapes and rates must be equally long")
        if ((counts < 1) | (counts > _MOST_SHAPE) | (counts % 1 != 0)).any():
            raise ModelError(f"shapes must be whole numbers from 1 to {_MOST_SHAPE:,}")
        if speeds.min() <= 0:
            raise ModelError(f"rates must be positive, not {speeds.min():g}")
        whole = counts.astype(np.int64)
        whole.setflags(write=False)
        set_fields(self, probabilities=shares, shapes=whole, rates=speeds)
        set_fields(self, zero_probability=split_atom(shares)[0])

    @property
    def phases(self) -> int:
        return int(self.shapes.sum())

    @property
    def alpha(self) -> Floats:
        """The initial vector, with the branches' phases one after another."""
        alpha = np.zeros(self.phases)
        alpha[np.cumsum(self.shapes) - self.shapes] = self.probabilities
        return alpha

    @property
    def generator(self) -> Floats:
        rates = np.repeat(self.rates, self.shapes)
        onward = rates.copy()
        onward[np.cumsum(self.shapes) - 1] = 0
        return np.asarray(np.diag(onward[:-1], 1) - np.diag(rates))

    @property
    def _weights(self) -> Floats:
        return split_atom(self.probabilities)[1]

    @cached_property
    def elementary_series(self) -> tuple[Series, ...]:
        atom = self.zero_probability
        branches = zip(
            self._weights.tolist(), self.shapes.tolist(), self.rates.tolist(), strict=True
        )
        series = [Series((1 - atom) * weight, ((shape, rate),)) for weight, shape, rate in branches]
        return by_mean([Series(atom, ()), *series])

    def _evaluate(self, x: Floats) -> Evaluation:
        below, above, log_density = np.zeros(len(x)), np.zeros(len(x)), np.full(len(x), -np.inf)
        for weight, shape, rate in zip(self._weights, self.shapes, self.rates, strict=True):
            branch = evaluate_gamma(x, float(shape), 1 / rate)
            below += weight * branch.cdf
            above += weight * branch.ccdf
            log_density = np.logaddexp(log_density, np.log(weight) + branch.logpdf)
        return Evaluation(np.minimum(below, 1), np.minimum(above, 1), log_density)

    def _positive_moment(self, order: int) -> float:
        return float(self._weights @ (special.poch(self.shapes, order) * self.rates**-order))

    def _positive_variance(self) -> float:
        means = self.shapes / self.rates
        return float(self._weights @ (means / self.rates + (means - self._weights @ means) ** 2))
