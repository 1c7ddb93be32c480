"""A short pattern that repeats within a clock's rates, such as stamps heaped on round minutes."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import set_fields
from phasestream.clock.profile import Profile, checked_length, checked_rates, repetitions
from phasestream.durations import Time
from phasestream.errors import ModelError

_MOST_CUTS = 2**16  # into which a ripple cuts a period


@dataclass(frozen=True, eq=False)
class Ripple:
    """The rates are multiplied by `factors`, over equal parts of each `every`.

    The factors are divided by their mean, so they move events and add none.
    """

    factors: ArrayLike
    every: Time

    def __post_init__(self) -> None:
        set_fields(self, factors=checked_rates(self.factors, "factors"))


def rippled(profile: Profile, ripple: Ripple, *, repeats: bool) -> Profile:
    """`ripple.every` must be a number."""
    factors, every = np.asarray(ripple.factors, dtype=np.float64), float(ripple.every)
    starts = repetitions(every, profile.length, _MOST_CUTS // len(factors), repeats=repeats)
    cuts = np.add.outer(starts, np.arange(len(factors)) * every / len(factors)).ravel()
    cut = profile.cut_at(cuts)
    parts = (np.searchsorted(cuts, cut.middles) - 1) % len(factors)
    factors = factors / factors.max()
    mean = np.cumsum(factors)[-1] / len(factors)
    return Profile(cut.edges, cut.rates * (factors / mean)[parts])


def checked_ripple(ripple: Ripple, unit: str, then: str | None) -> Ripple:
    if not isinstance(ripple, Ripple):
        raise ModelError(f"it must be a Ripple object, not {ripple!r}")
    if then == "hold":
        raise ModelError("a schedule that holds its last rate can have none")
    return replace(ripple, every=checked_length(ripple.every, unit, "every"))
