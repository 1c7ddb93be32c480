"""Markov chain algebra that never subtracts (Grassmann, Taksar and Heyman, Oper. Res. 33, 1985).

Diagonals are implied by the other entries, so stiff chains keep every digit. Sums run in a fixed
order and without BLAS, so the sampler's tables have the same bits on every platform.
"""

import numpy as np

from phasestream.arrays import Floats


def row_sums(matrix: Floats) -> Floats:
    """Sums along the last axis, from left to right."""
    return np.asarray(np.cumsum(matrix, axis=-1)[..., -1])


def normalized(matrix: Floats) -> Floats:
    """Each row divided by its sum."""
    return np.asarray(matrix / row_sums(matrix)[..., None])


def stationary(moves: Floats) -> Floats:
    """The stationary distribution of an irreducible chain, from its rates or its probabilities."""
    rest = np.array(moves)
    for last in range(len(rest) - 1, 0, -1):
        rest[:last, last] /= row_sums(rest[last, :last])
        rest[:last, :last] += np.multiply.outer(rest[:last, last], rest[last, :last])
    shares = np.ones(len(rest))
    for state in range(1, len(rest)):
        shares[state] = row_sums(shares[:state] * rest[:state, state])
        shares[: state + 1] = normalized(shares[: state + 1])
    return shares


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
