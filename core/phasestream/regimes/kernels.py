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
from phasestream.kernels.bulk import (
    BLOCK,
    RUN_ROOM,
    aligned,
    fill_draws,
    fractions,
    next_words,
    run_room,
)
from phasestream.kernels.compiler import deferred, inline, kernel, rarely
from phasestream.kernels.lanes import WIDTH, as_floats, fours, leading_below, load, singles, store
from phasestream.kernels.random import Bits, fraction, load_bits, next_word, store_bits, uniform
from phasestream.kernels.variates import ColumnTables, fill_column

Levels = NDArray[np.uint8]
Parts = NDArray[np.uint32]  # numbers of slices

OUTCOME_BITS = 10
SLICES = 32  # equally likely parts of a bin, within which the normal density is almost flat
TRIAL_STEPS = 2048  # a word's 11 bits that a uniform does not use begin the test of acceptance
FRESH = 128  # added to a row's level if the row before had another

_SHIFT, _OUTCOME = np.uint64(OUTCOME_BITS), np.uint64(2**OUTCOME_BITS - 1)
_THRESHOLD, _SIGN = np.uint64(2 * OUTCOME_BITS), np.uint64(63)
_ONE = np.uint64(1)
_STRETCHES = 8  # of a hidden chain that advance side by side


class RegimeTables(NamedTuple):
    """A chain has, for each level, a table for each state and one for a fresh start. A column has
    one for each level and state.
    """

    tables: Words  # for each: its first cell, shifted up, and the number of its cells less 1
    cells: Words
    chains: Integers  # for each: its first table, and its number of states
    columns: Integers  # for each: its first table, its first slice, and its chain
    slices: Floats  # in fours: lowest score, width, trial steps that surely accept, least square
    block: int  # rows for which the slow chain holds a level


@inline
def _cell_of(place: Any, word: Any) -> Any:
    """This and `_outcome` take lone words or lanes."""
    return (place >> _SHIFT) + (word & place & _OUTCOME)


@inline
def _outcome(cell: Any, word: Any) -> Any:
    # Arithmetic, as a branch here would be a coin toss for the processor.
    own = ((word >> _THRESHOLD) - (cell >> _THRESHOLD)) >> _SIGN
    return (cell >> (own * _SHIFT)) & _OUTCOME


@inline
def _choose(tables: Words, cells: Words, table: np.uint64, word: np.uint64) -> np.uint64:
    return np.uint64(_outcome(cells[_cell_of(tables[table], word)], word))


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


@deferred
def _walk(model: RegimeTables, chain: int, levels: Levels, state: Words, words: Words) -> None:
    """Replaces each row's random word by its place among a column's tables; advances `state[0]`.

    A step waits for the memory that the step before chose. So the rows are cut where the chain
    starts afresh, and several stretches advance side by side. A stretch has one level, and one
    that starts afresh is a whole number of the slow chain's blocks long.
    """
    tables, cells = model.tables[model.chains[chain, 0] :], model.cells
    states, rows = np.uint64(model.chains[chain, 1]), len(levels)
    # For each stretch: its next row, its end, its level, and its level's first place.
    stretches = np.empty((_STRETCHES, 4), np.uint64)
    active = start = 0
    while active or start < rows:
        while active < _STRETCHES and start < rows:
            fresh, level = levels[start] >= FRESH, np.uint64(levels[start] & (FRESH - 1))
            first, before = level * states, states if fresh else state[0]
            words[start] = first + _choose(tables, cells, first + level + before, words[start])
            step = model.block if fresh else 1
            end = start + step
            while end < rows and levels[end] < FRESH:
                end += step
            own = stretches[active]
            own[0], own[1], own[2], own[3] = start + 1, min(end, rows), level, first
            active, start = active + 1, end
        shared = np.uint64(rows)
        for i in range(active):
            shared = min(shared, stretches[i, 1] - stretches[i, 0])
        for ahead in range(shared):
            for i in range(active):
                at, level, first = stretches[i, 0] + ahead, stretches[i, 2], stretches[i, 3]
                words[at] = first + _choose(tables, cells, words[at - _ONE] + level, words[at])
        for i in range(active - 1, -1, -1):
            stretches[i, 0] += shared
            if stretches[i, 0] == stretches[i, 1]:
                active -= 1
                for j in range(4):
                    stretches[i, j] = stretches[active, j]
    state[0] = words[rows - 1] % states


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
def _slice_of(cell: Any, word: Any, first: np.uint64) -> Any:
    return (
        _outcome(cell, word) * np.uint64(SLICES)
        + ((word >> _SHIFT) & np.uint64(SLICES - 1))
        + first
    )


