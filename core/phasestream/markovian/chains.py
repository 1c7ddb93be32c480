"""Markov chain algebra that never subtracts (Grassmann, Taksar and Heyman, Oper. Res. 33, 1985).

Diagonals are implied by the other entries, so stiff chains keep every digit. Sums run in a fixed
order and without BLAS, so the sampler's tables have the same bits on every platform.
"""

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.kernels.compiler import kernel

_LOW_BITS = 7
_LAGS_AT_ONCE = 256


def row_sums(matrix: Floats) -> Floats:
    """Sums along the last axis, from left to right."""
    return np.asarray(np.cumsum(matrix, axis=-1)[..., -1])


def normalized(matrix: Floats) -> Floats:
    """Each row divided by its sum."""
    return np.asarray(matrix / row_sums(matrix)[..., None])


def stationary(moves: Floats) -> Floats:
    """The stationary distribution of an irreducible chain, from its rates or its probabilities."""
    shares = np.ones(len(moves))
    _eliminate(np.array(moves, dtype=np.float64, order="C"), shares)
    return shares


@kernel
def _eliminate(rest: Floats, shares: Floats) -> None:
    for last in range(len(rest) - 1, 0, -1):
        total = 0.0
        for target in range(last):
            total += rest[last, target]
        for source in range(last):
            rest[source, last] = via = rest[source, last] / total
            if via != 0:
                for target in range(last):
                    rest[source, target] += via * rest[last, target]
    for state in range(1, len(rest)):
        total = shares[state] = 0.0
        for source in range(state):
            shares[state] += shares[source] * rest[source, state]
        for source in range(state + 1):
            total += shares[source]
        for source in range(state + 1):
            shares[source] /= total


def sojourns(moves: Floats, exits: Floats) -> Floats:
    """(−D0)⁻¹: element [i, j] is the mean time in state j before the exit, from state i."""
    size = len(exits)
    system = np.hstack([moves, exits[:, None], np.eye(size)])
    for state, row in enumerate(system):
        row[state] = 0
        row /= row_sums(row[: size + 1])
        sources = np.flatnonzero(system[:, state])
        changed = slice(state + 1, size + 2 + state)
        system[sources, changed] += np.multiply.outer(system[sources, state], row[changed])
        system[:, state] = 0
    return system[:, size + 1 :].copy()


def lagged_products(left: Floats, steps: Floats, right: Floats, lags: Integers) -> Floats:
    """left · Pᵏ · right for each k of `lags`, where P is the stochastic matrix `steps`.

    This is for statistics, and uses BLAS. The low bits of k act on the right and the others on
    the left, so that many lags share few products.
    """
    far, far_places = np.unique(lags >> _LOW_BITS << _LOW_BITS, return_inverse=True)
    near, near_places = np.unique(lags % 2**_LOW_BITS, return_inverse=True)
    lefts, rights = np.tile(left, (len(far), 1, 1)), np.tile(right.T, (len(near), 1, 1))
    for bit in range(int(lags.max(initial=0)).bit_length()):
        steps = normalized(steps @ steps) if bit else steps
        steps = np.where(steps < 1e-150, 0, steps)  # subnormal products are slow
        rows, powers, matrix = (rights, near, steps.T) if bit < _LOW_BITS else (lefts, far, steps)
        odd = (powers >> bit) % 2 == 1
        rows[odd] = np.tensordot(rows[odd], matrix, 1)
    products = np.empty((len(lags), len(left), right.shape[1]))
    for first in range(0, len(lags), _LAGS_AT_ONCE):
        some = slice(first, first + _LAGS_AT_ONCE)
        products[some] = lefts[far_places[some]] @ rights[near_places[some]].transpose(0, 2, 1)
    return products
