"""Builds the tables from which a MAP is sampled. A change here changes streams.

Most MAPs are walked, one transition at a time. A stiff one, with many silent transitions between
two arrivals, is uniformized, and the number of its jumps is drawn digit by digit. Both are exact.
"""

import numpy as np

from phasestream.arrays import Floats, Integers, Words
from phasestream.engine import Engine, Layout, State
from phasestream.errors import ModelError
from phasestream.kernels.matrices import product
from phasestream.marginals.absorption import with_absorbing_state
from phasestream.markovian import kernels
from phasestream.markovian.chains import normalized, row_sums

_SPARE_STEPS = 8  # a walk may take this many steps more than there are states, on average
_MOST_JUMPS = 1e18  # of the uniformized chain between two arrivals; bounds the tables
_LEVEL_BITS = 12  # the table for one digit has about 2^12 entries, so that it stays in the cache


def _is_stiff(rates: Floats, sojourns: Floats) -> bool:
    return not row_sums(sojourns * rates).max() <= len(rates) + _SPARE_STEPS


def check_stiffness(moves: Floats, exits: Floats, sojourns: Floats) -> None:
    rates, waits = row_sums(moves) + exits, row_sums(sojourns)
    if _is_stiff(rates, sojourns) and not rates.max() * waits.max() <= _MOST_JUMPS:
        raise ModelError(
            f"d0 is all but singular: from row {waits.argmax() + 1}, an arrival takes over "
            f"{_MOST_JUMPS:g} times as long as a stay in row {rates.argmax() + 1}"
        )


class MapEngine(Engine):
    """The state's words are one bit generator, and the chain's state after the last arrival."""

    columns, layout = 1, Layout(bit_generators=1, counters=1)

    def __init__(self, moves: Floats, d1: Floats, pi: Floats, sojourns: Floats) -> None:
        self._phases, self._phase_bits = len(pi), (len(pi) - 1).bit_length()
        self._start = self._table(pi[None, None])
        self._start_between = self._table(row_sums(sojourns.T * pi)[None, None])
        exits = row_sums(d1)
        rates = row_sums(moves) + exits
        self._stiff = _is_stiff(rates, sojourns)
        if self._stiff:
            self._rate = float(rates.max())
            jumps = with_absorbing_state(moves + np.diag(self._rate - rates), exits)
            self._digits = self._digit_tables(normalized(jumps))
            self._next = self._table(d1[None])
        else:
            shapes, lasts = _erlang_runs(moves, exits, rates)
            self._stays = np.column_stack([shapes, 1 / rates])
            self._next = self._table(np.array([moves[lasts], d1[lasts]]))

    def start(self, keys: Words) -> State:
        return self._drawn(self._start, keys)

    def start_between_events(self, keys: Words) -> State:
        return self._drawn(self._start_between, keys)

    def _drawn(self, table: Words, keys: Words) -> State:
        words = np.append(keys, np.zeros(1, np.uint64))
        kernels.draw_start(table, words)
        return State(words, np.empty(0))

    def fill(self, state: State, out: Floats) -> int:
        if self._stiff:
            kernels.leap(self._digits, self._next, self._rate, state.words, out.reshape(-1))
        else:
            kernels.walk(self._next, self._stays, state.words, out.reshape(-1))
        return len(out)

    def _in_bounds(self, state: State) -> bool:
        return int(state.words[4]) < self._phases

    def _table(self, weights: Floats) -> Words:
        """Row i draws digit·2^phase_bits + j, with odds `weights[digit, i, j]`."""
        padding = ((0, 0), (0, 0), (0, 2**self._phase_bits - self._phases))
        rows = np.pad(weights.transpose(1, 0, 2), padding).reshape(weights.shape[1], -1)
        rows[~rows.any(axis=1), 0] = 1  # such a row is never used
        table = np.empty(rows.shape, np.uint64)
        kernels.fill_aliases(np.ascontiguousarray(normalized(rows)), table)
        return table

    def _digit_tables(self, block: Floats) -> Words:
        """A table for each digit of the number of silent jumps, the lowest first.

        `block` holds the transitions over the jumps that one unit of the digit stands for, with
        the arrival as its last state. Given that the arrival comes within `radix` blocks, it comes
        after d whole blocks that end in state j with odds blockᵈ[i, j]·block[j, arrival]. The top
        digit has no such condition, and its greatest value stands for "no arrival yet".
        """
        radix = 2 ** min(max(_LEVEL_BITS - 2 * self._phase_bits, 1), 8)
        tables: list[Words] = []
        while True:
            powers = [np.eye(len(block)), block]
            while len(powers) <= radix:
                powers.append(normalized(product(powers[-1], block)))
                powers[-1][powers[-1] < 1e-150] = 0  # spares subnormal numbers
            silent = np.array(powers[:radix])[:, :-1, :-1]
            weights = silent * block[:-1, -1]
            if row_sums(silent[-1]).max() <= 0.25:
                weights[-1] = silent[-1]
                return np.array([*tables, self._table(weights)])
            tables.append(self._table(weights))
            block = powers[radix]


def _erlang_runs(moves: Floats, exits: Floats, rates: Floats) -> tuple[Integers, Integers]:
    """Length and last state of the run of equal rates that certainly follows from each state."""
    states, successors = np.arange(len(rates)), moves.argmax(axis=1)
    onward = (np.count_nonzero(moves, axis=1) == 1) & (exits == 0) & (rates[successors] == rates)
    lengths, lasts = np.ones(len(rates), np.int64), states
    while onward[lasts].any():
        lengths += onward[lasts]
        lasts = np.where(onward, successors, states)[lasts]
    return lengths, lasts
