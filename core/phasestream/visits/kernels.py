"""The loops that lay out visits and merge them by time. A change here changes streams.

*Events* are rows as the model gives them, with one more column at the end for the passes' own use.
"""

import numpy as np

from phasestream.arrays import Floats, Integers, Words
from phasestream.identities.kernels import (
    COHORT,
    QUANTILES,
    Bytes,
    copy_row,
    count_up_to,
    name_of,
)
from phasestream.identities.population import MOST_COHORTS
from phasestream.kernels.compiler import kernel
from phasestream.kernels.random import load_bits, next_word, store_bits

_U = np.uint64
_ONE = _U(1)


@kernel
def lay_out(
    table: Words,
    firsts: tuple[Floats, Bytes],
    laters: tuple[Floats, Bytes],
    runs: Words,
    lengths: Integers,
    place: int,
    events: Floats,
    marks: Bytes,
) -> None:
    """Write the visits one after another, with their identities in column `place`.

    A visit takes the next of the later rows that drew its cohort. A cohort that runs out begins its
    rows again, and one that has none takes any.
    """
    (first_rows, first_marks), (rows, row_marks) = firsts, laters
    ends, order = np.zeros(MOST_COHORTS + 1, np.uint64), np.empty(len(rows), np.uint32)
    for row in range(len(rows)):
        ends[row_marks[row, COHORT] + 1] += _ONE
    for cohort in range(MOST_COHORTS):
        ends[cohort + 1] += ends[cohort]
    nexts = ends.copy()
    for row in range(len(rows)):
        cohort = row_marks[row, COHORT]
        order[nexts[cohort]] = row
        nexts[cohort] += _ONE
    at = _U(0)
    for visit in range(len(runs)):
        cohort, name = first_marks[visit, COHORT], name_of(table, runs[visit])
        low, high, taken = ends[cohort], ends[cohort + 1], nexts[cohort]
        if low == high:
            low, high = _U(0), _U(len(rows))
        copy_row(first_rows, _U(visit), events, at, place)
        events[at, _U(place)] = name
        for mark in range(4):
            marks[at, mark] = first_marks[visit, mark]
        at += _ONE
        for _ in range(lengths[visit] - 1):
            taken = low if taken >= high else taken
            row = _U(order[taken])
            copy_row(rows, row, events, at, place)
            for mark in range(4):
                marks[at, mark] = row_marks[row, mark]
            events[at, _U(place)], marks[at, COHORT] = name, cohort
            taken, at = taken + _ONE, at + _ONE
        nexts[cohort] = taken


@kernel
def grow(
    edges: Floats,
    factors: Floats,
    bounds: tuple[float, float, float],
    words: Words,
    lengths: Integers,
    column: int,
    events: Floats,
) -> None:
    """After a visit's first event, each value is the last one times a factor from that one's bin.

    `bounds` are the least value, the largest, and the step to whose multiples values are rounded.
    """
    bits, at, (least, most, step) = load_bits(words, 0), _U(0), bounds
    for length in lengths:
        value = events[at, _U(column)]
        at += _ONE
        for _ in range(length - 1):
            word, bits = next_word(bits)
            value *= factors[count_up_to(edges, _U(0), value), word % _U(QUANTILES)]
            value = min(max(np.rint(value / step) * step if step > 0.0 else value, least), most)
            events[at, _U(column)] = value
            at += _ONE
    store_bits(words, 0, bits)


@kernel
def set_times(
    lengths: Integers,
    begin: float,
    per_unit: float,
    duration: tuple[int, float],
    longest: float,
    events: Floats,
) -> float:
    """Replace gaps and think times by times, and return that of the last visit's start.

    The last column gets 0, or infinity for an event that lies beyond `longest` into its visit.
    `duration` is a column, and the factor that turns its values into times.
    """
    at, last, (column, factor) = _U(0), _U(events.shape[1] - 1), duration
    for length in lengths:
        begin += max(events[at, 0], 0.0) * per_unit
        events[at, 0], events[at, last], passed = begin, 0.0, 0.0
        for _ in range(length - 1):
            passed += max(events[at, _U(column)] * factor, 0.0)
            at += _ONE
            passed += max(events[at, 0], 0.0) * per_unit
            events[at, 0], events[at, last] = begin + passed, 0.0 if passed <= longest else np.inf
        at += _ONE
    return begin


@kernel
def order_due(events: Floats, end: float, oldest: float, times: Floats, order: Integers) -> int:
    """Find the events up to time `end` whose last column is at most `oldest`, and their times.

    They come in the order of time, and ties in the order of `events`. Returns their number, or
    its negative if they were too uneven to sort here; ties are then still in order.
    """
    size, last = len(events), _U(events.shape[1] - 1)
    cells, counts = np.empty(size, np.uint32), np.zeros(size + 3, np.uint32)
    scale = size / end if 1e-290 < end < np.inf else 0.0
    for i in range(size):
        due = events[i, 0] <= end and events[i, last] <= oldest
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
def gather(events: Floats, order: Integers, out: Floats) -> None:
    for row in range(len(out)):
        event = _U(order[row])
        for column in range(1, out.shape[1]):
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
            events[kept, last] += 1.0
            kept, greatest = kept + _ONE, max(greatest, events[kept, last])
    return int(np.int64(kept)), int(greatest)
