"""From a user's D0 and D1 to a valid pair, or to an error that names the row."""

import math
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, checked_array
from phasestream.errors import ModelError
from phasestream.marginals.absorption import unreached, with_absorbing_state
from phasestream.marginals.phase_type import off_diagonal

# A row's sum may miss zero by these shares of its diagonal: by the first always, and by up to
# the second if the matrices are printed so coarsely that rounding explains it.
_FINE_ROUNDING, _COARSE_ROUNDING = 1e-3, 2e-2
_FEWEST_DIGITS = 3  # shorter numbers, such as 0.5, are taken to be exact to this many
_RATES = 1e-100, 1e100  # within these, a gap's variance fits a float


def checked_square(matrix: ArrayLike, name: str) -> Floats:
    square = checked_array(matrix, name, 2)
    rows, columns = square.shape
    if rows != columns or not rows:
        raise ModelError(f"{name} must be square and not empty, but is {rows} by {columns}")
    return square


def check_rates(rates: Floats, name: str) -> None:
    for row, column in np.argwhere(rates < 0)[:1]:
        raise ModelError(
            f"{name} row {row + 1} has a negative rate, {rates[row, column]:g}, "
            f"in column {column + 1}"
        )
    for row, _ in np.argwhere(rates > _RATES[1])[:1]:
        raise ModelError(f"{name} row {row + 1} has a rate above {_RATES[1]:g}; use another unit")


def balanced(square: Floats, beside: Floats, name: str) -> Floats:
    """`square` with the diagonal that makes its rows, with those of `beside`, sum to zero.

    A diagonal that is right to the last digits stays, so a second pass changes nothing.
    """
    rates = np.hstack([off_diagonal(square), beside])
    leaving, given = np.array([math.fsum(row) for row in rates.tolist()]), -square.diagonal()
    misses = np.abs(leaving - given)
    if (doubtful := np.flatnonzero(misses > _FINE_ROUNDING * leaving)).size:
        explained = _rounding(np.hstack([square, beside])).sum(axis=1)
        for row in doubtful:
            if misses[row] > min(explained[row], _COARSE_ROUNDING * leaving[row]):
                raise ModelError(
                    f"row {row + 1} of {name} sums to {leaving[row] - given[row]:g}, not 0; "
                    f"its other rates need the diagonal {0 - leaving[row]:.10g}"
                )
    diagonal = np.where(misses <= 1e-15 * leaving, given, leaving)
    return checked_array(off_diagonal(square) - np.diag(diagonal), name, 2)


def _rounding(entries: Floats) -> Floats:
    """How far each entry may be off, if all were printed to the same digits or decimals."""
    sizes = np.abs(entries)
    numbers = [Decimal(repr(x)).normalize().as_tuple() for x in np.unique(sizes).tolist()]
    digits = max(_FEWEST_DIGITS, *(len(number.digits) for number in numbers))
    decimals = max(_FEWEST_DIGITS, *(-int(number.exponent) for number in numbers))
    leading = np.floor(np.log10(np.maximum(sizes, 1e-300)))
    return np.where(sizes > 0, 0.5 * 10.0 ** np.maximum(leading + 1 - digits, -decimals), 0.0)


def check_arrivals_come(moves: Floats, exits: Floats) -> None:
    if trapped := unreached(with_absorbing_state(moves, exits).T, len(exits)):
        raise ModelError(f"d0 is singular: row {trapped[0] + 1} never leads to an arrival")


def checked_matrices(d0: ArrayLike, d1: ArrayLike) -> tuple[Floats, Floats]:
    silent, arriving = checked_square(d0, "d0"), checked_square(d1, "d1")
    if len(silent) != len(arriving):
        raise ModelError(f"d0 has {len(silent)} rows, but d1 has {len(arriving)}")
    moves = off_diagonal(silent)
    check_rates(moves, "d0")
    check_rates(arriving, "d1")
    silent = balanced(silent, arriving, "d0 + d1")
    check_arrivals_come(moves, arriving.sum(axis=1))
    reducible = "the chain d0 + d1 is reducible"
    if apart := unreached(moves + arriving, 0):
        raise ModelError(f"{reducible}: row 1 never leads to row {apart[0] + 1}")
    if apart := unreached((moves + arriving).T, 0):
        raise ModelError(f"{reducible}: row {apart[0] + 1} never leads to row 1")
    for row in np.flatnonzero(-silent.diagonal() < _RATES[0])[:1]:
        raise ModelError(f"d0 row {row + 1} has a rate below {_RATES[0]:g}; use another unit")
    return silent, arriving
