"""A VARMA(p, q) base for many more lags than it has coefficients.

The papers run Nelder-Mead with a penalty for unstable bases. This is Levenberg-Marquardt over a
form that is stable by construction, raced from several starts.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.gaussian.varma import Varma
from phasestream_fitting.gaussian.stable_form import StableForm, spectral_radius
from phasestream_fitting.gaussian.target import Target
from phasestream_fitting.gaussian.yule_walker import block_toeplitz
from phasestream_fitting.result import FitError, Progress, silent

_DAMPINGS = 10.0 ** np.array([-1.5, -0.5, 0.5, 2.0])  # tried at once, relative to the last
_LARGEST_NUMBER = 300.0  # keeps partial autocorrelations apart from ±1 in floating point
_STEP = 1e-6  # of the Jacobian's differences
_BATCH_VALUES = 2**20


class _Run(NamedTuple):
    cost: float
    vector: Floats
    damping: float = 1e-3  # relative to the largest curvature; 0 once converged


def parameter_count(k: int, p: int, q: int) -> int:
    return StableForm(k, p, q, math.inf).size


def fit_varma(
    target: Target, long: Varma, p: int, q: int, *, effort: float = 1.0, progress: Progress = silent
) -> Varma:
    """`long` is a VAR of high order for the same target, from which the starts are derived."""
    form = StableForm(target.columns, p, q, _memory(target))
    # A Jacobian takes about this many seconds. Only sizes enter, so the fit is deterministic.
    states = form.k * max(p, q)
    seconds = 1e-3 + 1e-9 * form.size * (states**3 + 30 * states**2 + 20 * target.mapped.size)
    steps = int(np.clip(4 * effort / seconds, 40, 1500 * effort))
    starts = _starts(form, target, long, max(0, min(steps // 50, 4 * (p + q))))
    runs = [_Run(_costs(form, target, start[None])[0], start) for start in starts]
    for stage, survivors in enumerate((max(2, len(runs) // 4), 2, 1)):
        progress(f"fitting a base of order ({p},{q}), stage {stage + 1} of 3")
        runs = [_descend(form, target, run, steps // (3 * len(runs))) for run in runs]
        runs = sorted(runs, key=lambda run: run.cost)[:survivors]
    with suppress(ValueError):
        return form.base(runs[0].vector)
    raise FitError(f"no base of order ({p},{q}) can be computed accurately; try a lower --order")


def _memory(target: Target) -> float:
    """Far beyond the lags that were fitted, correlation is not measured but made up.

    Unchecked, a plateau becomes a root at 1, and a stream's mean never converges.
    """
    last = float(np.clip(np.abs(target.mapped[-1]).max(), 1e-3, 1 - 1e-4))
    return max(target.lags, 1) * max(10, -10 / math.log(last))


def _costs(form: StableForm, target: Target, vectors: Floats) -> Floats:
    try:
        with np.errstate(all="ignore"):
            correlations = form.correlations(vectors, target.lags)
    except np.linalg.LinAlgError:
        return np.full(len(vectors), np.inf)
    valid = (np.abs(correlations) <= 1 + 1e-9).all(axis=(1, 2, 3))
    residuals, _ = target.residuals(np.nan_to_num(correlations))
    return np.where(valid, np.sum(residuals**2, axis=1), np.inf)


def _linearized(form: StableForm, target: Target, vector: Floats) -> tuple[Floats, Floats]:
    """The residuals, and their derivatives with a row for each parameter."""
    steps = _STEP * np.maximum(np.abs(vector), 1)
    vectors = np.vstack([vector, vector + np.diag(steps)])
    values = (form.k * max(form.p, form.q)) ** 2 + target.mapped.size
    batches = np.array_split(vectors, min(len(vectors), 1 + len(vectors) * values // _BATCH_VALUES))
    correlations = np.concatenate([form.correlations(batch, target.lags) for batch in batches])
    residuals, slopes = target.residuals(correlations[0])
    return residuals, (correlations[1:] - correlations[0])[:, target.free] * slopes / steps[:, None]


def _descend(form: StableForm, target: Target, run: _Run, iterations: int) -> _Run:
    cost, vector, damping = run
    slow = 0
    for _ in range(iterations if damping and cost < math.inf else 0):
        try:
            with np.errstate(invalid="raise", over="raise", divide="raise"):
                residuals, derivatives = _linearized(form, target, vector)
            scale = np.maximum(np.abs(vector), 1)
            derivatives *= scale[:, None]
            curvatures, axes = np.linalg.eigh(derivatives @ derivatives.T)
            dampings = damping * _DAMPINGS
            divisors = np.abs(curvatures) + dampings[:, None] * curvatures[-1] + 1e-300
            trials = vector - (axes.T @ (derivatives @ residuals) / divisors) @ axes.T * scale
            trials = np.clip(trials, -_LARGEST_NUMBER, _LARGEST_NUMBER)
            costs = _costs(form, target, trials)
        except (np.linalg.LinAlgError, FloatingPointError):
            return _Run(cost, vector, 0.0)  # at the edge of what floating point resolves
        best = int(costs.argmin())
        slow = slow + 1 if costs[best] > cost * (1 - 1e-5) else 0
        if costs[best] < cost:
            cost, vector, damping = costs[best], trials[best], max(dampings[best], 1e-15)
        else:
            damping *= 1e3
        if slow == 4 or cost < 1e-20:
            return _Run(cost, vector, 0.0)
    return _Run(cost, vector, damping)


def _starts(form: StableForm, target: Target, long: Varma, extra: int) -> Iterator[Floats]:
    """AR parts found in several ways. Each gets the MA part that keeps the first responses."""
    k, p, q = form.k, form.p, form.q
    correlations = long.correlations(range(max(target.lags, p + q) + 1))
    responses = np.zeros((p + q + 1, k, k))  # of z to an innovation, so many rows later
    responses[0] = np.eye(k)
    for lag in range(1, len(responses)):
        responses[lag] = _recall(long.ar, responses, lag)
    yield np.zeros(form.size) + 0.01 * np.sin(np.arange(1, form.size + 1))
    regression = _extended_yule_walker(correlations[: p + 1], p, 0)
    parts = [regression, _hannan_rissanen(correlations, responses, long.covariance, p, q)]
    parts.append(_extended_yule_walker(correlations, p, q))
    random = np.random.Generator(np.random.PCG64(0))
    parts += [_random_roots(random, k, p, target.lags) for _ in range(extra if p else 0)]
    with suppress(ValueError):
        yield form.vector(regression, np.zeros((q, k, k)), long.covariance)
    for ar in parts[q == 0 :]:
        shrink = min(1.0, (1 - 0.3 / max(target.lags, 10)) / max(spectral_radius(ar), 1e-9))
        ar = ar * shrink ** np.arange(1, p + 1)[:, None, None]
        ma = [responses[lag] - _recall(ar, responses, lag) for lag in range(1, q + 1)]
        with suppress(ValueError):  # a start too near the edge of stability is left out
            yield form.vector(ar, np.reshape(ma, (q, k, k)), long.covariance)


def _recall(ar: Floats, responses: Floats, lag: int) -> Floats:
    """Σᵢ ar[i] · responses[lag − i], for i from 1."""
    count = min(lag, len(ar))
    return np.asarray((ar[:count] @ responses[lag - count : lag][::-1]).sum(axis=0))


def _extended_yule_walker(correlations: Floats, p: int, q: int) -> Floats:
    """The AR recursion that the correlations beyond lag q follow best."""
    k, lags = correlations.shape[1], len(correlations) - 1
    both_ways = np.concatenate([correlations[:0:-1].mT, correlations])
    at = lags + np.arange(q + 1, lags + 1)
    design = both_ways[at[:, None] - np.arange(1, p + 1)].transpose(0, 2, 1, 3)
    rows = len(at) * k
    solution = np.linalg.lstsq(design.reshape(rows, p * k), both_ways[at].reshape(rows, k))[0]
    return np.asarray(solution.reshape(p, k, k).mT)


def _hannan_rissanen(
    correlations: Floats, responses: Floats, covariance: Floats, p: int, q: int
) -> Floats:
    """The AR part of the regression of z on its p last values and the q last innovations."""
    k, depth = len(covariance), max(p, q)
    # The covariances of the rows z₀ … z_depth and their innovations, oldest first.
    lag = np.arange(depth + 1)[:, None] - np.arange(depth + 1)
    cross = (responses[np.maximum(lag, 0)] @ covariance) * (lag >= 0)[:, :, None, None]
    cross = cross.transpose(0, 2, 1, 3).reshape((depth + 1) * k, -1)
    values, innovations = block_toeplitz(correlations[: depth + 1]), np.eye(depth + 1)
    joint = np.block([[values, cross], [cross.T, np.kron(innovations, covariance)]])
    now, half = depth * k, (depth + 1) * k
    past = np.r_[now - p * k : now, half + now - q * k : half + now]
    solution = np.linalg.lstsq(joint[np.ix_(past, past)], joint[past, now:half], rcond=1e-10)[0]
    return np.asarray(solution[: p * k].reshape(p, k, k)[::-1].mT)


def _random_roots(random: np.random.Generator, k: int, p: int, lags: int) -> Floats:
    """Each column on its own, with decays and waves on the scales that the lags can show."""
    ar = np.zeros((p, k, k))
    for column in range(k):
        roots = np.exp(-((lags + 1.0) ** -random.random(p))).astype(complex)
        for pair in range(int(random.random() * ((p + 1) // 2 + (p == 2)))):
            roots[2 * pair] *= np.exp(1j * np.pi * random.random() ** 2)
            roots[2 * pair + 1] = roots[2 * pair].conjugate()
        ar[:, column, column] = -np.poly(roots).real[1:]
    return ar