@deferred
def _draw_slices(model: RegimeTables, column: int, places: Words, words: Words, out: Parts) -> None:
    """A bin for each row, and one of its slices."""
    tables, cells = model.tables[model.columns[column, 0] :], model.cells
    first, whole = np.uint64(model.columns[column, 1]), len(out) - len(out) % WIDTH
    for row in range(0, whole, WIDTH):
        store(out, row, _cell_of(singles(tables, load(places, row))[0], load(words, row)))
    for row in range(0, whole, WIDTH):
        store(out, row, _slice_of(singles(cells, load(out, row))[0], load(words, row), first))
    for row in range(whole, len(out)):
        out[row] = _slice_of(cells[_cell_of(tables[places[row]], words[row])], words[row], first)


@inline
def _one_score(rows: tuple[Floats, Parts], row: int, bits: Bits) -> tuple[float, Bits]:
    """A standard normal score that is confined to the row's slice."""
    slices, parts = rows
    word, bits = next_word(bits)
    at = np.uint64(4) * np.uint64(parts[np.uint64(row)])
    low, width = slices[at], slices[at + np.uint64(1)]
    if float(np.int64(word & np.uint64(TRIAL_STEPS - 1))) < slices[at + np.uint64(2)]:
        return low + width * fraction(word), bits
    rarely()
    return _score_by_rejection(low, width, slices[at + np.uint64(3)], word, bits)


@inline
def _eight_scores(rows: tuple[Floats, Parts], row: int, words: Any) -> tuple[Any, int]:
    slices, parts = rows
    low, width, sure, _ = fours(slices, load(parts, row) << 2)
    trials = as_floats(words & (TRIAL_STEPS - 1))
    return low + width * fractions(words), leading_below(trials, sure)


@deferred
def _draw_scores(
    slices: Floats, parts: Parts, words: Words, at: int, run: Words, out: Floats
) -> None:
    fill_draws(_eight_scores, _one_score, (slices, parts), words, at, run, out)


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
    block = max(min(len(out), BLOCK), 1)  # rows that pass each stage together
    places = aligned(np.empty(chains * RUN_ROOM + WIDTH, np.uint64))
    scores = np.empty(block + WIDTH)
    found, run = np.empty(block + WIDTH, np.uint32), run_room()
    for done in range(0, len(out), block):
        rows = min(block, len(out) - done)
        for chain in range(chains):
            walked = places[chain * RUN_ROOM :]
            next_words(words, 4 * (1 + 2 * columns + chain), rows, walked)
            _walk(model, chain, levels[done : done + rows], words[at + chain :], walked)
        for column in range(columns):
            own = 4 * (1 + column)
            next_words(words, own, rows, run)
            _draw_slices(
                model, column, places[model.columns[column, 2] * RUN_ROOM :], run, found[:rows]
            )
            _draw_scores(model.slices, found, words, own + 4 * columns, run, scores[:rows])
            fill_column(
                tables, column, scores[:rows], found, words, run, out[done : done + rows, column]
            )


@kernel
def delay_first(held: Floats, out: Floats) -> None:
    """Move the first column down by one row, from and to `held[0]`."""
    value = held[0]
    for row in range(len(out)):
        out[row, 0], value = value, out[row, 0]
    held[0] = value
