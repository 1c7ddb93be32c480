"""What a fitter returns, raises and reports on the way."""

from collections.abc import Callable
from dataclasses import dataclass

from phasestream.errors import PhasestreamError
from phasestream.model import Model

Progress = Callable[[str], None]  # is told each step of a fit, in a few words


def silent(step: str) -> None:
    """The `Progress` that shows nothing."""


class FitError(PhasestreamError, ValueError):
    """The data cannot be fitted as asked."""


@dataclass(frozen=True, eq=False)
class FitResult:
    model: Model
    notes: tuple[str, ...] = ()  # what was chosen, and how well it fits
    warnings: tuple[str, ...] = ()  # what the model misses, or the data make doubtful
