"""A made-up bursty trace, from a mechanism that none of the fitted models has."""

import numpy as np

from phasestream.arrays import Floats

_MEAN_GAPS = np.array([8e-3, 2.5e-3, 0.8e-3])  # seconds: quiet, busy, bulk transfer
_FULL_SHARES = np.array([0.1, 0.3, 0.6])  # of packets that have the full size


def bursty_packets(rows: int, seed: int) -> Floats:
    """Gaps (s) and sizes (bytes) of a link that stays in a state for heavy-tailed times."""
    random = np.random.default_rng(seed)
    stays = np.minimum(4 * (1 + random.pareto(1.3, rows // 4 + 1)), 3000).astype(int)
    states = np.repeat(random.integers(3, size=len(stays)), stays)[:rows]
    gaps = random.gamma(1.5, _MEAN_GAPS[states] / 1.5)
    small = np.clip(np.round(random.lognormal(5.2, 0.8, rows)), 64, 1500)
    return np.column_stack(
        [gaps, np.where(random.random(rows) < _FULL_SHARES[states], 1500, small)]
    )
