"""Bases that hold correlation over many time scales."""

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats, checked_array, checked_count, checked_number
from phasestream.errors import ModelError
from phasestream.gaussian.varma import Varma, check_covariance, checked_matrices


def multiscale(short: Varma, decays: ArrayLike, covariances: ArrayLike) -> Varma:
    """The sum of `short` and independent AR(1) modes, as one base.

    Mode j adds covariances[j] · decays[j]^h to the autocovariance at lag h. The result is the
    sum's innovations form (a steady-state Kalman filter), which takes one normal per column and
    row, however many modes there are.
    """
    k = short.columns
    rates = checked_array(decays, "decays", 1)
    weights = checked_matrices(covariances, "covariances", k)
    if len(rates) != len(weights):
        raise ModelError("decays and covariances must be equally long")
    for j, weight in enumerate(weights):
        check_covariance(weight, f"covariance {j + 1}")
    if np.linalg.cond(short.correlations(0)[0]) > 1e14 or np.linalg.matrix_rank(short._root) < k:
        raise ModelError("the short part's innovation covariance must not be singular")
    gains = np.concatenate([short.gains, np.zeros_like(weights)])
    whole = Varma(short.ar, short.ma, short.covariance, np.append(short.decays, rates), gains)
    transition, gain, reading = whole._state_space
    own = np.zeros((len(transition) - k * len(rates),) * 2)
    noise = scipy.linalg.block_diag(own, *((1 - rates * rates)[:, None, None] * weights))
    error = _prediction_error(transition - gain @ reading, reading, noise, short.covariance)
    covariance = reading @ error @ reading.T + short.covariance
    covariance = (covariance + covariance.T) / 2
    cross = transition @ error @ reading.T + gain @ short.covariance
    blocks = np.linalg.solve(covariance, cross.T).T.reshape(-1, k, k)
    lags = max(short.order)
    return Varma(
        short.ar, blocks[:lags] - short._padded(short.ar), covariance, whole.decays, blocks[lags:]
    )


def _prediction_error(transition: Floats, reading: Floats, noise: Floats, white: Floats) -> Floats:
    """Solve the filter's Riccati equation by doubling (Anderson, Int. J. Control 28, 1978)."""
    a, g, h = transition.T, reading.T @ np.linalg.solve(white, reading), noise
    for _ in range(64):
        wa, wg = np.hsplit(np.linalg.solve(np.eye(len(a)) + g @ h, np.hstack([a, g])), 2)
        a, g, h = a @ wa, g + a @ wg @ a.T, h + a.T @ h @ wa
        size = np.abs(a).max(initial=0.0)
        if size < 1e-10:
            return np.asarray((h + h.T) / 2)
        if not size < 1e30:
            break
    raise ModelError("the short part's MA polynomial must be invertible to take modes")


def fractional(hurst: float, *, max_lag: int = 100_000) -> Varma:
    """F-ARIMA(0, d, 0) with d = hurst − ½, approximated by modes.

    Its autocorrelation is within 0.1% of the exact one at every lag from 1 to `max_lag`, and
    dies away exponentially some way beyond.
    """
    d = checked_number(hurst, "hurst") - 0.5
    if not 0 <= d < 0.5:
        raise ModelError(f"hurst must be at least 0.5 and below 1, not {hurst:g}")
    if not 1 <= checked_count(max_lag, "max_lag") <= 10**9:
        raise ModelError("max_lag must be between 1 and 1,000,000,000")
    if d == 0:
        return Varma()
    lags = np.unique(np.round(np.geomspace(1, max(max_lag, 20), 400)))
    exact = special.poch(lags + 1 - d, 2 * d - 1) * special.gamma(1 - d) / special.gamma(d)
    # Hosking (Biometrika 68, 1981) gives `exact`, which is a mixture of exponentials.
    scales = np.exp(np.arange(-0.7, np.log(lags[-1]) + 4.0, 1.0))
    design = np.exp(-lags[:, None] / scales) / exact[:, None]
    norms = np.linalg.norm(design, axis=0)
    weights = scipy.optimize.nnls(design / norms, np.ones(len(lags)), maxiter=10_000)[0] / norms
    used = weights > 0
    white = Varma(covariance=max(1 - weights.sum(), 1e-9))
    return multiscale(white, np.exp(-1 / scales[used]), weights[used])
