"""Which columns of a trace divide its rows into classes, and their combinations."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream_fitting.trace import Trace

FEW_VALUES = 64  # a column of numbers with no more is taken as classes, such as a status
_MOST_KEYS = 10_000  # and one with up to so many if it decides another, such as a station's number
_ROWS_PER_VALUE = 8  # on average, in either case
_TELLING_ROWS = 20  # that would have shown it if the other column were not decided
_DENSE = 2**22  # up to so many possible keys, counting is faster than sorting


class Coded(NamedTuple):
    """Each row's class, counted from 0."""

    codes: Integers
    size: int  # the number of classes

    @classmethod
    def of(cls, keys: Integers, size: int) -> "Coded":
        """Without the keys below `size` that no row has. The order stays."""
        if size > min(_DENSE, 32 * len(keys)):
            distinct, codes = np.unique(keys, return_inverse=True)
            return cls(codes, len(distinct))
        numbers = np.cumsum(np.bincount(keys, minlength=size) > 0) - 1
        return cls(numbers[keys], int(numbers[-1]) + 1)

    def by(self, other: "Coded") -> "Coded":
        """The combinations that occur."""
        return Coded.of(self.codes * np.int64(other.size) + other.codes, self.size * other.size)

    def at(self, rows: slice | Integers) -> "Coded":
        return Coded(self.codes[rows], self.size)

    def counts(self) -> Integers:
        return np.bincount(self.codes, minlength=self.size)

    def examples(self) -> Integers:
        """A row of each class."""
        rows = np.zeros(self.size, np.int64)
        rows[self.codes] = np.arange(len(self.codes))
        return rows

    def constant(self, values: Floats | Integers) -> np.typing.NDArray[np.bool_]:
        """Whether all rows of a class have one value."""
        differs = values != values[self.examples()][self.codes]
        return np.asarray(np.bincount(self.codes[differs], minlength=self.size) == 0)

    def singles(self) -> float:
        """The share of rows that are alone in their class. By Good and Turing's estimate, it is the
        share of further rows that would bring a new one.
        """
        return np.count_nonzero(self.counts() == 1) / len(self.codes)


class ClassValues(NamedTuple):
    values: Floats  # of the classes, ascending; for labels, all of their numbers
    coded: Coded
    is_text: bool

    def nearest(self, values: Floats) -> Integers:
        """The class of each of a model's values."""
        if self.is_text:
            return values.astype(np.int64)
        return np.searchsorted((self.values[1:] + self.values[:-1]) / 2, values)


def combined(parts: Iterable[Coded]) -> Coded:
    first, *others = parts
    for other in others:
        first = first.by(other)
    return first


def other_columns(trace: Trace) -> range:
    """All but the gap."""
    return range(trace.has_gaps, len(trace.names))


def class_columns(trace: Trace) -> dict[int, ClassValues]:
    """By their indices: labels and then numbers, each from few classes to many."""
    found, rows = {}, len(trace.values)
    for i in other_columns(trace):
        column = trace.values[:, i]
        if count := len(trace.labels[i]):
            coded = Coded(column.astype(np.int64), count)
            found[i] = ClassValues(np.arange(count, dtype=np.float64), coded, True)
        elif len(values := np.unique(column)) <= min(_MOST_KEYS, rows / _ROWS_PER_VALUE):
            coded = Coded(np.searchsorted(values, column), len(values))
            others = (trace.values[:, j] for j in other_columns(trace) if j != i)
            if len(values) <= FEW_VALUES or any(decides(coded, one) for one in others):
                found[i] = ClassValues(values, coded, False)
    varying = [i for i, one in found.items() if np.ptp(one.coded.codes)]
    order = sorted(varying, key=lambda i: (not found[i].is_text, found[i].coded.size))
    return {i: found[i] for i in order}


def decides(classes: Coded, values: Floats) -> bool:
    """Whether each class has one value, and its rows are enough for that to be no accident."""
    for rows in slice(4096), slice(None):
        if not classes.at(rows).constant(values[rows]).all():
            return False
    counts = classes.counts()
    _, kinds = np.unique(values[classes.examples()], return_inverse=True)
    unlike = 1 - np.bincount(kinds, counts)[kinds] / len(values)
    repeats = np.maximum(counts - 1, 0)
    return bool(repeats @ unlike >= _TELLING_ROWS and repeats.sum() >= len(values) / 2)


def class_name(trace: Trace, column: int, value: float) -> str:
    labels = trace.labels[column]
    return labels[int(value)] if labels else f"{value:.12g}"
