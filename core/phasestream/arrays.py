"""Array types, and the checks that turn users' numbers into them."""

import operator
from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phasestream.errors import ModelError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Words = NDArray[np.uint64]

_SHAPE_NAMES = ("a number", "a list of numbers", "a matrix", "a list of matrices")


def checked_array(value: ArrayLike, name: str, ndim: int | None) -> Floats:
    """Return a read-only copy of `value`, which must be finite and have `ndim` axes."""
    expected = "an array of numbers" if ndim is None else _SHAPE_NAMES[ndim]
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{name} must be {expected}, with rows of equal length") from None
    if ndim is not None and array.ndim != ndim:
        raise ModelError(f"{name} must be {expected}")
    if not np.isfinite(array).all():
        raise ModelError(f"{name} must be finite")
    array += 0.0  # -0.0 would give the same model another digest
    array.setflags(write=False)
    return array


def checked_number(value: float, name: str, *, positive: bool = False) -> float:
    """Return `value` as a finite float."""
    number = float(checked_array(value, name, 0))
    if positive and number <= 0:
        raise ModelError(f"{name} must be positive, not {number:g}")
    return number


def checked_count(value: SupportsIndex, name: str) -> int:
    """Return `value` as an integer that fits 64 unsigned bits."""
    try:
        count = operator.index(value)
    except TypeError:
        raise ModelError(f"{name} must be a whole number, not {value!r}") from None
    if not 0 <= count < 2**64:
        raise ModelError(f"{name} must be between 0 and 2^64 - 1, not {count}")
    return count


def checked_lags(lags: ArrayLike) -> Integers:
    """Return one lag or several as a list of integers."""
    values = np.atleast_1d(checked_array(lags, "lags", None))
    if values.ndim != 1 or ((values < 0) | (values > 2**53) | (values % 1 != 0)).any():
        raise ModelError("lags must be a list of whole numbers from 0 up")
    return values.astype(np.int64)


def set_fields(frozen: object, **fields: object) -> None:
    """Store checked values in a frozen dataclass, from its `__post_init__`."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)
