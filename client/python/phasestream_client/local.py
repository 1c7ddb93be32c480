"""Streams from a model in this process, with no server. The model comes from `phasestream.load`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from phasestream_client import checkpoints
from phasestream_client.cursor import Block, Cursor, Floats, Key, Mark, Place, Scale, first_place
from phasestream_client.errors import ClientError, EndOfStreamError
from phasestream_client.info import ClockInfo, ColumnInfo, ModelInfo
from phasestream_client.stream import Stream, started

_FIRST_BLOCK_VALUES = 2**8
_LARGEST_BLOCK_VALUES = 2**15


class LocalModel(Protocol):
    """What is used of `phasestream.Model`, which this package may not import."""

    @property
    def digest(self) -> str: ...
    @property
    def kind(self) -> str: ...
    @property
    def process(self) -> str: ...
    @property
    def generator(self) -> int: ...
    @property
    def columns(self) -> Sequence[Any]: ...
    @property
    def means(self) -> Floats: ...
    @property
    def variances(self) -> Floats: ...
    @property
    def clock(self) -> Any: ...
    @property
    def identities(self) -> Sequence[str]: ...
    def sampler(
        self, seed: int, stream: int, *, generator: int, load: float, start: float | str | None
    ) -> Any: ...
    def resume(self, checkpoint: bytes) -> Any: ...


def open_local(
    model: LocalModel,
    *,
    seed: int,
    stream: int = 0,
    position: int = 0,
    generator: int = 0,
    scale: Scale | None = None,
    load: float = 1.0,
    start: float | str | None = None,
) -> Stream:
    """As `Client.open`, with the same rows."""
    info = _describe(model)
    place = first_place(info, seed, stream, position, generator, scale, load, start)
    return started(_Local(model), info, place)


def resume_local(model: LocalModel, checkpoint: bytes, *, scale: Scale | None = None) -> Stream:
    """As `Client.resume`. The checkpoint may come from a server's stream."""
    info, saved = _describe(model), checkpoints.decode(checkpoint)
    if isinstance(saved, bytes):
        sampler = _sampler_from(model, saved)
        numbers = sampler.seed, sampler.stream, sampler.generator
        key = Key("", info.digest, *numbers, sampler.load, sampler.start)
        saved = Place(key, Mark(sampler.position, saved), sampler.position)
    return started(_Local(model), info, checkpoints.for_model(saved, info, scale))


def _describe(model: LocalModel) -> ModelInfo:
    if not hasattr(model, "sampler"):
        raise ClientError(f"{model!r} is not a model; read a file with phasestream.load(path)")
    names = model.identities
    columns = (
        ColumnInfo(c.name, c.unit, tuple(c.labels), float(mean), float(variance), c.name in names)
        for c, mean, variance in zip(model.columns, model.means, model.variances, strict=True)
    )
    timed = model.clock
    clock = ClockInfo(0, timed.period, timed.ends, timed.start) if timed else None
    return ModelInfo(
        "", model.digest, model.kind, model.process, model.generator, tuple(columns), clock
    )


def _sampler_from(model: LocalModel, origin: Key | bytes) -> Any:
    try:
        if isinstance(origin, bytes):
            return model.resume(origin)
        return model.sampler(
            origin.seed,
            origin.stream,
            generator=origin.generator,
            load=origin.load,
            start=origin.start,
        )
    except ValueError as error:  # the core's ModelError or CheckpointError
        raise ClientError(str(error)) from None


@dataclass(frozen=True)
class _Local:
    model: LocalModel

    def _feed(self, cursor: Cursor) -> "_LocalFeed":
        return _LocalFeed(self.model, cursor.origin.key)


class _LocalFeed:
    def __init__(self, model: LocalModel, key: Key) -> None:
        self._model, self._key = model, key
        self._sampler: Any = None
        self._values = _FIRST_BLOCK_VALUES

    def read(self, mark: Mark, wanted: int) -> Block:
        sampler, self._sampler = self._sampler, None  # an interrupted one is not used again
        if sampler is None or sampler.position != mark.position:
            sampler = _sampler_from(self._model, mark.state or self._key)
            if not mark.state:
                sampler.skip(mark.position)
                if sampler.position < mark.position:
                    raise EndOfStreamError.at(sampler.position)
            if sampler.position != mark.position:
                raise ClientError("the checkpoint is damaged: its two positions disagree")
        columns = len(self._model.columns)
        values = min(max(wanted * columns, self._values), _LARGEST_BLOCK_VALUES)
        self._values = 2 * values
        rows = sampler.take(max(values // columns, 1))
        self._sampler = sampler
        if not len(rows):
            raise EndOfStreamError.at(sampler.position)
        return Block(mark, rows, Mark(sampler.position, sampler.checkpoint()))

    def close(self) -> None:
        self._sampler = None
