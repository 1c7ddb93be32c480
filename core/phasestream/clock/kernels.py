"""The loops that put an inner model's rows under a clock. A change here changes streams.

An inner gap, divided by its mean, is an amount of Λ, the cumulative rate; the event comes when
that much has passed (Gerhardt and Nelson, INFORMS Journal on Computing 21, 2009). The state holds
only the place within the period, never the time since the start, so no precision is lost however
long a stream runs.
"""

import math

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats, Integers, Words
from phasestream.clock.levels import Law
from phasestream.kernels.compiler import inline, kernel, rarely
from phasestream.kernels.lanes import WIDTH, count_at_most, load, spread
from phasestream.kernels.random import load_bits, next_word, normal, store_bits, uniform

Slots = NDArray[np.uint32]

PLACE, TIME, SCORE, ELAPSED, TICKS = range(5)  # the state's first reals; the place is Λ of the time
REALS = 5
_ONE = np.uint64(1)
_WALKED_SPANS = 256  # a gap over more spans than this passes whole periods at their mean level


@kernel
def fill_words(words: Words, out: Words) -> None:
    """Random words from the first generator."""
    bits = load_bits(words, 0)
    for i in range(len(out)):
        out[i], bits = next_word(bits)
    store_bits(words, 0, bits)


@inline
def _level(score: float, law: Law) -> float:
    sigma, _, closed_below, closed, scale = law
    return closed if score < closed_below else scale * math.exp(sigma * (score - 0.5 * sigma))


@kernel
def _pass_spans(
    edges: Floats,
    sums: Floats,
    span_ends: Integers,
    wrap: int,
    law: Law,
    words: Words,
    reals: Floats,
    slot: int,
    amount: float,
    level: float,
) -> tuple[int, float, float, float]:
    """From the start of `slot`, pass over each span of one level that `amount` outlasts.

    Returns the slot reached, what is left of the amount, the time passed, and the level there.
    """
    count, time, spans = len(span_ends), 0.0, 0
    correlation, varies = law[1], law[0] > 0.0 or law[2] > -math.inf
    while True:
        if slot == count:
            if wrap == count:
                return count, amount, time, level
            slot = wrap
            if spans >= _WALKED_SPANS or not varies:
                events = sums[count] - sums[wrap]
                periods = np.floor(amount / events)
                amount = max(amount - periods * events, 0.0)
                time += periods * (edges[count] - edges[wrap])
        if varies:
            noise, bits = normal(load_bits(words, 0))
            store_bits(words, 0, bits)
            reals[SCORE] = correlation * reals[SCORE] + math.sqrt(1.0 - correlation**2) * noise
            level = _level(reals[SCORE], law)
        end = span_ends[slot]
        held = (sums[end] - sums[slot]) * level
        if amount < held:
            return slot, amount, time, level
        amount -= held
        time += edges[end] - edges[slot]
        slot, spans = end, spans + 1


@inline
def _in_ticks(gap: float, ticks: float, tick: float, per_tick: float) -> tuple[float, float]:
    """The gap between times that are rounded down, and the `ticks` that have passed after it."""
    after = ticks + gap * per_tick
    return (np.floor(after) - np.floor(ticks)) * tick, after


@inline
def _fill_gaps(
    slots: tuple[Floats, Floats, Floats], visited: Slots, amounts: Floats, time: float, out: Floats
) -> float:
    """Replace the places in `out` by the gaps between their times, and return the last time."""
    edges, sums, mean_gaps = slots
    rounding = edges[-1] * 2.0**-49
    for row in range(len(out)):
        slot = visited[row]
        now = edges[slot] + (out[row] - sums[slot]) * mean_gaps[slot]
        # Within a slot, the product keeps the digits of a short gap that the difference loses.
        product, difference = amounts[row] * mean_gaps[slot], max(now - time, 0.0)
        out[row], time = product if abs(product - difference) < rounding else difference, now
    return time


@inline
def _finish_gaps(
    gaps: Floats, keep: float, per_load: float, tick: float, reals: Floats, out: Floats
) -> None:
    """Replace the inner gaps in `out` by `gaps`, with their kept parts and in whole ticks.

    The kept parts make the events late by the last of `reals`, and the rests shrink by up to half
    to make up for that.
    """
    late, ticks, per_tick = reals[-1], reals[TICKS], 1.0 / tick
    for row in range(len(out)):
        gap = gaps[row]
        if keep > 0.0:
            kept = min(max(out[row, 0], 0.0), keep) * per_load
            owed = late + kept
            late = max(owed - 0.5 * gap, 0.0)
            gap = kept + max(gap - (owed - late), 0.0)
        if tick > 0.0:
            gap, ticks = _in_ticks(gap, ticks, tick, per_tick)
        out[row, 0] = gap
    reals[-1] = late  # unchanged if nothing is kept
    reals[TICKS] = ticks


