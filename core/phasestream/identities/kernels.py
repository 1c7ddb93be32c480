"""The loops that give rows their identities. A change here changes streams.

A *ticket* is an identity in one word: its pool, and its number within the pool. An open run is
a ticket with the number of its events to come in the bits above.

A row of *sums* holds the running sums of up to 16 probabilities, with infinity from the last
that is not 0. The number of them that a uniform variate reaches is a choice.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats, Words
from phasestream.identities.population import DEPTHS, LONGEST_RUN
from phasestream.kernels.compiler import inline, kernel
from phasestream.kernels.lanes import WIDTH, count_at_most, load, spread, store
from phasestream.kernels.random import Bits, fraction, load_bits, next_word, store_bits

Bytes = NDArray[np.uint8]

ROW = 2 * WIDTH  # of sums, and of edges
QUANTILES = 2048  # that stand for a marginal
NUMBER_BITS, TICKET_BITS = 33, 43
GAP_BIN, KEY_BIN, COHORT, LUCK = range(4)  # the marks of a row; luck is a random byte
SIZE, RUNS, ORDER, MASK, SHIFT, FIRST, STEP = range(7)  # what the table of pools says of each
# A cohort's shape: where its stack begins, its most runs, the sizes and the first row of its part
# of the table, whether runs stay apart, and where its times begin (0 without ages).
STACK, MOST, OPENS, LASTS, TABLE, APART, TIMES = range(7)
COUNT, LAST = range(2)  # a cohort's words in the state: its open runs, and its last choice

_TRIALS = 4  # to find an identity without an open run; then one of the oldest runs goes on
_U = np.uint64
_ONE, _BYTE, _HALF = _U(1), _U(255), _U(32)
_NUMBER, _TICKET, _EVENT = _U(2**NUMBER_BITS - 1), _U(2**TICKET_BITS - 1), _U(2**TICKET_BITS)
_CHOICES = np.searchsorted(DEPTHS[:-1], np.arange(DEPTHS[-1] + 1)).astype(np.uint64)
_DEPTHS = DEPTHS.astype(np.uint64)


class Bins(NamedTuple):
    edges: Floats  # a row for the gap and one for the key
    key: int
    key_bins: int
    lasts: int  # the number of cohorts if the last row's matters, else 0
    sums: Floats  # by the gap's bin, the key's bin and the last row's cohort


class Pools(NamedTuple):
    table: Words
    aliases: Words  # for each cohort, over its pairs of a pool and a length; see `_begin`
    pairs: Words  # the pool, then the length in 32 bits of which 15 are its fraction


class Overlaps(NamedTuple):
    shapes: Words  # for each cohort
    table: Floats  # by cohort, gap, open runs and last choice: sums, or with ages the weights
    ages: Floats
    era: float


@inline
def count_up_to(table: Floats, row: np.uint64, value: float) -> np.uint64:
    at, values = row * _U(ROW), spread(value)
    low = count_at_most(load(table, at), values)
    return _U(low + count_at_most(load(table, at + _U(WIDTH)), values))


@inline
def _mixed(word: np.uint64) -> np.uint64:
    """SplitMix64's output function (Steele, Lea and Flood, OOPSLA 2014)."""
    word = (word ^ (word >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _U(27))) * _U(0x94D049BB133111EB)
    return word ^ (word >> _U(31))


@inline
def _either(first: bool, a: np.uint64, b: np.uint64) -> np.uint64:
    """Arithmetic, as a branch would be a coin toss for the processor."""
    return b ^ ((a ^ b) & (_U(0) - _U(first)))


@inline
def _below(word: np.uint64, count: np.uint64) -> np.uint64:
    """From the word's low half, one of up to 2^32 numbers."""
    return ((word & _U(2**32 - 1)) * count) >> _HALF


@kernel
def mark_rows(bins: Bins, words: Words, last: Words, rows: Floats, marks: Bytes) -> None:
    """Find each row's bins and draw its cohort. `last` holds the cohort of the row before."""
    bits, cohort = load_bits(words, 0), last[0]
    gaps, keys = load(bins.edges, 0), (load(bins.edges, ROW), load(bins.edges, ROW + WIDTH))
    for row in range(len(rows)):
        word, bits = next_word(bits)
        value = spread(rows[row, _U(bins.key)])
        gap = _U(count_at_most(gaps, spread(rows[row, 0])))
        key = _U(count_at_most(keys[0], value) + count_at_most(keys[1], value))
        cell = gap * _U(bins.key_bins) + key
        marks[row, GAP_BIN], marks[row, KEY_BIN], marks[row, LUCK] = gap, key, word & _BYTE
        if bins.lasts:
            cohort = count_up_to(bins.sums, cell * _U(bins.lasts) + cohort, fraction(word))
            marks[row, COHORT] = cohort
        else:  # no row waits for the one before
            marks[row, COHORT] = count_up_to(bins.sums, cell, fraction(word))
    store_bits(words, 0, bits)
    last[0] = cohort


