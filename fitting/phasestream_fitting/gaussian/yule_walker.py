"""VAR(p) from p lags of correlation, with the repair of a target that no process has.

Correlations that were mapped lag by lag need not be positive definite together. Here, as
everywhere, target[h, i, j] is the correlation of column i with column j, h rows later.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from phasestream.arrays import Floats
from phasestream.gaussian.varma import Varma

_SINGULAR = 1e-7  # a target with a smaller eigenvalue is repaired
# A barely valid process is a sum of undamped sinusoids. So the repair keeps the eigenvalues as
# far above zero as the worst was below it, within these bounds.
_MARGINS = 1e-5, 1e-2


@dataclass(frozen=True, eq=False)
class YuleWalker:
    base: Varma
    target: Floats  # as repaired: the base's exact correlations at lags 0 to p
    repair: float  # the largest change to a correlation; 0 if the target was valid


def yule_walker(target: Floats, weights: Floats | None = None) -> YuleWalker:
    """The VAR(p) with the autocovariances `target[0..p]` (VCAPP paper, Eq. 14), or the nearest.

    Nearest is by the sum of squares of `weights` · change. The variances never change.
    """
    valid = repaired(target, weights)
    p, k = len(valid) - 1, valid.shape[1]
    # The last row's regression on the p before it; the Cholesky factor holds all of it.
    root = np.linalg.cholesky(block_toeplitz(valid))
    past, last = slice(0, p * k), slice(p * k, None)
    oldest_first = linalg.solve_triangular(root[past, past].T, root[last, past].T)
    ar = oldest_first.reshape(p, k, k)[::-1].transpose(0, 2, 1)
    base = Varma(ar, covariance=root[last, last] @ root[last, last].T)
    return YuleWalker(base, valid, float(np.abs(valid - target).max()))


def block_toeplitz(target: Floats) -> Floats:
    """The covariance matrix of the rows z₀ … zₚ."""
    return np.asarray(_both_ways(target)[_layout(*target.shape[:2])])


def repaired(target: Floats, weights: Floats | None = None) -> Floats:
    """`target` itself if it is positive definite; else the nearest one that is."""
    deviations = np.sqrt(target[0].diagonal())
    scale = np.outer(deviations, deviations)
    least = _least_eigenvalue(target / scale)
    if least > _SINGULAR:
        return target
    margin = float(np.clip(-least, *_MARGINS))
    weights = np.ones_like(target) if weights is None else weights * scale
    nearest = _nearest_valid(target / scale, weights, margin)
    # Whatever the iteration has left undone, a share of white noise does.
    least = _least_eigenvalue(nearest)
    nearest *= min(1.0, (1 - margin / 2) / max(1 - least, 1e-9))
    np.fill_diagonal(nearest[0], 1)
    return np.asarray(nearest * scale)


def _least_eigenvalue(target: Floats) -> float:
    return float(np.linalg.eigvalsh(block_toeplitz(target))[0])


def _both_ways(target: Floats) -> Floats:
    """The correlations at the lags −p to p, flat."""
    return np.concatenate([target[:0:-1].transpose(0, 2, 1), target]).ravel()


def _layout(lags: int, k: int) -> np.typing.NDArray[np.intp]:
    """For each element of the block Toeplitz matrix, its place in `_both_ways`."""
    row, column = np.divmod(np.arange(lags * k), k)
    return np.asarray(((row - row[:, None] + lags - 1) * k + column[:, None]) * k + column)


def _nearest_valid(target: Floats, weights: Floats, margin: float) -> Floats:
    """ADMM between the Toeplitz matrices near the target and those with no small eigenvalue."""
    layout = _layout(*target.shape[:2])
    size, counts = len(layout), np.bincount(layout.ravel())
    wanted, pull = _both_ways(target), _both_ways(weights) ** 2 + 1e-12
    pull *= 4 * size / np.median(pull) / counts
    fixed = layout[np.diag_indices(size)]
    current, dual = wanted, np.zeros((size, size))
    for _ in range(int(np.clip(4e9 / size**3, 20, 300))):
        values, vectors = np.linalg.eigh(current[layout] + dual)
        low = values < margin
        lift = (vectors[:, low] * (margin - values[low])) @ vectors[:, low].T
        # current + dual + lift is the valid matrix, and the new dual is −lift.
        aim = current + np.bincount(layout.ravel(), (dual + 2 * lift).ravel()) / counts
        previous, current = current, (pull / size * wanted + aim) / (pull / size + 1)
        current[fixed] = 1
        change, dual = np.abs(dual + lift).max(), -lift
        if max(change, np.abs(current - previous).max()) < 1e-3 * margin:
            break
    nearest = current.reshape(-1, *target.shape[1:])[len(target) - 1 :].copy()
    nearest[0] = (nearest[0] + nearest[0].T) / 2
    return np.asarray(nearest)