@kernel
def change_times(
    edges: Floats,
    sums: Floats,
    mean_gaps: Floats,
    span_ends: Integers,
    guide: Slots,
    wrap: int,
    law: Law,
    settings: tuple[float, float, float, float],
    words: Words,
    reals: Floats,
    out: Floats,
    visited: Slots,
) -> int:
    """Replace the inner gaps in `out`, note each row's slot, and return the rows before the end.

    `sums` is Λ at the slots' `edges`. An inner gap counts as Λ only beyond `keep`.
    After the last slot comes slot `wrap`; if there is no such slot, the stream ends. A span is a
    run of slots with one level, and `span_ends` has the first slot after each slot's span. `guide`
    has the first slot to try in each of equal parts of Λ, so that no row waits for the one before.
    A span's rows pass three short loops, which the processor overlaps better than one long one.
    """
    per_gap, tick, keep, per_load = settings
    count, slot = len(span_ends), np.uint64(words[-1])
    place, time, level = reals[PLACE], reals[TIME], _level(reals[SCORE], law)
    per_cell, limit, pace = (len(guide) - 1) / sums[count], sums[span_ends[slot]], per_gap / level
    out[0, 0] -= reals[ELAPSED]
    reals[ELAPSED] = 0.0
    gaps, amounts = np.empty(len(out)), np.empty(len(out))
    row, rows, amount = np.uint64(0), np.uint64(len(out)), max(out[0, 0] - keep, 0.0) * pace
    place += amount
    while row < rows:
        if place >= limit:
            end, rest = span_ends[slot], (place - limit) * level
            first, rest, passed, level = _pass_spans(
                edges, sums, span_ends, wrap, law, words, reals, end, rest, level
            )
            if first == count:
                words[-1] = count
                return int(np.int64(row))
            limit, pace = sums[span_ends[first]], per_gap / level
            place = min(sums[first] + rest / level, limit * (1.0 - 2.0**-53))
            time = edges[first] - (passed + (edges[end] - time))
            reals[TICKS] -= np.floor(reals[TICKS])
        begin = row
        while True:
            slot = np.uint64(guide[np.uint64(np.int64(place * per_cell))])
            slot += np.uint64(sums[slot + _ONE] <= place)
            while sums[slot + _ONE] <= place:
                slot += _ONE
            visited[row], gaps[row], amounts[row] = slot, place, amount
            row += _ONE
            if row == rows:
                break
            amount = max(out[row, 0] - keep, 0.0) * pace
            place += amount
            if place >= limit:
                break
        own = gaps[begin:row]
        time = _fill_gaps((edges, sums, mean_gaps), visited[begin:], amounts[begin:], time, own)
        _finish_gaps(own, keep, per_load, tick, reals, out[begin:row])
    words[-1], reals[PLACE], reals[TIME] = slot, place, time
    return len(out)


@inline
def _earliest_other(
    ahead: Floats, used: Integers, waited: Floats, current: int
) -> tuple[int, float]:
    first, earliest = current, np.inf
    for i in range(len(ahead)):
        due = ahead[i, used[i]] - waited[i]
        if i != current and due < earliest:
            first, earliest = i, due
    return first, earliest


