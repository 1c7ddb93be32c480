"""What every kind of model offers: exact statistics, a sampler and a file."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from phasestream import sampler
from phasestream.arrays import Floats
from phasestream.checkpoint import read_checkpoint
from phasestream.column import Column
from phasestream.errors import ModelError
from phasestream.files import atomic_write
from phasestream.sampler import Engine, Sampler


class Model(ABC):
    """A stationary process of rows. Models are immutable, and checked when they are made."""

    # Subclasses are frozen dataclasses that set these, and implement the abstract methods.
    kind: ClassVar[str]
    columns: tuple[Column, ...]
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
        from phasestream.modelfile.writing import digest

        return digest(self)

    @cached_property
    def _engine(self) -> Engine:
        return self._build_engine()

    def sampler(self, seed: int, stream: int = 0, *, generator: int = 0) -> Sampler:
        """A sampler at row 0 of a stream. Generator 0 stands for the model's own."""
        return sampler.start(self, seed, stream, generator)

    def resume(self, checkpoint: bytes) -> Sampler:
        """A sampler that continues where `checkpoint` was taken."""
        return sampler.resume(self, read_checkpoint(checkpoint))

    def sample(self, rows: int, *, seed: int, stream: int = 0) -> Floats:
        """The first rows of a stream, as an array of rows by columns."""
        return self.sampler(seed, stream).take(rows)

    def dumps(self) -> str:
        """The text of the model file."""
        from phasestream.modelfile.writing import dumps

        return dumps(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, atomically."""
        text = self.dumps()
        with atomic_write(path) as file:
            file.write(text.encode())


def checked_notes(fit: Mapping[str, Any] | None) -> dict[str, Any]:
    """A model's own copy of its notes, as the model file will hold them."""
    try:
        text = json.dumps(dict(fit or {}), default=lambda array: array.tolist())
    except (TypeError, ValueError, AttributeError):
        raise ModelError("fit must hold only text, numbers, lists and dictionaries") from None
    return dict(json.loads(text, parse_constant=lambda infinite: None))
