"""Thousands of one bit generator's draws at a time, in vectors, with the values of one by one.

xoshiro's step is linear, so the state n steps on is a sum of the next 256 states: those whose power
of x stands in xⁿ modulo the step's characteristic polynomial. Eight lanes jump ahead in that way,
and each makes an eighth of a *run* of words.

Nearly every draw of a ziggurat takes one word, so eight are tried at once. One that needs more is
left to the plain function, which gets the state from *marks* that the lanes leave every 8 words.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.kernels.compiler import deferred, inline, kernel, rarely
from phasestream.kernels.lanes import (
    WIDTH,
    absolute,
    as_floats,
    has_wide_unit,
    leading_below,
    load,
    pairs,
    spread,
    store,
    store_across,
)
from phasestream.kernels.random import (
    LAYERS,
    NORMAL_WIDTHS,
    Bits,
    load_bits,
    next_word,
    normal,
    store_bits,
)

BLOCK = 4096  # draws for which one run nearly always has words enough
_STEPS = 520  # of each lane
RUN = WIDTH * _STEPS
RUN_ROOM = RUN + 4 * _STEPS  # the words, and then the marks
_FEWEST = 1536  # draws for which a whole run pays
_DEGREE = 256
_CHARACTERISTIC = 0x1_0003C03C3F3ECB19_04B4EDCF26259F85_0280002BCEFD1A5E_9D116F2BB0F0F001


def _jumps() -> Words:
    """[i, lane] is all ones if the state i steps on is part of the lane's first."""
    power, powers = 1, []
    for step in range(RUN):
        if step % _STEPS == 0:
            powers.append([power >> i & 1 for i in range(_DEGREE)])
        power <<= 1
        power ^= _CHARACTERISTIC * (power >> _DEGREE)
    return np.array(powers, np.uint64).T.ravel() * ~np.uint64(0)


_JUMPS = _jumps()


@inline
def aligned(room: Any) -> Any:
    """All but 8 of an array's numbers: a vector that straddles two cache lines is slow."""
    start = -(np.int64(room.ctypes.data) // 8) % WIDTH
    return room[start : start + len(room) - WIDTH]


@inline
def run_room() -> Words:
    return aligned(np.empty(RUN_ROOM + WIDTH, np.uint64))  # type: ignore[no-any-return]


@inline
def _run_pays(draws: int) -> bool:
    """With AVX2 a run only breaks even, and with narrower vectors it loses."""
    return has_wide_unit() and draws >= _FEWEST


@kernel
def _fill_run(bits: Bits, run: Words) -> None:
    lanes = spread(bits[0]), spread(bits[1]), spread(bits[2]), spread(bits[3])
    a = b = c = d = spread(0)
    for i in range(_DEGREE):
        part = load(_JUMPS, WIDTH * i)
        a, b = a ^ (lanes[0] & part), b ^ (lanes[1] & part)
        c, d = c ^ (lanes[2] & part), d ^ (lanes[3] & part)
        _, lanes = next_word(lanes)
    lanes = a, b, c, d
    for step in range(0, _STEPS, WIDTH):
        mark = RUN + 4 * step
        store(run, mark, lanes[0])
        store(run, mark + WIDTH, lanes[1])
        store(run, mark + 2 * WIDTH, lanes[2])
        store(run, mark + 3 * WIDTH, lanes[3])
        w0, lanes = next_word(lanes)
        w1, lanes = next_word(lanes)
        w2, lanes = next_word(lanes)
        w3, lanes = next_word(lanes)
        w4, lanes = next_word(lanes)
        w5, lanes = next_word(lanes)
        w6, lanes = next_word(lanes)
        w7, lanes = next_word(lanes)
        store_across(run[step:], _STEPS, (w0, w1, w2, w3, w4, w5, w6, w7))


@inline
def _bits_before(run: Words, at: int) -> Bits:
    """The state whose next word is `run[at]`, or would be if the run were longer."""
    marked = np.uint64(min(at, RUN - 1)) & ~np.uint64(WIDTH - 1)
    lane = marked // np.uint64(_STEPS)
    mark = RUN + 4 * np.int64(marked - lane * np.uint64(_STEPS)) + np.int64(lane)
    bits = run[mark], run[mark + WIDTH], run[mark + 2 * WIDTH], run[mark + 3 * WIDTH]
    for _ in range(at - np.int64(marked)):
        _, bits = next_word(bits)
    return bits


@inline
def _same(a: Bits, b: Bits) -> bool:
    return bool((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]) | (a[3] ^ b[3]) == 0)


@deferred
def next_words(words: Words, generator: int, count: int, run: Words) -> None:
    """Write up to `RUN` words of the generator at `words[generator]` to a `run_room`."""
    bits = load_bits(words, generator)
    if _run_pays(count):
        _fill_run(bits, run)
        bits = _bits_before(run, count)
    else:
        for i in range(count):
            run[i], bits = next_word(bits)
    store_bits(words, generator, bits)


@inline
def fill_draws(
    eight: Callable[[Any, int, Any], tuple[Any, int]],
    one: Callable[[Any, int, Bits], tuple[float, Bits]],
    tables: Any,
    words: Words,
    generator: int,
    run: Words,
    out: Floats,
) -> None:
    """As `out[row], bits = one(tables, row, bits)` for every row of a contiguous array.

    `eight(tables, row, words)` tries the rows from `row` on with a word each. It gives their
    values, and how many of the first of them needed no more.
    """
    bits, row, last = load_bits(words, generator), 0, len(out) - WIDTH
    while _run_pays(len(out) - row):
        _fill_run(bits, run)
        at = 0
        while at <= RUN - WIDTH and row <= last:
            values, good = eight(tables, row, load(run, at))
            store(out, row, values)
            if good == WIDTH:
                row, at = row + WIDTH, at + WIDTH
                continue
            rarely()
            row, at = row + good, at + good
            before = _bits_before(run, at)
            out[row], bits = one(tables, row, before)
            row += 1
            while not _same(before, bits):
                _, before = next_word(before)
                at += 1
        bits = _bits_before(run, at)
    for rest in range(row, len(out)):
        out[np.uint64(rest)], bits = one(tables, rest, bits)
    store_bits(words, generator, bits)


@inline
def fractions(words: Any) -> Any:
    """`fraction` of eight words."""
    return as_floats(words >> 11) * 2.0**-53


@inline
def signed_layers(words: Any) -> tuple[Any, Any]:
    """`signed_layer` of eight words, by exact steps that need no signed conversion."""
    above_lowest = as_floats((words ^ np.uint64(2**63)) >> 11)
    return (above_lowest - (2.0**52 - 0.5)) * 2.0**-52, words & (LAYERS - 1)


@inline
def _eight_normals(tables: int, row: int, words: Any) -> tuple[Any, int]:
    signed, layers = signed_layers(words)
    width, above = pairs(NORMAL_WIDTHS, layers)
    x = signed * width
    return x, leading_below(absolute(x), above)


@inline
def _one_normal(tables: int, row: int, bits: Bits) -> tuple[float, Bits]:
    return normal(bits)


@deferred
def draw_normals(words: Words, at: int, run: Words, out: Floats) -> None:
    """As `fill_normals`."""
    fill_draws(_eight_normals, _one_normal, 0, words, at, run, out)