@inline
def _shuffled(place: np.uint64, key: np.uint64, table: Words, pool: np.uint64) -> np.uint64:
    """A permutation of the pool's places for each key, by cycle walking."""
    size, mask, shift = table[pool, SIZE], table[pool, MASK], table[pool, SHIFT]
    while True:
        place = (place * (key | _ONE) + (key >> _U(40))) & mask
        place ^= place >> shift
        place = (place * _U(0x9E3779B1) + (key >> _U(20))) & mask
        place ^= place >> shift
        if place < size:
            place += _below(key >> _HALF, size)
            return place - size if place >= size else place


@inline
def _next_of(table: Words, pool: np.uint64, turns: Words, word: np.uint64) -> np.uint64:
    """The ticket whose turn it is. A pool's places get their new identities one after another."""
    size, runs, order = table[pool, SIZE], table[pool, RUNS], table[pool, ORDER]
    turn = turns[pool]
    turns[pool] = turn + _ONE
    if runs == _ONE:
        return _U((pool << _U(NUMBER_BITS)) | (turn & _NUMBER))
    if order == 0:
        place = _below(word, size)
    else:
        place = turn % size
        turn -= place
        if order == 1:
            place = _shuffled(place, _mixed(turn + (pool << _U(52))), table, pool)
    if runs:
        place += (turn + place * runs) // (runs * size) * size
    return (pool << _U(NUMBER_BITS)) | (place & _NUMBER)


@inline
def _begin(pools: Pools, cohort: np.uint64, turns: Words, bits: Bits) -> tuple[np.uint64, Bits]:
    """A new run, with all of its events to come. The alias table is as a MAP's."""
    word, bits = next_word(bits)
    mask = _U(pools.aliases.shape[1] - 1)
    entry = pools.aliases[cohort, word & mask]
    pair = pools.pairs[cohort, _either((word | mask) < (entry & ~mask), word, entry) & mask]
    word, bits = next_word(bits)
    length = ((pair & _U(2**32 - 1)) + (word >> _U(49))) >> _U(15)
    return length * _EVENT + _next_of(pools.table, pair >> _HALF, turns, word), bits


@kernel
def begin_runs(pools: Pools, words: Words, turns: Words, marks: Bytes, runs: Words) -> None:
    """A new run for each row, from its cohort."""
    bits = load_bits(words, 0)
    for row in range(len(runs)):
        runs[row], bits = _begin(pools, _U(marks[row, COHORT]), turns, bits)
    store_bits(words, 0, bits)


@inline
def _joins(stacks: Words, first: np.uint64, count: np.uint64, run: np.uint64) -> bool:
    """If the run's identity has one open, add its events to that one's."""
    found = _U(0)
    for place in range(first, first + count):
        found = max(found, _U(0) if (stacks[place] ^ run) & _TICKET else _U(place))
    if found:
        left = min((stacks[found] >> _U(TICKET_BITS)) + (run >> _U(TICKET_BITS)), _U(LONGEST_RUN))
        stacks[found] = left * _EVENT + (run & _TICKET)
    return bool(found)


@inline
def _advance(times: Floats, gap: float, era: float) -> None:
    """After an `era`, all times count from the present, so that they keep their digits."""
    times[0] += min(max(gap, 0.0), era)
    if times[0] > era:
        for place in range(len(times) - 1, -1, -1):
            times[place] = max(times[place] - times[0], -era)


@inline
def _by_age(
    overlaps: Overlaps,
    cohort: np.uint64,
    cell: np.uint64,
    times: Floats,
    sums: Floats,
    count: np.uint64,
    luck: float,
) -> np.uint64:
    """0 to begin a run, or else the place of an open one, from 1 for the oldest."""
    first, at, now = overlaps.shapes[cohort, TIMES], cell * _U(ROW), times[0]
    total = overlaps.table[at]
    young, old = (
        load(overlaps.ages, cohort * _U(ROW)),
        load(overlaps.ages, cohort * _U(ROW) + _U(WIDTH)),
    )
    for place in range(count):
        sums[place], age = total, spread(now - times[first + place])
        total += overlaps.table[at + _U(1 + count_at_most(young, age) + count_at_most(old, age))]
    store(sums, count, spread(np.inf))
    point, found = spread(luck * total), 0
    for place in range(_U(0), count, _U(WIDTH)):
        found += count_at_most(load(sums, place), point)
    return _U(found)


