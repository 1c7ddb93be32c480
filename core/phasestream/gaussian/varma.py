"""The Gaussian base: a VARMA process, with its slow part in modal form."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, Integers, checked_array, checked_lags, set_fields
from phasestream.errors import ModelError
from phasestream.kernels.compiler import kernel
from phasestream.kernels.matrices import covariance_root, product, stationary_covariance

_MOST_STEPS = 2**21  # autocovariances at later lags come from a matrix power


class StateSpace(NamedTuple):
    """x′ = transition · x + gain · e, and z = reading · x + e.

    x holds k values for each lag (what the past adds to the values to come), then for each mode.
    """

    transition: Floats
    gain: Floats
    reading: Floats


def checked_matrices(value: ArrayLike, name: str, size: int) -> Floats:
    """A list of size × size matrices; for one column, a list of numbers will do."""
    array = checked_array(value, name, None)
    if array.size == 0 or (size == 1 and array.ndim <= 1):
        return array.reshape(-1, size, size)
    if array.shape[1:] != (size, size):
        raise ModelError(f"{name} must be a list of {size} by {size} matrices, like covariance")
    return array


def check_covariance(matrix: Floats, name: str) -> None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ModelError(f"{name} must be a square matrix")
    if matrix.diagonal().min() < 0 or np.abs(matrix).max() > 1e100:
        raise ModelError(f"{name} must have variances from 0 to 1e100 on its diagonal")
    deviations = np.sqrt(np.where(matrix.diagonal() > 1e-200, matrix.diagonal(), 1.0))
    scaled = matrix / np.outer(deviations, deviations)
    if np.abs(scaled - scaled.T).max() > 1e-9:
        raise ModelError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(scaled)[0] < -1e-9:
        raise ModelError(f"{name} must be positive semi-definite, but has a negative eigenvalue")


@dataclass(frozen=True, eq=False, init=False)
class Varma:
    """zₜ = sₜ + Σⱼ wⱼₜ, with innovations eₜ of the given `covariance`, where

        sₜ  = Σᵢ ar[i]·sₜ₋ᵢ + eₜ + Σᵢ ma[i]·eₜ₋ᵢ        (i from 1)
        wⱼₜ = decays[j]·wⱼ,ₜ₋₁ + gains[j]·eₜ₋₁

    The modes w carry long memory: as polynomial coefficients, roots so close to 1 would be lost
    to rounding. For one column, numbers stand for matrices. The MA part need not be invertible.
    """

    ar: Floats
    ma: Floats
    covariance: Floats
    decays: Floats
    gains: Floats

    def __init__(
        self,
        ar: ArrayLike = (),
        ma: ArrayLike = (),
        covariance: ArrayLike | None = None,
        decays: ArrayLike = (),
        gains: ArrayLike = (),
    ) -> None:
        lists = {"ar": ar, "ma": ma, "gains": gains}
        if covariance is None:
            shapes = [checked_array(value, name, None).shape for name, value in lists.items()]
            covariance = np.eye(max(shape[-1] if len(shape) > 1 else 1 for shape in shapes))
        matrix = np.atleast_2d(checked_array(covariance, "covariance", None))
        check_covariance(matrix, "covariance")
        set_fields(self, covariance=matrix, decays=checked_array(decays, "decays", 1))
        set_fields(self, **{key: checked_matrices(v, key, len(matrix)) for key, v in lists.items()})
        if len(self.decays) != len(self.gains):
            raise ModelError("decays and gains must be equally long")
        self._check_stationary()

    def _check_stationary(self) -> None:
        size = self.columns * len(self.ar)
        roots = np.linalg.eigvals(self._state_space.transition[:size, :size])
        radius = np.abs(np.concatenate([roots, self.decays])).max(initial=0.0)
        if radius > 1 - 1e-13:
            raise ModelError(
                f"the base is unstable: its largest AR root or decay has size {radius:.6g}, "
                "and all must be below 1"
            )
        with np.errstate(over="ignore", invalid="ignore"):
            variances = self._lag_zero.diagonal()
        if not (np.isfinite(self._state_covariance).all() and variances.max() < 1e200):
            raise ModelError("the base is unstable in floating point: its variance has no bound")
        if variances.min() < 1e-200:
            raise ModelError(f"column {np.argmin(variances) + 1} of the base has no variance")

    @property
    def columns(self) -> int:
        return len(self.covariance)

    @property
    def order(self) -> tuple[int, int]:
        """(p, q), modes apart."""
        return len(self.ar), len(self.ma)

    def _padded(self, matrices: Floats) -> Floats:
        """AR or MA matrices, with zeros up to the longer of the two orders."""
        return np.pad(matrices, ((0, max(self.order) - len(matrices)), (0, 0), (0, 0)))

    @cached_property
    def _state_space(self) -> StateSpace:
        k, lags, modes = self.columns, max(self.order), len(self.decays)
        short, ar = k * lags, self._padded(self.ar)
        transition = np.diag(np.concatenate([np.zeros(short), np.repeat(self.decays, k)]))
        reading = np.hstack([np.eye(k, short), np.tile(np.eye(k), modes)])
        if lags:
            transition[:short, :short] = np.eye(short, k=k)
            transition[:short, :k] = ar.reshape(short, k)
        gain = np.concatenate([ar + self._padded(self.ma), self.gains]).reshape(-1, k)
        return StateSpace(transition, gain, reading)

    @cached_property
    def _root(self) -> Floats:
        return covariance_root((self.covariance + self.covariance.T) / 2)

    @cached_property
    def _state_covariance(self) -> Floats:
        transition, gain, _ = self._state_space
        return stationary_covariance(transition, product(gain, self._root))

    @cached_property
    def _lag_zero(self) -> Floats:
        reading = self._state_space.reading
        return product(reading, product(reading, self._state_covariance).T) + self.covariance

    def autocovariances(self, lags: ArrayLike) -> Floats:
        """Element [h, i, j] is Cov[zₜ[i], zₜ₊ₗ[j]] at l = `lags[h]`."""
        distinct, place = np.unique(checked_lags(lags), return_inverse=True)
        transition, gain, reading = self._state_space
        k, short = self.columns, self.columns * max(self.order)
        ahead = (
            transition @ self._state_covariance @ reading.T + gain @ self.covariance
        )  # Cov[x′, z]
        steps = np.maximum(distinct - 1, 0)
        later = np.zeros((len(steps), k, k))  # Cov[zₜ₊ₗ, zₜ]
        if short:
            near = np.searchsorted(steps, _MOST_STEPS)
            _follow_lags(
                self._padded(self.ar), ahead[:short].reshape(-1, k, k).copy(), steps[:near], later
            )
            for h in range(near, len(steps)):
                later[h] = (
                    np.linalg.matrix_power(transition[:short, :short], steps[h])[:k] @ ahead[:short]
                )
        for decay, weight in zip(self.decays, ahead[short:].reshape(-1, k, k), strict=True):
            later += (decay**steps)[:, None, None] * weight
        later[distinct == 0] = self._lag_zero
        return later[place].transpose(0, 2, 1)

    def correlations(self, lags: ArrayLike) -> Floats:
        """The autocovariances, for unit variances."""
        deviations = np.sqrt(self._lag_zero.diagonal())
        return np.asarray(
            np.clip(self.autocovariances(lags) / np.outer(deviations, deviations), -1, 1)
        )


@kernel
def _follow_lags(ar: Floats, state: Floats, steps: Integers, out: Floats) -> None:
    """Run the AR recursion without innovations; write its output at each of the sorted `steps`."""
    order, k = state.shape[0], state.shape[1]
    head = np.empty((k, k))
    h = step = 0
    while h < len(steps):
        largest = 0.0
        for i in range(k):
            for j in range(k):
                head[i, j] = state[0, i, j]
        while h < len(steps) and steps[h] == step:
            for i in range(k):
                for j in range(k):
                    out[h, i, j] = head[i, j]
            h += 1
        for lag in range(order):
            for i in range(k):
                for j in range(k):
                    value = state[lag + 1, i, j] if lag + 1 < order else 0.0
                    for m in range(k):
                        value += ar[lag, i, m] * head[m, j]
                    state[lag, i, j] = value
                    largest = max(largest, abs(value))
        if largest < 1e-250:
            return
        step += 1
