"""Adds a column's own noise to its normal scores, and makes the sums standard normal again."""

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.kernels.bulk import draw_normals
from phasestream.kernels.compiler import deferred
from phasestream.kernels.lanes import WIDTH, as_floats, as_words, clipped, fours, load, pairs, store

LEVELS = 5  # deviations of the noise, at the scores −2, −1, 0, 1 and 2
CELLS = 1024  # of the table from a sum to its normal score


@deferred
def blur_scores(
    levels: Floats, cubics: Floats, words: Words, at: int, run: Words, scores: Floats
) -> None:
    """`levels` holds the deviations, the last one twice, and then the table's cells per unit.

    `scores` needs room for a vector beyond its end.
    """
    noise, cells_per_unit = np.empty(len(scores) + WIDTH), levels[LEVELS + 1]
    draw_normals(words, at, run, noise[: len(scores)])
    for row in range(0, len(scores), WIDTH):
        z = load(scores, row)
        place = clipped(z + 2.0, 0.0, LEVELS - 1.0)
        below = as_words(place)
        low, high = pairs(levels, below)
        store(scores, row, z + (low + (place - as_floats(below)) * (high - low)) * load(noise, row))
    for row in range(0, len(scores), WIDTH):
        place = clipped(load(scores, row) * cells_per_unit + CELLS / 2, 0.0, CELLS - 1e-6)
        cell = as_words(place)
        d, (c0, c1, c2, c3) = place - as_floats(cell), fours(cubics, cell << 2)
        store(scores, row, c0 + d * (c1 + d * (c2 + d * c3)))