@kernel
def interleave(
    pools: Pools,
    overlaps: Overlaps,
    state: tuple[Words, Words, Words, Floats],
    rows: Floats,
    marks: Bytes,
    scratch: Floats,
    tickets: Words,
) -> None:
    """Let each row continue one of its cohort's open runs, or begin one.

    The state is a bit generator, the pools' turns, the stacks and the times. A cohort's stack is
    `COUNT`, `LAST` and the open runs, the latest last. The times are the present one, and then for
    each cohort with ages those of its runs' last events.
    """
    words, turns, stacks, times = state
    bits, shapes = load_bits(words, 0), overlaps.shapes
    for row in range(len(tickets)):
        cohort, choice, depth = _U(marks[row, COHORT]), _U(0), _U(0)
        at, timed = shapes[cohort, STACK], shapes[cohort, TIMES]
        count, first = stacks[at], at + _U(2)
        if len(times):
            _advance(times, rows[row, 0], overlaps.era)
        word, bits = next_word(bits)
        if count:
            cell = _U(marks[row, GAP_BIN]) * shapes[cohort, OPENS] + _CHOICES[count]
            lasts = shapes[cohort, LASTS]
            cell = shapes[cohort, TABLE] + cell * lasts + min(stacks[at + _ONE], lasts - _ONE)
            if timed:
                choice = _by_age(overlaps, cohort, cell, times, scratch, count, fraction(word))
                depth = count - choice
            else:
                choice = count_up_to(overlaps.table, cell, fraction(word))
                least = _DEPTHS[max(choice, _ONE) - _ONE]
                depth = least + _below(word << _U(21), min(_DEPTHS[choice], count) - least)
        goes_on = choice > 0
        for _ in range(0 if goes_on or count == shapes[cohort, MOST] else _TRIALS):
            run, bits = _begin(pools, cohort, turns, bits)
            if not (count and shapes[cohort, APART] and _joins(stacks, first, count, run)):
                break
        else:
            depth = depth if goes_on else count - _ONE
            count -= _ONE
            run = stacks[first + count - depth]
            for place in range(first + count - depth, first + count):
                stacks[place] = stacks[place + _ONE]
            for place in range(timed + count - depth, timed + count if timed else _U(0)):
                times[place] = times[place + _ONE]
        run -= _EVENT
        stacks[first + count], tickets[row] = run, run & _TICKET
        stacks[at], stacks[at + _ONE] = count + _U(run >= _EVENT), choice
        if timed:
            times[timed + count] = times[0]
    store_bits(words, 0, bits)


@inline
def name_of(table: Words, ticket: np.uint64) -> float:
    pool = (ticket & _TICKET) >> _U(NUMBER_BITS)
    return float(np.int64(table[pool, FIRST] + (ticket & _NUMBER) * table[pool, STEP]))


@kernel
def insert_names(table: Words, rows: Floats, tickets: Words, place: int, out: Floats) -> None:
    for column in range(rows.shape[1]):
        to = _U(column + (column >= place))
        for row in range(len(rows)):
            out[row, to] = rows[row, _U(column)]
    for row in range(len(rows)):
        out[row, _U(place)] = name_of(table, tickets[row])


class OwnTable(NamedTuple):
    """Of one column, by cohort."""

    values: Floats  # the quantiles, and then the given values
    keep: NDArray[np.uint16]  # by the key's bin, in parts of 256
    given: Floats  # the first name that has a given value, the values per name, and their number
    spacing: np.uint64
    staying: float


@kernel
def show_own(own: OwnTable, marks: Bytes, place: int, column: int, out: Floats) -> None:
    """Put the identities' own values into a column. The names are in column `place`.

    A value depends on the name alone, so it is the same in every stream. The names below
    `staying` may be few, so their ranks are spread evenly, in steps of an irrational `spacing`.
    """
    for row in range(len(out)):
        cohort, name = _U(marks[row, COHORT]), out[row, _U(place)]
        even = (_U(np.int64(name)) + _ONE) * own.spacing
        rank = _either(name < own.staying, even, _mixed(even))
        given = (name - own.given[cohort, 0]) * own.given[cohort, 1]
        at = _below(rank >> _HALF, _U(QUANTILES))
        has_given = (given >= 0.0) & (given < own.given[cohort, 2])
        at = _either(has_given, _U(QUANTILES + np.int64(given)), at)
        shown = marks[row, LUCK] < own.keep[cohort, marks[row, KEY_BIN]]
        value, inner = own.values[cohort, at], out[row, _U(column)]
        out[row, _U(column)] = value if shown else inner
