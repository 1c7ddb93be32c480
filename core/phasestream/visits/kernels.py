"""The loops that lay out visits and merge them by time. A change here changes streams.

*Events* are rows as the model gives them, with times for gaps and one more column at the end.
That holds the number of blocks for which an event has waited, or less than 0 for none.
"""

from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers, Words
from phasestream.identities.kernels import (
    COHORT,
    KEY_BIN,
    LUCK,
    QUANTILES,
    TICKET_BITS,
    Bytes,
    count_up_to,
    name_of,
)
from phasestream.identities.population import MOST_COHORTS
from phasestream.kernels.compiler import inline, kernel
from phasestream.kernels.random import load_bits, next_word, store_bits

_U = np.uint64
_ONE = _U(1)


class Places(NamedTuple):
    """Among the events of a block, whose visits lie one after another.

    A loop over each spares the processor a guess at where each visit ends.
    """

    firsts: Integers
    laters: Integers


@inline
def _copy(
    rows: Floats,
    own: Bytes,
    row: np.uint64,
    events: Floats,
    marks: Bytes,
    at: np.uint64,
    place: int,
) -> None:
    """Column `place` of the events is left free."""
    for column in range(rows.shape[1]):
        events[at, _U(column + (column >= place))] = rows[row, _U(column)]
    marks[at, KEY_BIN], marks[at, COHORT] = own[row, KEY_BIN], own[row, COHORT]
    marks[at, LUCK] = own[row, LUCK]


@kernel
def place_visits(runs: Words, most: int, firsts: Integers) -> int:
    """Where each visit begins. Returns the number of later events, of which there are `most`."""
    later = 0
    for visit in range(len(runs)):
        firsts[visit] = visit + later
        later = min(later + int(np.int64(runs[visit] >> _U(TICKET_BITS))) - 1, most)
    return later


@kernel
def lay_out(
    table: Words,
    first: tuple[Floats, Bytes],
    later: tuple[Floats, Bytes],
    runs: Words,
    places: Places,
    place: int,
    events: Floats,
    marks: Bytes,
) -> None:
    """Write the visits with their identities in column `place`, and find `places.laters`.

    A visit takes the next of the later rows that drew its cohort. A cohort that runs out begins
    its rows again, and one that has none takes any.
    """
    rows, row_marks = first
    owners = np.zeros(len(places.laters) + 1, np.uint32)  # the last visit to begin before each
    for visit in range(len(runs)):
        at = _U(places.firsts[visit])
        _copy(rows, row_marks, _U(visit), events, marks, at, place)
        events[at, _U(place)], owners[at - _U(visit)] = name_of(table, runs[visit]), visit
    rows, row_marks = later
    ends, order = np.zeros(MOST_COHORTS + 1, np.uint64), np.empty(len(rows), np.uint32)
    for row in range(len(rows)):
        ends[row_marks[row, COHORT] + 1] += _ONE
    for cohort in range(MOST_COHORTS):
        ends[cohort + 1] += ends[cohort]
    nexts, owner = ends.copy(), _U(0)
    for row in range(len(rows)):
        order[nexts[row_marks[row, COHORT]]] = row
        nexts[row_marks[row, COHORT]] += _ONE
    for row in range(len(rows)):
        owner = max(owner, _U(owners[row]))
        own, at = first[1][owner, COHORT], _U(row) + owner + _ONE
        taken = ends[own] if nexts[own] >= ends[own + 1] else nexts[own]
        source = order[taken] if taken < ends[own + 1] else np.uint32(row)
        _copy(rows, row_marks, _U(source), events, marks, at, place)
        events[at, _U(place)], marks[at, COHORT] = events[at - _ONE, _U(place)], own
        nexts[own], places.laters[row] = taken + _ONE, at


@kernel
def grow(
    edges: Floats,
    changes: Floats,
    bounds: tuple[float, float, float],
    words: Words,
    laters: Integers,
    column: int,
    events: Floats,
) -> None:
    """After a visit's first event, each value is the last one with a change from that one's bin.

    `bounds` are the least value, the largest, and the step to whose multiples values are rounded.
    """
    bits, (least, most, step) = load_bits(words, 0), bounds
    per_step = 1.0 / step
    for at in laters:
        word, bits = next_word(bits)
        value = events[_U(at - 1), _U(column)]
        change = changes[count_up_to(edges, _U(0), value), word % _U(QUANTILES)]
        value += max(change, 0.0) + min(change, 0.0) * value
        value = np.rint(value * per_step) * step if step > 0.0 else value
        events[_U(at), _U(column)] = min(max(value, least), most)
    store_bits(words, 0, bits)


