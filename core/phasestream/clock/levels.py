"""Busy days, quiet days and closed days: a random factor on a clock's rates."""

import math
from dataclasses import asdict, dataclass, replace
from statistics import NormalDist

from phasestream.arrays import checked_number, set_fields
from phasestream.clock.profile import checked_length, repetitions
from phasestream.documents import Document
from phasestream.durations import Time, duration_text
from phasestream.errors import ModelError

MOST_LEVELS = 400  # in one period: a year of days
MOST_VARIATION, MOST_CORRELATION, MOST_CLOSED = 3.0, 0.999, 0.9
_LEAST_FACTOR = 1e-12  # stands for 0, by which the sampler cannot divide

Law = tuple[float, float, float, float, float]


@dataclass(frozen=True)
class Levels:
    """A lognormal factor with mean 1, drawn anew at each multiple of `every`.

    `variation` is its coefficient of variation, and `correlation` that of the logarithms of
    successive factors. `every` is by default the whole period or schedule.

    The lowest share `closed` of the draws are closed days: they have `closed_rate` times the
    usual rate. The other days are that much busier, so the mean stays 1.
    """

    variation: float
    every: Time | None = None
    correlation: float = 0.0
    closed: float = 0.0
    closed_rate: float = 0.0

    def __post_init__(self) -> None:
        limits = {"variation": MOST_VARIATION, "correlation": MOST_CORRELATION}
        for name, most in (limits | {"closed": MOST_CLOSED, "closed_rate": 1}).items():
            value = checked_number(getattr(self, name), name)
            if not 0 <= value <= most:
                raise ModelError(f"{name} must be between 0 and {most:g}, not {value:g}")
            set_fields(self, **{name: value})


def law_of(levels: Levels) -> Law:
    """For a draw's normal score: the factor's σ and the scores' correlation; the score below which
    a day is closed, and its factor; and the multiple of the lognormal factor on other days.
    """
    sigma = math.sqrt(math.log1p(levels.variation**2))
    if not levels.closed:
        return sigma, levels.correlation, -math.inf, 0.0, 1.0
    normal, rate = NormalDist(), max(levels.closed_rate, _LEAST_FACTOR)
    bound = normal.inv_cdf(levels.closed)
    scale = 1 / (levels.closed * rate + normal.cdf(sigma - bound))
    return sigma, levels.correlation, bound, scale * rate, scale


def levels_document(levels: Levels) -> Document:
    unused = () if levels.closed else ("closed", "closed_rate")
    return {key: value for key, value in asdict(levels).items() if key not in unused}


def levels_lines(levels: Levels, unit: str) -> list[str]:
    """`levels.every` must be a number."""
    every, lines = duration_text(float(levels.every or 0), unit), []
    if levels.variation or not levels.closed:
        lines.append(f"a random factor varies the rate by {levels.variation:.0%} every {every}")
    if levels.closed:
        rate = f"{levels.closed_rate:.0%} of the usual rate"
        lines.append(f"{levels.closed:.1%} of the stretches of {every} are closed, with {rate}")
    return lines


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
