"""The recursion of a Gaussian base, with its lags and modes eight to a vector.

`memory` holds for each column its lag vectors, then its mode vectors. With V lag vectors, lag h
(from 0) is lane h // V of vector h % V. A row later, each vector has taken the place of the one
before, and only the first, which becomes the last, has to move its lanes.

`weights` holds, in the order in which a row reads them, for each column: for each lag vector an
AR vector per column and, with an MA part, an MA vector per column; then for each mode vector the
decays and a gain vector per column. MA weights and gains act on the standard normals.

Many columns with few lags would leave most lanes empty, so they are laid out *by lag*: a vector
holds eight columns, and `lag_vectors` counts lags. `memory` then holds each lag's vectors, a lag
of zeros, and room for the row's values. `weights` holds a vector per input for each vector of the
covariance's root, and then of each lag: AR, then MA. Every layout adds in the same order.
"""

from typing import Any, NamedTuple

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.kernels.bulk import draw_normals
from phasestream.kernels.compiler import deferred, inline
from phasestream.kernels.lanes import (
    WIDTH,
    add,
    first,
    fused,
    fused_one,
    load,
    multiply,
    shift,
    spread,
    store,
    total,
)
from phasestream.kernels.random import load_bits, normal, store_bits

PAIR_VECTORS = 3  # a VAR on two columns with this many lag vectors has a loop of its own


class BaseTables(NamedTuple):
    lag_vectors: int
    mode_vectors: int
    has_ma: bool
    weights: Floats
    root: Floats  # of the innovations' covariance
    scales: Floats  # 1 / standard deviation of each column
    by_lag: bool
    size: int  # of the memory


