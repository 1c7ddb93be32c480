"""The loops that put an inner model's rows under a clock. A change here changes streams.

An inner gap, divided by its mean, is an amount of Λ, the cumulative rate; the event comes when
that much has passed (Gerhardt and Nelson, INFORMS Journal on Computing 21, 2009). The state holds
only the slot and the time left in it, never the time since the start, so no precision is lost
however long a stream runs.
"""

import math

import numpy as np

from phasestream.arrays import Floats, Integers, Words
from phasestream.kernels.compiler import inline, kernel, rarely
from phasestream.kernels.random import load_bits, next_word, normal, store_bits, uniform

EDGE, CUMULATIVE, MEAN_GAP = range(3)  # the columns of `slots`
LEFT, SCORE, ELAPSED, SINCE_TICK = range(4)  # the state's reals
_WALKED_SPANS = 256  # a gap over more spans than this passes whole periods at their mean level


@kernel
def fill_words(words: Words, out: Words) -> None:
    """Random words from the first generator."""
    bits = load_bits(words, 0)
    for i in range(len(out)):
        out[i], bits = next_word(bits)
    store_bits(words, 0, bits)


@inline
def _level(score: float, sigma: float) -> float:
    return math.exp(sigma * (score - 0.5 * sigma))


@kernel
def _pass_spans(
    slots: Floats,
    span_ends: Integers,
    wrap: int,
    sigma: float,
    correlation: float,
    words: Words,
    reals: Floats,
    slot: int,
    amount: float,
    level: float,
) -> tuple[int, float, float, float]:
    """From the end of `slot`, pass over each span of one level that `amount` outlasts.

    Returns the slot reached, what is left of the amount, the time passed, and the level there.
    """
    count, time, spans = len(span_ends), 0.0, 0
    fresh, slot = span_ends[slot] == slot + 1, slot + 1
    while True:
        if slot == count:
            if wrap == count:
                return count, amount, time, level
            slot = wrap
            if spans >= _WALKED_SPANS or sigma == 0.0:
                events = slots[count, CUMULATIVE] - slots[wrap, CUMULATIVE]
                periods = np.floor(amount / events)
                amount = max(amount - periods * events, 0.0)
                time += periods * (slots[count, EDGE] - slots[wrap, EDGE])
        if fresh and sigma > 0.0:
            noise, bits = normal(load_bits(words, 0))
            store_bits(words, 0, bits)
            reals[SCORE] = correlation * reals[SCORE] + math.sqrt(1.0 - correlation**2) * noise
            level = _level(reals[SCORE], sigma)
        end = span_ends[slot]
        held = (slots[end, CUMULATIVE] - slots[slot, CUMULATIVE]) * level
        if amount < held:
            return slot, amount, time, level
        amount -= held
        time += slots[end, EDGE] - slots[slot, EDGE]
        slot, fresh, spans = end, True, spans + 1


@inline
def _slot_holding(slots: Floats, first: int, end: int, amount: float) -> int:
    """The first slot before `end` by whose own end more than `amount` has passed since `first`."""
    base, low, high = slots[first, CUMULATIVE], first, end - 1
    while low < high:
        middle = (low + high) // 2
        if slots[middle + 1, CUMULATIVE] - base > amount:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def change_times(
    slots: Floats,
    span_ends: Integers,
    wrap: int,
    settings: tuple[float, float, float, float],
    words: Words,
    reals: Floats,
    out: Floats,
    visited: Integers,
) -> int:
    """Replace the inner gaps in `out`, note each row's slot, and return the rows before the end.

    After the last slot comes slot `wrap`; if there is no such slot, the stream ends. A span is a
    run of slots with one level, and `span_ends` has the first slot after each slot's span.
    """
    per_gap, tick, sigma, correlation = settings
    count, slot = len(span_ends), int(np.int64(words[-1]))
    left, since_tick, level = reals[LEFT], reals[SINCE_TICK], _level(reals[SCORE], sigma)
    out[0, 0] -= reals[ELAPSED]
    pace, per_tick, rows = 1.0 / level, 1.0 / tick, len(out)
    stretch = slots[slot, MEAN_GAP] * pace
    for row in range(len(out)):
        amount = max(out[row, 0], 0.0) * per_gap
        gap = amount * stretch
        if gap < left:  # never where the rate is zero, as the gap is then infinite or undefined
            left -= gap
        else:
            amount, gap, first = max(amount - left / stretch, 0.0), left, slot + 1
            if (
                first < span_ends[slot]
                and amount * pace < slots[first + 1, CUMULATIVE] - slots[first, CUMULATIVE]
            ):
                slot, amount = first, amount * pace
            else:
                rarely()
                first, amount, time, level = _pass_spans(
                    slots, span_ends, wrap, sigma, correlation, words, reals, slot, amount, level
                )
                if first == count:
                    slot, left, rows = count, 0.0, row
                    break
                pace, end = 1.0 / level, span_ends[first]
                whole = slots[end, CUMULATIVE] - slots[first, CUMULATIVE]
                amount = min(amount * pace, whole * (1.0 - 2.0**-52))
                slot = _slot_holding(slots, first, end, amount)
                amount -= slots[slot, CUMULATIVE] - slots[first, CUMULATIVE]
                gap += time + (slots[slot, EDGE] - slots[first, EDGE])
            length = slots[slot + 1, EDGE] - slots[slot, EDGE]
            into = min(amount * slots[slot, MEAN_GAP], length)
            gap, left, stretch = gap + into, length - into, slots[slot, MEAN_GAP] * pace
        if tick > 0.0:
            since_tick += gap * per_tick
            ticks = np.floor(since_tick)
            gap, since_tick = ticks * tick, since_tick - ticks
        out[row, 0], visited[row] = gap, slot
    words[-1] = slot
    reals[LEFT], reals[ELAPSED], reals[SINCE_TICK] = left, 0.0, since_tick
    return rows


@inline
def _count_up_to(points: Floats, value: float) -> np.uint64:
    """How many of the 2ⁿ − 1 ascending points are at most `value`, found without a branch."""
    count, step = np.uint64(0), np.uint64((len(points) + 1) // 2)
    while step:
        count += step * np.uint64(points[count + step - np.uint64(1)] <= value)
        step >>= np.uint64(1)
    return count


@kernel
def map_values(
    parts: Integers,
    bends: Floats,
    lines: Floats,
    step: float,
    visited: Integers,
    column: int,
    out: Floats,
) -> None:
    """`lines[part, line]` holds a point's input and output, and the slope from there."""
    per_step = 1.0 / step
    for row in range(len(out)):
        value, part = out[row, column], np.uint64(parts[np.uint64(visited[row])])
        line = _count_up_to(bends, value)
        value = lines[part, line, 1] + lines[part, line, 2] * (value - lines[part, line, 0])
        out[row, column] = np.rint(value * per_step) * step if step > 0.0 else value


@kernel
def map_categories(
    parts: Integers,
    bounds: Floats,
    ranks: Floats,
    cumulative: Floats,
    values: Floats,
    words: Words,
    visited: Integers,
    column: int,
    out: Floats,
) -> None:
    """A value's rank is uniform between two of `ranks`, and picks among the time's categories."""
    bits = load_bits(words, 0)
    for row in range(len(out)):
        place, bits = uniform(bits)
        inner = np.int64(_count_up_to(bounds, out[row, column]))
        rank = ranks[inner] + place * (ranks[inner + 1] - ranks[inner])
        out[row, column] = values[_count_up_to(cumulative[parts[visited[row]]], rank)]
    store_bits(words, 0, bits)
