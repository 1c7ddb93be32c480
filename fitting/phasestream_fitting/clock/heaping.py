"""Stamps that heap on round minutes, as those written by hand or set by timers do."""

import numpy as np
from scipy import stats

from phasestream.arrays import Floats
from phasestream.clock.ripple import Ripple
from phasestream_fitting.clock.cycles import Cycle
from phasestream_fitting.clock.stamps import Stamps, folds_of

_PATTERNS = (5, 10, 15, 30, 60)  # minutes after which a pattern may repeat
_PRIOR = 2.0  # events added to both the seen and the expected ones of each minute
_LEAST_GAIN = 0.01  # in held-out log-likelihood per event: minutes that differ by a seventh
_LEAST_CERTAINTY = 3.0  # standard errors, as the best of five patterns is taken


def ripple_of(stamps: Stamps, cycle: Cycle) -> Ripple | None:
    """How events fall on the five minutes within each slot of a day, if held-out days agree."""
    minute = cycle.day / 1440
    if cycle.day != stamps.day or stamps.tick > 1.001 * minute:
        return None
    times = stamps.times + stamps.tick / 2
    cells = folds_of(times, cycle.day) * 60 + np.floor(times / minute).astype(np.int64) % 60
    table = np.bincount(cells, minlength=60 * (cells.max() // 60 + 1)).reshape(-1, 60)
    unseen = table[table.any(axis=1)].astype(np.float64)
    if len(unseen) < 2:
        return None
    seen = unseen.sum(axis=0) - unseen
    tried = {n: (_folded(unseen, n) * np.log(_factors(seen, n))).sum(axis=1) for n in _PATTERNS}
    minutes, gains = max(tried.items(), key=lambda found: found[1].sum())
    if gains.sum() < _LEAST_GAIN * len(times) or gains.mean() < _LEAST_CERTAINTY * stats.sem(gains):
        return None
    return Ripple(np.round(_factors(unseen.sum(axis=0)[None], minutes)[0], 6), minutes * minute)


def _folded(counts: Floats, minutes: int) -> Floats:
    return np.asarray(counts.reshape(len(counts), -1, minutes).sum(axis=1))


def _factors(counts: Floats, minutes: int) -> Floats:
    """Their mean is 1 in each slot, as the rates already hold what differs between slots."""
    slots = (_folded(counts, minutes) + _PRIOR).reshape(len(counts), -1, 5)
    return np.asarray(slots / slots.mean(axis=2, keepdims=True)).reshape(len(counts), -1)
