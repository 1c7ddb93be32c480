"""Draws visits in blocks, and merges their events by time. A change here changes streams.

A block begins a fixed number of visits, and gives all events up to the last of their starts.
Later events wait for later blocks. A checkpoint cannot hold them, so it holds the state from which
the oldest block with a waiting event was drawn, and resuming draws the blocks since then again.
A stream starts one longest visit early, which opens the visits that are under way at its start.
"""

import copy
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers, Words
from phasestream.clock.kernels import fill_words
from phasestream.engine import FAR, Engine, Layout, OverlayEngine, State, joined
from phasestream.identities import kernels as identity_kernels
from phasestream.identities import tables
from phasestream.visits import kernels
from phasestream.visits.recent import BLOCKS

MOST_WORK = 2**20  # the events of one longest visit's time, each weighted by `Plan.weight`
_LEAST_BLOCK_WORK = 2**14
_BLOCKS_IN_LONGEST = 4
_MOST_AGE = 16  # blocks for which an event may wait; only a long burst makes one wait longer
_PHASE = 0.4871  # of a tick; times that are whole or simple parts of ticks stay clear of its ends
_AGE, _ROW = 4, 5  # the own words after the bit generator; each pool's turn follows
_BEGIN, _LAST = range(2)  # the own reals: the times of the last start and of the last row


class Plan(NamedTuple):
    """What decides the size of a model's blocks."""

    under_way: float  # the events in one longest visit's time, where they are most, at load 1
    mean_length: float
    longest_length: float
    weight: float  # the work of an event, from 1 for few columns and small inner models

    def at(self, load: float) -> float:
        """The work of starting a stream."""
        return (self.under_way * load + self.longest_length) * self.weight


class _Block(NamedTuple):
    times: Floats
    rows: Floats
    origins: tuple[State, ...]  # before each block that has events here or pending, oldest first
    after: State | None  # None at the end of the stream
    shift: float  # the time from which the next block counts
    pending: Floats
    age: int  # of the oldest pending event, in the next block


