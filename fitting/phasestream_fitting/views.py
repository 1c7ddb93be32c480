"""A model that shows another one's rows in a changed form, to be measured. It has no file."""

from collections.abc import Iterator
from typing import Self

from phasestream.documents import Document
from phasestream.limits import ModelLimits, Size
from phasestream.model import Model, Overlay

_NO_FILE = "a view of a model has no file"


class View(Overlay):
    @property
    def process(self) -> str:
        return self.inner.process

    def _parameters(self) -> Document:
        return {}

    def _details(self) -> Document:
        return {}

    def _detail_lines(self, summary: Document) -> Iterator[str]:
        return iter(())

    @classmethod
    def _examples(cls) -> Iterator[Model]:
        return iter(())

    @classmethod
    def _sizes(cls, document: Document, limits: ModelLimits) -> Iterator[Size]:
        raise TypeError(_NO_FILE)

    @classmethod
    def _from_parameters(cls, parameters: Document, generator: int, fit: Document) -> Self:
        raise TypeError(_NO_FILE)
