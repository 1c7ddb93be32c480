"""VARMA(p, q) as free numbers, every choice of which is stable (Ansley and Kohn, 1986).

z = T·w, where T is lower triangular with a unit diagonal, and w is an ARMA process whose AR part
is given by its partial autocorrelations. The numbers are, in order: p matrices A, each standing
for the partial autocorrelation chol(I + A·Aᵀ)⁻¹·A; q MA matrices; and T below its diagonal.
Functions take a batch of such vectors, so that a Jacobian costs one call.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from phasestream.arrays import Floats
from phasestream.gaussian.varma import Varma


class _Lattice(NamedTuple):
    """Whittle's recursion: forward and backward regressions, and the roots of their errors."""

    forward: Floats  # [batch, order, k, k]
    backward: Floats
    forward_root: Floats  # [batch, k, k]
    backward_root: Floats

    @classmethod
    def start(cls, batch: int, k: int) -> "_Lattice":
        none, identity = np.zeros((batch, 0, k, k)), np.broadcast_to(np.eye(k), (batch, k, k))
        return cls(none, none, identity, identity)

    def extended(self, partial: Floats) -> "_Lattice":
        forward, backward, root, back_root = self
        identity = np.eye(partial.shape[-1])
        head = (root @ partial @ _inverse(back_root))[:, None]
        back_head = (back_root @ partial.mT @ _inverse(root))[:, None]
        return _Lattice(
            np.concatenate([forward - head @ backward[:, ::-1], head], axis=1),
            np.concatenate([backward - back_head @ forward[:, ::-1], back_head], axis=1),
            root @ _root(identity - partial @ partial.mT),
            back_root @ _root(identity - partial.mT @ partial),
        )


def _inverse(matrices: Floats) -> Floats:
    return np.asarray(1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices))


def _root(matrices: Floats) -> Floats:
    positive_numbers = matrices.shape[-1] == 1 and (matrices > 0).all()
    return np.asarray(np.sqrt(matrices) if positive_numbers else np.linalg.cholesky(matrices))


