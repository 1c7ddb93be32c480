"""Tables of how often combinations of whole numbers occur."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats


def tallies(indices: Sequence[NDArray[np.integer[Any]]], shape: tuple[int, ...]) -> Floats:
    """How often each combination occurs. The indices are broadcast against each other."""
    cells = indices[0].astype(np.intp)
    for index, size in zip(indices[1:], shape[1:], strict=True):
        cells = cells * size + index
    return np.bincount(cells.ravel(), minlength=int(np.prod(shape))).reshape(shape).astype(float)
