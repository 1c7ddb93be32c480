"""Merges the events of a clock's shifts in the order of time. A change here changes streams."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.clock import kernels
from phasestream.engine import FAR, Engine, Layout, State, WrappingEngine, joined

_BLOCK_VALUES = 2**16  # drawn ahead from each engine, at most
# Each draws this share of the rows that it will probably give, and some more. Few are then unused.
_DRAWN, _SPARE_ROWS = 0.85, 128


class MergingEngine(WrappingEngine):
    """`kernels.merge` says what the own counter and reals are.

    `shares` of the rows decide only the speed. `codes` replace the values of columns of text.
    """

    step_values = 2**23  # it takes shorter steps itself, and the end of each fill costs rows

    def __init__(
        self,
        engines: Sequence[Engine],
        shares: Floats,
        codes: Sequence[Mapping[int, Floats]],
        tick: float | None,
        *,
        has_levels: bool,
    ) -> None:
        super().__init__(engines[0].columns, Layout(0, 1, len(engines) + 2), engines)
        self._shares, self._codes, self._tick = shares, codes, tick or 0.0
        self._has_levels = has_levels

    def with_settings(self, load: float, start: float | None) -> Engine:
        engine = copy.copy(self)
        engine.inner = tuple(one.with_settings(load, start) for one in self.inner)
        return engine

    def start(self, keys: Words) -> State:
        pairs = zip(self.inner, self.split_keys(keys)[1:], strict=True)
        own = State(np.zeros(1, np.uint64), np.zeros(len(self.inner) + 2))
        first, *others = (engine.start(key) for engine, key in pairs)
        for state in others if self._has_levels else ():  # all then draw the same level each day
            state.words[:4], state.reals[kernels.SCORE] = (
                first.words[:4],
                first.reals[kernels.SCORE],
            )
        return joined(own, first, *others)

    def fill(self, state: State, out: Floats) -> int:
        """Rows are drawn ahead, and at the end each engine is put back to its first unused row."""
        own, *states = self.split(state)
        width, before, done = self.columns, {}, 0
        room = min(len(out) + _SPARE_ROWS, _BLOCK_VALUES // width + 1)
        ahead = np.empty((len(states), room, width))
        used, drawn = np.zeros((2, len(states)), np.int64)  # in values
        tables = ahead.reshape(len(states), -1), used, drawn, width, self._tick
        while done < len(out):
            for i in np.flatnonzero(used == drawn).tolist():
                wanted = int(_DRAWN * self._shares[i] * (len(out) - done)) + _SPARE_ROWS
                before[i] = states[i].copy()
                used[i], drawn[i] = 0, width * self._draw(i, states[i], ahead[i, :wanted])
            if not (moved := kernels.merge(*tables, *own, out[done:].reshape(-1))):
                break
            done += moved // width
        for i in np.flatnonzero(used < drawn).tolist():
            states[i].restore(before[i])
            self.inner[i].fill(states[i], ahead[i, : used[i] // width])
        return done

    def _draw(self, number: int, state: State, out: Floats) -> int:
        """A stream that has ended gives one row, which never comes."""
        if not (rows := self.inner[number].fill(state, out)):
            out[0, 0] = np.inf
        for column, codes in self._codes[number].items():
            out[:rows, column] = codes[out[:rows, column].astype(np.intp)]
        return max(rows, 1)

    def _in_bounds(self, state: State) -> bool:
        inside = (state.reals >= 0) & (state.reals <= FAR)
        return bool(inside.all() and state.words[0] < len(self.inner))
