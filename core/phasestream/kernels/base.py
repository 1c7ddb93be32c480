"""The recursion of a Gaussian base, with its lags and modes eight to a vector.

`memory` holds for each column its lag vectors, one vector of zeros, and its mode vectors.
`weights` holds, in the order in which a row reads them, for each column: for each lag vector an
AR vector per column and, with an MA part, an MA vector per column; then for each mode vector the
decays and a gain vector per column. MA weights and gains act on the standard normals.
"""

from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.kernels.compiler import inline, kernel
from phasestream.kernels.lanes import WIDTH, add, first, load, multiply, shift, spread, store, total
from phasestream.kernels.random import load_bits, normal, store_bits

BLOCK = 256  # rows whose scores are made before their variates; no value depends on it


class BaseTables(NamedTuple):
    lag_vectors: int
    mode_vectors: int
    has_ma: bool
    weights: Floats
    root: Floats  # of the innovations' covariance
    scales: Floats  # 1 / standard deviation of each column


@inline
def _rows(
    columns: int, base: BaseTables, words: Words, memory: Floats, scores: Floats, rows: int
) -> None:
    lag_vectors, mode_vectors, has_ma, weights, root, scales = base
    stride = WIDTH * (lag_vectors + 1 + mode_vectors)
    normals, short = np.empty(columns), np.empty(columns)
    bits = load_bits(words, 0)
    for row in range(rows):
        for j in range(columns):
            normals[j], bits = normal(bits)
        for i in range(columns):
            innovation = root[i, 0] * normals[0]
            for j in range(1, columns):
                innovation += root[i, j] * normals[j]
            short[i] = memory[np.uint64(i * stride)] + innovation
        w = 0
        for i in range(columns):
            m = i * stride
            for _ in range(lag_vectors):
                lags = shift(load(memory, m), load(memory, m + WIDTH))
                for j in range(columns if has_ma else 0):
                    lags = add(
                        lags, multiply(load(weights, w + WIDTH * (columns + j)), spread(normals[j]))
                    )
                for j in range(columns):
                    lags = add(lags, multiply(load(weights, w + WIDTH * j), spread(short[j])))
                store(memory, m, lags)
                m += WIDTH
                w += WIDTH * columns * (1 + has_ma)
            slow = spread(0.0)
            for _ in range(mode_vectors):
                m += WIDTH
                modes = load(memory, m)
                slow = add(slow, modes)
                modes = multiply(load(weights, w), modes)
                for j in range(columns):
                    w += WIDTH
                    modes = add(modes, multiply(load(weights, w), spread(normals[j])))
                store(memory, m, modes)
                w += WIDTH
            scores[i, row] = (short[i] + total(slow) if mode_vectors else short[i]) * scales[i]
    store_bits(words, 0, bits)


@inline
def _rows_of_one_column(
    base: BaseTables, words: Words, memory: Floats, scores: Floats, rows: int
) -> None:
    """The sums of `_rows` in the same order, with the nearest lags kept in a register.

    Each row waits for the one before, and a trip through memory would double that wait.
    """
    lag_vectors, mode_vectors, has_ma, weights, root, scales = base
    deviation, scale = root[0, 0], scales[0]
    lag_step = WIDTH * (1 + has_ma)
    near = load(memory, 0)
    bits = load_bits(words, 0)
    for row in range(rows):
        x, bits = normal(bits)
        short = first(near) + deviation * x
        fresh, latest = spread(x), spread(short)
        far = load(memory, WIDTH)
        near = shift(near, far)
        if has_ma:
            near = add(near, multiply(load(weights, WIDTH), fresh))
        near = add(near, multiply(load(weights, 0), latest))
        m, w = WIDTH, lag_step
        for _ in range(lag_vectors - 1):
            farther = load(memory, m + WIDTH)
            far = shift(far, farther)
            if has_ma:
                far = add(far, multiply(load(weights, w + WIDTH), fresh))
            store(memory, m, add(far, multiply(load(weights, w), latest)))
            far, m, w = farther, m + WIDTH, w + lag_step
        if mode_vectors:
            slow = spread(0.0)
            for _ in range(mode_vectors):
                m += WIDTH
                modes = load(memory, m)
                slow = add(slow, modes)
                gained = multiply(load(weights, w + WIDTH), fresh)
                store(memory, m, add(multiply(load(weights, w), modes), gained))
                w += 2 * WIDTH
            short += total(slow)
        scores[0, row] = short * scale
    store(memory, 0, near)
    store_bits(words, 0, bits)


@kernel
def fill_scores(base: BaseTables, words: Words, memory: Floats, scores: Floats, rows: int) -> None:
    """Advance the base, and write its values to `scores[column, :rows]`."""
    columns = len(base.scales)
    if columns == 1 and base.lag_vectors > 0:
        _rows_of_one_column(base, words, memory, scores, rows)
    elif columns == 2:  # a constant lets the compiler unroll the loops over columns
        _rows(2, base, words, memory, scores, rows)
    else:
        _rows(columns, base, words, memory, scores, rows)
