"""Busy days and quiet days: a random factor on a clock's rates."""

from dataclasses import dataclass, replace

from phasestream.arrays import checked_number, set_fields
from phasestream.clock.profile import checked_length, repetitions
from phasestream.durations import Time
from phasestream.errors import ModelError

MOST_LEVELS = 400  # in one period: a year of days
MOST_VARIATION, MOST_CORRELATION = 3.0, 0.999


@dataclass(frozen=True)
class Levels:
    """A lognormal factor with mean 1, drawn anew at each multiple of `every`.

    `variation` is its coefficient of variation, and `correlation` that of the logarithms of
    successive factors. `every` is by default the whole period or schedule.
    """

    variation: float
    every: Time | None = None
    correlation: float = 0.0

    def __post_init__(self) -> None:
        for name, most in ("variation", MOST_VARIATION), ("correlation", MOST_CORRELATION):
            value = checked_number(getattr(self, name), name)
            if not 0 <= value <= most:
                raise ModelError(f"{name} must be between 0 and {most:g}, not {value:g}")
            set_fields(self, **{name: value})


def checked_levels(
    levels: Levels | None, length: float, unit: str, *, repeats: bool
) -> Levels | None:
    """With `every` as a number, for a clock of this length."""
    if levels is None:
        return None
    if not isinstance(levels, Levels):
        raise ModelError(f"it must be a Levels object, not {levels!r}")
    every = length if levels.every is None else checked_length(levels.every, unit, "every")
    repetitions(every, length, MOST_LEVELS, repeats=repeats)
    return replace(levels, every=every)
