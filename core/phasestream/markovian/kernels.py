"""The loops that draw a MAP's gaps. A change here changes streams.

Every choice takes one random word and one entry of an alias table (Walker, ACM TOMS 3, 1977).
A table's rows have 2ᵇ cells. The low b bits of a word pick the cell, and those of its entry hold
the alias; the high bits of both decide between cell and alias.
"""

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.kernels.compiler import inline, kernel
from phasestream.kernels.random import (
    Bits,
    exponential,
    gamma,
    gamma_constants,
    load_bits,
    next_word,
    store_bits,
)

_ONE = np.uint64(1)


@kernel
def fill_aliases(probabilities: Floats, table: Words) -> None:
    """Vose's method (IEEE Trans. Softw. Eng. 17, 1991), for each row."""
    cells = table.shape[1]
    loads, waiting = np.empty(cells), np.empty(cells, np.int64)
    for row in range(len(table)):
        light, heavy = 0, cells  # two stacks, from the ends of `waiting`
        for cell in range(cells):
            loads[cell] = probabilities[row, cell] * cells
            table[row, cell] = cell
            if loads[cell] < 1.0:
                waiting[light] = cell
                light += 1
            else:
                heavy -= 1
                waiting[heavy] = cell
        while light > 0 and heavy < cells:
            cell, alias = waiting[light - 1], waiting[heavy]
            threshold = np.uint64(loads[cell] * 2.0**64) & ~np.uint64(cells - 1)
            table[row, cell] = threshold | np.uint64(alias)
            loads[alias] = (loads[alias] - 1.0) + loads[cell]
            if loads[alias] < 1.0:
                waiting[light - 1] = alias
                heavy += 1
            else:
                light -= 1


@inline
def _choose(table: Words, row: np.uint64, bits: Bits) -> tuple[np.uint64, Bits]:
    word, bits = next_word(bits)
    mask = np.uint64(table.shape[1] - 1)
    cell = word & mask
    entry = table[row, cell]
    # Arithmetic, as a branch here would be a coin toss for the processor.
    keep = np.uint64(0) - np.uint64((word | mask) < (entry & ~mask))
    return (entry ^ ((entry ^ cell) & keep)) & mask, bits


@kernel
def draw_start(table: Words, words: Words) -> None:
    words[4], bits = _choose(table, np.uint64(0), load_bits(words, 0))
    store_bits(words, 0, bits)


@kernel
def walk(table: Words, stays: Floats, words: Words, out: Floats) -> None:
    """`stays` has each state's Erlang shape and scale. `table` draws silent moves in its first
    half and arrivals in its second.
    """
    bits, phase = load_bits(words, 0), words[4]
    half = np.uint64(table.shape[1] // 2)
    constants, erlangs = np.empty((len(stays), 2)), False
    for state in range(len(stays)):
        constants[state, 0], constants[state, 1] = gamma_constants(stays[state, 0])
        erlangs = erlangs or stays[state, 0] > 1.0
    row, time = np.uint64(0), 0.0
    while row < np.uint64(len(out)):
        if erlangs:  # one recipe for all shapes, so that no branch depends on the state
            stay, bits = gamma(bits, constants[phase, 0], constants[phase, 1])
        else:
            stay, bits = exponential(bits)
        time += stay * stays[phase, 1]
        outcome, bits = _choose(table, phase, bits)
        phase = outcome & (half - _ONE)
        out[row] = time
        row += np.uint64(outcome >= half)
        time *= int(outcome < half)
    store_bits(words, 0, bits)
    words[4] = phase


@kernel
def leap(digits: Words, arrivals: Words, rate: float, words: Words, out: Floats) -> None:
    """Count the jumps of the chain uniformized at `rate`; their total time is one gamma."""
    bits, phase = load_bits(words, 0), words[4]
    mask, shift = np.uint64(arrivals.shape[1] - 1), np.uint64(0)
    while mask >> shift:
        shift += _ONE
    radix, top = digits.shape[2] // arrivals.shape[1], len(digits) - 1
    for row in range(len(out)):
        jumps, digit = 0.0, radix - 1
        while digit == radix - 1:
            outcome, bits = _choose(digits[top], phase, bits)
            phase, digit = outcome & mask, np.int64(outcome >> shift)
            jumps += digit
        for level in range(top - 1, -1, -1):
            outcome, bits = _choose(digits[level], phase, bits)
            phase, jumps = outcome & mask, jumps * radix + np.int64(outcome >> shift)
        phase, bits = _choose(arrivals, phase, bits)
        d, c = gamma_constants(jumps + 1.0)
        time, bits = gamma(bits, d, c)
        out[row] = time / rate
    store_bits(words, 0, bits)
    words[4] = phase
