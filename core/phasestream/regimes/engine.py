"""Packs a regime model into the tables that its kernels read."""

from collections.abc import Iterable, Sequence

import numpy as np

from phasestream.arrays import Floats, Integers, Words
from phasestream.engine import FAR, Engine, Layout, State
from phasestream.gaussian.column import Column
from phasestream.gaussian.engine import column_tables
from phasestream.markovian.chains import normalized
from phasestream.markovian.kernels import fill_aliases
from phasestream.regimes import kernels
from phasestream.regimes.kernels import FRESH, OUTCOME_BITS, SLICES, TRIAL_STEPS
from phasestream.regimes.occupancy import Occupancy, bin_scores
from phasestream.regimes.parts import HiddenChain, RegimeColumn, SlowChain

_SCORE_BOUND = 9.0  # scores beyond it have the probability 2e-19


class RegimeEngine(Engine):
    """The counters are the slow chain's state, the rows left in its block, and each hidden
    chain's state. A hidden chain's state after its last stands for a fresh start. With
    `gap_to_next`, the one real is the next row's gap.
    """

    def __init__(
        self,
        columns: Sequence[RegimeColumn],
        chains: Sequence[HiddenChain],
        slow: SlowChain,
        occupancy: Occupancy,
        gap_to_next: bool,
    ) -> None:
        self.columns = len(columns)
        self.layout = Layout(1 + 2 * len(columns) + len(chains), 2 + len(chains), int(gap_to_next))
        self._least = 0.0 if columns[0].marginal.from_normal(-_SCORE_BOUND) >= 0 else -FAR
        self._counters = 4 * self.layout.bit_generators
        self._slow = (
            *_alias_tables([np.vstack([normalized(slow.transitions), occupancy.slow])]),
            slow.levels.astype(np.uint8),
            slow.block,
        )
        states, each = [chain.states for chain in chains], range(slow.level_count)
        self._fresh = np.array([len(slow.levels), 0, *states], np.uint64)
        self._bounds = np.array([len(slow.levels) - 1, slow.block - 1, *states], np.uint64)
        walks = (
            np.vstack([part for i in each for part in (chain.at_level(i), shares[i])])
            for chain, shares in zip(chains, occupancy.states, strict=True)
        )
        draws = (np.vstack([column.at_level(i) for i in each]) for column in columns)
        drivers = [column.chain for column in columns]
        firsts = len(each) * np.cumsum([0, *(n + 1 for n in states), *(states[i] for i in drivers)])
        first_slices = SLICES * np.cumsum([0, *(column.bins for column in columns)])
        self._model = kernels.RegimeTables(
            *_alias_tables(rows for part in (walks, draws) for rows in part),
            np.column_stack([firsts[: len(chains)], states]),
            np.column_stack([firsts[len(chains) : -1], first_slices[:-1], drivers]),
            np.vstack([_slices(shares) for shares in occupancy.bins]).ravel(),
            slow.block,
        )
        self._tables = column_tables([Column(c.name, c.marginal, "inversion") for c in columns])
        trial = self.start(np.ones(self._counters, np.uint64))  # reaches the deferred kernels
        self.fill(trial, np.empty((1, self.columns)))

    def start(self, keys: Words) -> State:
        state = State(np.concatenate([keys, self._fresh]), np.zeros(self.layout.reals))
        kernels.fill_levels(*self._slow, state.words, self._counters, np.empty(0, np.uint8))
        if self.layout.reals:
            self.fill(state, np.empty((1, self.columns)))
        return state

    def fill(self, state: State, out: Floats) -> int:
        levels = np.empty(len(out), np.uint8)
        kernels.fill_levels(*self._slow, state.words, self._counters, levels)
        self._fill_rows(levels, state, out)
        return len(out)

    def rows_at_levels(self, levels: Integers, keys: Words) -> Floats:
        """Rows whose blocks have these levels, whatever the slow chain would draw."""
        block = self._slow[-1]
        marked = np.repeat(levels.astype(np.uint8), block)
        marked[block * np.flatnonzero(np.diff(levels)) + block] += FRESH
        rows = np.empty((len(marked), self.columns))
        self._fill_rows(marked, self.start(keys), rows)
        return rows

    def _fill_rows(self, levels: kernels.Levels, state: State, out: Floats) -> None:
        # Plain tuples, because numba is slow to find the type of a named one.
        kernels.fill_regime_rows(
            tuple(self._model), tuple(self._tables), levels, state.words, self._counters + 2, out
        )
        if self.layout.reals:
            kernels.delay_first(state.reals, out)

    def _in_bounds(self, state: State) -> bool:
        gaps = (self._least <= state.reals) & (state.reals <= FAR)
        return bool((state.words[self._counters :] <= self._bounds).all() and gaps.all())


def _alias_tables(matrices: Iterable[Floats]) -> tuple[Words, Words]:
    """A table for each row of probabilities: where each lies, and the cells of all."""
    tables, cells, filled = [], [], 0
    for matrix in matrices:
        widths = 2 ** np.ceil(np.log2(np.count_nonzero(matrix, axis=1) - 0.25).clip(0)).astype(int)
        starts = np.cumsum(widths) - widths
        cells.append(np.empty(widths.sum(), np.uint64))
        for width in np.unique(widths).tolist():
            rows = np.flatnonzero(widths == width)
            cells[-1][starts[rows, None] + np.arange(width)] = _cells(matrix[rows], width)
        tables.append((filled + starts) << OUTCOME_BITS | widths - 1)
        filled += len(cells[-1])
    return np.concatenate(tables).astype(np.uint64), np.concatenate(cells)


def _cells(matrix: Floats, width: int) -> Words:
    rows, columns = np.nonzero(matrix)
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    shares, aliases = np.zeros((len(matrix), width)), np.empty((len(matrix), width), np.uint64)
    # A spare cell has a possible outcome too, in case rounding leaves it a share.
    outcomes = np.repeat(matrix.argmax(axis=1)[:, None], width, axis=1).astype(np.uint64)
    shares[rows, places], outcomes[rows, places] = matrix[rows, columns], columns
    fill_aliases(shares, aliases)
    others = np.take_along_axis(outcomes, (aliases & np.uint64(width - 1)).astype(np.intp), axis=1)
    thresholds = aliases & ~np.uint64(4**OUTCOME_BITS - 1)
    return np.asarray(thresholds | outcomes << np.uint64(OUTCOME_BITS) | others)


def _slices(shares: Floats) -> Floats:
    edges = bin_scores(shares, SLICES).clip(-_SCORE_BOUND, _SCORE_BOUND)
    low, high = edges[:-1], edges[1:]
    least, most = np.clip(0, low, high) ** 2, np.maximum(low**2, high**2)
    # 1 − x is below exp(−x), and is the same on every platform.
    sure = np.floor(TRIAL_STEPS * np.maximum(1 - (most - least) / 2, 0))
    return np.column_stack([low, high - low, sure, least])
