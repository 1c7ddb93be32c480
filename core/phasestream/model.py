"""What every kind of model offers: exact statistics, a sampler and a file."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, checked_count, checked_number
from phasestream.checkpoint import Checkpoint, read_checkpoint
from phasestream.column import PlainColumn
from phasestream.documents import FORMAT_VERSION, Document, Place, digest_of, readable_json
from phasestream.durations import Time
from phasestream.engine import Engine, keyed_words
from phasestream.errors import CheckpointError, ModelError
from phasestream.files import atomic_write
from phasestream.limits import ModelLimits, Size
from phasestream.sampler import GENERATORS, Sampler, checked_generator

_LOADS = 1e-6, 1e6


class Model(ABC):
    """A process of rows. Models are immutable, and checked when they are made."""

    # Subclasses are frozen dataclasses that set these, and implement the abstract methods.
    kind: ClassVar[str]
    stationary: ClassVar[bool] = True  # False for a clock, and for a model over one
    period: float | None = None  # after which a clock repeats, in the gap's unit
    columns: tuple[PlainColumn, ...]
    generator: int  # the generator version that streams use by default
    fit: Mapping[str, Any]  # notes on how the model was fitted; they decide no value

    @property
    @abstractmethod
    def process(self) -> str:
        """The name that the literature has for this process, such as `CHEP(20,10,7)`."""

    @abstractmethod
    def correlations(self, lags: ArrayLike) -> Floats:
        """Element [h, i, j] is the correlation of column i with column j, `lags[h]` rows later."""

    @abstractmethod
    def _build_engine(self) -> Engine:
        """Prepare the sampling tables; called once."""

    @abstractmethod
    def _parameters(self) -> Document:
        """The kind's own keys in the model file, all of which the digest covers.

        An inner model stands as itself. If there is a list `columns`, with an entry for each
        column, the file adds the names and units to it.
        """

    @classmethod
    @abstractmethod
    def _sizes(cls, document: Document, limits: ModelLimits) -> Iterator[Size]:
        """What to hold against the limits before any numerical work, inner models apart."""

    @classmethod
    @abstractmethod
    def _from_parameters(cls, parameters: Document, generator: int, fit: Document) -> Self:
        """The model, from own keys that meet the schema. Inner models are already built."""

    @classmethod
    @abstractmethod
    def _examples(cls) -> Iterator["Model"]:
        """Small models that between them run all of the kind's kernels."""

    @abstractmethod
    def _details(self) -> Document:
        """The keys that `inspect --json` adds for this kind.

        An inner model stands as itself, and a list `columns` adds to each column's keys.
        """

    @abstractmethod
    def _detail_lines(self, summary: Document) -> Iterator[str]:
        """The lines that `inspect` adds, given all that `inspect --json` would print."""

    @classmethod
    def _inner_places(cls, document: Document) -> Iterator[Place]:
        """Where a wrapper's file, parameters or details hold other models."""
        return iter(())

    def moments(self, order: int) -> Floats:
        """E[Yⁿ] of each column, for n = `order`."""
        return np.array([column.marginal.moment(order) for column in self.columns])

    @property
    def means(self) -> Floats:
        return self.moments(1)

    @property
    def variances(self) -> Floats:
        return np.array([column.marginal.variance for column in self.columns])

    @cached_property
    def digest(self) -> str:
        """SHA-256 of what decides the values: not of names, units or notes."""
        return digest_of(self._document(whole=False))

    def _document(self, *, whole: bool) -> Document:
        """All that decides the values; if `whole`, names, units and notes too."""
        document: Document = {"kind": self.kind, "generator": self.generator, **self._parameters()}
        for _, holder, key in self._inner_places(document):
            holder[key] = holder[key]._document(whole=whole)
        if whole and "columns" in document:
            document["columns"] = [
                {"name": column.name, "unit": column.unit} | entry
                for column, entry in zip(self.columns, document["columns"], strict=True)
            ]
        return document | ({"fit": self.fit} if whole and self.fit else {})

    @cached_property
    def _engine(self) -> Engine:
        return self._build_engine()

    @property
    def clock(self) -> Any:
        """The `Clock` that times the events: this model, one inside it, or None."""
        return None if self.stationary else self

    @property
    def ends(self) -> bool:
        """Whether streams come to an end."""
        return False

    @property
    def identities(self) -> tuple[str, ...]:
        """The names of the columns that say who sent an event, or what it asks for."""
        return ()

    def closed_loop(self) -> "Model":
        """A model that gives this one's visits whole, with think times; see `VisitModel`."""
        raise ModelError(
            "a closed loop needs visits, and this model has none; fit it with --identity and "
            "--visits"
        )

    def replay_seconds(self, load: float = 1.0) -> float:
        """About the longest that a stream of visits takes to start or resume; else 0."""
        return 0.0

    def start_time(self, start: Time | None) -> float | None:
        """A stream's `start` as a number in the gap's unit."""
        if start is not None:
            raise ModelError(
                "this model has no clock, so a start time has no meaning; "
                "leave it out, or fit the model with --cycle"
            )
        return None

    def sampler(
        self,
        seed: int,
        stream: int = 0,
        *,
        generator: int = 0,
        load: float = 1.0,
        start: Time | None = None,
    ) -> Sampler:
        """A sampler at row 0 of a stream. Generator 0 stands for the model's own.

        `load` multiplies the rate of events, and leaves a clock's day its length. `start` is the
        time of the clock at which the stream begins: a number, "08:00" or "Mon 08:00".
        """
        key = checked_count(seed, "seed"), checked_count(stream, "stream")
        generator = checked_generator(generator or self.generator)
        settings = self._checked_load(load), self.start_time(start)
        engine = self._engine.with_settings(*settings)
        state = engine.start(keyed_words(*key, engine.layout.bit_generators))
        return Sampler(self, engine, Checkpoint(self.digest, generator, *key, 0, state, *settings))

    def resume(self, checkpoint: bytes) -> Sampler:
        """A sampler that continues where `checkpoint` was taken, with the same load and start."""
        at = read_checkpoint(checkpoint)
        if at.digest != self.digest:
            raise CheckpointError(
                f"the checkpoint is for model content {at.digest[:12]}, not {self.digest[:12]}"
            )
        if at.generator not in GENERATORS:
            raise CheckpointError(f"the checkpoint's generator version {at.generator} is unknown")
        try:
            settings = self._checked_load(at.load), self.start_time(at.start)
        except ModelError as error:
            raise CheckpointError(f"the checkpoint's settings are not valid: {error}") from None
        if not self._engine.accepts(at.state):
            raise CheckpointError("the checkpoint holds a state that this model cannot be in")
        return Sampler(self, self._engine.with_settings(*settings), at)

    def _checked_load(self, load: float) -> float:
        load = checked_number(load, "load")
        if not _LOADS[0] <= load <= _LOADS[1]:
            raise ModelError(f"load must be between {_LOADS[0]:g} and {_LOADS[1]:g}, not {load:g}")
        if load != 1 and self.stationary:
            first = self.columns[0]
            if first.labels or first.marginal.mean <= 0:
                raise ModelError(
                    f"load divides the gaps, but the first column, {first.name}, is no gap"
                )
        return load

    def sample(
        self, rows: int, *, seed: int, stream: int = 0, load: float = 1.0, start: Time | None = None
    ) -> Floats:
        """The first rows of a stream, as an array of rows by columns: fewer only if it ends."""
        return self.sampler(seed, stream, load=load, start=start).take(rows)

    def dumps(self) -> str:
        """The text of the model file."""
        return readable_json({"format_version": FORMAT_VERSION} | self._document(whole=True)) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, atomically."""
        text = self.dumps()
        with atomic_write(path) as file:
            file.write(text.encode())


class Overlay(Model):
    """A wrapper that may hold a clock, as `inner` alone decides when events come.

    Its engine extends `OverlayEngine`.
    """

    inner: Model

    @property
    def stationary(self) -> bool:  # type: ignore[override]
        return self.inner.stationary

    @property
    def period(self) -> float | None:  # type: ignore[override]
        return self.inner.period

    @property
    def clock(self) -> Any:
        return self.inner.clock

    @property
    def ends(self) -> bool:
        return self.inner.ends

    @property
    def identities(self) -> tuple[str, ...]:
        return self.inner.identities

    def replay_seconds(self, load: float = 1.0) -> float:
        return self.inner.replay_seconds(load)

    def start_time(self, start: Time | None) -> float | None:
        return self.inner.start_time(start)


def checked_notes(fit: Mapping[str, Any] | None) -> dict[str, Any]:
    """A model's own copy of its notes, as the model file will hold them."""
    try:
        text = json.dumps(dict(fit or {}), default=lambda array: array.tolist())
    except (TypeError, ValueError, AttributeError):
        raise ModelError("fit must hold only text, numbers, lists and dictionaries") from None
    return dict(json.loads(text, parse_constant=lambda infinite: None))
