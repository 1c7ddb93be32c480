"""A column: a named marginal, and the way in which a normal score picks its variate."""

import math
from dataclasses import dataclass
from typing import Literal

from phasestream.arrays import set_fields
from phasestream.errors import ModelError
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.marginal import Marginal

Coupling = Literal["series", "inversion"]


@dataclass(frozen=True, eq=False, init=False)
class Column:
    """With the "series" coupling, the score picks an elementary series, which is then drawn
    independently. With "inversion", the variate is the quantile at Φ(score). The default is
    "series" for a marginal that has them.
    """

    name: str
    marginal: Marginal
    coupling: Coupling
    unit: str

    def __init__(
        self, name: str, marginal: Marginal, coupling: Coupling | None = None, unit: str = ""
    ) -> None:
        if not (isinstance(name, str) and name and isinstance(unit, str)):
            raise ModelError("a column's name and unit must be text, and its name not empty")
        if not isinstance(marginal, Marginal):
            raise ModelError(f"column {name} needs a phasestream marginal, not {marginal!r}")
        if coupling not in (None, "series", "inversion"):
            raise ModelError(f"coupling must be series or inversion, not {coupling!r}")
        if coupling == "series" and not marginal.elementary_series:
            raise ModelError(
                f"the series coupling needs an acyclic phase-type marginal, and this "
                f"{marginal.family} is none; use inversion for column {name}"
            )
        try:
            finite = math.isfinite(marginal.moment(2) + marginal.variance)
        except OverflowError:
            finite = False
        if not finite:
            raise ModelError(f"the variance of column {name} is too large to hold in a float")
        coupling = coupling or ("series" if marginal.elementary_series else "inversion")
        set_fields(self, name=name, marginal=marginal, coupling=coupling, unit=unit)

    @property
    def labels(self) -> tuple[str, ...]:
        """For a column of text, what the values 0, 1, … stand for; else empty."""
        return self.marginal.labels if isinstance(self.marginal, Categorical) else ()
