"""Draws the columns of the inner model's rows in order. A change here changes streams."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.classes import kernels
from phasestream.classes.parts import LARGEST_BATCH
from phasestream.classes.tables import REALS, Block, Drawer
from phasestream.engine import FAR, Engine, Layout, OverlayEngine, State, joined

_TIME, _BATCH, _FIRST = range(3)  # of the reals


class Step(NamedTuple):
    """How a column is made: by its drawer, or else as a copy of its source."""

    name: str
    place: int
    source: int | None  # in the inner model's rows
    codes: Floats | None  # for a copy whose labels are in another order
    drawer: Drawer | None


class ClassEngine(OverlayEngine):
    """The own state is two bit generators for each drawn column. Its reals are the time of the
    period, the rows so far of the present batch, and `REALS` for each drawn column.

    A load must not change the mix of classes. So splits see gaps as they would be without it. Where
    a clock's rounding makes that impossible, the steps `at_other_loads` have no splits by gaps.
    """

    def __init__(
        self,
        inner: Engine,
        steps: Sequence[Step],
        at_other_loads: Sequence[Step],
        period: float,
        start: float,
    ) -> None:
        drawers = [step.drawer for step in steps if step.drawer]
        own = Layout(2 * len(drawers), reals=_FIRST + REALS * len(drawers))
        super().__init__(len(steps), own, [inner])
        splits = [split for drawer in drawers for split in drawer.column.splits]
        self._steps, self._at_other_loads = steps, at_other_loads
        self._load, self._start, self._of = 1.0, start, {split.of for split in splits}
        self._places = np.empty(len(steps), np.int64)  # in a table of the sources, then the columns
        for step in steps:
            is_made = step.drawer or step.codes is not None
            self._places[step.place] = inner.columns + step.place if is_made else step.source or 0
        self._period = period if "time" in self._of else 0.0
        tops = (np.max(np.asarray(split.cuts)) for split in splits if split.of == "batch")
        self._ahead = max(1, math.ceil(max(tops, default=1)))

    def with_settings(self, load: float, start: float | None) -> Engine:
        engine = super().with_settings(load, start)
        assert isinstance(engine, ClassEngine)
        engine._load, engine._start = load, self._start if start is None else start
        engine._steps = self._steps if load == 1 else self._at_other_loads
        return engine

    def start(self, keys: Words) -> State:
        words, inner_keys = self.split_keys(keys)
        reals = np.zeros(self._layouts[0].reals)
        reals[_TIME] = self._start if self._period else 0.0
        for number, last in enumerate(reals[_FIRST:].reshape(-1, REALS)):
            kernels.draw_ranks(words[8 * number :], last)
            last[0] = FAR  # no value came before
        return joined(State(words, reals), self.inner[0].start(inner_keys))

    def fill(self, state: State, out: Floats) -> int:
        (words, reals), inner_state = self.split(state)
        width = self.inner[0].columns
        rows = out if width == self.columns else np.empty((len(out), width))
        if not (count := self.inner[0].fill(inner_state, rows)):
            return 0
        table = np.empty((width + self.columns, count))
        kernels.to_columns(rows[:count], table)
        block, reals = self._block(table[0], reals, inner_state), reals[_FIRST:]
        for name, place, at, codes, drawer in self._steps:
            source, own = None if at is None else table[at], table[self._places[place]]
            if drawer:
                ranks = drawer.tilt(block, drawer.ranks(block, source, words, reals))
                drawer.values(block, drawer.places(block), ranks, own)
                words, reals = words[8:], reals[REALS:]
            elif codes is not None:
                codes.take(table[at].astype(np.intp), out=own, mode="clip")
            block.columns[name] = own
        kernels.to_rows(table, self._places, out[:count])
        return count

    def _block(self, gaps: Floats, reals: Floats, inner_state: State) -> Block:
        timing: dict[str, Floats] = {of: np.empty(len(gaps)) for of in self._of - {"column"}}
        if "time" in timing:
            reals[_TIME] = kernels.add_up(gaps, self._period, reals[_TIME], timing["time"])
        if "gap" in timing:
            np.multiply(gaps, self._load, out=timing["gap"])
        if "batch" in timing or "next_gap" in timing:
            ahead = np.empty((self._ahead + 1, self.inner[0].columns))
            ahead[self.inner[0].fill(inner_state.copy(), ahead[:-1]) :] = FAR
        if "next_gap" in timing:
            np.multiply(gaps[1:], self._load, out=timing["next_gap"][:-1])
            timing["next_gap"][-1] = ahead[0, 0] * self._load
        if "batch" in timing:
            after = float(np.argmax(ahead[:, 0] != 0))
            kernels.count_ties(gaps, reals[_BATCH], after, timing["batch"])
            reals[_BATCH] = min(timing["batch"][-1] - after, self._ahead)
        return Block(gaps, timing)

    def _in_bounds(self, state: State) -> bool:
        time, batch = state.reals[:_FIRST]
        shares = state.reals[_FIRST:].reshape(-1, REALS)[:, 1:]
        inside = 0 <= time <= self._period and 0 <= batch <= LARGEST_BATCH
        return bool(inside and ((shares >= 0) & (shares < 1)).all())


def by_gaps(gaps: Floats) -> dict[str, Floats]:
    """What splits by gaps see of whole runs. A batch is the rows that come at one instant."""
    gaps, sizes = np.ascontiguousarray(gaps), np.empty(len(gaps))
    kernels.count_ties(gaps, 0.0, 0.0, sizes)
    return {"gap": gaps, "next_gap": np.roll(gaps, -1), "batch": sizes}
