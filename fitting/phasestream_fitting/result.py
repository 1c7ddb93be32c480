"""What a fitter returns, raises and reports on the way."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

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
    converged: bool = True  # False if an iterative method stopped at its limit of rounds

    def recording(self, **entries: object) -> "FitResult":
        """This result, with `entries` added to what its model's file keeps under `fit`."""
        model: Any = self.model  # every kind is a dataclass
        return replace(self, model=replace(model, fit={**model.fit, **entries}))
