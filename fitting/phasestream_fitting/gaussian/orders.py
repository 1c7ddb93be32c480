"""The choice of a base's orders: the fewest coefficients that the correlations ask for."""

import math

import numpy as np

from phasestream.gaussian.varma import Varma
from phasestream_fitting.em import Estimate
from phasestream_fitting.gaussian.least_squares import fit_varma, parameter_count
from phasestream_fitting.gaussian.target import Target
from phasestream_fitting.gaussian.yule_walker import YuleWalker
from phasestream_fitting.result import FitError, Progress

_ORDERS = (
    *((1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (2, 1), (1, 2), (3, 0), (0, 3), (2, 2), (3, 2)),
    *((3, 3), (5, 3), (6, 5), (10, 7)),
)
_MOST_SEARCHED_PARAMETERS = 80
_PRICE = 8.0  # a coefficient must remove this many squared standard errors
_LEAST_ERROR = 0.0015  # however long the trace, no finer detail is worth a coefficient


def search_orders(
    target: Target, long: YuleWalker, rows: int, progress: Progress
) -> Estimate[Varma]:
    """The best of the small VARMA bases and of the autoregressions up to `long`."""
    k, lags = target.columns, target.lags
    # Bartlett's formula, capped: a persistent trace is still known well at its first lags.
    persistence = 1 + 2 * np.sum(target.measured[1:].diagonal(axis1=1, axis2=2) ** 2) / k
    variance = max(min(persistence, 4) / rows, _LEAST_ERROR**2)

    def score(base: Varma) -> float:
        errors = target.errors(base.correlations(range(lags + 1)))
        return float(errors @ errors / variance + _PRICE * parameter_count(k, *base.order))

    best, least = Estimate(long.base, converged=True), score(long.base)
    autoregressions = sorted({0, *(round(math.sqrt(2) ** n) for n in range(20))})
    for p in autoregressions:
        if p < len(long.base.ar) and _PRICE * parameter_count(k, p, 0) < least:
            progress(f"trying a base of order ({p},0)")
            if (value := score(base := target.autoregression(p).base)) < least:
                best, least = Estimate(base, converged=True), value
    for p, q in _ORDERS:
        size = parameter_count(k, p, q)
        if size <= _MOST_SEARCHED_PARAMETERS and p + q < lags and _PRICE * size < least:
            progress(f"trying a base of order ({p},{q})")
            try:
                fitted = fit_varma(target, long.base, p, q, effort=0.2)
            except FitError:
                continue
            if (value := score(fitted.parameters)) < least:
                best, least = fitted, value
    return best
