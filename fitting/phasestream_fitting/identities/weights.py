"""Choices whose odds are a product of small tables."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, Integers
from phasestream_fitting.rounding import short

_ROUNDS = 40
_PRIOR = 0.01  # rows; keeps a factor finite where a choice is certain


def fit_factors(
    counts: Floats, places: Sequence[Integers], allowed: ArrayLike = 1, sizes: Sequence[int] = ()
) -> list[Floats]:
    """Flat tables whose products are the odds along the last axis of `counts`.

    Each of `places` says which entry of its table a cell takes, and `allowed` is a fixed factor.
    Iterative proportional fitting
    maximizes the likelihood (Deming and Stephan, Ann. Math. Statist. 11, 1940).
    """
    factors = [np.ones(size) for size in sizes or [int(place.max()) + 1 for place in places]]
    seen = counts.sum(axis=-1) > 0
    cells = [np.broadcast_to(place, counts.shape)[seen] for place in places]
    odds, counts = np.broadcast_to(allowed, counts.shape)[seen].astype(float), counts[seen]
    totals = counts.sum(axis=1, keepdims=True)
    pairs = list(zip(cells, factors, strict=True))
    observed = [np.bincount(cell.ravel(), counts.ravel(), len(one)) for cell, one in pairs]
    for _ in range(_ROUNDS):
        for (cell, factor), wanted in zip(pairs, observed, strict=True):
            expected = odds * (totals / odds.sum(axis=1, keepdims=True))
            found = np.bincount(cell.ravel(), expected.ravel(), len(factor))
            change = (wanted + _PRIOR) / (found + _PRIOR)
            factor *= change
            odds *= change[cell]
    return factors


def relative(table: Floats) -> Floats:
    """Each row as parts of its largest entry."""
    return short((table / table.max(axis=-1, keepdims=True)).round(7))
