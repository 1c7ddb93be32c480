"""Builds the tables from which a clock is sampled. A change here changes streams."""

import copy
import math

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.clock import kernels
from phasestream.clock.arbitrary_time import state_at_arbitrary_time
from phasestream.clock.by_time import Follower
from phasestream.clock.levels import MOST_LEVELS, Levels, law_of
from phasestream.clock.profile import Profile, repetitions
from phasestream.clock.source import Source
from phasestream.engine import FAR, Engine, Layout, State, WrappingEngine, joined
from phasestream.kernels.random import fill_normals

_MEAN_BITS = 32  # of the inner mean gap, so that its last digits on a platform decide no value
_KEPT_BITS = 20  # of its share that keeps its length, which rests on a quadrature
_BLOCK_VALUES = 2**16  # the passes over a block find it in the cache
_MOST_SCORE = 9.0  # of a level in a checkpoint
_CELLS_PER_SLOT, _MOST_CELLS = 4, 2**17  # of the guide


class ClockEngine(WrappingEngine):
    """The state's own words are a bit generator for the start and the levels, one for each column
    that follows the time, and the slot. `kernels` names its first reals, and two more follow for
    each such column. If short gaps are kept, the last is how late the events are.
    """

    def __init__(
        self,
        source: Source,
        then: str,
        start: float,
        levels: Levels | None,
        keep_below: float | None,
        tick: float | None,
    ) -> None:
        inner, profile, followers = source.inner, source.profile, source.followers.values()
        self._keep, self._following = keep_below or 0.0, kernels.REALS + 2 * len(followers)
        own = Layout(1 + len(followers), counters=1, reals=self._following + bool(keep_below))
        super().__init__(len(inner.columns), own, [inner._engine])
        fraction, exponent = math.frexp(inner.means[0])
        self._mean_gap = math.ldexp(round(fraction * 2**_MEAN_BITS), exponent - _MEAN_BITS)
        if keep_below:
            share = round(source.mean_kept(keep_below) / self._mean_gap * 2**_KEPT_BITS)
            self._mean_gap *= 1 - share / 2**_KEPT_BITS
        self._start, self._load, self._tick = start, 1.0, tick or 0.0
        levels = levels or Levels(0.0)
        self._law = law_of(levels)

        every = float(levels.every or profile.length)
        spans = repetitions(every, profile.length, MOST_LEVELS, repeats=False)
        cut = profile.cut_at(np.concatenate([spans, *(one.cuts for one in followers)]))
        self._wrap, middles = 0 if then == "repeat" else len(cut.rates), cut.middles
        if then == "hold":  # the last span is filled up, and one more is repeated for ever
            spans = np.append(spans, max(len(spans) * every, profile.length))
            edges = np.union1d(cut.edges, [spans[-1], spans[-1] + every])
            cut = Profile(edges, np.pad(cut.rates, (0, len(edges) - len(cut.edges)), "edge"))
            self._wrap = len(cut.rates) - 1
            middles = np.pad(middles, (0, len(cut.rates) - len(middles)), "edge")
            if cut.cumulative[-1] == cut.cumulative[-2]:  # a rate too small to count
                self._wrap += 1
        self._profile = cut
        with np.errstate(divide="ignore", over="ignore"):
            self._slots = cut.edges, cut.cumulative, 1 / cut.rates
        ends = np.append(np.searchsorted(cut.edges, spans[1:]), len(cut.rates))
        self._span_ends = ends[np.searchsorted(ends, np.arange(len(cut.rates)), side="right")]
        cells = min(_CELLS_PER_SLOT * len(cut.rates), _MOST_CELLS)
        # Each cell starts a little early, in case rounding puts a place into the next one.
        places = (np.arange(cells + 1) - 1e-6) * (cut.events / cells)
        self._guide = np.searchsorted(cut.cumulative[1:-1], places, side="right").astype(np.uint32)
        self._followers = [_Tables(one, middles) for one in followers]

    def with_settings(self, load: float, start: float | None) -> Engine:
        engine = copy.copy(self)
        engine._load, engine._start = load, self._start if start is None else start
        return engine

    def start(self, keys: Words) -> State:
        words, inner_keys = self.split_keys(keys)
        state, elapsed = state_at_arbitrary_time(
            self.inner[0], self._mean_gap, self._keep, inner_keys, words
        )
        edges, time, reals = self._profile.edges, self._start, np.zeros(self._layouts[0].reals)
        reals[kernels.REALS : self._following : 2] = FAR  # no value came before
        if time >= edges[-1]:  # only a schedule that holds its last rate can start so late
            time = edges[-2] + (time - edges[-2]) % (edges[-1] - edges[-2])
        slot = int(self._profile.slots_at(time))
        reals[kernels.PLACE] = np.interp(time, edges, self._profile.cumulative)
        reals[kernels.TIME], reals[kernels.ELAPSED] = time, elapsed
        fill_normals(words, 0, reals[kernels.SCORE : kernels.SCORE + 1])
        return joined(State(np.append(words, np.uint64(slot)), reals), state)

    def fill(self, state: State, out: Floats) -> int:
        (words, reals), inner_state = self.split(state)
        settings = 1 / (self._mean_gap * self._load), self._tick, self._keep, 1 / self._load
        clock = *self._slots, self._span_ends, self._guide, self._wrap, self._law, settings
        step, done = _BLOCK_VALUES // self.columns + 1, 0
        visited = np.empty(min(step, len(out)), np.uint32)
        while done < len(out) and words[-1] < len(self._span_ends):
            block = out[done : done + step]
            self.inner[0].fill(inner_state, block)
            rows = kernels.change_times(*clock, words, reals, block, visited)
            for number, tables in enumerate(self._followers, 1):
                last = reals[kernels.REALS + 2 * number - 2 :]
                tables.apply(words[4 * number :], last, visited, block[:rows])
            done += rows
        return done

    def _in_bounds(self, state: State) -> bool:
        slot, profile = int(state.words[-1]), self._profile
        if slot >= len(self._span_ends):
            return slot == len(self._span_ends) == self._wrap
        # Rounding may put a place or a time a little outside its slot.
        slack = np.array([1e-9 * profile.events, 1e-9 * profile.length, 0, 0, 0])
        least = [profile.cumulative[slot], profile.edges[slot], -_MOST_SCORE, 0, 0] - slack
        most = slack + np.array(
            [profile.cumulative[slot + 1], profile.length, _MOST_SCORE, FAR, FAR]
        )
        own, places = state.reals[: kernels.REALS], state.reals[kernels.REALS + 1 :: 2]
        inside = ((least <= own) & (own <= most)).all() and ((places >= 0) & (places < 1)).all()
        late = state.reals[self._following :]
        return bool(inside and own[kernels.PLACE] >= 0 and ((late >= 0) & (late <= FAR)).all())


