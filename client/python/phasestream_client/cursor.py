"""Where a reader stands in a stream. No input or output, so every kind of stream shares it."""

import math
import numbers
import operator
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from phasestream_client.errors import ClientError
from phasestream_client.info import ModelInfo, column_index

Floats: TypeAlias = NDArray[np.float64]
Scale: TypeAlias = Mapping[str, float] | Mapping[int, float]


class Key(NamedTuple):
    model: str
    digest: str
    seed: int
    stream: int
    generator: int
    load: float = 1.0
    start: float | str | None = None

    @property
    def has_settings(self) -> bool:
        return self.load != 1.0 or self.start is not None


class Mark(NamedTuple):
    """A row from which a sampler can go on."""

    position: int
    state: bytes  # a sampler's checkpoint; if empty, the row is reached from the key


class Block(NamedTuple):
    start: Mark
    rows: Floats
    end: Mark


@dataclass(frozen=True)
class Place:
    """All that decides the rows to come. Those from `mark` up to `position` are thrown away."""

    key: Key
    mark: Mark
    position: int
    scale: tuple[float, ...] = ()  # one factor a column; empty: none is scaled


def count(value: int, name: str) -> int:
    try:
        if 0 <= operator.index(value) < 2**64:
            return operator.index(value)
    except TypeError:
        pass
    raise ClientError(f"{name} must be a whole number from 0 to 2^64 - 1, not {value!r}")


def factors(model: ModelInfo, scale: Scale | None) -> tuple[float, ...]:
    if scale is None:
        return ()
    if not isinstance(scale, Mapping):
        raise ClientError(
            f"scale maps columns to factors, as in {{{model.columns[0].name!r}: 0.5}}"
        )
    result = [1.0] * len(model.columns)
    for column, factor in scale.items():
        index = column_index(model, column)
        if model.columns[index].labels:
            raise ClientError(f"column {column!r} holds text categories, and cannot be scaled")
        if model.columns[index].identity:
            raise ClientError(f"column {column!r} holds identities, and cannot be scaled")
        if not (isinstance(factor, numbers.Real) and 0 < float(factor) < math.inf):
            raise ClientError(f"the scale of column {column!r} must be above 0, not {factor!r}")
        result[index] = float(factor)
    return tuple(result)


def chosen_factors(model: ModelInfo, scale: Scale | None) -> tuple[float, ...]:
    """The factors of a scale that a user has given, with warnings of likely mistakes."""
    result = factors(model, scale)
    for column in scale or ():
        if not isinstance(column, str):
            name = model.columns[column_index(model, column)].name
            _warn(
                f"scale counts columns from 0, so {column} is {name!r}, but the command line and "
                f"the other clients count from 1; write {name!r} in place of {column}"
            )
    if model.clock and result and (factor := result[model.clock.column]) != 1.0:
        _warn(
            f"scaling {model.columns[model.clock.column].name!r} also multiplies the length of the "
            f"model's {'cycle' if model.clock.period else 'schedule'} by {factor:g}, which is "
            f"right only for a change of unit; to change the arrival rate, use load={1 / factor:g}"
        )
    return result


def _warn(message: str) -> None:
    """Points at the caller's own line, however deep in this package the warning arises."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def settings(load: object, start: object) -> tuple[float, float | str | None]:
    """Checks the types of `load` and `start`. The model judges their values."""
    if not (isinstance(load, numbers.Real) and 0 < float(load) < math.inf):
        raise ClientError(f"load must be a number above 0, not {load!r}")
    if start is None or (isinstance(start, str) and start.isprintable()):
        return float(load), start
    if isinstance(start, numbers.Real) and math.isfinite(start):
        return float(load), float(start)
    raise ClientError(f"start must be a number, or text such as 'Mon 08:00', not {start!r}")


def first_place(
    model: ModelInfo,
    seed: int,
    stream: int,
    position: int,
    generator: int,
    scale: Scale | None,
    load: float,
    start: float | str | None,
) -> Place:
    if count(generator, "generator") >= 2**32:
        raise ClientError(f"generator version {generator} is unknown")
    stream_key = count(seed, "seed"), count(stream, "stream"), generator or model.generator
    mark = Mark(count(position, "position"), b"")
    key = Key(model.name, model.digest, *stream_key, *settings(load, start))
    return Place(key, mark, mark.position, chosen_factors(model, scale))


@dataclass
class Cursor:
    """A position, and the block that holds it or ends before it."""

    model: ModelInfo
    origin: Place
    position: int = field(init=False)
    block: Block = field(init=False)

    def __post_init__(self) -> None:
        self.position, mark = self.origin.position, self.origin.mark
        self.block = Block(mark, np.empty((0, len(self.model.columns))), mark)

    def unread(self) -> Floats:
        return self.block.rows[self.position - self.block.start.position :]

    def missing(self, rows: int) -> int:
        """How many rows after this block are needed to read `rows` more."""
        return self.position + rows - self.block.end.position

    def append(self, block: Block) -> None:
        """Move on to the block after this one."""
        rows = block.rows
        if any(factor != 1.0 for factor in self.origin.scale):
            rows = rows * self.origin.scale
        self.block = Block(self.block.end, rows, block.end)

    def read_into(self, out: Floats) -> Floats:
        """Fill as much of `out` as this block can. Returns the rest of it."""
        rows = self.unread()[: len(out)]
        out[: len(rows)] = rows
        self.position += len(rows)
        return out[len(rows) :]

    def place(self, position: int) -> Place:
        start, _, end = self.block
        mark = end if position >= end.position else start
        return Place(self.origin.key, mark, position, self.origin.scale)
