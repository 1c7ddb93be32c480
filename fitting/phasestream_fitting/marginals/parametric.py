"""The textbook distributions, by maximum likelihood. Zeros become an atom."""

import math

import numpy as np
from scipy import optimize, special

from phasestream.arrays import Floats
from phasestream.marginals.parametric import Exponential, Gamma, Lognormal, Uniform, Weibull
from phasestream_fitting.marginals.likelihood import average, mean_and_deviation


def _positives(values: Floats) -> tuple[Floats, float]:
    """A copy of the values above zero, and the share of the others."""
    positives = values[values > 0]
    return positives, 1 - len(positives) / len(values)


def fit_exponential(values: Floats) -> Exponential:
    positives, atom = _positives(values)
    return Exponential(1 / float(positives.mean()), atom)


def fit_lognormal(values: Floats) -> Lognormal:
    positives, atom = _positives(values)
    return Lognormal(*mean_and_deviation(np.log(positives, out=positives)), atom)


def fit_gamma(values: Floats) -> Gamma:
    """The shape solves log k − ψ(k) = log(mean x) − mean(log x)."""
    positives, atom = _positives(values)
    mean = float(positives.mean())
    # Each term is at least 0, so nothing cancels in a nearly constant column.
    spread = average(lambda x: (x / mean - 1) - np.log(x / mean), positives)
    if spread < 1e-6:
        shape = (mean / mean_and_deviation(positives)[1]) ** 2
    else:
        shape = optimize.brentq(
            lambda k: math.log(k) - special.digamma(k) - spread, 0.4 / spread, 1.1 / spread
        )
    return Gamma(shape, mean / shape, atom)


def fit_weibull(values: Floats) -> Weibull:
    """The shape k solves Σ xᵏ·log x / Σ xᵏ − 1/k = mean(log x)."""
    logs, atom = _positives(values)
    top = float(np.log(logs, out=logs).max())
    logs -= top  # so that no power overflows
    centre, deviation = mean_and_deviation(logs)

    def power_mean(shape: float) -> float:
        return average(lambda y: np.exp(shape * y), logs)

    def surplus(log_shape: float) -> float:
        shape = math.exp(log_shape)
        return (
            average(lambda y: y * np.exp(shape * y), logs) / power_mean(shape) - 1 / shape - centre
        )

    low = -math.log(-centre) - 0.01  # the surplus is negative up to here
    high = max(low, -math.log(deviation)) + 1
    while surplus(high) < 0:
        low, high = high, high + 1
    shape = math.exp(optimize.brentq(surplus, low, high, xtol=1e-10))
    return Weibull(shape, math.exp(top + math.log(power_mean(shape)) / shape), atom)


def fit_uniform(values: Floats) -> Uniform:
    return Uniform(float(values.min()), float(values.max()))
