"""Sums over a column of any length, its log-likelihood among them."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate

from phasestream.arrays import Floats
from phasestream.marginals.discrete import DiscretePhaseType
from phasestream.marginals.empirical import Empirical
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.parametric import Gamma
from phasestream.marginals.phase_type import PhaseType
from phasestream_fitting.result import FitError

_CHUNK_ROWS = 2**16
_SPLINE_KNOTS = 8192
_Costly = PhaseType | HyperErlang | Gamma


def check_size(values: Floats) -> float:
    """The largest magnitude, if squares and their sums stay within the range of floats."""
    size = max(-float(values.min()), float(values.max()))
    if size > 1e100 or 0 < size < 1e-100:
        raise FitError(f"values of size {size:g} are too extreme to compute with; rescale them")
    return size


def average(function: Callable[[Floats], Floats], values: Floats) -> float:
    """The mean of function(values), without an array of their size."""
    chunks = np.array_split(values, 1 + len(values) // _CHUNK_ROWS)
    return sum(float(function(chunk).sum()) for chunk in chunks) / len(values)


def mean_and_deviation(values: Floats) -> tuple[float, float]:
    first = float(values[0])  # so that a constant has exactly no deviation
    mean = first + average(lambda x: x - first, values)
    return mean, float(np.sqrt(average(lambda x: (x - mean) ** 2, values)))


def log_likelihood(marginal: Marginal, values: Floats) -> float | None:
    """Of the values as independent draws; None for a distribution with no density."""
    if isinstance(marginal, Empirical):
        return None
    if isinstance(marginal, DiscretePhaseType):
        distinct, counts = np.unique(values, return_counts=True)
        return float(counts @ marginal.logpdf(distinct))
    logpdf: Callable[[Floats], Floats] = marginal.logpdf
    if isinstance(marginal, _Costly) and len(values) > _CHUNK_ROWS and values.min() >= 0:
        logpdf = _interpolated(marginal, values)
    return len(values) * average(logpdf, values)


def _interpolated(marginal: Marginal, values: Floats) -> Callable[[Floats], Floats]:
    """log f is smooth in log x, so a spline has it to about 1e-9, at a fraction of the cost."""
    low, high = values.min(where=values > 0, initial=np.inf), values.max()
    if not high > 1.001 * low:
        return marginal.logpdf
    knots = np.linspace(np.log(low), np.log(high), _SPLINE_KNOTS)
    heights, at_zero = marginal.logpdf(np.exp(knots)), marginal.logpdf(0.0)
    if not np.isfinite(heights).all():
        return marginal.logpdf
    spline = interpolate.CubicSpline(knots, heights)
    return lambda x: np.where(x > 0, spline(np.log(np.maximum(x, low))), at_zero)
