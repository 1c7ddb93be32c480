"""From normal scores to variates, and the loop that makes a Gaussian model's rows."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats, Integers, Words
from phasestream.kernels.base import BaseTables, fill_scores
from phasestream.kernels.blur import LEVELS, blur_scores
from phasestream.kernels.bulk import BLOCK, aligned, fill_draws, run_room
from phasestream.kernels.compiler import deferred, inline, kernel
from phasestream.kernels.erlang import eight_erlangs, erlang_rows, one_erlang
from phasestream.kernels.lanes import (
    WIDTH,
    above,
    as_words,
    ceiling,
    clipped,
    fours,
    load,
    spread,
    store,
)
from phasestream.kernels.random import exponential, gamma, load_bits, store_bits

# How a column is drawn. The first five find a piece for the score; the others are links.
LINES, LOG_CUBICS, ERLANGS, STAGES, DISCRETE_STAGES, IDENTITY, EXP, SINH, LOGISTIC, PHI = range(10)

# Scores beyond this have probability 4e-33. The bound keeps forged states' variates finite.
SCORE_BOUND = 12.0
GUIDE_CELLS = 4096
GUIDE_REACH = 4.0  # the guide's cells cover scores within this of zero
_FEW_PIECES = 8
_BLOCK_VALUES = 8 * BLOCK  # of all columns, so that a block stays in the processor's cache
MOST_DROPPED = 2**24  # rows in a run


class ColumnTables(NamedTuple):
    """Each row of `pieces` begins with its greatest score. What follows depends on the method:

    LINES, LOG_CUBICS: origin and four coefficients. ERLANGS: the scale, and its table's start.
    STAGES, DISCRETE_STAGES: offset, step, and the range of its rows in `stages`.
    """

    methods: Integers
    formulas: Floats  # for each column: shift, scale, a, b, floor; for LINES, a `Lattice` or 0
    guides: NDArray[np.uint32]  # for each column and cell: the first piece that reaches into it
    pieces: Floats
    stages: Floats  # count, scale, d, c
    erlangs: Floats  # the tables of `erlang_table`, one after another
    drops: Integers  # the columns in which a negative value drops the row
    blurs: Floats  # for each column, the levels of `blur_scores`; zeros for none
    blur_cubics: Floats


@inline
def _bounded(z: float) -> float:
    z = z if z > -SCORE_BOUND else -SCORE_BOUND
    return z if z < SCORE_BOUND else SCORE_BOUND


@deferred
def _find_pieces(
    tables: ColumnTables, column: int, scores: Floats, found: NDArray[np.uint32]
) -> None:
    guide, pieces = tables.guides[column], tables.pieces
    first = last = int(guide[0])
    while last < first + _FEW_PIECES and pieces[last, 0] < np.inf:
        last += 1
    few = pieces[last, 0] == np.inf
    for row in range(0, len(scores), WIDTH):
        eight = clipped(load(scores, row), -SCORE_BOUND, SCORE_BOUND)
        store(scores, row, eight)
        if few:
            places = spread(np.uint64(first))
            for piece in range(first, last):
                places += above(eight, spread(pieces[piece, 0]))
        else:
            cells = (eight + GUIDE_REACH) * (GUIDE_CELLS / (2 * GUIDE_REACH))
            places = as_words(clipped(cells, 0.0, GUIDE_CELLS - 1.0))
        store(found, row, places)
    if few:
        return
    for row in range(len(scores)):
        place, z = np.uint64(guide[found[row]]), scores[row]
        place += np.uint64(z > pieces[place, 0])  # the usual single step needs no branch
        while z > pieces[place, 0]:
            place += np.uint64(1)
        found[row] = place


@deferred
def _follow_lines(
    pieces: Floats, lattice: Floats, found: NDArray[np.uint32], scores: Floats, out: Floats
) -> None:
    density, numerator, denominator = lattice[0], lattice[1], lattice[2]
    for row in range(len(out), len(out) + WIDTH):
        found[row] = 0
    for row in range(0, len(out), WIDTH):
        _, origin, value, slope = fours(pieces, load(found, row) * 6)
        x = value + (load(scores, row) - origin) * slope
        if density > 0.0:
            x = ceiling(x * density - 0.5) * numerator / denominator + 0.0
        store(scores, row, x)
    for row in range(len(out)):
        out[row] = scores[row]


@deferred
def _draw_erlangs(
    tables: ColumnTables,
    column: int,
    found: NDArray[np.uint32],
    words: Words,
    run: Words,
    room: Floats,
    out: Floats,
) -> None:
    """One recipe for all shapes, so that no branch depends on the series."""
    rows = erlang_rows(tables.erlangs, tables.pieces, tables.guides[column, 0], found)
    direct = out.strides[0] == out.itemsize
    fill_draws(eight_erlangs, one_erlang, rows, words, 4 + 4 * column, run, out if direct else room)
    for row in range(0 if direct else len(out)):
        out[row] = room[row]


@deferred
def _draw_series(
    tables: ColumnTables, column: int, found: NDArray[np.uint32], words: Words, out: Floats
) -> None:
    method, pieces, stages = tables.methods[column], tables.pieces, tables.stages
    bits = load_bits(words, 4 + 4 * column)
    for row in range(len(out)):
        piece, time = found[row], 0.0
        for stage in range(int(pieces[piece, 3]), int(pieces[piece, 4])):
            count, scale = stages[stage, 0], stages[stage, 1]
            if method == DISCRETE_STAGES:
                for _ in range(int(count)):
                    x, bits = exponential(bits)
                    time += 1.0 + np.floor(x * scale)
                continue
            if count == 1.0:
                x, bits = exponential(bits)
            else:
                x, bits = gamma(bits, stages[stage, 2], stages[stage, 3])
            time += scale * x
        out[row] = pieces[piece, 1] + pieces[piece, 2] * time
    store_bits(words, 4 + 4 * column, bits)


@deferred
def _apply_formula(method: int, formula: Floats, scores: Floats, out: Floats) -> None:
    shift, scale, a, b, floor = formula[0], formula[1], formula[2], formula[3], formula[4]
    for row in range(len(out)):
        y = a + b * _bounded(scores[row])
        if method == EXP:
            y = math.exp(y)
        elif method == SINH:
            y = math.sinh(y)
        elif method == LOGISTIC:
            y = 1.0 / (1.0 + math.exp(-y))
        elif method == PHI:
            y = 0.5 * math.erfc(-y * math.sqrt(0.5))
        out[row] = max(floor, shift + scale * y)


@inline
def fill_column(
    tables: ColumnTables,
    column: int,
    scores: Floats,
    found: NDArray[np.uint32],
    words: Words,
    run: Words,
    out: Floats,
) -> None:
    """`scores` and `found` need room for a vector beyond the last row, and are overwritten."""
    method, pieces = tables.methods[column], tables.pieces
    if tables.blurs[column, LEVELS + 1] > 0.0:
        blur_scores(
            tables.blurs[column], tables.blur_cubics[column], words, 4 + 4 * column, run, scores
        )
    if method >= IDENTITY:
        _apply_formula(method, tables.formulas[column], scores, out)
        return
    _find_pieces(tables, column, scores, found)
    if method == LINES:
        _follow_lines(pieces, tables.formulas[column], found, scores, out)
    elif method == LOG_CUBICS:
        for row in range(len(out)):
            p = found[row]
            d = scores[row] - pieces[p, 1]
            out[row] = math.exp(
                pieces[p, 2] + d * (pieces[p, 3] + d * (pieces[p, 4] + d * pieces[p, 5]))
            )
    elif method == ERLANGS:
        _draw_erlangs(tables, column, found, words, run, scores, out)
    else:
        _draw_series(tables, column, found, words, out)


@inline
def _close_gaps(drops: Integers, out: Floats, start: int, end: int) -> int:
    """Move the rows that are kept to the front, and return where they end."""
    kept = start
    for row in range(start, end):
        keep = True
        for column in drops:
            keep = keep and out[row, column] >= 0.0
        for column in range(out.shape[1]):
            out[kept, column] = out[row, column]
        kept += keep
    return kept


@kernel
def fill_rows(
    plain_base: tuple[Any, ...],
    plain_tables: tuple[Any, ...],
    slots: Integers,
    words: Words,
    reals: Floats,
    out: Floats,
) -> int:
    """Fill `out`, and return how many rows were dropped on the way; -1 if there was no end to it.

    The base and each column have a bit generator of their own, so that working through a block
    stage by stage gives the values that working row by row would. `slots` are the places of
    `reals` in the base's memory.
    """
    base, tables = BaseTables(*plain_base), ColumnTables(*plain_tables)
    columns = out.shape[1]
    memory = aligned(np.zeros(base.size + WIDTH))
    for i in range(len(slots)):
        memory[slots[i]] = reals[i]
    block = min(len(out), BLOCK, max(_BLOCK_VALUES // columns, 1))  # no value depends on it
    normals, scores = np.empty(block * columns), np.empty((columns, block + WIDTH))
    found, run = np.empty(block + WIDTH, np.uint32), run_room()
    done = dropped = streak = 0
    while done < len(out) and streak < MOST_DROPPED:
        rows = min(block, len(out) - done)
        fill_scores(base, words, run, memory, normals[: rows * columns], scores)
        for column in range(columns):
            fill_column(
                tables,
                column,
                scores[column, :rows],
                found,
                words,
                run,
                out[done : done + rows, column],
            )
        end = (
            _close_gaps(tables.drops, out, done, done + rows) if len(tables.drops) else done + rows
        )
        dropped += done + rows - end
        streak = streak + rows if end == done else 0
        done = end
    for i in range(len(slots)):
        reals[i] = memory[slots[i]]
    return dropped if done == len(out) else -1