@kernel
def merge(
    ahead: Floats,
    used: Integers,
    drawn: Integers,
    columns: int,
    tick: float,
    words: Words,
    reals: Floats,
    out: Floats,
) -> int:
    """Move the earliest rows to `out`, until a stream has none left; return the values moved.

    Rows lie end to end. `ahead[i]` has `drawn[i]` values of stream i, of which `used[i]` are gone.
    One stream, `words[0]`, gives rows until another's is due. `reals` are how long each of the
    others had waited when that run began, the time since then, and the ticks.
    """
    current, passed, ticks = int(np.int64(words[0])), reals[-2], reals[-1]
    per_tick, width, done = 1.0 / tick, np.uint64(columns), np.uint64(0)
    while done < len(out) and used[current] < drawn[current]:
        other, due = _earliest_other(ahead, used, reals, current)
        rows, at = ahead[current], np.uint64(used[current])
        if passed + rows[at] >= due:
            if due == np.inf:
                break
            gap = max(due - passed, 0.0)
            for i in range(len(ahead)):
                reals[i] += passed + gap
            reals[current], reals[other], passed = gap, 0.0, 0.0
            current, ticks = other, ticks - np.floor(ticks)
            due = _earliest_other(ahead, used, reals, current)[1]
            rows, at = ahead[current], np.uint64(used[current])
        else:
            gap = rows[at]
            passed += gap
        first, end = at, min(np.uint64(drawn[current]), at + (np.uint64(len(out)) - done))
        while True:
            if tick > 0.0:
                gap, ticks = _in_ticks(gap, ticks, tick, per_tick)
            rows[at], at = gap, at + width
            if at == end or passed + rows[at] >= due:
                break
            gap = rows[at]
            passed += gap
        for value in range(at - first):
            out[done + value] = rows[first + value]
        done += at - first
        used[current] = at
    words[0], reals[-2], reals[-1] = current, passed, ticks
    return int(done)


@inline
def _count_up_to(tree: Floats, at: int, floors: Integers, value: float) -> int:
    """How many points of the `search_tree` that begins at `at` are at most `value`."""
    values = spread(value)
    count = count_at_most(load(tree, at), values)
    count = WIDTH * count + count_at_most(load(tree, at + WIDTH * (count + 1)), values)
    for floor in range(2, len(floors)):
        rarely()
        node = at + floors[floor] + WIDTH * count
        count = WIDTH * count + count_at_most(load(tree, node), values)
    return int(count)


def search_tree(points: Floats) -> tuple[Floats, Integers]:
    """Each row of ascending points as floors of nodes of eight, and where each floor begins.

    A floor has the last point of each node below it, and is filled up with NaN.
    """
    floors: list[Floats] = []
    while len(floors) < 2 or floors[0].shape[1] > WIDTH:
        padding = (0, 0), (0, WIDTH - points.shape[1] % WIDTH)
        floors.insert(0, np.pad(points, padding, constant_values=np.nan))
        points = floors[0][:, WIDTH - 1 : -1 : WIDTH]
    starts = np.cumsum([0, *(floor.shape[1] for floor in floors[:-1])], dtype=np.int64)
    return np.ascontiguousarray(np.hstack(floors)), starts


@kernel
def map_values(
    parts: Slots,
    bends: Floats,
    floors: Integers,
    lines: Floats,
    step: float,
    visited: Slots,
    column: int,
    out: Floats,
) -> None:
    """`parts` has each slot's first line, and a line is a point's input, its output and a slope."""
    per_step, at = 1.0 / step, np.uint64(column)
    found = np.empty(len(out), np.uint32)
    for row in range(len(out)):
        found[row] = 3 * (parts[visited[row]] + _count_up_to(bends, 0, floors, out[row, at]))
    for row in range(len(out)):
        value, line = out[row, at], np.uint64(found[row])
        value = lines[line + _ONE] + lines[line + _ONE + _ONE] * (value - lines[line])
        out[row, at] = np.rint(value * per_step) * step if step > 0.0 else value


@kernel
def map_categories(
    parts: Slots,
    bounds: Floats,
    floors: Integers,
    ranks: Floats,
    cumulative: Floats,
    values: Floats,
    words: Words,
    last: Floats,
    visited: Slots,
    column: int,
    out: Floats,
) -> None:
    """A value's rank is uniform between two of `ranks`, and picks among the time's categories.

    `parts` has the place in `cumulative` of each slot's search tree. `last` holds the previous
    value and its place between the ranks, which a repeated value keeps, so that runs stay whole.
    """
    bits, at = load_bits(words, 0), np.uint64(column)
    value, place = last[0], last[1]
    for row in range(len(out)):
        fresh, bits = uniform(bits)
        place, value = place if out[row, at] == value else fresh, out[row, at]
        inner = np.uint64(_count_up_to(bounds, 0, floors, value))
        rank = ranks[inner] + place * (ranks[inner + _ONE] - ranks[inner])
        tree = int(parts[visited[row]])
        out[row, at] = values[np.uint64(_count_up_to(cumulative, tree, floors, rank))]
    store_bits(words, 0, bits)
    last[0], last[1] = value, place
