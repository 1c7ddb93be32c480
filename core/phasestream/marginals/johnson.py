"""The Johnson system of distributions (Biometrika 36, 1949)."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats, checked_number, set_fields
from phasestream.errors import ModelError
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.transform import Formula

_LINKS: dict[str, Literal["sinh", "logistic", "exp", "identity"]] = {
    "SU": "sinh",
    "SB": "logistic",
    "SL": "exp",
    "SN": "identity",
}


@dataclass(frozen=True)
class Johnson(Marginal):
    """gamma + delta · f((X − xi) / scale) is standard normal.

    f is asinh for SU, logit for SB, log for SL and the identity for SN. Values below `minimum`
    are raised to it, which keeps gaps from being negative.
    """

    family: ClassVar[str] = "johnson"
    form: Literal["SU", "SB", "SL", "SN"]
    gamma: float
    delta: float
    xi: float
    scale: float
    minimum: float | None = None

    def __post_init__(self) -> None:
        if self.form not in _LINKS:
            raise ModelError(f"form must be SU, SB, SL or SN, not {self.form!r}")
        set_fields(
            self,
            gamma=checked_number(self.gamma, "gamma"),
            delta=checked_number(self.delta, "delta", positive=True),
            xi=checked_number(self.xi, "xi"),
            scale=checked_number(self.scale, "scale", positive=True),
            minimum=None if self.minimum is None else checked_number(self.minimum, "minimum"),
        )

    @property
    def _floor(self) -> float:
        return -np.inf if self.minimum is None else self.minimum

    def _score(self, x: Floats) -> tuple[Floats, Floats]:
        """The normal score of x, and log f′."""
        y = (x - self.xi) / self.scale
        with np.errstate(divide="ignore"):
            if self.form == "SU":
                f, log_slope = np.arcsinh(y), -np.log(np.hypot(1, y))
            elif self.form == "SB":
                y = np.clip(y, 0, 1)
                f, log_slope = special.logit(y), -np.log(y) - np.log1p(-y)
            elif self.form == "SL":
                f = np.log(np.maximum(y, 0))
                log_slope = -f
            else:
                f, log_slope = y, np.zeros_like(y)
        return self.gamma + self.delta * f, np.where(np.isfinite(f), log_slope, 0)

    def cdf(self, x: ArrayLike) -> Floats:
        points = np.asarray(x, dtype=float)
        return np.where(points < self._floor, 0.0, special.ndtr(self._score(points)[0]))

    def ccdf(self, x: ArrayLike) -> Floats:
        points = np.asarray(x, dtype=float)
        return np.where(points < self._floor, 1.0, special.ndtr(-self._score(points)[0]))

    def logpdf(self, x: ArrayLike) -> Floats:
        points = np.asarray(x, dtype=float)
        z, log_slope = self._score(points)
        height = math.log(self.delta / self.scale / math.sqrt(2 * math.pi))
        density = np.where(
            points == self._floor, special.log_ndtr(z), height + log_slope - z * z / 2
        )
        return np.where(points < self._floor, -np.inf, density)

    def _build_transform(self) -> Formula:
        a, b = -self.gamma / self.delta, 1 / self.delta
        return Formula(_LINKS[self.form], self.xi, self.scale, a, b, self._floor)
