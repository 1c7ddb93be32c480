"""Acyclic discrete phase-type distributions, for counts, binned values and categories."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats, checked_array, checked_number, set_fields
from phasestream.errors import ModelError
from phasestream.marginals import absorption
from phasestream.marginals.marginal import ROUNDING, Marginal, checked_probabilities, split_atom
from phasestream.marginals.phase_type import checked_phases, off_diagonal
from phasestream.marginals.series import Series, by_mean, elementary_paths
from phasestream.marginals.transform import Table, normal_scores, step_table

_MOST_TABLE_STEPS = 2**16


@dataclass(frozen=True, eq=False, init=False)
class DiscretePhaseType(Marginal):
    """offset + step · N, where N counts the steps until the chain leaves its phases.

    What `alpha` lacks to 1 is the probability of N = 0.
    """

    family: ClassVar[str] = "discrete-phase-type"
    alpha: Floats
    transitions: Floats
    offset: float = 0.0
    step: float = 1.0

    def __init__(
        self, alpha: ArrayLike, transitions: ArrayLike, offset: float = 0.0, step: float = 1.0
    ) -> None:
        start, matrix = checked_phases(alpha, transitions, "transitions")
        for i, row in enumerate(matrix):
            if row.min() < 0:
                raise ModelError(f"transitions row {i + 1} has a negative entry, {row.min():g}")
            if row.sum() > 1 + ROUNDING or row[i] >= 1:
                raise ModelError(f"transitions row {i + 1} must sum to at most 1, and be left")
        set_fields(self, alpha=start, transitions=matrix, offset=checked_number(offset, "offset"))
        set_fields(self, step=checked_number(step, "step", positive=True))
        absorption.check_absorbing(matrix, self._exits, "I − transitions")
        if not self.elementary_series:
            raise ModelError("transitions must be acyclic, but a phase can be entered again")

    @property
    def phases(self) -> int:
        return len(self.alpha)

    @property
    def _exits(self) -> Floats:
        exits = 1 - self.transitions.sum(axis=1)
        return np.where(exits > 1e-15, exits, 0.0)

    @property
    def _start(self) -> Floats:
        """Over the phases and the absorbing state."""
        atom, start = split_atom(self.alpha)
        return np.append((1 - atom) * start, atom)

    @cached_property
    def elementary_series(self) -> tuple[Series, ...]:
        rates = 1 - self.transitions.diagonal()
        moves = off_diagonal(self.transitions) / rates[:, None]
        paths = elementary_paths(self._start[:-1], moves, self._exits / rates, rates)
        none = Series(float(self._start[-1]), (), True, self.offset, self.step)
        series = [replace(none, probability=share, stages=stages) for share, stages in paths]
        return by_mean([none, *series]) if paths else ()

    @cached_property
    def _chain(self) -> list[Floats]:
        """The transitions over 1, 2, 4, … steps."""
        return absorption.doublings(absorption.with_absorbing_state(self.transitions, self._exits))

    def _after(self, steps: Floats, reading: Floats) -> Floats:
        """`reading`, averaged over the states in which the chain is after so many steps."""
        distinct, place = np.unique(np.clip(np.nan_to_num(steps), 0, 1e300), return_inverse=True)
        blocks = np.array_split(distinct, 1 + len(distinct) // 8192)
        states = (
            absorption.after_steps(np.tile(self._start, (len(block), 1)), self._chain, block)
            for block in blocks
        )
        return np.concatenate([state @ reading for state in states])[place].reshape(np.shape(steps))

    def _below(self, steps: Floats) -> Floats:
        return np.where(steps < 0, 0.0, self._after(steps, np.append(np.zeros(self.phases), 1)))

    def _above(self, steps: Floats) -> Floats:
        return np.where(steps < 0, 1.0, self._after(steps, np.append(np.ones(self.phases), 0)))

    def _steps(self, x: ArrayLike) -> Floats:
        """Values a rounding error below a lattice point count as that point."""
        return np.floor((np.asarray(x, dtype=float) - self.offset) / self.step + 1e-9)

    def cdf(self, x: ArrayLike) -> Floats:
        return self._below(self._steps(x))

    def ccdf(self, x: ArrayLike) -> Floats:
        return self._above(self._steps(x))

    def logpdf(self, x: ArrayLike) -> Floats:
        steps = self._steps(x)
        mass = np.where(
            steps == 0, self._start[-1], self._after(steps - 1, np.append(self._exits, 0))
        )
        on_lattice = np.abs((np.asarray(x) - self.offset) / self.step - steps) < 1e-6
        with np.errstate(divide="ignore"):
            return np.log(np.where(on_lattice & (steps >= 0), mass, 0.0))

    def from_normal(self, z: ArrayLike) -> Floats:
        scores = np.clip(np.asarray(z, dtype=float), -37, 37)
        short = np.full(scores.shape, -1.0)  # the most steps that are still too few
        for bit in reversed(range(len(self._chain))):
            trial = short + 2.0**bit
            short = np.where(
                normal_scores(self._below(trial), self._above(trial)) < scores, trial, short
            )
        return self.offset + self.step * (short + 1)

    def _count_moment(self, order: int) -> float:
        """From the factorial moments n! · α · (I − T)⁻ⁿ · Tⁿ⁻¹ · 1 (Bobbio et al. 2003)."""
        vector, total = np.ones(self.phases), float(order == 0)
        for n in range(1, order + 1):
            vector = n * np.asarray(np.linalg.solve(np.eye(self.phases) - self.transitions, vector))
            total += special.stirling2(order, n, exact=True) * (self._start[:-1] @ vector)
            vector = self.transitions @ vector
        return total

    def _moment(self, order: int) -> float:
        terms = (
            math.comb(order, n)
            * np.power(self.offset, order - n)
            * np.power(self.step, n)
            * self._count_moment(n)
            for n in range(order + 1)
        )
        return float(sum(terms))

    def _variance(self) -> float:
        spread = self._count_moment(2) - np.square(self._count_moment(1))
        return float(np.square(self.step) * max(spread, 0.0))

    def _build_transform(self) -> Table:
        last = float(self._steps(self.from_normal(9.0)))
        if last > _MOST_TABLE_STEPS:
            raise ModelError(
                f"the distribution reaches past {_MOST_TABLE_STEPS:,} steps, too far for "
                "inversion; use the series coupling or a wider step"
            )
        values = self.offset + self.step * np.arange(last + 1)
        return step_table(np.exp(self.logpdf(values)), values)


@dataclass(frozen=True, eq=False, init=False)
class Categorical(Marginal):
    """The bounded discrete phase-type: each series is one value, so no other value occurs.

    With `labels`, the values are 0, 1, …, and value i stands for `labels[i]`.
    """

    family: ClassVar[str] = "categorical"
    probabilities: Floats
    values: Floats
    labels: tuple[str, ...] = ()

    def __init__(
        self,
        probabilities: ArrayLike,
        values: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        shares = checked_probabilities(probabilities, "probabilities", may_fall_short=False)
        codes = np.arange(len(shares))
        points = checked_array(codes if values is None else values, "values", 1)
        texts = () if labels is None else tuple(map(str, labels))
        if len(points) != len(shares) or (np.diff(points) <= 0).any():
            raise ModelError("values must ascend strictly, one for each probability")
        if texts and not len(set(texts)) == len(texts) == len(shares):
            raise ModelError("labels must differ from each other, one for each probability")
        if texts and (points != codes).any():
            raise ModelError("with labels, values must be 0, 1, 2 and so on, or be left out")
        set_fields(self, probabilities=shares, values=points, labels=texts)

    @property
    def phases(self) -> int:
        return len(self.values)

    @property
    def alpha(self) -> Floats:
        """With `transitions`: the chain that leaves after i + 1 steps to give `values[i]`."""
        return self.probabilities[::-1]

    @property
    def transitions(self) -> Floats:
        return np.eye(self.phases, k=1)

    @property
    def _shares(self) -> Floats:
        return np.asarray(self.probabilities / self.probabilities.sum())

    @cached_property
    def elementary_series(self) -> tuple[Series, ...]:
        pairs = zip(self._shares.tolist(), self.values.tolist(), strict=True)
        return by_mean(Series(share, (), True, value) for share, value in pairs)

    def cdf(self, x: ArrayLike) -> Floats:
        below = np.concatenate([[0], np.cumsum(self._shares)[:-1], [1]])
        return np.asarray(below[np.searchsorted(self.values, np.asarray(x), side="right")])

    def ccdf(self, x: ArrayLike) -> Floats:
        above = np.concatenate([[1], np.cumsum(self._shares[::-1])[::-1][1:], [0]])
        return np.asarray(above[np.searchsorted(self.values, np.asarray(x), side="right")])

    def logpdf(self, x: ArrayLike) -> Floats:
        place = np.minimum(np.searchsorted(self.values, np.asarray(x)), self.phases - 1)
        with np.errstate(divide="ignore"):
            return np.log(np.where(self.values[place] == np.asarray(x), self._shares[place], 0.0))

    def _moment(self, order: int) -> float:
        return float(self._shares @ self.values**order)

    def _variance(self) -> float:
        x = self.values - self.values[np.argmax(self._shares)]  # a constant gives exactly 0
        return float(self._shares @ (x - self._shares @ x) ** 2)

    def _build_transform(self) -> Table:
        occurs = self.probabilities > 0
        return step_table(self.probabilities[occurs], self.values[occurs])
