"""A two-sided ziggurat for each Erlang shape: one word of bits a variate, whatever the shape.

The density is scaled to a height of 1 at its mode, shape − 1. Layers of equal area cover it. The
density is log-concave, so its tangents bound the tails, and those are part of the bottom layer.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats
from phasestream.kernels.bulk import signed_layers
from phasestream.kernels.compiler import inline, kernel, rarely
from phasestream.kernels.lanes import (
    WIDTH,
    absolute,
    as_words,
    chosen,
    fours,
    leading_below,
    load,
    pairs,
)
from phasestream.kernels.random import LAYERS, Bits, exponential, signed_layer, uniform

# A table holds the centre and half-width of each layer and of the peak, then their lower
# heights, then the mode.
_HEIGHTS = 2 * (LAYERS + 1)
_MODE = _HEIGHTS + LAYERS + 1
TABLE_SIZE = _MODE + 1


class ErlangRows(NamedTuple):
    """Each row's shape and scale, which are those of its piece."""

    tables: Floats
    pieces: Floats  # six numbers each: [1] is the scale, and [2] the start of the shape's table
    found: NDArray[np.uint32]  # each row's piece
    few: bool  # all are among the eight from `first` on, whose scales and starts these lanes hold
    first: int
    scales: Any
    starts: Any


@inline
def _log_density(x: float, mode: float) -> float:
    return mode * math.log1p((x - mode) / mode) - (x - mode) if mode else -x


@kernel
def _crossings(height: float, mode: float) -> tuple[float, float]:
    """Where the density has this height: Newton's method on eˢ − 1 − s, for s = log(x / mode)."""
    if not mode:
        return 0.0, -math.log(height)
    level = -math.log(height) / mode
    left = -(level + math.sqrt(2.0 * level))
    right = math.log1p(-left)
    for _ in range(6):
        low, high = math.expm1(left), math.expm1(right)
        left -= (low - left - level) / low
        right -= (high - right - level) / high
    return mode * math.exp(left), mode * math.exp(right)


@kernel
def _stack(height: float, mode: float, table: Floats) -> bool:
    """Stack layers on a bottom one of this height. False if they pass the peak too soon."""
    left, right = _crossings(height, mode)
    left -= left / (mode - left) if mode else 0.0  # each tail's envelope, as a width
    right += right / (right - mode)
    area = height * (right - left)
    table[0], table[1], table[_HEIGHTS] = (left + right) / 2, (right - left) / 2, 0.0
    for layer in range(1, LAYERS):
        left, right = _crossings(height, mode)
        table[2 * layer], table[2 * layer + 1] = (left + right) / 2, (right - left) / 2
        table[_HEIGHTS + layer] = height
        height += area / (right - left)
        if not height < 1.0:
            return False
    return True


@lru_cache(maxsize=256)
def erlang_table(shape: int) -> Floats:
    table, mode = np.zeros(TABLE_SIZE), shape - 1.0
    low, high = 1e-6, 1e-3
    for _ in range(56):  # bisect for the bottom layer with which the top one just meets the peak
        middle = (low + high) / 2
        low, high = (middle, high) if _stack(middle, mode, table) else (low, middle)
    _stack(low, mode, table)
    table[2 * LAYERS], table[_MODE - 1], table[_MODE] = mode, 1.0, mode
    return table


@inline
def erlang_rows(
    tables: Floats, pieces: Floats, first: int, found: NDArray[np.uint32]
) -> ErlangRows:
    """For a column whose pieces begin at `first`, and end with an infinite score."""
    near, last = np.empty(WIDTH, np.uint64), np.int64(first)
    for lane in range(WIDTH):
        near[lane], few = 6 * last + 1, pieces[last, 0] == np.inf
        last += not few
    scales, starts = pairs(pieces, load(near, 0))
    return ErlangRows(tables, pieces, found, few, first, scales, as_words(starts))


@inline
def eight_erlangs(rows: ErlangRows, row: int, words: Any) -> tuple[Any, int]:
    tables, pieces, found, few, first, scales, starts = rows
    if few:
        lanes = load(found, row) - first
        scale, start = chosen(scales, lanes), chosen(starts, lanes)
    else:
        scale, place = pairs(pieces, load(found, row) * 6 + 1)
        start = as_words(place)
    signed, layers = signed_layers(words)
    middle, reach, centre, half = fours(tables, start + layers + layers)
    x = middle + signed * reach
    return scale * x, leading_below(absolute(x - centre), half)


@inline
def one_erlang(rows: ErlangRows, row: int, bits: Bits) -> tuple[float, Bits]:
    tables, pieces, found = rows[:3]
    piece = found[np.uint64(row)]
    scale, start = pieces[piece, 1], np.int64(pieces[piece, 2])
    while True:
        signed, layer, bits = signed_layer(bits)
        at = np.uint64(start) + layer + layer
        x = tables[at] + signed * tables[at + np.uint64(1)]
        centre, half = tables[at + np.uint64(2)], tables[at + np.uint64(3)]
        if abs(x - centre) < half:  # under the layer above, as 99.4% are
            return scale * x, bits
        rarely()
        place = start + _HEIGHTS + np.int64(layer)
        low, high, mode = tables[place], tables[place + 1], tables[start + _MODE]
        x, bits = _edge(x, centre + math.copysign(half, x - centre), low, high, mode, bits)
        if x > 0.0:
            return scale * x, bits


@kernel
def _edge(
    x: float, corner: float, low: float, high: float, mode: float, bits: Bits
) -> tuple[float, Bits]:
    """Judge a point beyond the corner of the layer above, between two heights; 0 rejects it."""
    u, bits = uniform(bits)
    height = high - u * (high - low)
    if low == 0.0:
        excess, bits = exponential(bits)
        x = corner + excess * corner / (corner - mode)
        height *= math.exp(-excess)
    return (x if x > 0.0 and math.log(height) < _log_density(x, mode) else 0.0), bits
