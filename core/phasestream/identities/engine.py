"""Gives the rows of an inner engine their identities. A change here changes streams."""

from typing import Any, cast

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.clock.kernels import fill_words
from phasestream.engine import FAR, Engine, Layout, OverlayEngine, State, joined
from phasestream.identities import kernels, tables
from phasestream.identities.population import DEPTHS, LONGEST_RUN, Population
from phasestream.kernels.lanes import WIDTH

_BLOCK_VALUES = 2**16  # the passes over a block find it in the cache
_SETTLING_ROWS = 64  # for each run that is open at the start


class IdentityEngine(OverlayEngine):
    """The own words are a bit generator for the cohorts and one for the runs, the last row's
    cohort, each pool's turn, and each cohort's stack of open runs. The reals are the times
    of `kernels.interleave`.
    """

    def __init__(self, inner: Engine, population: Population, place: int) -> None:
        self._population, self._place = population, place
        self._bins, self._pools = tables.bins_of(population), tables.pools_of(population)
        self._overlaps = tables.overlaps_of(population)
        self._shapes = shapes = self._overlaps.shapes.astype(np.int64)
        self._own = tables.own_tables(population)
        self._stacks = 9 + len(population.pools)
        counters = 1 + len(population.pools) + int(np.sum(2 + shapes[:, kernels.MOST]))
        times = int(shapes[shapes[:, kernels.TIMES] > 0, kernels.MOST].sum())
        super().__init__(inner.columns + 1, Layout(2, counters, times + (times > 0)), [inner])

    def with_settings(self, load: float, start: float | None) -> Engine:
        """All times shrink with the gaps, so the identities keep their order."""
        engine: Any = super().with_settings(load, start)
        edges, overlaps = self._bins.edges.copy(), self._overlaps
        edges[: kernels.ROW] /= load
        engine._bins = self._bins._replace(edges=edges)
        engine._overlaps = overlaps._replace(ages=overlaps.ages / load, era=overlaps.era / load)
        return cast(Engine, engine)

    def start(self, keys: Words) -> State:
        """Runs are open with what is left of them at an arbitrary event. A trial over the first
        rows, which are then drawn again, lets their number settle.
        """
        inner_keys, own = keys[:-8].copy(), keys[-8:]  # the inner model keeps its stream
        words = np.append(own, np.zeros(self._layouts[0].counters, np.uint64))
        turns = words[9 : self._stacks]
        fill_words(words, turns)
        turns[:] = tables.first_turns(self._pools.table, turns)
        state = State(words, np.zeros(self._layouts[0].reals))
        opened = sum(self._open_runs(words, cohort) for cohort in range(len(self._shapes)))
        inner = self.inner[0].start(inner_keys)
        rows = np.empty((_SETTLING_ROWS * min(opened + 1, 64), self.columns - 1))
        self._name(state, rows[: self.inner[0].fill(inner.copy(), rows)])
        return joined(state, inner)

    def _open_runs(self, words: Words, number: int) -> int:
        cohort = self._population.cohorts[number]
        count = round(cohort.overlap.mean) if cohort.overlap else 1
        trials = min(64 * count + 256, 2**12)
        runs, luck = np.empty(trials, np.uint64), np.empty(count, np.uint64)
        marks = np.full((trials, 4), number, np.uint8)
        kernels.begin_runs(self._pools, words, words[9 : self._stacks], marks, runs)
        ends = np.cumsum((runs >> kernels.TICKET_BITS) - 1)
        if not ends[-1]:
            return 0
        fill_words(words, luck)
        chosen = ends.searchsorted(luck % ends[-1], side="right")
        left = ends[chosen] - luck % ends[-1]
        stack = words[self._stacks + int(self._shapes[number, 0]) :]
        stack[2 : 2 + count] = runs[chosen] % 2**kernels.TICKET_BITS + (left << kernels.TICKET_BITS)
        stack[kernels.COUNT] = count
        return count

    def _name(self, own: State, rows: Floats) -> tuple[kernels.Bytes, Words]:
        words, scratch = own.words, np.empty(DEPTHS[-1] + WIDTH)
        marks, tickets = np.empty((len(rows), 4), np.uint8), np.empty(len(rows), np.uint64)
        kernels.mark_rows(self._bins, words, words[8:], rows, marks)
        state = words[4:], words[9 : self._stacks], words[self._stacks :], own.reals
        kernels.interleave(self._pools, self._overlaps, state, rows, marks, scratch, tickets)
        return marks, tickets

    def fill(self, state: State, out: Floats) -> int:
        own, inner = self.split(state)
        step, done = _BLOCK_VALUES // self.columns + 1, 0
        room = np.empty((min(step, len(out)), self.columns - 1))
        for at in range(0, len(out), step):
            rows = room[: self.inner[0].fill(inner, room[: len(out) - at])]
            block, done = out[at : at + len(rows)], at + len(rows)
            marks, tickets = self._name(own, rows)
            kernels.insert_names(self._pools.table, rows, tickets, self._place, block)
            tables.show_own(self._own, marks, self._place, block)
            if len(rows) < step:
                break
        return done

    def _in_bounds(self, state: State) -> bool:
        stacks, table = state.words[self._stacks :], self._pools.table
        for at, most, *_ in self._shapes.tolist():
            if stacks[at + kernels.COUNT] > most:
                return False
            runs = stacks[at + 2 : at + 2 + int(stacks[at + kernels.COUNT])]
            left, tickets = np.divmod(runs, 2**kernels.TICKET_BITS)
            pools = tickets >> kernels.NUMBER_BITS
            if ((left < 1) | (left > LONGEST_RUN) | (pools >= len(table))).any():
                return False
        return bool(state.words[8] < len(self._shapes) and (np.abs(state.reals) <= FAR).all())
