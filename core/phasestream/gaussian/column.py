"""A column of a Gaussian model: a named marginal, and the way a score picks its variate."""

from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from phasestream.arrays import checked_array, set_fields
from phasestream.column import PlainColumn
from phasestream.errors import ModelError
from phasestream.kernels.blur import LEVELS
from phasestream.marginals.marginal import Marginal

Coupling = Literal["series", "inversion"]
BLUR_RANGE = 0.1, 3.0  # in which the blur's table keeps its accuracy


@dataclass(frozen=True, eq=False, init=False)
class Column(PlainColumn):
    """With the "series" coupling, the score picks an elementary series, which is then drawn
    independently. With "inversion", the variate is the quantile at Φ(score). The default is
    "series" for a marginal that has them.

    `blur` loosens inversion where a trace calls for it: independent noise with these standard
    deviations, at the scores −2, −1, 0, 1 and 2, is added first. The marginal is unchanged.
    """

    coupling: Coupling = "inversion"
    blur: tuple[float, ...] = ()

    def __init__(
        self,
        name: str,
        marginal: Marginal,
        coupling: Coupling | None = None,
        unit: str = "",
        *,
        blur: ArrayLike = (),
    ) -> None:
        super().__init__(name, marginal, unit)
        if coupling not in (None, "series", "inversion"):
            raise ModelError(f"coupling must be series or inversion, not {coupling!r}")
        if coupling == "series" and not marginal.elementary_series:
            raise ModelError(
                f"the series coupling needs an acyclic phase-type marginal, and this "
                f"{marginal.family} is none; use inversion for column {name}"
            )
        coupling = coupling or ("series" if marginal.elementary_series else "inversion")
        set_fields(self, coupling=coupling, blur=tuple(checked_array(blur, "blur", 1).tolist()))
        if self.blur:
            self._check_blur()

    def _check_blur(self) -> None:
        low, high = BLUR_RANGE
        if len(self.blur) != LEVELS or not low <= min(self.blur) <= max(self.blur) <= high:
            raise ModelError(f"blur must be {LEVELS} numbers from {low:g} to {high:g}")
        if self.coupling != "inversion" or getattr(self.marginal, "negative", "") == "drop":
            raise ModelError("blur needs the inversion coupling, and no rows dropped")
