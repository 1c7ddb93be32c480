"""The loops that draw a regime model's rows. A change here changes streams.

Every choice takes one random word and one cell of an alias table (Walker, ACM TOMS 3, 1977).
A table holds only the outcomes that can happen, in a power of two of cells. From the top, a cell
has 44 bits of threshold, 10 of its own outcome and 10 of its alias.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats, Integers, Words
from phasestream.kernels.compiler import inline, kernel, rarely
from phasestream.kernels.random import Bits, fraction, load_bits, next_word, store_bits, uniform
from phasestream.kernels.variates import ColumnTables, fill_column

Levels = NDArray[np.uint8]
Parts = NDArray[np.uint32]  # numbers of slices

OUTCOME_BITS = 10
SLICES = 32  # equally likely parts of a bin, within which the normal density is almost flat
TRIAL_STEPS = 2048  # a word's 11 bits that a uniform does not use begin the test of acceptance
FRESH = 128  # added to a row's level if the row before had another

_BLOCK = 4096  # rows that pass each stage together; no value depends on it
_SHIFT, _OUTCOME = np.uint64(OUTCOME_BITS), np.uint64(2**OUTCOME_BITS - 1)
_OUTCOMES = np.uint64(4**OUTCOME_BITS - 1)


class RegimeTables(NamedTuple):
    """A chain has, for each level, a table for each state and one for a fresh start. A column has
    one for each level and state.
    """

    tables: Words  # for each: its first cell, shifted up, and the number of its cells less 1
    cells: Words
    chains: Integers  # for each: its first table, and its number of states
    columns: Integers  # for each: its first table, its first slice, and its chain
    slices: Floats  # in fours: lowest score, width, trial steps that surely accept, least square


@inline
def _choose(tables: Words, cells: Words, table: np.uint64, word: np.uint64) -> np.uint64:
    place = tables[table]
    cell = cells[(place >> _SHIFT) + (word & place & _OUTCOME)]
    # Arithmetic, as a branch here would be a coin toss for the processor.
    own = np.uint64((word | _OUTCOMES) < (cell & ~_OUTCOMES))
    return np.uint64((cell >> (own * _SHIFT)) & _OUTCOME)


@kernel
def fill_levels(
    tables: Words, cells: Words, levels: Levels, block: int, words: Words, at: int, out: Levels
) -> None:
    """`words[at]` is the slow chain's state, and the next word the rows left in its block.

    The state after the last stands for the start of a stream, at any place in a block.
    """
    bits, state, left = load_bits(words, 0), words[at], int(np.int64(words[at + 1]))
    if state == len(levels):
        word, bits = next_word(bits)
        state = _choose(tables, cells, state, word)
        place, bits = uniform(bits)
        left = min(int(place * block), block - 1)
    row = 0
    while row < len(out):
        before = levels[state]
        if left == 0:
            word, bits = next_word(bits)
            state, left = _choose(tables, cells, state, word), block
        level, run = levels[state], min(left, len(out) - row)
        for i in range(run):
            out[np.uint64(row + i)] = level
        if level != before:
            out[row] = level + FRESH
        row, left = row + run, left - run
    store_bits(words, 0, bits)
    words[at], words[at + 1] = state, left


@inline
def _step(
    chain: tuple[Words, Words, np.uint64], levels: Levels, row: int, state: np.uint64, words: Words
) -> np.uint64:
    """Replaces the row's random word by its place among a column's tables."""
    (tables, cells, states), at = chain, np.uint64(row)
    level = np.uint64(levels[at] & (FRESH - 1))
    state = max(state, states * np.uint64(levels[at] >= FRESH))
    state = _choose(tables, cells, level * states + level + state, words[at])
    words[at] = level * states + state
    return state


@inline
def _next_fresh(levels: Levels, row: int) -> int:
    while row < len(levels) and levels[np.uint64(row)] < FRESH:
        row += 1
    return row


@inline
def _walk(
    model: RegimeTables, chain: int, levels: Levels, bits: Bits, state: np.uint64, out: Words
) -> tuple[np.uint64, Bits]:
    """Writes each row's place among a column's tables.

    A step waits for the memory that the step before chose. So the rows are cut where the chain
    starts afresh, and four stretches advance side by side.
    """
    rows = len(levels)
    for row in range(rows):
        out[row], bits = next_word(bits)
    second = _next_fresh(levels, rows // 4)
    third = _next_fresh(levels, max(second, rows // 2))
    fourth = _next_fresh(levels, max(third, rows - rows // 4))
    shared = min(second, third - second, fourth - third, rows - fourth)
    walked = model.tables[model.chains[chain, 0] :], model.cells, np.uint64(model.chains[chain, 1])
    a = b = c = d = state
    for row in range(shared):
        a = _step(walked, levels, row, a, out)
        b = _step(walked, levels, second + row, b, out)
        c = _step(walked, levels, third + row, c, out)
        d = _step(walked, levels, fourth + row, d, out)
    rests = (0, second, a), (second, third, b), (third, fourth, c), (fourth, rows, d)
    for start, end, own in rests:
        for row in range(start + shared, end):
            own = _step(walked, levels, row, own, out)
        state = own if end > start else state
    return state, bits


@kernel
def _score_by_rejection(
    low: float, width: float, least: float, word: np.uint64, bits: Bits
) -> tuple[float, Bits]:
    while True:
        z = low + width * fraction(word)
        rest, bits = uniform(bits)
        trial = float(np.int64(word & np.uint64(TRIAL_STEPS - 1))) + rest
        if trial < TRIAL_STEPS * math.exp(0.5 * (least - z * z)):
            return z, bits
        word, bits = next_word(bits)


@inline
def _draw_slices(model: RegimeTables, column: int, places: Words, bits: Bits, out: Parts) -> Bits:
    """A bin for each row, and one of its slices."""
    tables, cells = model.tables[model.columns[column, 0] :], model.cells
    first = np.uint64(model.columns[column, 1])
    for row in range(len(out)):
        word, bits = next_word(bits)
        chosen = _choose(tables, cells, places[row], word) * np.uint64(SLICES)
        out[row] = first + chosen + ((word >> _SHIFT) & np.uint64(SLICES - 1))
    return bits


@inline
def _draw_scores(slices: Floats, parts: Parts, bits: Bits, out: Floats) -> Bits:
    """For each row, a standard normal score that is confined to its slice."""
    for row in range(len(out)):
        word, bits = next_word(bits)
        at = np.uint64(4) * np.uint64(parts[row])
        low, width = slices[at], slices[at + np.uint64(1)]
        if float(np.int64(word & np.uint64(TRIAL_STEPS - 1))) < slices[at + np.uint64(2)]:
            out[row] = low + width * fraction(word)
        else:
            rarely()
            out[row], bits = _score_by_rejection(low, width, slices[at + np.uint64(3)], word, bits)
    return bits


@kernel
def fill_regime_rows(
    plain_model: tuple[Any, ...],
    plain_tables: tuple[Any, ...],
    levels: Levels,
    words: Words,
    at: int,
    out: Floats,
) -> None:
    """The bit generators are the slow chain's, two for each column and each hidden chain's, so that
    no value depends on the order of the work. The chains' states begin at `words[at]`.
    """
    model, tables = RegimeTables(*plain_model), ColumnTables(*plain_tables)
    chains, columns = len(model.chains), len(model.columns)
    block = max(min(len(out), _BLOCK), 1)
    places, scores = np.empty((chains, block), np.uint64), np.empty(block)
    found = np.empty(block, np.uint32)
    for done in range(0, len(out), block):
        rows = min(block, len(out) - done)
        for chain in range(chains):
            own = 4 * (1 + 2 * columns + chain)
            words[at + chain], bits = _walk(
                model,
                chain,
                levels[done : done + rows],
                load_bits(words, own),
                words[at + chain],
                places[chain],
            )
            store_bits(words, own, bits)
        for column in range(columns):
            own, driver = 4 * (1 + column), places[model.columns[column, 2]]
            bits = _draw_slices(model, column, driver, load_bits(words, own), found[:rows])
            store_bits(words, own, bits)
            own += 4 * columns
            bits = _draw_scores(model.slices, found, load_bits(words, own), scores[:rows])
            store_bits(words, own, bits)
            fill_column(
                tables, column, scores[:rows], found, words, out[done : done + rows, column]
            )


@kernel
def delay_first(held: Floats, out: Floats) -> None:
    """Move the first column down by one row, from and to `held[0]`."""
    value = held[0]
    for row in range(len(out)):
        out[row, 0], value = value, out[row, 0]
    held[0] = value
