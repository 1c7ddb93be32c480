"""The loops that draw a column given its row's classes. A change here changes streams."""

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats, Integers, Words
from phasestream.clock.kernels import _count_up_to
from phasestream.kernels.compiler import kernel, rarely
from phasestream.kernels.random import load_bits, store_bits, uniform

Codes = NDArray[np.uint32]

BELOW_ONE = 1 - 2.0**-53
_TILE = 512  # rows, which stay in the fastest cache while each column passes
_ONE, _TWO, _THREE, _FOUR = map(np.uint64, (1, 2, 3, 4))


@kernel
def to_columns(rows: Floats, out: Floats) -> None:
    for first in range(0, len(rows), _TILE):
        tile = rows[first : first + _TILE]
        for column in range(rows.shape[1]):
            own = out[column, first : first + _TILE]
            for row in range(len(tile)):
                own[row] = tile[row, column]


@kernel
def to_rows(columns: Floats, places: Integers, out: Floats) -> None:
    """Column i of `out` is row `places[i]` of `columns`."""
    for first in range(0, len(out), _TILE):
        tile = out[first : first + _TILE]
        for column in range(len(places)):
            own = columns[places[column], first : first + _TILE]
            for row in range(len(tile)):
                tile[row, column] = own[row]


@kernel
def count_ties(gaps: Floats, before: float, after: float, out: Floats) -> None:
    """The size of each row's batch, given the rows of the first before these, and of the last
    after them.
    """
    for row in range(len(out)):
        out[row] = before = (before if gaps[row] == 0.0 else 0.0) + 1.0
    size = before + after
    for back in range(len(out)):
        at = np.uint64(len(out) - 1 - back)
        own = out[at]
        out[at] = size = own if size == 0.0 else size
        size = size if gaps[at] == 0.0 else 0.0


@kernel
def wrap(times: Floats, every: float, out: Floats) -> None:
    for row in range(len(out)):
        out[row] = times[row] - every * np.floor(times[row] / every)


@kernel
def classify(tree: Floats, floors: Integers, values: Floats, out: Codes) -> None:
    """How many cuts of the search tree each value reaches."""
    for row in range(len(out)):
        out[row] = _count_up_to(tree, 0, floors, values[row])


@kernel
def add_up(gaps: Floats, period: float, time: float, out: Floats) -> float:
    """The times of the period at which rows come, after `time`. Returns the last."""
    for row in range(len(out)):
        time += gaps[row]
        if not 0.0 <= time < period:
            rarely()
            time = time - period * np.floor(time / period)
            time = time if 0.0 <= time < period else 0.0
        out[row] = time
    return time


@kernel
def descend(links: Codes, nodes: Codes, classes: Codes, places: Codes) -> None:
    """One step down the tree of cases. A node is its first link, and 1 if it has more than one."""
    for row in range(len(places)):
        node = np.uint64(places[row]) * _TWO
        places[row] = links[np.uint64(nodes[node]) + np.uint64(nodes[node + _ONE] * classes[row])]


@kernel
def draw_ranks(words: Words, out: Floats) -> None:
    bits = load_bits(words, 0)
    for row in range(len(out)):
        out[row], bits = uniform(bits)
    store_bits(words, 0, bits)


@kernel
def rank_source(
    tree: Floats, floors: Integers, edges: Floats, source: Floats, last: Floats, ranks: Floats
) -> None:
    """Move each random rank in between the `edges` of its source's bin.

    `last` holds the previous value and its place in the bin, which a repeated value keeps, so that
    runs stay whole.
    """
    value, place = last[0], last[1]
    for row in range(len(ranks)):
        fresh, new = ranks[row], source[row]
        place, value = place if new == value else fresh, new
        at = np.uint64(_count_up_to(tree, 0, floors, value))
        ranks[row] = min(edges[at] + place * (edges[at + _ONE] - edges[at]), BELOW_ONE)
    last[0], last[1] = value, place


@kernel
def hold_ranks(words: Words, holds: Floats, gaps: Floats, last: Floats, ranks: Floats) -> None:
    """Keep the rank before, which `last` holds, with one of two chances."""
    bits, rank = load_bits(words, 0), last[0]
    for row in range(len(ranks)):
        coin, bits = uniform(bits)
        fresh = ranks[row]
        ranks[row] = rank = rank if coin < holds[np.uint64(gaps[row] != 0.0)] else fresh
    store_bits(words, 0, bits)
    last[0] = rank


@kernel
def tilt(odds: Floats, classes: Codes, ranks: Floats) -> None:
    """The proportional-odds model (McCullagh, J. R. Stat. Soc. B 42, 1980)."""
    for row in range(len(ranks)):
        raised = ranks[row] * odds[classes[row]]
        ranks[row] = min(raised / (raised + (1.0 - ranks[row])), BELOW_ONE)


@kernel
def look_up(
    guides: Codes, guide: Codes, pieces: Floats, places: Codes, ranks: Floats, out: Floats
) -> None:
    """The quantiles. `guides` has each node's first cell and their number, and `guide` the first
    piece that reaches into each cell. A piece is its top rank, its foot, its value and its slope.
    """
    for row in range(len(out)):
        node, rank = np.uint64(places[row]) * _TWO, ranks[row]
        cell = np.uint64(guides[node]) + np.uint64(np.int64(rank * guides[node + _ONE]))
        low = np.uint64(guide[cell])
        low += np.uint64(rank >= pieces[_FOUR * low])  # the usual single step needs no branch
        if rank >= pieces[_FOUR * low]:
            rarely()
            high = np.uint64(guide[cell + _ONE])
            while low < high:
                middle = (low + high) >> _ONE
                if rank >= pieces[_FOUR * middle]:
                    low = middle + _ONE
                else:
                    high = middle
        at = _FOUR * low
        out[row] = pieces[at + _TWO] + (rank - pieces[at + _ONE]) * pieces[at + _THREE]


@kernel
def round_to(numerator: float, denominator: float, values: Floats) -> None:
    """As `Lattice.nearest`."""
    density = denominator / numerator
    for row in range(len(values)):
        values[row] = np.ceil(values[row] * density - 0.5) * numerator / denominator + 0.0
