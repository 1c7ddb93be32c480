"""One column's marginal: the fit that was asked for, and what is to be said about it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.errors import ModelError
from phasestream.gaussian.column import Column, Coupling
from phasestream.marginals.discrete import Categorical, DiscretePhaseType
from phasestream.marginals.empirical import Empirical
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.johnson import Johnson
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.parametric import Normal
from phasestream.marginals.phase_type import PhaseType
from phasestream_fitting.em import convergence_note
from phasestream_fitting.marginals import discrete, parametric
from phasestream_fitting.marginals.empirical import fit_empirical
from phasestream_fitting.marginals.hyper_erlang import fit_hyper_erlang
from phasestream_fitting.marginals.johnson import fit_johnson
from phasestream_fitting.marginals.likelihood import check_size, log_likelihood, mean_and_deviation
from phasestream_fitting.marginals.moment_matching import fit_moments
from phasestream_fitting.marginals.ranking import (
    FEWEST_DISTINCT,
    kolmogorov_distance,
    ranked_families,
)
from phasestream_fitting.result import FitError, Progress
from phasestream_fitting.trace import Trace

Negative = Literal["keep", "drop", "zero"]

_WITHOUT_OPTIONS: dict[str, Callable[[Floats], Marginal]] = {
    "categorical": discrete.fit_categorical,
    "empirical": fit_empirical,
    "exponential": parametric.fit_exponential,
    "gamma": parametric.fit_gamma,
    "lognormal": parametric.fit_lognormal,
    "weibull": parametric.fit_weibull,
    "uniform": parametric.fit_uniform,
    "johnson": fit_johnson,
    "johnson-su": lambda values: fit_johnson(values, ("SU",)),
    "johnson-sb": lambda values: fit_johnson(values, ("SB",)),
    "johnson-sl": lambda values: fit_johnson(values, ("SL",)),
    "johnson-sn": lambda values: fit_johnson(values, ("SN",)),
}
CONTINUOUS_PHASE_TYPES = ("hyper-erlang", "hyper-exponential", "aph")
FAMILIES = (*CONTINUOUS_PHASE_TYPES, "discrete", "normal", *_WITHOUT_OPTIONS, "best")
_NEED_SPREAD = ("gamma", "lognormal", "weibull")  # among the values above zero
_NEVER_NEGATIVE = (*CONTINUOUS_PHASE_TYPES, "exponential", *_NEED_SPREAD)
_USUAL_PHASES = 5  # of a hyper-exponential or an APH
_PROBES = np.linspace(-3.1, 3.3, 16)  # normal scores at which a marginal is tried for fractions
_FAR = 1.36  # over √rows: a Kolmogorov distance that even a given distribution passes only in 5%
_RESOLUTION = 1e-12  # values that differ by less, for their size, differ by rounding


@dataclass(frozen=True)
class ColumnOptions:
    marginal: str | Marginal  # a family to fit, or a distribution to take as it is
    coupling: Coupling | None = None
    phases: int | None = None
    shapes: tuple[int, ...] | None = None
    bin_width: float | None = None
    negative: Negative | None = None


@dataclass(frozen=True, eq=False)
class ColumnFit:
    column: Column
    log_likelihood: float | None
    note: str
    warnings: tuple[str, ...]
    converged: bool = True


class _Fitted(NamedTuple):
    marginal: Marginal
    remark: str = ""
    converged: bool | None = None  # None unless it was fitted by EM


def fit_column(trace: Trace, index: int, options: ColumnOptions, progress: Progress) -> ColumnFit:
    """A text column's labels keep the order that they have in `trace`."""
    name, values, labels = trace.names[index], trace.values[:, index], trace.labels[index]
    progress(f"{name}: fitting the marginal")
    width = options.bin_width
    try:
        fitted = discrete.bin_midpoints(values, width) if width else values
        if labels:
            counts = np.bincount(values.astype(np.intp), minlength=len(labels))
            found = _Fitted(Categorical(counts / len(values), labels=labels))
        else:
            found = _marginal(fitted, options, lambda step: progress(f"{name}: {step}"))
        column = Column(name, found.marginal, options.coupling, trace.units[index])
    except (FitError, ModelError) as error:
        raise FitError(f"column {name}: {error}") from None
    marginal, bins = found.marginal, f", in bins of width {width:g}" if width else ""
    parts = [f"{name}: {_describe(marginal)}{found.remark}{bins}"]
    warnings = _warnings(column, values)
    if options.marginal == "best" and not isinstance(marginal, Categorical):
        distance = kolmogorov_distance(marginal, values)
        if distance > _FAR / math.sqrt(len(values)):
            warnings.append(
                f"{name}: even the best family does not fit: its distribution function is off by "
                f"up to {distance:.3f}; --marginal empirical follows any shape"
            )
    with np.errstate(all="ignore"):
        likelihood = log_likelihood(marginal, fitted)
        if likelihood is not None and not math.isfinite(likelihood):
            likelihood = None
            warnings.append(_without_likelihood(column, fitted))
    if likelihood is not None:
        parts.append(f"log-likelihood {likelihood:.1f}")
    if found.converged is not None:
        parts.append(convergence_note(found.converged))
    if not (values % 1).any() and (marginal.from_normal(_PROBES) % 1).any():
        parts.append(
            "it draws fractions of the trace's whole numbers (--marginal empirical does not)"
        )
    converged = found.converged is not False
    return ColumnFit(column, likelihood, "; ".join(parts), tuple(warnings), converged)


