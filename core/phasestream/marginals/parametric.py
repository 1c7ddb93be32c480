"""The textbook distributions, for the inversion coupling."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats, checked_number, set_fields
from phasestream.errors import ModelError
from phasestream.marginals.johnson import Johnson
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.positive import Evaluation, PositiveMarginal
from phasestream.marginals.transform import Formula, Table

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def _check_positive(marginal: PositiveMarginal, *names: str) -> None:
    """Check the parameters that must be positive, and the atom."""
    values = {name: checked_number(getattr(marginal, name), name, positive=True) for name in names}
    atom = checked_number(marginal.zero_probability, "zero_probability")
    if not 0 <= atom < 1:
        raise ModelError(f"zero_probability must be at least 0 and below 1, not {atom:g}")
    set_fields(marginal, zero_probability=atom, **values)


def _weibull(x: Floats, shape: float, scale: float) -> Evaluation:
    log_power = np.minimum(shape * (np.log(x) - math.log(scale)), 700)
    power = np.exp(log_power)
    return Evaluation(
        -np.expm1(-power), np.exp(-power), math.log(shape) - np.log(x) + log_power - power
    )


@dataclass(frozen=True)
class Exponential(PositiveMarginal):
    family: ClassVar[str] = "exponential"
    rate: float
    zero_probability: float = 0.0

    def __post_init__(self) -> None:
        _check_positive(self, "rate")

    def _evaluate(self, x: Floats) -> Evaluation:
        return _weibull(x, 1.0, 1 / self.rate)

    def _positive_moment(self, order: int) -> float:
        return float(special.gamma(order + 1) / np.power(self.rate, order))


@dataclass(frozen=True)
class Weibull(PositiveMarginal):
    """P(X > x) = exp(−(x / scale)^shape)."""

    family: ClassVar[str] = "weibull"
    shape: float
    scale: float
    zero_probability: float = 0.0

    def __post_init__(self) -> None:
        _check_positive(self, "shape", "scale")

    def _evaluate(self, x: Floats) -> Evaluation:
        return _weibull(x, self.shape, self.scale)

    def _positive_moment(self, order: int) -> float:
        return float(np.power(self.scale, order) * special.gamma(1 + order / self.shape))

    def _variance(self) -> float:
        # The moments of a nearly constant variate cancel; the quadrature's terms do not.
        return Marginal._variance(self) if self.shape > 100 else super()._variance()


@dataclass(frozen=True)
class Gamma(PositiveMarginal):
    """The mean is shape · scale."""

    family: ClassVar[str] = "gamma"
    shape: float
    scale: float
    zero_probability: float = 0.0

    def __post_init__(self) -> None:
        _check_positive(self, "shape", "scale")

    def _evaluate(self, x: Floats) -> Evaluation:
        return evaluate_gamma(x, self.shape, self.scale)

    def _positive_moment(self, order: int) -> float:
        return float(np.power(self.scale, order) * special.poch(self.shape, order))

    def _positive_variance(self) -> float:
        return self.shape * self.scale * self.scale


def evaluate_gamma(x: Floats, shape: float, scale: float) -> Evaluation:
    y = np.minimum(x / scale, 1e305)
    if shape < 1e4:
        log_y = np.log(x) - math.log(scale)
        log_density = (shape - 1) * log_y - y - special.gammaln(shape) - math.log(scale)
    else:  # Stirling's series, as the terms above would cancel
        excess = y / shape - 1
        height = 0.5 * math.log(shape) - _LOG_ROOT_2PI - 1 / (12 * shape)
        log_density = shape * (np.log1p(excess) - excess) + height - np.log(x)
    return Evaluation(special.gammainc(shape, y), special.gammaincc(shape, y), log_density)


@dataclass(frozen=True)
class Lognormal(PositiveMarginal):
    """log X is normal with mean `mu` and standard deviation `sigma`."""

    family: ClassVar[str] = "lognormal"
    mu: float
    sigma: float
    zero_probability: float = 0.0

    def __post_init__(self) -> None:
        _check_positive(self, "sigma")
        set_fields(self, mu=checked_number(self.mu, "mu"))

    def _evaluate(self, x: Floats) -> Evaluation:
        z = (np.log(x) - self.mu) / self.sigma
        log_density = -0.5 * z * z - np.log(x) - math.log(self.sigma) - _LOG_ROOT_2PI
        return Evaluation(special.ndtr(z), special.ndtr(-z), log_density)

    def _positive_moment(self, order: int) -> float:
        return float(np.exp(order * self.mu + 0.5 * np.square(order * self.sigma)))

    def _positive_variance(self) -> float:
        return float(np.square(self._positive_moment(1)) * np.expm1(self.sigma * self.sigma))

    def _build_transform(self) -> Formula | Table:
        if self.zero_probability:
            return super()._build_transform()
        return Formula("exp", a=self.mu, b=self.sigma)


@dataclass(frozen=True)
class Uniform(Marginal):
    family: ClassVar[str] = "uniform"
    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = checked_number(self.low, "low"), checked_number(self.high, "high")
        if not low < high:
            raise ModelError(f"low must be below high, but they are {low:g} and {high:g}")
        set_fields(self, low=low, high=high)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.clip((np.asarray(x, dtype=float) - self.low) / (self.high - self.low), 0, 1)

    def ccdf(self, x: ArrayLike) -> Floats:
        return np.clip((self.high - np.asarray(x, dtype=float)) / (self.high - self.low), 0, 1)

    def logpdf(self, x: ArrayLike) -> Floats:
        points = np.asarray(x, dtype=float)
        inside = (points >= self.low) & (points <= self.high)
        return np.where(inside, -math.log(self.high - self.low), -np.inf)

    def _build_transform(self) -> Formula:
        return Formula("phi", shift=self.low, scale=self.high - self.low)


@dataclass(frozen=True)
class Normal(Marginal):
    """The marginal of a plain ARMA process, with a policy for negative values.

    "keep" leaves them, "zero" replaces them by 0, and "drop" leaves out their rows. The
    functions and moments here are those of the values that remain.
    """

    family: ClassVar[str] = "normal"
    mu: float
    sigma: float
    negative: Literal["keep", "drop", "zero"] = "keep"

    def __post_init__(self) -> None:
        sigma = checked_number(self.sigma, "sigma", positive=True)
        set_fields(self, mu=checked_number(self.mu, "mu"), sigma=sigma)
        if self.negative not in ("keep", "drop", "zero"):
            raise ModelError(f"negative must be keep, drop or zero, not {self.negative!r}")
        if self._dropped > 0.9:
            raise ModelError(f"negative 'drop' would leave out {self._dropped:.0%} of the rows")

    @property
    def negative_share(self) -> float:
        """The probability of a negative value, before the policy acts."""
        return float(special.ndtr(-self.mu / self.sigma))

    @property
    def _dropped(self) -> float:
        return self.negative_share if self.negative == "drop" else 0.0

    @cached_property
    def _undropped(self) -> Johnson:
        return Johnson("SN", 0, 1, self.mu, self.sigma, 0 if self.negative == "zero" else None)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.maximum(self._undropped.cdf(x) - self._dropped, 0) / (1 - self._dropped)

    def ccdf(self, x: ArrayLike) -> Floats:
        return np.minimum(self._undropped.ccdf(x) / (1 - self._dropped), 1)

    def logpdf(self, x: ArrayLike) -> Floats:
        gone = (np.asarray(x) < 0) & (self.negative == "drop")
        return np.where(gone, -np.inf, self._undropped.logpdf(x) - math.log1p(-self._dropped))

    def from_normal(self, z: ArrayLike) -> Floats:
        if not self._dropped:
            return super().from_normal(z)
        log_above = special.log_ndtr(-np.asarray(z, dtype=float)) + math.log1p(-self._dropped)
        return np.maximum(super().from_normal(-special.ndtri_exp(log_above)), 0)

    def _build_transform(self) -> Formula:
        return self._undropped._build_transform()  # the sampler does the dropping
