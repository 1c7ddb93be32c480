"""A column whose distribution follows the time of day."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats, Integers, checked_array, checked_number, set_fields
from phasestream.clock.profile import (
    Times,
    checked_length,
    checked_times,
    equal_times,
    repetitions,
)
from phasestream.column import PlainColumn
from phasestream.documents import Document
from phasestream.durations import Time
from phasestream.errors import ModelError
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.marginal import checked_probabilities, normal_quadrature

_MOST_CUTS = 2**14  # into which one column's times cut a period
_LARGEST = 1e50  # of a slope or an output, so that a variance fits a float
_TABLES = {"factors": 1, "inputs": 1, "outputs": 2, "values": 1, "probabilities": 2}


@dataclass(frozen=True, eq=False)
class ByTime:
    """Changes the inner model's `column` by the time of each event. Give one of:

    - `factors`: the value is multiplied by one factor for each of `times`.
    - `inputs` and `outputs`: the value is mapped along straight lines through `inputs` and one row
      of `outputs` for each time. The first and last lines go on beyond them.
    - `probabilities`: one row for each time, over the column's categories or over `values`. A
      value keeps its rank as far as it can, so the inner model's correlations carry over.

    `times` are by default equal parts of `every`, after which they repeat: by default, the whole
    period or schedule. With a `step`, mapped values are rounded to its multiples.
    """

    column: str
    times: Times | None = None
    _: KW_ONLY
    every: Time | None = None
    factors: ArrayLike | None = None
    inputs: ArrayLike | None = None
    outputs: ArrayLike | None = None
    values: ArrayLike | None = None
    probabilities: ArrayLike | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        given = {name for name in _TABLES if getattr(self, name) is not None}
        forms = {"factors"}, {"inputs", "outputs"}, {"probabilities"}, {"values", "probabilities"}
        if given not in forms:
            raise ModelError("give either factors, or inputs and outputs, or probabilities")
        for name in sorted(given):
            set_fields(self, **{name: checked_array(getattr(self, name), name, _TABLES[name])})
            if not getattr(self, name).size or np.abs(getattr(self, name)).max() > _LARGEST:
                raise ModelError(f"{name} must not be empty, nor hold a number above {_LARGEST:g}")
        if self.step is not None:
            set_fields(self, step=checked_number(self.step, "step", positive=True))
            if "probabilities" in given or not 1 / _LARGEST <= self.step <= _LARGEST:
                raise ModelError("step must be of a moderate size, and not go with probabilities")


class Follower:
    """A `ByTime` that has been checked against its column and its clock.

    `table` has a row for each time: outputs at `points`, or else probabilities of `points`.
    """

    def __init__(
        self, given: ByTime, index: int, inner: PlainColumn, length: float, unit: str, repeats: bool
    ) -> None:
        self.index, self.inner, self.step = index, inner, given.step or 0.0
        self.discrete = given.probabilities is not None
        self.points, self.table = (_categories if self.discrete else _lines)(given, inner)
        self.every = length if given.every is None else checked_length(given.every, unit, "every")
        what = next(n for n in ("factors", "outputs", "probabilities") if _has(given, n))
        self.times = checked_times(given.times, len(self.table), self.every, unit, what)
        starts = repetitions(self.every, length, _MOST_CUTS // len(self.times), repeats=repeats)
        self.cuts: Floats = np.add.outer(starts, self.times).ravel()
        self.given = replace(given, times=self.times, every=self.every)

    def parts_at(self, times: Floats) -> Integers:
        """The row of `table` for each time. Before the first time, the last row holds."""
        return np.asarray((np.searchsorted(self.cuts, times, side="right") - 1) % len(self.times))

    @property
    def slopes(self) -> Floats:
        return np.asarray(np.diff(self.table) / np.diff(self.points))

    def distributions(self) -> Iterator[tuple[Floats, Floats]]:
        """For each time, values and weights over which a sum stands for an expectation."""
        if self.discrete:
            yield from ((self.points, row) for row in self.table)
            return
        values, weights = quadrature(self.inner)
        lines = np.searchsorted(self.points[1:-1], values, side="right")
        for outputs, slopes in zip(self.table, self.slopes, strict=True):
            mapped = outputs[lines] + slopes[lines] * (values - self.points[lines])
            yield np.rint(mapped / self.step) * self.step if self.step else mapped, weights

    def document(self) -> Document:
        document: dict[str, Any] = {}
        for field in fields(self.given):
            if (value := getattr(self.given, field.name)) is not None:
                document[field.name] = value.tolist() if isinstance(value, np.ndarray) else value
        if np.array_equal(self.times, equal_times(len(self.times), self.every)):
            del document["times"]
        return document | {"column": self.index}


def quadrature(column: PlainColumn, bend: float | None = None) -> tuple[Floats, Floats]:
    """Values and weights over which a sum stands for an expectation under the column's marginal,
    of a function that is smooth except at `bend`.
    """
    knots = column.marginal._smooth_pieces()
    if bend is not None:
        knots = np.union1d(knots, special.ndtri(column.marginal.cdf([bend])))
    scores, weights = normal_quadrature(knots[np.abs(knots) <= 10])
    return column.marginal.from_normal(scores), weights / weights.sum()


def _has(given: ByTime, name: str) -> bool:
    return getattr(given, name) is not None


def _ascending(points: ArrayLike | None, name: str) -> Floats:
    values = np.asarray(points, dtype=float)
    for entry in np.flatnonzero(np.diff(values) <= 0)[:1]:
        raise ModelError(f"{name} must ascend, but entry {entry + 2} does not")
    return values


def _lines(given: ByTime, inner: PlainColumn) -> tuple[Floats, Floats]:
    if inner.labels:
        raise ModelError("a column of text can follow the time only by probabilities")
    if given.factors is not None:
        factors = np.asarray(given.factors, dtype=float)
        for entry in np.flatnonzero(factors < 0)[:1]:
            raise ModelError(f"entry {entry + 1} of factors is negative: {factors[entry]:g}")
        return np.array([0.0, 1.0]), np.outer(factors, [0.0, 1.0])
    inputs, outputs = _ascending(given.inputs, "inputs"), np.asarray(given.outputs, dtype=float)
    if not 2 <= len(inputs) == outputs.shape[1]:
        raise ModelError("inputs must have two or more entries, and each row of outputs as many")
    if (np.abs(np.diff(outputs)) > _LARGEST * np.diff(inputs)).any():
        raise ModelError("inputs lie too close together for their outputs")
    return inputs, outputs


def _categories(given: ByTime, inner: PlainColumn) -> tuple[Floats, Floats]:
    if given.values is not None and not inner.labels:
        values = _ascending(given.values, "values")
    elif given.values is None and isinstance(inner.marginal, Categorical):
        values = inner.marginal.values
    else:
        raise ModelError("values must be given unless the column is categorical, and not for text")
    table = np.asarray(given.probabilities, dtype=float)
    if table.shape[1] != len(values):
        raise ModelError(f"each row of probabilities must have {len(values)} entries, one a value")
    for number, row in enumerate(table, 1):
        checked_probabilities(row, f"row {number} of probabilities", may_fall_short=False)
    return values, table / np.cumsum(table, axis=1)[:, -1:]
