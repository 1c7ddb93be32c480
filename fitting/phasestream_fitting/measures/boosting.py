"""A small classifier: gradient-boosted trees on features of few levels, with the logistic loss.

A few trees with long steps come close to a full-sized classifier, at a small part of its cost.
Nothing in it is random.
"""

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats
from phasestream.kernels.compiler import inline, kernel

Cells = NDArray[np.uint8]  # cases by features, each below LEVELS
Order = NDArray[np.uint32]

LEVELS = 32
_TREES, _LEAVES = 16, 127
_STEP = 0.4
_RIDGE = 5.0  # added to a leaf's curvature, which keeps small leaves from long steps


def boosted_odds(first: Cells, second: Cells, unseen: Cells) -> Floats:
    """For each of `unseen`, the odds that it is of the kind of `first` rather than `second`."""
    cells, trained = np.vstack([first, second, unseen]), len(first) + len(second)
    is_first = (np.arange(trained) < len(first)).astype(np.float64)
    odds = np.full(len(cells), max(len(first), 1) / max(len(second), 1))
    slopes = np.empty((trained, 2))
    sums = np.empty((_LEAVES, cells.shape[1], LEVELS, 2))
    order = np.arange(len(cells), dtype=np.uint32)
    for _ in range(_TREES):
        shares = odds[:trained] / (1 + odds[:trained])
        slopes[:, 0], slopes[:, 1] = is_first - shares, shares * (1 - shares)
        spans = np.zeros((_LEAVES, 2, 2), np.int64)
        spans[0] = (0, trained), (trained, len(cells))
        splits = np.zeros((_LEAVES, 3))
        _add_tree(
            cells, slopes, order.copy(), order.copy(), spans, sums, splits, odds, _STEP, _RIDGE
        )
    return odds[trained:]


@kernel
def _add_tree(
    cells: Cells,
    slopes: Floats,
    order: Order,
    scratch: Order,
    spans: NDArray[np.int64],
    sums: Floats,
    splits: Floats,
    odds: Floats,
    step: float,
    ridge: float,
) -> None:
    """Split the leaf that gains most, again and again, and multiply the odds by each leaf's step.

    `slopes` has the loss's gradient and curvature for each training case. By leaf, `spans` has
    the ranges of its training and unseen cases in `order`, `sums` their slopes by feature and
    level, and `splits` the gain, feature and level of its best split.
    """
    leaves = 1
    _tally(cells, slopes, order, spans[0, 0, 0], spans[0, 0, 1], sums[0])
    _best_split(sums[0], ridge, splits[0])
    while leaves < len(spans):
        old, new = 0, leaves
        for leaf in range(leaves):
            if splits[leaf, 0] > splits[old, 0]:
                old = leaf
        if splits[old, 0] <= 1e-9:
            break
        feature, level = int(splits[old, 1]), int(splits[old, 2])
        for side in range(2):
            start, stop = spans[old, side, 0], spans[old, side, 1]
            middle = _partition(cells, feature, level, order, scratch, start, stop)
            spans[old, side, 1], spans[new, side, 0], spans[new, side, 1] = middle, middle, stop
        # Only the smaller half is tallied; the larger has the rest.
        old_is_small = spans[old, 0, 1] - spans[old, 0, 0] < spans[new, 0, 1] - spans[new, 0, 0]
        small = old if old_is_small else new
        _tally(cells, slopes, order, spans[small, 0, 0], spans[small, 0, 1], sums[new])
        for f in range(cells.shape[1]):
            for v in range(LEVELS):
                for s in range(2):
                    part = sums[new, f, v, s]
                    rest = sums[old, f, v, s] - part
                    sums[small, f, v, s], sums[old + new - small, f, v, s] = part, rest
        _best_split(sums[old], ridge, splits[old])
        _best_split(sums[new], ridge, splits[new])
        leaves += 1
    for leaf in range(leaves):
        gradient, curvature = _totals(sums[leaf])
        factor = np.exp(step * min(max(gradient / (curvature + ridge), -4.0), 4.0))
        for side in range(2):
            for i in range(spans[leaf, side, 0], spans[leaf, side, 1]):
                odds[order[np.uint64(i)]] *= factor


@inline
def _tally(cells: Cells, slopes: Floats, order: Order, start: int, stop: int, sums: Floats) -> None:
    for f in range(cells.shape[1]):
        for v in range(LEVELS):
            sums[f, v, 0] = sums[f, v, 1] = 0.0
    for i in range(start, stop):
        case = order[np.uint64(i)]
        gradient, curvature = slopes[case, 0], slopes[case, 1]
        for f in range(cells.shape[1]):
            level = cells[case, f]
            sums[f, level, 0] += gradient
            sums[f, level, 1] += curvature


@inline
def _totals(sums: Floats) -> tuple[float, float]:
    gradient = curvature = 0.0
    for level in range(LEVELS):
        gradient += sums[0, level, 0]
        curvature += sums[0, level, 1]
    return gradient, curvature


@inline
def _best_split(sums: Floats, ridge: float, split: Floats) -> None:
    gradient, curvature = _totals(sums)
    unsplit = gradient**2 / (curvature + ridge)
    split[0] = 0.0
    for feature in range(len(sums)):
        low = weight = 0.0
        for level in range(LEVELS - 1):
            low += sums[feature, level, 0]
            weight += sums[feature, level, 1]
            gain = low**2 / (weight + ridge) + (gradient - low) ** 2 / (curvature - weight + ridge)
            if gain - unsplit > split[0]:
                split[0], split[1], split[2] = gain - unsplit, feature, level


@inline
def _partition(
    cells: Cells, feature: int, level: int, order: Order, scratch: Order, start: int, stop: int
) -> int:
    """Move the cases up to `level` to the front, without a branch; return where the rest begin."""
    low, high = start, 0
    for i in range(start, stop):
        case = order[np.uint64(i)]
        order[np.uint64(low)] = scratch[np.uint64(high)] = case
        above = int(cells[case, np.uint64(feature)] > level)
        low += 1 - above
        high += above
    for i in range(high):
        order[np.uint64(low + i)] = scratch[i]
    return low
