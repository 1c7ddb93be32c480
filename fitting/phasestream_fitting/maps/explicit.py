"""The MAP(2) with three given moments and a given lag 1 correlation, in closed form.

The marginal is a slow phase with probability p, followed by a fast one; α is the ratio of their
means. The correlation at lag k is γᵏ·(m₂/2 − m₁²)/(m₂ − m₁²). D1 has one canonical form for each
sign of γ (Bodrog, Heindl, Horváth and Telek, 2008), which together cover every MAP(2).
"""

import math

from phasestream.markovian.process import MarkovianArrivalProcess
from phasestream_fitting.result import FitError

_SLACK = 1e-9  # a value this near a bound counts as on it
_SLOWEST_DECAY = 1 - 1e-9  # at 1 the chain is reducible


def explicit_map(
    moments: tuple[float, float, float], correlation: float
) -> MarkovianArrivalProcess:
    mean = moments[0]
    second, third = moments[1] / mean / mean, moments[2] / mean / mean / mean
    _check_moments(second - 1, third)
    if abs(second - 2) <= _SLACK:
        _check_correlation(correlation, 0.0, 0.0)
        return MarkovianArrivalProcess([[-1 / mean]], [[1 / mean]])
    # The phases' means are the roots of x² − total·x + product.
    total = (third / 6 - second / 2) / (second / 2 - 1)
    product = total - second / 2
    slow = (total + math.sqrt(max(total * total - 4 * product, 0))) / 2
    fast = min(product / slow, slow)
    p, alpha = min((1 - fast) / slow, 1), fast / slow

    scale = (second / 2 - 1) / (second - 1)
    least, most = _decay_range(p, alpha)
    _check_correlation(correlation, *sorted([scale * least, scale * most]))
    decay = min(max(correlation / scale, least), most)
    if decay >= 0:
        middle = 1 - p + decay * (alpha + p)
        larger = (middle + math.sqrt(max(middle * middle - 4 * alpha * decay, 0))) / 2
        a = min(decay / larger, 1) if decay else 0.0
        leaving = min(p * (1 - decay) / (1 - a * alpha), 1)
        d1 = [[a / slow, 0], [leaving / fast, (1 - leaving) / fast]]
    else:
        b = min(p - decay * (p + alpha), 1)
        a = min(-decay / b, 1)
        d1 = [[0, a / slow], [b / fast, (1 - b) / fast]]
    d0 = [[-1 / slow, (1 - a) / slow], [0, -1 / fast]]
    return MarkovianArrivalProcess(*([[x / mean for x in row] for row in d] for d in (d0, d1)))


def _decay_range(p: float, alpha: float) -> tuple[float, float]:
    """The γ for which the entries of D1 are real and not negative."""
    least = -(1 - p) / (p + alpha)
    if p + alpha < 1:  # the squared coefficient of variation is above 1
        return max(least, -p / (1 - p - alpha)), _SLOWEST_DECAY
    root = (math.sqrt(alpha) - math.sqrt(p * (p + alpha - 1))) / (p + alpha)
    return least, min(root * root, _SLOWEST_DECAY)


def _outside(quantity: str, bounds: str, value: float) -> FitError:
    return FitError(
        f"a MAP(2) needs {quantity} {bounds}, not {value:.6g}; "
        "use the method two-step or em, with more phases"
    )


def _check_moments(variation: float, third: float) -> None:
    """The bounds of Telek and Heindl (2002), for a mean of 1."""
    if variation < 0.5 - _SLACK:
        raise _outside("a squared coefficient of variation", "of at least 0.5", variation)
    quantity = f"(at a squared coefficient of variation of {variation:.6g}) a third moment / mean³"
    if variation > 1 + _SLACK:
        if third <= (low := 1.5 * (1 + variation) ** 2) * (1 + _SLACK):
            raise _outside(quantity, f"above {low:.6g}", third)
        return
    low = 3 * (3 * variation - 1 + math.sqrt(2) * max(1 - variation, 0) ** 1.5)
    slack = 10 * _SLACK if variation >= 1 - _SLACK else min(_SLACK, 1e-3 * (1 - variation) ** 1.5)
    if not low - slack <= third <= 6 * variation + slack:
        raise _outside(quantity, f"from {low:.6g} to {6 * variation:.6g}", third)


def _check_correlation(correlation: float, low: float, high: float) -> None:
    if not low - _SLACK <= correlation <= high + _SLACK:
        bounds = f"from {low + 0:.6g} to {high + 0:.6g}"
        raise _outside("(with these moments) a lag 1 correlation", bounds, correlation)
