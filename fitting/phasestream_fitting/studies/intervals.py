"""From a simulation's results under a model and its refits to a confidence interval.

The refits lie around the fitted model as that lies around the truth (a parametric bootstrap). An
analysis of variance takes the replications' noise out of their results' variance, and puts in the
noise that the estimate has. Student's t then gives a margin.

The interval is that margin around the refits' mean, and around the estimate too. The refits' mean
may be larger, since they hold dependence that the trace could hide. That widens the margin as well,
but gives no cause to expect less than the estimate, so towards zero only a part of it is added.

Waits and losses vary by factors. Where all results have one sign, they are therefore taken on the
scale asinh(x / c), which is logarithmic above c and still has room for zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from phasestream.arrays import Floats
from phasestream.errors import PhasestreamError

FEWEST_REFITS = 2
_LINEAR_BELOW = 0.2  # c, as a share of the typical result
# These two were set on benchmarks/coverage.py.
_MODEL_FORM = 1.1  # on the trace's error, as refits cannot show how the model's form is wrong
_TOWARDS_ZERO = 2 / 3  # of the margin; the rest is about what hidden dependence adds to it


class StudyError(PhasestreamError, ValueError):
    """A study's settings or results are not valid."""


@dataclass(frozen=True)
class Interval:
    """An estimate, and the range that holds the true value with the probability `level`.

    `trace_share` is the part of the squared width that is due to the trace being short, and
    `simulation_share` the rest. They are None with one replication, or if no result differs.
    """

    estimate: float
    low: float
    high: float
    level: float
    trace_share: float | None

    @property
    def simulation_share(self) -> float | None:
        return None if self.trace_share is None else 1 - self.trace_share

    @property
    def advice(self) -> str:
        """Which would narrow the interval more: "measure more" or "run more"; "" if unknown."""
        if self.trace_share is None:
            return ""
        return "measure more" if self.trace_share >= 0.5 else "run more"


def checked_level(level: float) -> float:
    if not (isinstance(level, float) and 0.5 <= level < 1):
        raise StudyError(f"the level must be at least 0.5 and below 1, such as 0.95, not {level!r}")
    return level


def interval_of(
    fitted: Floats | None,
    refits: Sequence[Floats],
    level: float,
    *,
    paired: bool = False,
    signed: bool = False,
) -> Interval:
    """From the replications under the `fitted` model, if there are any, and under each refit.

    If `paired`, replication r may have had the same seed under every model. Unless `signed`,
    results that are never negative get no negative end.
    """
    means = np.array([runs.mean() for runs in refits])
    everything = np.concatenate([*refits, *([] if fitted is None else [fitted])])
    if not np.ptp(everything):
        only = float(everything[0])
        return Interval(only, only, only, level, None)
    scale = _Scale.of(means if fitted is None else np.append(means, fitted.mean()))
    scores, count = scale.forward(means), len(refits)
    noise = _Noise.of(
        [(x - m) * scale.slope(m) for x, m in zip(refits, means, strict=True)], paired
    )
    per_mean = float(np.mean([1 / len(runs) for runs in refits]))

    trace = _MODEL_FORM**2 * max(scores.var(ddof=1) - noise.own * per_mean, 0)
    # Without the fitted model the refits' mean stands in, and counts as no surer than one of them.
    centre = scores.mean() if fitted is None else scale.forward(fitted.mean())
    per_estimate = per_mean if fitted is None else 1 / len(fitted)
    own, common = noise.own * per_estimate, noise.common * per_estimate
    variance, freedom = trace + own + common, count - 1
    if common:  # Satterthwaite's rule; a few shared seeds say little about their own noise
        unsure = (trace + own) ** 2 / freedom + common**2 / (len(refits[0]) - 1)
        freedom = min(freedom, variance**2 / unsure)
    margins = np.array([-1, 1]) * special.stdtrit(freedom, (1 + level) / 2) * np.sqrt(variance)
    parts = np.where(scale.is_linear | (margins * centre >= 0), 1, _TOWARDS_ZERO)
    reach = np.append(scores.mean() + margins, centre + parts * margins)
    ends = np.array([reach.min(), centre, reach.max()])
    low, estimate, high = scale.back(ends).tolist()
    estimate = estimate if fitted is None else float(fitted.mean())
    low = low if signed or everything.min() < 0 else max(low, 0.0)
    share = float(trace / variance) if variance and max(map(len, refits)) > 1 else None
    return Interval(estimate, min(low, estimate), max(high, estimate), level, share)


@dataclass(frozen=True)
class _Scale:
    unit: float
    is_linear: bool

    @classmethod
    def of(cls, means: Floats) -> "_Scale":
        sizes = np.abs(means)
        typical = float(np.median(sizes) or sizes.mean() or 1.0)
        return cls(_LINEAR_BELOW * typical, bool(means.min() < 0 < means.max()))

    def forward(self, x: Floats) -> Floats:
        return x / self.unit if self.is_linear else np.arcsinh(x / self.unit)

    def slope(self, x: float) -> float:
        return 1 / float(np.hypot(self.unit, 0 if self.is_linear else x))

    def back(self, y: Floats) -> Floats:
        return self.unit * (y if self.is_linear else np.sinh(y.clip(-300, 300)))


@dataclass(frozen=True)
class _Noise:
    """The variance of one replication, in the part that its seed gives all models, and the rest."""

    common: float
    own: float

    @classmethod
    def of(cls, deviations: Sequence[Floats], paired: bool) -> "_Noise":
        freedom = sum(len(one) - 1 for one in deviations)
        whole = sum(float(one @ one) for one in deviations) / max(freedom, 1)
        if not (paired and freedom):
            return cls(0.0, whole)
        table = np.array(deviations)
        left = float(np.sum((table - table.mean(axis=0)) ** 2)) / (freedom - table.shape[1] + 1)
        return cls(max(whole - left, 0.0), min(left, whole))