@inline
def _rows(columns: int, base: BaseTables, memory: Floats, normals: Floats, scores: Floats) -> None:
    lag_vectors, mode_vectors, has_ma, weights, root, scales = base[:6]
    stride = WIDTH * (lag_vectors + mode_vectors)
    short = np.empty(columns)
    for row in range(len(normals) // columns):
        x = normals[row * columns :]
        for i in range(columns):
            innovation = root[i, 0] * x[0]
            for j in range(1, columns):
                innovation += root[i, j] * x[j]
            short[i] = (memory[np.uint64(i * stride)] if lag_vectors else 0.0) + innovation
        w = 0
        for i in range(columns):
            m = i * stride
            last = shift(load(memory, m)) if lag_vectors else spread(0.0)
            for v in range(1, lag_vectors + 1):
                lags = load(memory, m + WIDTH) if v < lag_vectors else last
                for j in range(columns if has_ma else 0):
                    lags = fused(load(weights, w + WIDTH * (columns + j)), spread(x[j]), lags)
                for j in range(columns):
                    lags = fused(load(weights, w + WIDTH * j), spread(short[j]), lags)
                store(memory, m, lags)
                m += WIDTH
                w += WIDTH * columns * (1 + has_ma)
            slow = spread(0.0)
            for _ in range(mode_vectors):
                modes = load(memory, m)
                slow = add(slow, modes)
                modes = multiply(load(weights, w), modes)
                for j in range(columns):
                    w += WIDTH
                    modes = fused(load(weights, w), spread(x[j]), modes)
                store(memory, m, modes)
                m += WIDTH
                w += WIDTH
            scores[i, row] = (short[i] + total(slow) if mode_vectors else short[i]) * scales[i]


@deferred
def _rows_of_one_column(
    base: BaseTables, words: Words, memory: Floats, scores: Floats, rows: int
) -> None:
    """The sums of `_rows` in the same order, with the first lag vector kept in a register.

    Each row waits for the one before, and a trip through memory would double that wait.
    """
    lag_vectors, mode_vectors, has_ma, weights, root, scales = base[:6]
    deviation, scale = root[0, 0], scales[0]
    lag_step = WIDTH * (1 + has_ma)
    near = load(memory, 0)
    bits = load_bits(words, 0)
    for row in range(rows):
        x, bits = normal(bits)
        short = first(near) + deviation * x
        fresh, latest = spread(x), spread(short)
        last = shift(near)
        near = load(memory, WIDTH) if lag_vectors > 1 else last
        if has_ma:
            near = fused(load(weights, WIDTH), fresh, near)
        near = fused(load(weights, 0), latest, near)
        m, w = WIDTH, lag_step
        for v in range(2, lag_vectors + 1):
            far = load(memory, m + WIDTH) if v < lag_vectors else last
            if has_ma:
                far = fused(load(weights, w + WIDTH), fresh, far)
            store(memory, m, fused(load(weights, w), latest, far))
            m, w = m + WIDTH, w + lag_step
        if mode_vectors:
            slow = spread(0.0)
            for _ in range(mode_vectors):
                modes = load(memory, m)
                slow = add(slow, modes)
                decayed = multiply(load(weights, w), modes)
                store(memory, m, fused(load(weights, w + WIDTH), fresh, decayed))
                m, w = m + WIDTH, w + 2 * WIDTH
            short += total(slow)
        scores[0, row] = short * scale
    store(memory, 0, near)
    store_bits(words, 0, bits)


@inline
def _few_lags(
    long_ma: bool, base: BaseTables, words: Words, memory: Floats, scores: Floats, rows: int
) -> None:
    """One lag vector and no modes, as lone floats: every row would wait for its lanes to move."""
    ar, deviation, scale = base.weights, base.root[0, 0], base.scales[0]
    ma = ar[WIDTH:] if base.has_ma else np.zeros(WIDTH)
    h0, h1, h2, h3 = memory[0], memory[1], memory[2], memory[3]
    h4, h5, h6, h7 = memory[4], memory[5], memory[6], memory[7]
    h8, bits = 0.0, load_bits(words, 0)
    for row in range(rows):
        x, bits = normal(bits)
        z = h0 + deviation * x
        h0 = fused_one(ar[0], z, fused_one(ma[0], x, h1))
        h1 = fused_one(ar[1], z, fused_one(ma[1], x, h2))
        if long_ma:
            h3, h4, h5 = fused_one(ma[2], x, h3), fused_one(ma[3], x, h4), fused_one(ma[4], x, h5)
            h6, h7, h8 = fused_one(ma[5], x, h6), fused_one(ma[6], x, h7), fused_one(ma[7], x, 0.0)
        h2, h3, h4 = fused_one(ar[2], z, h3), fused_one(ar[3], z, h4), fused_one(ar[4], z, h5)
        h5, h6, h7 = fused_one(ar[5], z, h6), fused_one(ar[6], z, h7), fused_one(ar[7], z, h8)
        scores[0, row] = z * scale
    memory[0], memory[1], memory[2], memory[3] = h0, h1, h2, h3
    memory[4], memory[5], memory[6], memory[7] = h4, h5, h6, h7
    store_bits(words, 0, bits)


@deferred
def _rows_of_few_lags(
    base: BaseTables, words: Words, memory: Floats, scores: Floats, rows: int
) -> None:
    """Few models have more than two MA lags, so the others get a loop without those sums."""
    long_ma = False
    for lag in range(2, WIDTH * base.has_ma):
        long_ma |= base.weights[WIDTH + lag] != 0.0
    if long_ma:
        _few_lags(True, base, words, memory, scores, rows)
    else:
        _few_lags(False, base, words, memory, scores, rows)


@inline
def _advanced(lags: Any, weights: Any, z0: Any, z1: Any) -> Any:
    """A column's three lag vectors, a row later."""
    return (
        fused(weights[1], z1, fused(weights[0], z0, lags[1])),
        fused(weights[3], z1, fused(weights[2], z0, lags[2])),
        fused(weights[5], z1, fused(weights[4], z0, shift(lags[0]))),
    )


@inline
def _three_vectors(array: Floats, first_vector: int) -> Any:
    at = WIDTH * first_vector
    return load(array, at), load(array, at + WIDTH), load(array, at + 2 * WIDTH)


@deferred
def _rows_of_two_columns(
    base: BaseTables, words: Words, memory: Floats, scores: Floats, rows: int
) -> None:
    """As `_rows_of_one_column`, for the papers' VAR on gaps and sizes: all of it in registers."""
    root, scale0, scale1 = base.root, base.scales[0], base.scales[1]
    r00, r01, r10, r11 = root[0, 0], root[0, 1], root[1, 0], root[1, 1]
    out0, out1, bits = scores[0], scores[1], load_bits(words, 0)
    weights0 = _three_vectors(base.weights, 0) + _three_vectors(base.weights, 3)
    weights1 = _three_vectors(base.weights, 6) + _three_vectors(base.weights, 9)
    lags0, lags1 = _three_vectors(memory, 0), _three_vectors(memory, PAIR_VECTORS)
    for row in range(rows):
        x0, bits = normal(bits)
        x1, bits = normal(bits)
        z0, z1 = first(lags0[0]) + (r00 * x0 + r01 * x1), first(lags1[0]) + (r10 * x0 + r11 * x1)
        out0[row], out1[row] = z0, z1
        lags0 = _advanced(lags0, weights0, spread(z0), spread(z1))
        lags1 = _advanced(lags1, weights1, spread(z0), spread(z1))
    for row in range(rows):  # apart, as the loop above keeps the arithmetic units full
        out0[row] *= scale0
        out1[row] *= scale1
    store_bits(words, 0, bits)
    store(memory, 0, lags0[0])
    store(memory, WIDTH, lags0[1])
    store(memory, 2 * WIDTH, lags0[2])
    store(memory, 3 * WIDTH, lags1[0])
    store(memory, 4 * WIDTH, lags1[1])
    store(memory, 5 * WIDTH, lags1[2])


@deferred
def _rows_of_any_pair(base: BaseTables, memory: Floats, normals: Floats, scores: Floats) -> None:
    _rows(2, base, memory, normals, scores)  # a constant lets the compiler unroll its loops


@deferred
def _rows_of_any_base(base: BaseTables, memory: Floats, normals: Floats, scores: Floats) -> None:
    _rows(len(base.scales), base, memory, normals, scores)


@deferred
def _rows_by_lag(base: BaseTables, memory: Floats, normals: Floats, scores: Floats) -> None:
    """The sums of `_rows` in the same order, with eight columns to a vector."""
    lags, _, has_ma, weights, _, scales = base[:6]
    columns = len(scales)
    width = len(memory) // (lags + 2)
    short = memory[width * (lags + 1) :]
    for row in range(len(normals) // columns):
        x, w = normals[row * columns :], 0
        for m in range(0, width, WIDTH):
            innovation = load(weights, w) * x[0]
            for j in range(1, columns):
                innovation += load(weights, w + WIDTH * j) * x[np.uint64(j)]
            store(short, m, load(memory, m) + innovation)
            w += WIDTH * columns
        for m in range(0, width * lags, WIDTH):
            sums = load(memory, m + width)
            for j in range(columns if has_ma else 0):
                sums = fused(load(weights, w + WIDTH * (columns + j)), spread(x[j]), sums)
            for j in range(columns):
                sums = fused(load(weights, w + WIDTH * j), spread(short[j]), sums)
            store(memory, m, sums)
            w += WIDTH * columns * (1 + has_ma)
        for i in range(columns):
            scores[i, row] = short[i] * scales[i]


@inline
def fill_scores(
    base: BaseTables, words: Words, run: Words, memory: Floats, normals: Floats, scores: Floats
) -> None:
    """Advance the base, and write its values to `scores[column, row]`.

    `normals` is room for a normal for each row and column. The loops that keep their state in
    registers draw their own, in the time that a row waits for the one before.
    """
    columns, vectors, modes = len(base.scales), base.lag_vectors, base.mode_vectors
    rows = len(normals) // columns
    if columns == 1 and vectors == 1 and not modes:
        _rows_of_few_lags(base, words, memory, scores, rows)
    elif columns == 1 and vectors > 0:
        _rows_of_one_column(base, words, memory, scores, rows)
    elif columns == 2 and vectors == PAIR_VECTORS and not (base.has_ma or modes):
        _rows_of_two_columns(base, words, memory, scores, rows)
    else:
        draw_normals(words, 0, run, normals)
        if base.by_lag:
            _rows_by_lag(base, memory, normals, scores)
        elif columns == 2:
            _rows_of_any_pair(base, memory, normals, scores)
        else:
            _rows_of_any_base(base, memory, normals, scores)
