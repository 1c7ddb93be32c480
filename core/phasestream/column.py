"""What every model says of a column: its name, its unit and its distribution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Floats
from phasestream.errors import ModelError
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.marginal import Marginal


@dataclass(frozen=True, eq=False)
class PlainColumn:
    """A named marginal. A kind of model that needs to know more of a column extends it."""

    name: str
    marginal: Marginal
    unit: str = ""

    def __post_init__(self) -> None:
        name, marginal = self.name, self.marginal
        if not (isinstance(name, str) and name and isinstance(self.unit, str)):
            raise ModelError("a column's name and unit must be text, and its name not empty")
        if not isinstance(marginal, Marginal):
            raise ModelError(f"column {name} needs a phasestream marginal, not {marginal!r}")
        try:
            finite = math.isfinite(marginal.moment(2) + marginal.variance)
        except OverflowError:
            finite = False
        if not finite:
            raise ModelError(f"the variance of column {name} is too large to hold in a float")

    @property
    def labels(self) -> tuple[str, ...]:
        """For a column of text, what the values 0, 1, … stand for; else empty."""
        return self.marginal.labels if isinstance(self.marginal, Categorical) else ()


def checked_columns(columns: Sequence[PlainColumn]) -> tuple[PlainColumn, ...]:
    """One or more columns, each with a name of its own."""
    listed = tuple(columns) if isinstance(columns, Sequence) else ()
    if not listed or not all(isinstance(column, PlainColumn) for column in listed):
        raise ModelError("columns must be a list of one or more Column objects")
    names = [column.name for column in listed]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ModelError(f"two columns are named {repeated[0]}")
    return listed


def label_codes(labels: tuple[str, ...], order: tuple[str, ...]) -> Floats:
    """Where each of `labels` stands in `order`."""
    places = {label: i for i, label in enumerate(order)}
    return np.array([places[label] for label in labels], dtype=np.float64)
