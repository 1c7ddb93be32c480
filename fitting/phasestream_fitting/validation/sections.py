"""The sections that only some traces have. Each is a function of the comparison, listed here."""

from collections.abc import Callable

from phasestream_fitting.validation import classes, identities
from phasestream_fitting.validation.comparison import Comparison
from phasestream_fitting.validation.tables import Section

_BUILDERS: tuple[Callable[[Comparison], Section | None], ...] = (
    classes.section,
    identities.section,
)


def sections_of(comparison: Comparison) -> list[Section]:
    return [section for build in _BUILDERS if (section := build(comparison))]