@dataclass(frozen=True)
class StableForm:
    k: int
    p: int
    q: int
    memory: float  # no AR root decays slower than exp(−lag / memory)

    @property
    def size(self) -> int:
        return (self.p + self.q) * self.k**2 + self.k * (self.k - 1) // 2

    def _parts(self, vectors: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """w's AR and MA matrices, the root of its innovation covariance, and T."""
        k, batch, cut = self.k, len(vectors), (self.p + self.q) * self.k**2
        free, ma = np.split(vectors[:, :cut].reshape(batch, -1, k, k), [self.p], axis=1)
        partials = _inverse(_root(np.eye(k) + free @ free.mT)) @ free
        lattice = _Lattice.start(batch, k)
        for lag in range(self.p):
            lattice = lattice.extended(partials[:, lag])
        damping = np.exp(-np.arange(1, self.p + 1) / self.memory)[:, None, None]
        mixing = np.tile(np.eye(k), (batch, 1, 1))
        mixing[:, *np.tril_indices(k, -1)] = vectors[:, cut:]
        return lattice.forward * damping, ma, lattice.forward_root, mixing

    def correlations(self, vectors: Floats, lags: int) -> Floats:
        """[batch, h, i, j] for the lags 0 to `lags`, from the state-space form of `Varma`."""
        ar, ma, root, mixing = self._parts(vectors)
        k, batch, size = self.k, len(vectors), self.k * max(self.p, self.q, 1)
        power, gain = np.tile(np.eye(size, k=k), (batch, 1, 1)), np.zeros((batch, size, k))
        power[:, : self.p * k, :k] = gain[:, : self.p * k] = ar.reshape(batch, -1, k)
        gain[:, : self.q * k] += ma.reshape(batch, -1, k)
        gain, transition = gain @ root, power
        # The state's covariance, and what each lag reads of the state, both by doubling.
        state, readings = gain @ gain.mT, mixing @ np.eye(k, size)
        for _ in range(40):
            if readings.shape[1] < lags * k:
                readings = np.concatenate([readings, readings @ power], axis=1)
            elif not np.abs(power).max() > 1e-7:
                break
            state += power @ state @ power.mT
            power = power @ power
        ahead = (transition @ state[:, :, :k] + gain @ root.mT) @ mixing.mT
        later = (readings[:, : lags * k] @ ahead).reshape(batch, lags, k, k)
        now = mixing @ (state[:, :k, :k] + root @ root.mT) @ mixing.mT
        deviations = np.sqrt(now.diagonal(axis1=1, axis2=2))[:, None]
        covariances = np.concatenate([now[:, None], later.mT], axis=1)
        return np.asarray(covariances / (deviations[..., None] * deviations[..., None, :]))

    def base(self, vector: Floats) -> Varma:
        """The process itself, with unit variances and, if it can be had, an invertible MA part."""
        ar, ma, root, mixing = (part[0] for part in self._parts(vector[None]))
        ma, covariance = _invertible(ar, ma, root @ root.T)
        variances = (mixing @ Varma(ar, ma, covariance).autocovariances(0)[0] @ mixing.T).diagonal()
        mixing = mixing / np.sqrt(variances)[:, None]
        unmixing, covariance = np.linalg.inv(mixing), mixing @ covariance @ mixing.T
        return Varma(
            mixing @ ar @ unmixing, mixing @ ma @ unmixing, (covariance + covariance.T) / 2
        )

    def vector(self, ar: Floats, ma: Floats, covariance: Floats) -> Floats:
        """The numbers of a process with a stable AR part, but for the slight damping."""
        autocovariances = Varma(ar, covariance=covariance).autocovariances(range(self.p + 1))
        mixing = np.linalg.cholesky(autocovariances[0])
        unmixing = np.linalg.inv(mixing)
        later = unmixing @ autocovariances.mT @ unmixing.T  # E[wₜ₊ₕ·wₜᵀ]
        lattice, free = _Lattice.start(1, self.k), np.zeros_like(ar)
        for lag in range(self.p):
            forward, _, root, back_root = (part[0] for part in lattice)
            unexplained = later[lag + 1] - (forward @ later[lag:0:-1]).sum(axis=0)
            partial = _inverse(root) @ unexplained @ _inverse(back_root).T
            free[lag] = _inverse(_root(np.eye(self.k) - partial @ partial.T)) @ partial
            lattice = lattice.extended(partial[None])
        below = (mixing / mixing.diagonal()[:, None])[np.tril_indices(self.k, -1)]
        return np.concatenate([free.ravel(), (unmixing @ ma @ mixing).ravel(), below])


def spectral_radius(matrices: Floats) -> float:
    """The size of the largest root of an AR polynomial with these matrices."""
    size, k = len(matrices) * matrices.shape[1], matrices.shape[1]
    if not size:
        return 0.0
    companion = np.hstack([matrices.reshape(size, k), np.eye(size, size - k)])
    return float(np.abs(np.linalg.eigvals(companion)).max())


def _invertible(ar: Floats, ma: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The invertible MA part with the same autocovariances: its steady-state Kalman filter."""
    if spectral_radius(-ma) <= 1:
        return ma, covariance
    k, size = len(covariance), len(ma) * len(covariance)
    shift, gain = np.eye(size, k=k), ma.reshape(size, k)
    noise, cross = gain @ covariance @ gain.T, gain @ covariance
    try:
        error = linalg.solve_discrete_are(
            shift.T, np.eye(size, k), (noise + noise.T) / 2, covariance, s=cross
        )
        innovation = covariance + (error[:k, :k] + error[:k, :k].T) / 2
        flipped = np.linalg.solve(innovation, (shift @ error[:, :k] + cross).T).T.reshape(ma.shape)
        before, after = (
            Varma(ar, one, variance).correlations(range(len(ar) + len(ma) + 1))
            for one, variance in ((ma, covariance), (flipped, innovation))
        )
    except ValueError:  # a root on the unit circle; LinAlgError and ModelError are ValueErrors
        return ma, covariance
    same = np.abs(after - before).max() < 1e-7
    return (flipped, innovation) if same else (ma, covariance)