class VisitEngine(OverlayEngine):
    """Times are in ticks if the model has them, and count from the start of their block."""

    def __init__(self, model: Any, plan: Plan) -> None:
        population, self._model, self._plan = model.population, model, plan
        self._bins = tables.bins_of(population, first=True), tables.bins_of(population)
        self._pools, self._own = tables.pools_of(population), tables.own_tables(population)
        self._place, self._unit = model.place - 1, model.tick or 1.0
        self._growth = [
            (
                tables.padded(one.edges),
                np.array([tables.quantiles(change) for change in one.changes]),
                (one.least, one.most, one.step),
            )
            for one in model.grows
        ]
        columns = len(model.inner.columns) + 1 + 2 * model.closed
        own = Layout(1, counters=2 + len(population.pools), reals=2)
        super().__init__(columns, own, [model.inner._engine, model.later._engine])
        self._set_load(1.0)
        self._start: float | None = None

    def _set_load(self, load: float) -> None:
        plan, population = self._plan, self._model.population
        under_way = 0.0 if self._model.closed else plan.under_way * load
        events = max(_LEAST_BLOCK_WORK / plan.weight, under_way / _BLOCKS_IN_LONGEST)
        # In coarse steps, off the round numbers, so that no platform's last digits decide it.
        steps = math.floor(4 * math.log2(1.0137 * events / plan.mean_length))
        self._visits = max(int(2 ** (steps // 4) * (1 + steps % 4 / 4)), 1)
        self._most_events = 4 * 2 ** math.ceil(math.log2(1.0137 * events))
        self._most_events += int(plan.longest_length) + 1
        blocks = 2 * MOST_WORK / (1.0137 * events * plan.weight)
        self._oldest = min(2 ** round(math.log2(blocks)), _MOST_AGE)
        self._token = self._model.digest, load
        if load != 1 and not population.fixed_size:
            self._pools = self._pools._replace(table=tables.pool_table(population.pools, load))
            self._own = {i: tables.grown(own, population, load) for i, own in self._own.items()}

    def with_settings(self, load: float, start: float | None) -> Engine:
        engine = copy.copy(self)
        engine._set_load(load)
        engine._start = start
        starts = self.inner[0].with_settings(load, engine._lead()[0])
        engine.inner = starts, self.inner[1]
        return engine

    def _lead(self) -> tuple[float | None, float]:
        """The clock's time at which visits begin, and how long before the stream's start it is."""
        model, clock = self._model, self._model.clock
        lead = 0.0 if model.closed else model.longest
        lead = math.ceil(lead / model.tick) * model.tick if model.tick else lead
        if clock is None:
            return None, lead
        start = clock.start if self._start is None else self._start
        if clock.period:
            return (start - lead) % clock.period, lead
        return max(start - lead, 0.0), min(lead, start)

    def start(self, keys: Words) -> State:
        own, *others = self.split_keys(keys)
        turns = np.empty(len(self._pools.table), np.uint64)
        fill_words(own, turns)
        turns = tables.first_turns(self._pools.table, turns)
        words = np.concatenate([own, np.zeros(2, np.uint64), turns])
        inner = (engine.start(key) for engine, key in zip(self.inner, others, strict=True))
        state = joined(State(words, np.array([_PHASE * bool(self._model.tick), 0.0])), *inner)
        time = self._lead()[1] / self._unit
        time = float(round(time)) if self._model.tick else time
        block = self._draw((), state, None, sort_from=time)
        for _ in range(self._oldest):
            if block.after is None or (len(block.times) and block.times[-1] >= time):
                break
            time -= block.shift
            block = self._next(block, sort_from=time)
        else:  # a burst that would outlast any visit
            block, time = self._next(block) if block.after else block, 0.0
        state = state.copy()
        self._enter(block, state, None)
        state.words[_ROW], state.reals[_LAST] = block.times.searchsorted(time), time
        return state

    def fill(self, state: State, out: Floats) -> int:
        done, key = 0, self._key(state)
        block = BLOCKS.get(key) or self._replayed(state, key)
        while done < len(out):
            row = int(state.words[_ROW])
            if count := len(rows := block.rows[row : row + len(out) - done]):
                out[done : done + count] = rows
                out[done, 0] = max(block.times[row] - state.reals[_LAST], 0.0) * self._unit
                state.words[_ROW], state.reals[_LAST] = row + count, block.times[row + count - 1]
                done += count
            elif block.after is None:
                break
            else:
                last, block = state.reals[_LAST] - block.shift, self._next(block)
                key = self._enter(block, state, key)
                state.reals[_LAST] = last
        return done

    def _key(self, state: State) -> Hashable:
        words = state.words[:_ROW].tobytes(), state.words[_ROW + 1 :].tobytes()
        return self._token, *words, state.reals[:_LAST].tobytes(), state.reals[2:].tobytes()

    def _enter(self, block: _Block, state: State, left: Hashable) -> Hashable:
        """Put `state` at the first row of `block`."""
        state.restore(block.origins[0])
        state.words[_AGE] = len(block.origins) - 1
        self._remember(key := self._key(state), block, left)
        return key

    def _remember(self, key: Hashable, block: _Block, left: Hashable) -> None:
        arrays = (
            block.times,
            block.rows,
            block.pending,
            *(part for one in block.origins for part in one),
        )
        BLOCKS.put(key, block, sum(array.nbytes for array in arrays) + 2**14, outdates=left)

    def _replayed(self, state: State, key: Hashable) -> _Block:
        origin, age = state.copy(), min(int(state.words[_AGE]), self._oldest)
        origin.words[_AGE : _ROW + 1], origin.reals[_LAST] = 0, 0.0
        block = self._draw((), origin, None, sort_from=math.inf if age else 0.0)
        for left in reversed(range(age)):
            if block.after is not None:
                block = self._next(block, sort_from=math.inf if left else 0.0)
        self._remember(key, block, None)
        return block

    def _next(self, block: _Block, sort_from: float = 0.0) -> _Block:
        assert block.after is not None
        origins = block.origins[len(block.origins) - block.age :]
        return self._draw(origins, block.after, block.pending, sort_from)

    def _draw(
        self, origins: tuple[State, ...], origin: State, pending: Floats | None, sort_from: float
    ) -> _Block:
        """A block that ends before `sort_from` is drawn for its pending events, and has no rows."""
        model, after, held = self._model, origin.copy(), 0 if pending is None else len(pending)
        events, places = self._events(after, held)
        events[:held], ended = pending if held else 0.0, len(places.firsts) < self._visits
        new, begin = events[held:], float(after.reals[_BEGIN])
        thinks = np.maximum(new[places.laters, 0], 0.0) if model.closed else None
        duration = model._outer((model.duration or 1) - 1), model._duration_factor / self._unit
        longest = model.longest / self._unit
        end = kernels.set_times(places, begin, 1 / self._unit, duration, longest, new)
        shift = float(math.floor(end)) if model.tick else end
        after.reals[_BEGIN], end = end - shift, math.inf if ended else end
        if thinks is None:
            times, rows = self._merged(events if end >= sort_from else events[:0], end)
            kept, age = kernels.keep_pending(events, end, shift, float(self._oldest))
        else:
            (times, rows), kept, age = self._whole_visits(events, places, thinks), 0, 0
        following = None if ended else after
        return _Block(times, rows, (*origins, origin), following, shift, events[:kept].copy(), age)

    def _events(self, state: State, held: int) -> tuple[Floats, kernels.Places]:
        """The next visits one after another, behind `held` free rows."""
        (words, _), starts, later = self.split(state)
        model, width = self._model, len(self._model.inner.columns)
        first_rows = np.empty((self._visits, width))
        first_rows = first_rows[: self.inner[0].fill(starts, first_rows)]
        first = first_rows, self._marked(0, words, first_rows)
        runs, firsts = np.empty(len(first_rows), np.uint64), np.empty(len(first_rows), np.int64)
        identity_kernels.begin_runs(self._pools, words, words[_ROW + 1 :], first[1], runs)
        rows = np.empty((kernels.place_visits(runs, self._most_events, firsts), width))
        if len(rows):
            self.inner[1].fill(later, rows)
        for column, codes in model._later_codes.items():
            rows[:, column] = codes[rows[:, column].astype(np.intp)]
        count, places = len(rows) + len(runs), kernels.Places(firsts, np.empty(len(rows), np.int64))
        events, marks = np.empty((held + count, width + 2)), np.empty((count, 4), np.uint8)
        parts, new = (first, (rows, self._marked(1, words, rows))), events[held:]
        kernels.lay_out(self._pools.table, *parts, runs, places, self._place, new, marks)
        tables.show_own(self._own, marks, self._place, new)
        for one, own in zip(model.grows, self._growth, strict=True):
            kernels.grow(*own, words, places.laters, model._outer(one.column - 1), new)
        return events, places

    def _marked(self, which: int, words: Words, rows: Floats) -> identity_kernels.Bytes:
        marks = np.empty((len(rows), 4), np.uint8)
        identity_kernels.mark_rows(self._bins[which], words, np.zeros(1, np.uint64), rows, marks)
        return marks

    def _merged(self, events: Floats, end: float) -> tuple[Floats, Floats]:
        times, order = np.empty(len(events)), np.empty(len(events), np.int64)
        count = kernels.order_due(events, end, times, order)
        times, order = times[: abs(count)], order[: abs(count)]
        if count < 0:
            ranks = np.argsort(times, kind="stable")
            times, order = times[ranks], order[ranks]
        return times, self._rows(events, order, times)

    def _whole_visits(
        self, events: Floats, places: kernels.Places, thinks: Floats
    ) -> tuple[Floats, Floats]:
        """Each event has the time of its visit's start."""
        order, lengths = np.arange(len(events)), np.diff(places.firsts, append=len(events))
        times = np.repeat(events[places.firsts, 0], lengths)
        rows = self._rows(events, order, times)
        rows[places.firsts, -2], rows[places.laters, -2] = 0.0, thinks
        rows[:, -1] = np.repeat(places.firsts + lengths, lengths) - 1 - order
        return times, rows

    def _rows(self, events: Floats, order: Integers, times: Floats) -> Floats:
        rows = np.empty((len(times), self.columns))
        kernels.gather(events, order, self._model.tick or 0.0, times, rows)
        return rows

    def _in_bounds(self, state: State) -> bool:
        begin, last = state.reals
        counters = state.words[_AGE] <= _MOST_AGE and state.words[_ROW] < 2**32
        return bool(counters and 0 <= begin < 1 and abs(last) <= FAR)
