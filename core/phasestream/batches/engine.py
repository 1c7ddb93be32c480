"""Spreads batches over rows. A change here changes streams."""

from itertools import count

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.engine import Engine, Layout, State, WrappingEngine, joined, rows_covering

LARGEST_SIZE = 2**40
_MOST_TRIALS = 1000  # on average, for a start


class SizedEvents(WrappingEngine):
    """Rows of a gap and a size, from an engine for each."""

    def __init__(self, gaps: Engine, sizes: Engine) -> None:
        super().__init__(2, Layout(0), [gaps, sizes])

    def start(self, keys: Words) -> State:
        parts = zip(self.inner, self.split_keys(keys)[1:], strict=True)
        return joined(*(engine.start(own) for engine, own in parts))

    def fill(self, state: State, out: Floats) -> int:
        column = np.empty((len(out), 1))
        for i, (engine, own) in enumerate(zip(self.inner, self.split(state)[1:], strict=True)):
            engine.fill(own, column)
            out[:, i] = column[:, 0]
        return len(out)

    def _in_bounds(self, state: State) -> bool:
        return True


class BatchEngine(WrappingEngine):
    """The own state is a key for the start, and the number of rows left in the present batch."""

    def __init__(self, events: Engine, rows: Engine | None, mean: float, largest: float) -> None:
        inner = [events] if rows is None else [events, rows]
        super().__init__(1 + (rows.columns if rows else 0), Layout(1, 1), inner)
        self.mean_size, self._bound = mean, min(largest, _MOST_TRIALS * mean)

    def start(self, keys: Words) -> State:
        """A stream begins at a row, not at a batch, so its first batch is chosen in proportion to
        its size, by rejection. Sizes above `_bound` count as that.
        """
        own, _, *others = self.split_keys(keys)
        events, batch, entropy = self.inner[0], np.empty((1, 2)), own.tolist()
        for trial in count():
            source = np.random.SeedSequence(entropy, spawn_key=(trial,))
            words = source.generate_state(1 + 4 * events.layout.bit_generators, np.uint64)
            before = events.start(words[1:].astype(np.uint64))
            after = before.copy()
            events.fill(after, batch)
            place = int((int(words[0]) >> 11) * 2.0**-53 * self._bound)
            if place < (size := int(min(batch[0, 1], LARGEST_SIZE))):
                break
        left = size - place if place else 0
        mine = State(np.append(own, np.uint64(left)), np.zeros(0))
        rest = (engine.start(key) for engine, key in zip(self.inner[1:], others, strict=True))
        return joined(mine, after if place else before, *rest)

    def start_before_a_batch(self, keys: Words, events: State) -> State:
        """With the batches in this state. Their own part of `keys` is not used."""
        own, _, *others = self.split_keys(keys)
        rest = (engine.start(key) for engine, key in zip(self.inner[1:], others, strict=True))
        return joined(State(np.append(own, np.uint64(0)), np.zeros(0)), events, *rest)

    def fill(self, state: State, out: Floats) -> int:
        own, events, *others = self.split(state)
        left = int(own.words[4])
        batches = rows_covering(self.inner[0], events, 1, len(out) - left, self.mean_size)
        firsts = left + np.append(0, np.cumsum(batches[:, 1].clip(1, LARGEST_SIZE), dtype=np.int64))
        out[:, 0] = 0
        out[firsts[:-1], 0] = batches[:, 0]
        own.words[4] = firsts[-1] - len(out)
        if others:
            rest = np.empty((len(out), self.columns - 1))
            self.inner[1].fill(others[0], rest)
            out[:, 1:] = rest
        return len(out)

    def _in_bounds(self, state: State) -> bool:
        return bool(state.words[4] < LARGEST_SIZE)