class _Tables:
    """What the kernels read of a column that follows the time."""

    def __init__(self, follower: Follower, middles: Floats) -> None:
        self._follower, points, table = follower, follower.points, follower.table
        bounds = np.nextafter(points[:-1], np.inf) if follower.discrete else points[1:-1]
        tree, floors = kernels.search_tree(bounds[None])
        stride = tree.size if follower.discrete else len(points) - 1
        self._search = (stride * follower.parts_at(middles)).astype(np.uint32), tree[0], floors
        if follower.discrete:
            self._ranks = np.concatenate([[0.0], follower.inner.marginal.cdf(points[:-1]), [1.0]])
            sums = np.cumsum(table, axis=1)
            sums = np.where(sums < sums[:, -1:], sums, np.inf)[:, :-1]
            self._table, self._values = kernels.search_tree(sums)[0].ravel(), points.copy()
        else:
            lines = np.broadcast_arrays(points[:-1], table[:, :-1], follower.slopes)
            self._table = np.stack(lines, axis=-1).ravel()

    def apply(self, words: Words, last: Floats, visited: kernels.Slots, out: Floats) -> None:
        follower, search = self._follower, self._search
        if follower.discrete:
            tables = self._ranks, self._table, self._values
            kernels.map_categories(*search, *tables, words, last, visited, follower.index, out)
        else:
            kernels.map_values(*search, self._table, follower.step, visited, follower.index, out)