@kernel
def set_times(
    places: Places,
    begin: float,
    per_unit: float,
    duration: tuple[int, float],
    longest: float,
    events: Floats,
) -> float:
    """Replace gaps and think times by times, and return that of the last visit's start.

    The last column gets minus the time since the visit began, or NaN beyond `longest`. `duration`
    is a column, and the factor that turns its values into times.
    """
    last, (column, factor) = _U(events.shape[1] - 1), duration
    for at in places.firsts:
        begin += max(events[_U(at), 0], 0.0) * per_unit
        events[_U(at), 0], events[_U(at), last] = begin, 0.0
    for at in places.laters:
        before = _U(at - 1)
        step = (
            max(events[before, _U(column)] * factor, 0.0) + max(events[_U(at), 0], 0.0) * per_unit
        )
        back = events[before, last] - step
        events[_U(at), 0] = events[before, 0] + step
        events[_U(at), last] = back if back >= -longest else np.nan
    return begin


@kernel
def order_due(events: Floats, end: float, times: Floats, order: Integers) -> int:
    """Find the events up to time `end` that are not cut off, and their times.

    They come in the order of time, and ties in the order of `events`. Returns their number, or
    its negative if they were too uneven to sort here; ties are then still in order.
    """
    size, last = len(events), _U(events.shape[1] - 1)
    cells, counts = np.empty(size, np.uint32), np.zeros(size + 3, np.uint32)
    scale = size / end if 1e-290 < end < np.inf else 0.0
    for i in range(size):
        due = (events[i, 0] <= end) & (events[i, last] < np.inf)
        cell = np.int64(min(events[i, 0], 1e290) * scale) if due else size + 1
        cells[i] = min(max(cell, 0), size + 1)
        counts[cells[i] + np.uint32(1)] += np.uint32(1)
    for cell in range(size + 2):
        counts[cell + 1] += counts[cell]
    count = np.int64(counts[size + 1])
    for i in range(size):
        at = counts[cells[i]]
        times[at], order[at], counts[cells[i]] = events[i, 0], i, at + np.uint32(1)
    moves = 16 * size
    for i in range(1, count):
        time, event, at = times[i], order[i], _U(i)
        while at > 0 and times[at - _ONE] > time:
            times[at], order[at] = times[at - _ONE], order[at - _ONE]
            at, moves = at - _ONE, moves - 1
        times[at], order[at] = time, event
        if moves < 0:
            return int(-count)
    return int(count)


@kernel
def gather(events: Floats, order: Integers, tick: float, times: Floats, out: Floats) -> None:
    """Write the rows with their gaps, but the first one's. With a `tick`, round the times down."""
    last, unit = 0.0, tick if tick > 0.0 else 1.0
    for row in range(len(out)):
        event, time = _U(order[row]), np.floor(times[row]) if tick > 0.0 else times[row]
        out[row, 0], times[row], last = (time - last) * unit, time, time
        for column in range(1, events.shape[1] - 1):
            out[row, _U(column)] = events[event, _U(column)]


@kernel
def keep_pending(events: Floats, end: float, shift: float, oldest: float) -> tuple[int, int]:
    """Move the events after `end` to the front, `shift` earlier and one block older.

    Those that would be older than `oldest` are dropped. Returns their number and greatest age.
    """
    kept, last, greatest = _U(0), _U(events.shape[1] - 1), 0.0
    for i in range(len(events)):
        if events[i, 0] > end and events[i, last] < oldest:
            for column in range(events.shape[1]):
                events[kept, _U(column)] = events[i, _U(column)]
            events[kept, 0] -= shift
            events[kept, last] = max(events[kept, last], 0.0) + 1.0
            kept, greatest = kept + _ONE, max(greatest, events[kept, last])
    return int(np.int64(kept)), int(greatest)
