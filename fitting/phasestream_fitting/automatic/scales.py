"""A multi-scale base, fitted to base correlations: a short VAR plus slow AR(1) modes."""

from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Floats
from phasestream.gaussian.long_memory import multiscale
from phasestream.gaussian.varma import Varma
from phasestream_fitting.gaussian.yule_walker import block_toeplitz, yule_walker
from phasestream_fitting.measures.lags import SINGLE_LAGS, LagBins

_SCALE_RATIO = 3.0  # between neighbouring modes; finer spacing adds nothing that a trace can show
_FASTEST = 8.0  # rows; the autoregression takes what is faster
_SHORT_TRACE = 20_000  # up to this time scale, a mode may outlast the longest lag
_FAST_TIMES = (1.0, 3.0)  # stand in for the autoregression while the modes are fitted
_LEAST_EIGENVALUE = 2e-3  # of the short part's covariances, which keeps its roots off the circle
_MOST_COEFFICIENTS = 1200  # in the AR matrices, and again in the modes: the file stays small


@dataclass(frozen=True, eq=False)
class Scales:
    """The base whose correlation is `near` up to lag p, and beyond mostly that of its modes."""

    near: Floats  # [h, i, j] = Corr[zₜ[i], zₜ₊ₕ[j]] for h = 0 … p
    times: Floats  # in rows: mode j decays by exp(−1 / times[j]) a row
    factors: Floats  # mode j has the covariance factors[j] · factors[j]ᵀ

    @property
    def covariances(self) -> Floats:
        return np.asarray(self.factors @ self.factors.transpose(0, 2, 1))

    def short(self) -> Varma:
        decay = np.exp(-np.arange(len(self.near))[:, None] / self.times)
        return _autoregression(self.near - np.tensordot(decay, self.covariances, 1))

    def base(self) -> Varma:
        if not len(self.times):
            return self.short()
        return multiscale(self.short(), np.exp(-1 / self.times), self.covariances)

    def pruned(self) -> "Scales":
        """Without the modes that are too weak to matter at their own time scale."""
        strength = np.einsum("jii->j", self.covariances) * np.minimum(self.times, 1e4)
        return Scales(self.near, self.times[strength > 0.02], self.factors[strength > 0.02])


def _autoregression(covariances: Floats) -> Varma:
    """Covariances that no process has get just enough white noise added."""
    lacking = _LEAST_EIGENVALUE - np.linalg.eigvalsh(block_toeplitz(covariances))[0]
    valid = covariances.copy()
    valid[0] += max(lacking, 0.0) * np.eye(valid.shape[1])
    return yule_walker(valid).base


def most_order(columns: int, bins: LagBins) -> int:
    return min(SINGLE_LAGS, bins.max_lag, max(1, _MOST_COEFFICIENTS // columns**2))


def best_order(correlations: Floats, bins: LagBins, rows: int) -> int:
    """The VAR order with the least Bayesian information criterion."""
    k = correlations.shape[1]
    costs = [
        rows * np.linalg.slogdet(_autoregression(correlations[: p + 1]).covariance)[1]
        + p * k * k * np.log(rows)
        for p in range(most_order(k, bins) + 1)
    ]
    return int(np.argmin(costs))


def without_modes(target: Floats, order: int) -> Scales:
    return Scales(target[: order + 1], np.zeros(0), np.zeros((0, *target.shape[1:])))


def with_modes(target: Floats, bins: LagBins, order: int) -> Scales:
    """Fit modes to the binned base correlations, and leave the fast ones to the VAR.

    Fitted to far lags alone, a mode could claim more of the variance than the near lags allow.
    """
    k = target.shape[1]
    slowest = max(bins.max_lag / 3, min(2 * bins.max_lag, _SHORT_TRACE), _FASTEST)
    count = 1 + round(np.log(slowest / _FASTEST) / np.log(_SCALE_RATIO))
    slow = np.geomspace(_FASTEST, slowest, min(count, max(3, _MOST_COEFFICIENTS // k**2)))
    times = np.append(_FAST_TIMES, slow)
    # Far lags are small but many, and their bins are less noisy.
    weights = np.sqrt(bins.weights[1:] * np.sqrt(bins.edges[1:-1]))
    design = weights[:, None] * np.exp(-bins.probes[1:, :, None] / times).mean(axis=1)
    factors = _mode_factors(design, weights[:, None, None] * target[1:])
    return Scales(target[: order + 1], slow, factors[len(_FAST_TIMES) :])


def _mode_factors(design: Floats, wanted: Floats) -> Floats:
    """Least squares over positive semi-definite matrices, by accelerated projected gradients."""
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-3 * np.linalg.norm(design, axis=0).max())
    gram = (design / norms).T @ (design / norms)
    pull = np.tensordot((design / norms).T, (wanted + wanted.transpose(0, 2, 1)) / 2, 1)
    step = 1 / np.linalg.eigvalsh(gram)[-1]
    current = ahead = np.zeros_like(pull)
    for iteration in range(400):
        sizes, vectors = np.linalg.eigh(ahead + step * (pull - np.tensordot(gram, ahead, 1)))
        roots = (vectors * np.sqrt(np.maximum(sizes, 0))[:, None]) @ vectors.transpose(0, 2, 1)
        previous, current = current, roots @ roots
        ahead = current + iteration / (iteration + 3) * (current - previous)
    return np.asarray(roots / np.sqrt(norms)[:, None, None])