def _marginal(values: Floats, options: ColumnOptions, progress: Progress) -> _Fitted:
    family, phases, shapes = options.marginal, options.phases, options.shapes
    if isinstance(family, Marginal):
        return _Fitted(family, ", as given")
    low, high, size = float(values.min()), float(values.max()), check_size(values)
    if high - low <= _RESOLUTION * size:
        return _Fitted(discrete.fit_categorical(values), ", as the column is constant")
    if low < 0 and family in _NEVER_NEGATIVE:
        raise FitError(
            f"it has negative values, down to {low:g}, and {family} gives none; "
            "take --marginal empirical, johnson or normal for it"
        )
    least_positive = values.min(where=values > 0, initial=np.inf)
    if family in _NEED_SPREAD and high - least_positive <= _RESOLUTION * size:
        return _Fitted(discrete.fit_categorical(values), ", as only one value besides 0 occurs")
    if family == "best":
        return _best(values, progress)
    if family == "hyper-exponential":
        shapes = (1,) * (phases or _USUAL_PHASES)
    if family in ("hyper-erlang", "hyper-exponential"):
        mixed = fit_hyper_erlang(values, phases, shapes=shapes, progress=progress)
        return _Fitted(mixed.distribution, converged=mixed.converged)
    if family == "discrete":
        counted = discrete.fit_discrete(
            values, phases, shapes=shapes, step=options.bin_width, progress=progress
        )
        return _Fitted(counted.distribution, converged=counted.converged)
    if family == "aph":
        matched = fit_moments(values, phases or _phases_for_spread(values), progress=progress)
        errors = ", ".join(f"{abs(error):.1%}" for error in matched.errors)
        return _Fitted(matched.distribution, f", whose first moments are off by {errors}")
    if family == "normal":
        return _Fitted(Normal(*mean_and_deviation(values), options.negative or "keep"))
    if family == "empirical" and options.coupling == "series" and not (values % 1).any():
        family = "categorical"  # the form of whole numbers that has elementary series
    return _Fitted(_WITHOUT_OPTIONS[family](values))


def _best(values: Floats, progress: Progress) -> _Fitted:
    if len(np.unique(values)) < FEWEST_DISTINCT:
        return _Fitted(discrete.fit_categorical(values), ", as so few values have no shape")
    ranking = ranked_families(values, progress)
    marginal = ranking[0].marginal
    if isinstance(marginal, Normal) and values.min() >= 0:
        marginal = replace(marginal, negative="zero")
    return _Fitted(marginal, f", the best of {len(ranking)} families")


def _without_likelihood(column: Column, values: Floats) -> str:
    distinct, counts = np.unique(values, return_counts=True)
    lost = ~np.isfinite(column.marginal.logpdf(distinct))
    example = f", such as {distinct[lost][-1]:g}" if lost.any() else ""
    return (
        f"{column.name}: the marginal all but never draws {counts[lost].sum():,} of the trace's "
        f"values{example}, so it has no log-likelihood"
    )


def _phases_for_spread(values: Floats) -> int:
    """No phase-type distribution with n phases has a squared variation below 1 / n."""
    mean, deviation = mean_and_deviation(values)
    return int(np.clip(math.ceil(1.5 * (mean / deviation) ** 2), _USUAL_PHASES, 30))


def _describe(marginal: Marginal) -> str:
    text = marginal.family
    if isinstance(marginal, HyperErlang) and marginal.phases == len(marginal.shapes) > 1:
        text = f"hyper-exponential of order {marginal.phases}"
    elif isinstance(marginal, HyperErlang):
        text += f" with shapes {','.join(map(str, marginal.shapes))}"
    elif isinstance(marginal, PhaseType | DiscretePhaseType):
        text += f" of order {marginal.phases}"
    elif isinstance(marginal, Categorical):
        what = "label" if marginal.labels else "value"
        text += f" with {marginal.phases} {what}{'s' * (marginal.phases > 1)}"
    elif isinstance(marginal, Empirical):
        text += f" with {len(marginal.values)} quantiles"
        if marginal.step:
            text += ", whole numbers" if marginal.step == 1 else f", multiples of {marginal.step:g}"
    elif isinstance(marginal, Johnson):
        text += f" {marginal.form}"
    atom = getattr(marginal, "zero_probability", 0.0)
    return f"{text}, {100 * atom:.3g}% zeros" if atom else text


def _warnings(column: Column, values: Floats) -> list[str]:
    name, marginal, found = column.name, column.marginal, []
    if isinstance(marginal, Normal) and (share := marginal.negative_share) >= 1e-9:
        fate = {
            "keep": "they are kept; --negative drop or zero removes them",
            "drop": "their rows are dropped, which changes the moments and correlations",
            "zero": "they are replaced by 0, which changes the moments and correlations",
        }[marginal.negative]
        if marginal.negative != "keep" or values.min() >= 0:
            found.append(f"{name}: {100 * share:.3g}% of the normal's values are negative; {fate}")
    mean, deviation = mean_and_deviation(values)
    spread, misses = math.sqrt(marginal.variance), []
    if abs(marginal.mean - mean) > 0.05 * max(abs(mean), deviation * (values.min() < 0)):
        misses.append(f"mean is {marginal.mean:.4g} (trace: {mean:.4g})")
    if abs(spread - deviation) > max(0.25 * spread, 0.25 * deviation, _RESOLUTION * abs(mean)):
        misses.append(f"standard deviation is {spread:.4g} (trace: {deviation:.4g})")
    if misses:
        advice = (
            "" if marginal.family == "empirical" else "; --marginal empirical follows any shape"
        )
        found.append(f"{name}: the marginal's {' and its '.join(misses)}{advice}")
    return found
