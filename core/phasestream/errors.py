"""The errors that bad input causes."""

from collections.abc import Iterator
from contextlib import contextmanager


class PhasestreamError(Exception):
    """Base of every error whose message is meant for the user."""


class ModelError(PhasestreamError, ValueError):
    """Parameters, a model file or a request for variates are not valid."""


class CheckpointError(PhasestreamError, ValueError):
    """A checkpoint is damaged, or belongs to another model."""


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` before the message of any `ModelError`."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None
