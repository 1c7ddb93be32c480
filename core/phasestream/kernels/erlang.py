"""A two-sided ziggurat for each Erlang shape: one word of bits a variate, whatever the shape.

The density is scaled to a height of 1 at its mode, shape − 1. Layers of equal area cover it. The
density is log-concave, so its tangents bound the tails, and those are part of the bottom layer.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats
from phasestream.kernels.compiler import inline, kernel, rarely
from phasestream.kernels.random import LAYERS, Bits, exponential, signed_layer, uniform

# A table holds the centre and half-width of each layer and of the peak, then their lower
# heights, then the mode.
_HEIGHTS = 2 * (LAYERS + 1)
_MODE = _HEIGHTS + LAYERS + 1
TABLE_SIZE = _MODE + 1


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


@kernel
def fill_erlangs(
    tables: Floats,
    starts: NDArray[np.uint32],
    pieces: Floats,
    found: NDArray[np.uint32],
    bits: Bits,
    out: Floats,
) -> Bits:
    """Row i is drawn from the table at starts[found[i]], and scaled by pieces[found[i], 1].

    This is one function because numba would count references to an array passed in the loop.
    """
    for i in range(len(out)):
        start, scale = np.int64(starts[found[i]]), pieces[found[i], 1]
        while True:
            signed, layer, bits = signed_layer(bits)
            row = np.uint64(start) + layer + layer
            x = tables[row] + signed * tables[row + np.uint64(1)]
            centre, half = tables[row + np.uint64(2)], tables[row + np.uint64(3)]
            if abs(x - centre) < half:  # under the layer above, as 99.4% are
                break
            rarely()
            place = start + _HEIGHTS + np.int64(layer)
            low, high, mode = tables[place], tables[place + 1], tables[start + _MODE]
            x, bits = _edge(x, centre + math.copysign(half, x - centre), low, high, mode, bits)
            if x > 0.0:
                break
        out[i] = scale * x
    return bits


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
