"""Whether the part of the period helps to predict a value's bin on held-out days."""

import numpy as np

from phasestream.arrays import Floats

_SHRINKAGES = (2.0, 8.0, 32.0, 128.0, 512.0, 2048.0)  # rows of the whole column, added to each part


def held_out_gains(unseen: Floats) -> tuple[Floats, float]:
    """From counts by [fold, part, bin]: the log-likelihood that each held-out fold gains if the
    parts have their own shares of the bins, and the shrinkage of those shares that gains most.
    """
    seen = unseen.sum(axis=0) - unseen
    pooled = seen.sum(axis=1, keepdims=True) + 0.5
    pooled /= pooled.sum(axis=2, keepdims=True)
    tried = []
    for shrinkage in _SHRINKAGES:
        shares = (seen + shrinkage * pooled) / (seen.sum(axis=2, keepdims=True) + shrinkage)
        tried.append(((unseen * np.log(shares / pooled)).sum(axis=(1, 2)), shrinkage))
    return max(tried, key=lambda found: found[0].sum())
