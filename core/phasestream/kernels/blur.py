"""Adds a column's own noise to its normal scores, and makes the sums standard normal again."""

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.kernels.compiler import deferred
from phasestream.kernels.random import load_bits, normal, store_bits

LEVELS = 5  # deviations of the noise, at the scores −2, −1, 0, 1 and 2
CELLS = 1024  # of the table from a sum to its normal score


@deferred
def blur_scores(levels: Floats, cubics: Floats, words: Words, at: int, scores: Floats) -> None:
    """`levels` holds the deviations, the last one twice, and then the table's cells per unit."""
    bits, cells_per_unit = load_bits(words, at), levels[LEVELS + 1]
    for row in range(len(scores)):
        z = scores[row]
        place = z + 2.0
        place = place if place > 0.0 else 0.0
        place = place if place < LEVELS - 1 else LEVELS - 1.0
        below = np.uint32(np.int32(place))
        low, high = levels[below], levels[below + np.uint32(1)]
        noise, bits = normal(bits)
        scores[row] = z + (low + (place - below) * (high - low)) * noise
    store_bits(words, at, bits)
    for row in range(len(scores)):
        place = scores[row] * cells_per_unit + CELLS / 2
        place = place if place > 0.0 else 0.0
        place = place if place < CELLS - 1e-6 else CELLS - 1e-6
        cell = np.uint32(np.int32(place))
        d = place - cell
        scores[row] = cubics[cell, 0] + d * (
            cubics[cell, 1] + d * (cubics[cell, 2] + d * cubics[cell, 3])
        )
