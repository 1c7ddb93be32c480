"""A cursor on a stream, the same for every kind of model."""

from typing import Any, Protocol

import numpy as np

from phasestream.arrays import Floats, checked_count
from phasestream.checkpoint import Checkpoint
from phasestream.engine import Engine, State, keyed_words
from phasestream.errors import CheckpointError, ModelError

GENERATORS = (1,)  # the generator versions that this release can run
_STEP_VALUES = 2**18  # a kernel call returns after so many values, so that Ctrl-C is heard


class Source(Protocol):
    """What a sampler uses of its `Model`."""

    @property
    def digest(self) -> str: ...
    @property
    def generator(self) -> int: ...
    @property
    def _engine(self) -> Engine: ...


class Sampler:
    """Gives a stream's rows in order. Get one from `Model.sampler` or `Model.resume`.

    One thread at a time may use a sampler; several samplers run in parallel.
    """

    __slots__ = ("_generator", "_model", "_position", "_seed", "_state", "_stream")

    def __init__(self, model: Source, at: Checkpoint) -> None:
        self._model = model
        self._generator, self._seed, self._stream = at.generator, at.seed, at.stream
        self._position, self._state = at.position, at.state

    @property
    def model(self) -> Any:
        """The `Model` that made this sampler."""
        return self._model

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def stream(self) -> int:
        return self._stream

    @property
    def generator(self) -> int:
        return self._generator

    @property
    def position(self) -> int:
        """The number of the next row."""
        return self._position

    def take(self, rows: int) -> Floats:
        """The next rows, as an array of rows by columns."""
        out = np.empty((checked_count(rows, "rows"), self._model._engine.columns))
        self.fill(out)
        return out

    def fill(self, out: Floats) -> None:
        """Write the next rows into a float64 array of rows by columns, in C order."""
        columns = self._model._engine.columns
        if out.dtype != np.float64 or out.shape[1:] != (columns,) or not out.flags.carray:
            raise ModelError(
                f"out must be a writable, aligned, C-ordered float64 array with {columns} columns"
            )
        checked_count(self._position + len(out), "the stream's position")
        engine, step = self._model._engine, _STEP_VALUES // columns
        for first in range(0, len(out), step):
            block = out[first : first + step]
            engine.fill(self._state, block)
            self._position += len(block)

    def skip(self, rows: int) -> None:
        """Pass over rows. This takes as long as drawing them."""
        end = self._position + checked_count(rows, "rows")
        scratch = np.empty((min(rows, 8192), self._model._engine.columns))
        while self._position < end:
            self.fill(scratch[: end - self._position])

    def checkpoint(self) -> bytes:
        """Bytes from which `Model.resume`, or any server with this model, continues."""
        return self._at(self._state).to_bytes()

    def copy(self) -> "Sampler":
        """A second sampler at the same position."""
        return Sampler(self._model, self._at(self._state.copy()))

    def _at(self, state: State) -> Checkpoint:
        key = (self._generator, self._seed, self._stream)
        return Checkpoint(self._model.digest, *key, self._position, state)


def checked_generator(generator: int) -> int:
    if generator not in GENERATORS:
        known = ", ".join(map(str, GENERATORS))
        raise ModelError(f"generator version {generator} is unknown; this release has {known}")
    return int(generator)


def start(model: Source, seed: int, stream: int, generator: int) -> Sampler:
    key = checked_count(seed, "seed"), checked_count(stream, "stream")
    generator = checked_generator(generator or model.generator)
    state = model._engine.start(keyed_words(*key, model._engine.layout.bit_generators))
    return Sampler(model, Checkpoint(model.digest, generator, *key, 0, state))


def resume(model: Source, at: Checkpoint) -> Sampler:
    if at.digest != model.digest:
        raise CheckpointError(
            f"the checkpoint is for model content {at.digest[:12]}, not {model.digest[:12]}"
        )
    if at.generator not in GENERATORS:
        raise CheckpointError(f"the checkpoint's generator version {at.generator} is unknown")
    if not model._engine.accepts(at.state):
        raise CheckpointError("the checkpoint holds a state that this model cannot be in")
    return Sampler(model, at)
