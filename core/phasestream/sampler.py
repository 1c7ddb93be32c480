"""A cursor on a stream, the same for every kind of model."""

from dataclasses import replace
from typing import Any

import numpy as np

from phasestream.arrays import Floats, checked_count
from phasestream.checkpoint import Checkpoint
from phasestream.engine import Engine, State
from phasestream.errors import ModelError

GENERATORS = (1,)  # the generator versions that this release can run


class Sampler:
    """Gives a stream's rows in order. Get one from `Model.sampler` or `Model.resume`.

    One thread at a time may use a sampler; several samplers run in parallel.
    """

    __slots__ = ("_engine", "_model", "_origin", "_position", "_state")

    def __init__(self, model: Any, engine: Engine, at: Checkpoint) -> None:
        self._model, self._engine, self._origin = model, engine, at
        self._position, self._state = at.position, at.state

    @property
    def model(self) -> Any:
        """The `Model` that made this sampler."""
        return self._model

    @property
    def seed(self) -> int:
        return self._origin.seed

    @property
    def stream(self) -> int:
        return self._origin.stream

    @property
    def generator(self) -> int:
        return self._origin.generator

    @property
    def load(self) -> float:
        return self._origin.load

    @property
    def start(self) -> float | None:
        """The time of the clock at which the stream began, or None for the model's own."""
        return self._origin.start

    @property
    def position(self) -> int:
        """The number of the next row."""
        return self._position

    def take(self, rows: int) -> Floats:
        """The next rows, as an array of rows by columns: fewer only if the stream ends."""
        out = np.empty((checked_count(rows, "rows"), self._engine.columns))
        written = self.fill(out)
        return out if written == len(out) else out[:written].copy()

    def fill(self, out: Floats) -> int:
        """Write the next rows into a float64 array of rows by columns, in C order.

        Returns their number, which is less than the array's only if the stream ends.
        """
        columns, first = self._engine.columns, self._position
        if out.dtype != np.float64 or out.shape[1:] != (columns,) or not out.flags.carray:
            raise ModelError(
                f"out must be a writable, aligned, C-ordered float64 array with {columns} columns"
            )
        checked_count(first + len(out), "the stream's position")
        step = self._engine.step_values // columns
        for at in range(0, len(out), step):
            self._position += self._engine.fill(self._state, out[at : at + step])
            if self._position < first + at + step:
                break
        return self._position - first

    def skip(self, rows: int) -> None:
        """Pass over rows, up to the end of the stream. This takes as long as drawing them."""
        end = self._position + checked_count(rows, "rows")
        scratch = np.empty((min(rows, 8192), self._engine.columns))
        while self._position < end and self.fill(scratch[: end - self._position]):
            pass

    def checkpoint(self) -> bytes:
        """Bytes from which `Model.resume`, or any server with this model, continues."""
        return self._at(self._state).to_bytes()

    def copy(self) -> "Sampler":
        """A second sampler at the same position."""
        return Sampler(self._model, self._engine, self._at(self._state.copy()))

    def _at(self, state: State) -> Checkpoint:
        return replace(self._origin, position=self._position, state=state)


def checked_generator(generator: int) -> int:
    if generator not in GENERATORS:
        known = ", ".join(map(str, GENERATORS))
        raise ModelError(f"generator version {generator} is unknown; this release has {known}")
    return int(generator)
