"""Numbers in few digits, for a model file that people can read."""

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats


def short(values: ArrayLike, digits: int = 3) -> Floats:
    """Rounded to so many significant digits."""
    array = np.asarray(values, dtype=float)
    return np.array([float(f"{x:.{digits}g}") for x in array.ravel()]).reshape(array.shape)
