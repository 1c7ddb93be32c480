"""Whether a column's values are multiples of one step, such as its stamps' resolution."""

import numpy as np

from phasestream.arrays import Floats

# Steps are whole multiples of one over these: decimals, parts of hours and days, binary fractions.
_DENOMINATORS = sorted([*(10**n for n in range(10)), 60, 3600, 86_400, 3_600_000, 1024, 2**20])
_MOST_STEPS = 2.0**40  # with more, any float is near a multiple
_ROUNDING = 1e-15  # relative; a change of unit may have moved a value by so much


def lattice_step(values: Floats) -> float:
    """The greatest step of which every value is a multiple; 0 if there is none."""
    largest = float(np.abs(values).max())
    for denominator in _DENOMINATORS:
        if largest * denominator > (2.0**52 if denominator == 1 else _MOST_STEPS):
            break
        if all(_are_whole(part * denominator) for part in (values[:64], values)):
            return float(
                np.gcd.reduce(np.rint(values * denominator).astype(np.int64)) / denominator
            )
    return 0.0


def _are_whole(values: Floats) -> bool:
    slack = np.minimum(_ROUNDING * np.abs(values), 1e-3)
    return bool((np.abs(values - np.rint(values)) <= slack).all())
