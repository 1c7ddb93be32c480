"""What draws a model's rows: shared tables, and a small state beside them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Words

FAR = 1e200  # bounds a checkpoint's reals that have no natural limit, so that sums stay finite


class State(NamedTuple):
    """All that a sampler remembers. Engines change both arrays in place."""

    words: Words  # bit generators, four words each, then any discrete state
    reals: Floats

    def copy(self) -> "State":
        return State(self.words.copy(), self.reals.copy())

    def restore(self, saved: "State") -> None:
        self.words[:], self.reals[:] = saved


class Layout(NamedTuple):
    """The sizes of a state."""

    bit_generators: int
    counters: int = 0  # words of discrete state
    reals: int = 0

    @property
    def words(self) -> int:
        return 4 * self.bit_generators + self.counters


class Engine(ABC):
    """One model's sampling tables. It is immutable, so samplers and threads share it."""

    columns: int
    layout: Layout
    step_values = 2**18  # a sampler asks for no more at a time, so that Ctrl-C is heard

    @abstractmethod
    def start(self, keys: Words) -> State:
        """Draw the stationary state, from the four fresh words of each bit generator."""

    @abstractmethod
    def fill(self, state: State, out: Floats) -> int:
        """Write the next rows to `out` (C order, rows by columns), and advance `state`.

        Returns the number of rows written, which is short only at the end of a stream.
        """

    @abstractmethod
    def _in_bounds(self, state: State) -> bool:
        """Whether `fill` can take the counters and reals of a state that has the right sizes."""

    def accepts(self, state: State) -> bool:
        """Whether an untrusted state is one that `fill` can take."""
        return _fits(self.layout, state) and self._in_bounds(state)

    def start_between_events(self, keys: Words) -> State | None:
        """The state at an arbitrary time, if the kind has an exact one; a clock starts from it.

        The next row's gap then counts from that time.
        """
        return None

    def with_settings(self, load: float, start: float | None) -> "Engine":
        """The engine of a stream with these settings. Only a clock has a `start`."""
        return self if load == 1 else _Loaded(self, load)


class _Loaded(Engine):
    """Divides the gaps of a stationary engine."""

    def __init__(self, engine: Engine, load: float) -> None:
        self.columns, self.layout = engine.columns, engine.layout
        self._engine, self._load = engine, load

    def start(self, keys: Words) -> State:
        return self._engine.start(keys)

    def fill(self, state: State, out: Floats) -> int:
        rows = self._engine.fill(state, out)
        out[:rows, 0] /= self._load
        return rows

    def _in_bounds(self, state: State) -> bool:
        return self._engine.accepts(state)


class WrappingEngine(Engine):
    """An engine around others. Its state is its own part, followed by each of theirs.

    `start` deals out the keys with `split_keys` and ends with `joined`. `_in_bounds` is asked
    about the engine's own part alone.
    """

    def __init__(self, columns: int, own: Layout, inner: Sequence[Engine]) -> None:
        self.columns, self.inner = columns, tuple(inner)
        self._layouts = own, *(engine.layout for engine in inner)
        self.layout = Layout(*map(sum, zip(*self._layouts, strict=True)))
        self._keys = _slices([4 * layout.bit_generators for layout in self._layouts])
        self._words = _slices([layout.words for layout in self._layouts])
        self._reals = _slices([layout.reals for layout in self._layouts])

    def split_keys(self, keys: Words) -> list[Words]:
        """The engine's own keys, then each inner engine's."""
        return [keys[part].copy() for part in self._keys]

    def split(self, state: State) -> list[State]:
        """Views of the engine's own part, then of each inner engine's."""
        parts = zip(self._words, self._reals, strict=True)
        return [State(state.words[words], state.reals[reals]) for words, reals in parts]

    def accepts(self, state: State) -> bool:
        if (len(state.words), len(state.reals)) != (self.layout.words, self.layout.reals):
            return False
        own, *others = self.split(state)
        inner = all(engine.accepts(part) for engine, part in zip(self.inner, others, strict=True))
        return inner and _fits(self._layouts[0], own) and self._in_bounds(own)


class OverlayEngine(WrappingEngine):
    """Passes a stream's load and start on to its first inner engine, which may be a clock's.

    That engine's `fill` writes fewer rows than were asked for if its schedule ends.
    """

    def with_settings(self, load: float, start: float | None) -> Engine:
        engine = copy.copy(self)
        engine.inner = self.inner[0].with_settings(load, start), *self.inner[1:]
        return engine


def joined(*parts: State) -> State:
    """The state of a `WrappingEngine`, from its own part and then the inner ones."""
    words, reals = zip(*parts, strict=True)
    return State(np.concatenate(words), np.concatenate(reals))


def keyed_words(seed: int, stream: int, bit_generators: int) -> Words:
    """States for a key's bit generators. Words of fixed width keep keys from colliding."""
    entropy = [seed & 0xFFFFFFFF, seed >> 32, stream & 0xFFFFFFFF, stream >> 32]
    parts = (np.random.SeedSequence(entropy, spawn_key=(i,)) for i in range(bit_generators))
    return np.concatenate([part.generate_state(4, np.uint64) for part in parts]).astype(np.uint64)


def rows_covering(engine: Engine, state: State, column: int, total: int, mean: float) -> Floats:
    """The fewest next rows whose counts in `column` add up to `total` or more.

    No row is drawn ahead, so the state after them does not depend on how reads were cut up. The
    counts' `mean` decides only the speed.
    """
    blocks, left = [np.empty((0, engine.columns))], float(total)
    while left > 0:
        before, block = state.copy(), np.empty((int(0.9 * left / mean) + 4, engine.columns))
        engine.fill(state, block)
        sums = np.cumsum(block[:, column])
        needed = int(np.searchsorted(sums, left)) + 1
        if needed < len(block):
            state.restore(before)
            engine.fill(state, block[:needed])
        blocks.append(block[:needed])
        left -= sums[-1]
    return np.concatenate(blocks)


def _slices(lengths: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]


def _fits(layout: Layout, state: State) -> bool:
    if (len(state.words), len(state.reals)) != (layout.words, layout.reals):
        return False
    # An all-zero bit generator stays zero, and rejection loops would never end on it.
    return bool(state.words[: 4 * layout.bit_generators].reshape(-1, 4).any(axis=1).all())
