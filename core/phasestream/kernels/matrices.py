"""The linear algebra on which a stream's start depends.

BLAS and LAPACK round differently from one processor to the next, and factoring a nearly singular
covariance magnifies that to the eighth digit. These loops give the same bits everywhere.
"""

import math

import numpy as np

from phasestream.arrays import Floats
from phasestream.kernels.compiler import inline, kernel

_GROWTH = 64.0  # powers of a transition matrix that grow beyond this lose digits when squared


@kernel
def _add_product(total: Floats, left: Floats, right: Floats) -> None:
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            factor = left[i, k]
            if factor != 0.0:
                for j in range(right.shape[1]):
                    total[i, j] += factor * right[k, j]


def product(left: Floats, right: Floats) -> Floats:
    total = np.zeros((left.shape[0], right.shape[1]))
    _add_product(total, np.array(left, order="C"), np.array(right, order="C"))
    return total


@inline
def _halves(x: float) -> tuple[float, float]:
    spread = 134217729.0 * x
    high = spread - (spread - x)
    return high, x - high


@kernel
def _add_long_product(total: Floats, left: Floats, right: Floats) -> None:
    """As `_add_product`, for numbers held as [0] + [1] (Dekker, Numer. Math. 18, 1971)."""
    for i in range(left.shape[1]):
        for k in range(left.shape[2]):
            a, a_rest = left[0, i, k], left[1, i, k]
            a1, a2 = _halves(a)
            for j in range(right.shape[2] if a != 0.0 else 0):
                b, old = right[0, k, j], total[0, i, j]
                b1, b2 = _halves(b)
                term = a * b
                rest = ((a1 * b1 - term) + a1 * b2 + a2 * b1) + a2 * b2
                new = old + term
                taken = new - old
                rest += (old - (new - taken)) + (term - taken)
                rest += total[1, i, j] + (a * right[1, k, j] + a_rest * b)
                total[0, i, j] = new + rest
                total[1, i, j] = rest - (total[0, i, j] - new)


def _plus_product(total: Floats, left: Floats, right: Floats) -> Floats:
    result, right = total.copy(), np.ascontiguousarray(right)
    if len(total) == 1:
        _add_product(result[0], left[0], right[0])
    else:
        _add_long_product(result, left, right)
    return result


def stationary_covariance(transition: Floats, loading: Floats, *, parts: int = 1) -> Floats:
    """Cov[x] of x′ = transition · x + loading · n, for standard normal n; NaN if there is none.

    Each round doubles the number of past steps summed (Smith, SIAM J. Appl. Math. 16, 1968).
    """
    zero = np.zeros((parts, *transition.shape))
    power, factor = zero.copy(), np.zeros((parts, *loading.shape))
    power[0], factor[0] = transition, loading
    covariance = _plus_product(zero, factor, factor.transpose(0, 2, 1))
    for _ in range(64):
        size = np.abs(power[0]).max(initial=0.0)
        if size < 1e-12:
            return np.asarray((covariance[0] + covariance[0].T) / 2)
        if size > _GROWTH and parts == 1:
            return stationary_covariance(transition, loading, parts=2)
        if not size < 1e100:
            break
        half = _plus_product(zero, power, covariance)
        covariance = _plus_product(covariance, power, half.transpose(0, 2, 1))
        power = _plus_product(zero, power, power)
        power[np.abs(power) < 1e-60] = 0  # spares work, and subnormal numbers
    return np.full(transition.shape, np.nan)


def covariance_root(covariance: Floats) -> Floats:
    """R with R·Rᵀ = covariance, which may be singular: Cholesky with diagonal pivoting."""
    rest, root = np.array(covariance), np.zeros(covariance.shape)
    variances = np.where(rest.diagonal() > 0, rest.diagonal(), np.inf)
    for column in range(len(rest)):
        unexplained = rest.diagonal() / variances
        pivot = int(np.argmax(unexplained))
        if unexplained[pivot] <= 1e-15:
            break
        root[:, column] = rest[:, pivot] / math.sqrt(rest[pivot, pivot])
        rest -= np.multiply.outer(root[:, column], root[:, column])
        rest[pivot], rest[:, pivot] = 0, 0
    return root
