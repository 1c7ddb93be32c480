"""A VARMA(p, q) base for many more lags than it has coefficients.

The papers run Nelder-Mead with a penalty for unstable bases. This is SciPy's Levenberg-Marquardt
over a form that is stable by construction, raced from several starts.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from phasestream.arrays import Floats
from phasestream.gaussian.varma import Varma
from phasestream_fitting.em import Estimate, race
from phasestream_fitting.gaussian.stable_form import StableForm, spectral_radius
from phasestream_fitting.gaussian.target import Target
from phasestream_fitting.gaussian.yule_walker import block_toeplitz
from phasestream_fitting.result import FitError, Progress, silent

_LARGEST_NUMBER = 300.0  # keeps partial autocorrelations apart from ±1 in floating point
_OUT_OF_BOUNDS = 1e6  # far above any residual
_STEP = 1e-6  # of the Jacobian's differences
_BATCH_VALUES = 2**20


class _Run(NamedTuple):
    vector: Floats
    score: float = -math.inf  # minus the sum of squares
    converged: bool = False


def parameter_count(k: int, p: int, q: int) -> int:
    return StableForm(k, p, q, math.inf).size


def fit_varma(
    target: Target, long: Varma, p: int, q: int, *, effort: float = 1.0, progress: Progress = silent
) -> Estimate[Varma]:
    """`long` is a VAR of high order for the same target, from which the starts are derived."""
    form = StableForm(target.columns, p, q, _memory(target))
    # A Jacobian takes about this many seconds. Only sizes enter, so the fit is deterministic.
    states = form.k * max(p, q)
    seconds = 1e-3 + 1e-9 * form.size * (states**3 + 30 * states**2 + 20 * target.mapped.size)
    steps = int(np.clip(4 * effort / seconds, 40, 1500 * effort))
    starts = _starts(form, target, long, max(0, min(steps // 50, 4 * (p + q))))
    runs = [_Run(start) for start in starts]
    for stage, survivors in enumerate((max(2, len(runs) // 4), 2, 1)):
        progress(f"fitting a base of order ({p},{q}), stage {stage + 1} of 3")
        runs = race(runs, partial(_descend, form, target), [(steps // (3 * len(runs)), survivors)])
    with suppress(ValueError):
        return Estimate(form.base(runs[0].vector), converged=runs[0].converged)
    raise FitError(f"no base of order ({p},{q}) can be computed accurately; try a lower --order")


def _memory(target: Target) -> float:
    """Far beyond the lags that were fitted, correlation is not measured but made up.

    Unchecked, a plateau becomes a root at 1, and a stream's mean never converges.
    """
    last = float(np.clip(np.abs(target.mapped[-1]).max(), 1e-3, 1 - 1e-4))
    return max(target.lags, 1) * max(10, -10 / math.log(last))


def _residuals(form: StableForm, target: Target, vector: Floats) -> Floats:
    """Huge beyond what floating point resolves, which makes the optimiser step back."""
    with suppress(np.linalg.LinAlgError):
        if np.abs(vector).max() <= _LARGEST_NUMBER:
            correlations = form.correlations(vector[None], target.lags)[0]
            if (np.abs(correlations) <= 1 + 1e-9).all():
                return target.residuals(correlations)[0]
    return np.full(np.count_nonzero(target.free), _OUT_OF_BOUNDS)


def _jacobian(form: StableForm, target: Target, vector: Floats) -> Floats:
    """By differences, for which all parameters are moved in one batch."""
    steps = _STEP * np.maximum(np.abs(vector), 1)
    vectors = np.vstack([vector, vector + np.diag(steps)])
    values = (form.k * max(form.p, form.q)) ** 2 + target.mapped.size
    batches = np.array_split(vectors, min(len(vectors), 1 + len(vectors) * values // _BATCH_VALUES))
    correlations = np.concatenate([form.correlations(batch, target.lags) for batch in batches])
    slopes = target.residuals(correlations[0])[1]
    derivatives = (correlations[1:] - correlations[0])[:, target.free] * slopes / steps[:, None]
    return np.where(np.isfinite(derivatives), derivatives, 0.0).T


def _descend(form: StableForm, target: Target, run: _Run, steps: int) -> _Run:
    try:
        with np.errstate(all="ignore"):
            if run.converged or _residuals(form, target, run.vector)[0] == _OUT_OF_BOUNDS:
                return run
            found = optimize.least_squares(
                partial(_residuals, form, target),
                run.vector,
                partial(_jacobian, form, target),
                method="lm",
                x_scale=np.maximum(np.abs(run.vector), 1),
                max_nfev=2 + steps * 5 // 4,  # about a fifth of them are steps back
                ftol=1e-6,
                xtol=1e-12,
                gtol=1e-14,
            )
    except np.linalg.LinAlgError:  # at the edge of what floating point resolves
        return run
    return _Run(found.x, -2 * found.cost, found.status > 0)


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
