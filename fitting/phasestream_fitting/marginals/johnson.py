"""The Johnson system, by maximum likelihood on grouped data.

The likelihood of the rows themselves has no bound where a tie meets the end of the support. That
of the counts in cells has, and costs the same for any number of rows.
"""

import math
from contextlib import suppress
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize, special

from phasestream.arrays import Floats
from phasestream.errors import ModelError
from phasestream.marginals.johnson import Johnson
from phasestream_fitting.result import FitError

Form = Literal["SU", "SB", "SL", "SN"]
FORMS: tuple[Form, ...] = ("SN", "SL", "SB", "SU")

_CELLS = 300
_STARTS: dict[Form, list[tuple[float, ...]]] = {
    "SN": [()],
    "SL": [(-6,), (-2,), (1,)],
    "SB": list(product((-6, -2, 1), (-4, 0, 3))),
    "SU": list(product((-0.5, 0, 0.5), (-5, -2, 0, 1))),
}
_BOUNDS = -25.0, 9.0


class _Cells(NamedTuple):
    """In units of (x − centre) / spread. The first and last cell are open."""

    edges: Floats
    shares: Floats
    low: float  # the least value
    high: float
    centre: float
    spread: float


def fit_johnson(values: Floats, forms: tuple[Form, ...] = FORMS, *, searches: int = 3) -> Johnson:
    """The best of `forms` by BIC. A column with no negative value gets none from the fit."""
    cells, rows = _cells(values), len(values)
    minimum = 0.0 if values.min() >= 0 else None
    fits = []
    for form in forms:
        cost, vector = _maximize(form, cells, searches)
        with suppress(ModelError):
            fitted = _distribution(form, vector, cells, minimum)
            if fitted.variance < 1e250:
                fits.append((2 * rows * cost + len(vector) * math.log(rows), fitted))
    if not fits:
        raise FitError("no Johnson distribution with a finite variance fits; try empirical")
    return min(fits, key=lambda fit: fit[0])[1]


def _cells(values: Floats) -> _Cells:
    """Cells end midway between two values. Zeros are all that a fit puts at or below 0."""
    ordered, rows = np.sort(values), len(values)
    tails = special.ndtr(np.linspace(1, -1, _CELLS // 3) * special.ndtri(0.5 / rows))
    ranks = (np.append(tails, np.linspace(0, 1, _CELLS)) * (rows - 1)).astype(np.intp)
    marks = ordered[ranks]
    ends = np.union1d(np.searchsorted(ordered, marks), np.searchsorted(ordered, marks, "right"))
    ends = ends[(ends > 0) & (ends < rows)]
    edges = (ordered[ends - 1] + ordered[ends]) / 2
    if ordered[0] == 0:
        edges[0] = 0
    lower, centre, upper = ordered[[rows // 10, rows // 2, 9 * rows // 10]]
    spread = float(upper - lower or ordered[-1] - ordered[0])
    low, high = (ordered[[0, -1]] - centre) / spread
    shares = np.diff(ends, prepend=0, append=rows) / rows
    return _Cells((edges - centre) / spread, shares, low, high, float(centre), spread)


def _frame(form: Form, shape: Floats, cells: _Cells) -> tuple[float, float]:
    """xi and scale, such that the support holds every value."""
    if form == "SN":
        return 0.0, 1.0
    if form == "SU":
        return float(shape[0]), math.exp(shape[1])
    xi = cells.low - math.exp(shape[0])
    return xi, 1.0 if form == "SL" else (cells.high - xi) * (1 + math.exp(shape[1]))


def _scores(form: Form, vector: Floats, cells: _Cells) -> tuple[Floats, float, float]:
    """The edges' normal scores, gamma and delta.

    The vector's first two numbers adjust a standardized link, so they hardly depend on the rest.
    """
    xi, scale = _frame(form, vector[2:], cells)
    y = (cells.edges - xi) / scale
    if form == "SB":
        y = special.logit(np.clip(y, 1e-300, 1 - 1e-16))
    elif form != "SN":
        y = np.arcsinh(y) if form == "SU" else np.log(np.maximum(y, 1e-300))
    weights = (cells.shares[1:] + cells.shares[:-1]) / 2
    mean = float(np.average(y, weights=weights))
    deviation = math.sqrt(np.average((y - mean) ** 2, weights=weights)) or 1.0
    delta = math.exp(vector[1]) / deviation
    return vector[0] + delta * (y - mean), vector[0] - delta * mean, delta


def _cost(vector: Floats, form: Form, cells: _Cells) -> float:
    """Minus the log-likelihood of a row; each cell's probability comes from its nearer tail."""
    z = np.concatenate([[-np.inf], _scores(form, vector, cells)[0], [np.inf]])
    upper = z[:-1] > 0
    inner = special.log_ndtr(np.where(upper, -z[:-1], z[1:]))
    outer = special.log_ndtr(np.where(upper, -z[1:], z[:-1]))
    return -float(cells.shares @ (inner + np.log(-np.expm1(np.minimum(outer - inner, -1e-300)))))


def _maximize(form: Form, cells: _Cells, searches: int) -> tuple[float, Floats]:
    starts = [np.array([0, 0, *shape], dtype=float) for shape in _STARTS[form]]
    starts.sort(key=lambda start: _cost(start, form, cells))
    options = {"ftol": 1e-13, "gtol": 1e-8, "maxiter": 200}
    bounds = [_BOUNDS] * len(starts[0])
    results = (
        optimize.minimize(_cost, start, (form, cells), "L-BFGS-B", bounds=bounds, options=options)
        for start in starts[:searches]
    )
    best = min(results, key=lambda result: result.fun)
    return float(best.fun), best.x


def _distribution(form: Form, vector: Floats, cells: _Cells, minimum: float | None) -> Johnson:
    xi, scale = _frame(form, vector[2:], cells)
    _, gamma, delta = _scores(form, vector, cells)
    xi, scale = cells.centre + cells.spread * xi, cells.spread * scale
    bounded = form in ("SB", "SL") and xi >= 0
    return Johnson(form, gamma, delta, xi, scale, None if bounded else minimum)
