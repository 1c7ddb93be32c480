"""Continuous phase-type distributions, given as a vector and a matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, checked_array, set_fields
from phasestream.errors import ModelError
from phasestream.marginals.absorption import Uniformized, check_absorbing
from phasestream.marginals.marginal import ROUNDING, checked_probabilities, split_atom
from phasestream.marginals.positive import Evaluation, PositiveMarginal
from phasestream.marginals.series import Series, by_mean, elementary_paths


def checked_phases(alpha: ArrayLike, matrix: ArrayLike, name: str) -> tuple[Floats, Floats]:
    """An initial vector, and a square matrix of its size."""
    start = checked_probabilities(alpha, "alpha", may_fall_short=True)
    square = checked_array(matrix, name, 2)
    if square.shape != (len(start), len(start)):
        rows, columns = square.shape
        raise ModelError(f"{name} is {rows} by {columns}, but alpha has {len(start)} entries")
    return start, square


def off_diagonal(matrix: Floats) -> Floats:
    return np.asarray(matrix - np.diag(matrix.diagonal()))


@dataclass(frozen=True, eq=False, init=False)
class PhaseType(PositiveMarginal):
    """The time until a Markov chain that starts by `alpha` leaves the phases of `generator`.

    What `alpha` lacks to 1 is an atom at zero. The series coupling needs an acyclic generator.
    """

    family: ClassVar[str] = "phase-type"
    alpha: Floats
    generator: Floats

    def __init__(self, alpha: ArrayLike, generator: ArrayLike) -> None:
        start, matrix = checked_phases(alpha, generator, "generator")
        for i, (row, moves) in enumerate(zip(matrix, off_diagonal(matrix), strict=True)):
            if row[i] >= 0:
                raise ModelError(f"generator row {i + 1}: the diagonal must be negative")
            if moves.min() < 0:
                raise ModelError(f"generator row {i + 1} has a negative rate, {moves.min():g}")
            if row.sum() > -ROUNDING * row[i]:
                raise ModelError(f"generator row {i + 1} sums to {row.sum():g}, which is above 0")
        set_fields(self, alpha=start, generator=matrix, zero_probability=split_atom(start)[0])
        check_absorbing(off_diagonal(matrix), self.exit_rates, "generator")

    @property
    def phases(self) -> int:
        return len(self.alpha)

    @property
    def exit_rates(self) -> Floats:
        exits = -self.generator.sum(axis=1)
        return np.where(exits > -1e-14 * self.generator.diagonal(), exits, 0.0)

    @cached_property
    def elementary_series(self) -> tuple[Series, ...]:
        atom, start = split_atom(self.alpha)
        rates = -self.generator.diagonal()
        moves = off_diagonal(self.generator) / rates[:, None]
        paths = elementary_paths((1 - atom) * start, moves, self.exit_rates / rates, rates)
        return by_mean([Series(atom, ()), *(Series(*path) for path in paths)]) if paths else ()

    @cached_property
    def _chain(self) -> Uniformized:
        return Uniformized(split_atom(self.alpha)[1], self.generator, self.exit_rates)

    def _evaluate(self, x: Floats) -> Evaluation:
        points, place = np.unique(
            np.minimum(x, 1e290 / -self.generator.min().clip(max=-1)), return_inverse=True
        )
        readings = np.zeros((self.phases + 1, 3))
        readings[-1, 0], readings[:-1, 1], readings[:-1, 2] = 1, 1, self.exit_rates
        blocks = np.array_split(points, 1 + len(points) // 8192)
        below, above, density = np.vstack([self._chain.at(b) @ readings for b in blocks])[place].T
        return Evaluation(np.minimum(below, 1), np.minimum(above, 1), np.log(density))

    def _positive_moment(self, order: int) -> float:
        """n! · α · (−T)⁻ⁿ · 1."""
        vector = np.ones(self.phases)
        for n in range(1, order + 1):
            vector = n * np.asarray(np.linalg.solve(-self.generator, vector))
        return float(split_atom(self.alpha)[1] @ vector)
