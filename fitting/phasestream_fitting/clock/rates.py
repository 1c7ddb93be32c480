"""The rate in each slot of a period, as fine as held-out days bear out.

The rate starts flat, and is multiplied by one correction after another. A correction pools all
days, working days and the weekend, or none; it takes steps of some width, or a moving average; and
it is shrunk towards 1. Each round adds the one that most raises the Poisson likelihood of held-out
days. Bursts do not come again at the same time of another day, so they stay out of the rate.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from phasestream.arrays import Floats
from phasestream_fitting.clock.stamps import SLOTS, Tally

Mask = NDArray[np.bool_]

_STEPS = (SLOTS, 72, 36, 24, 12, 6, 3, 1)  # widths in slots: a day down to five minutes
_SMOOTHINGS = (24.0, 12.0, 6.0, 3.0, 1.5)  # standard deviations in slots
_SHRINKAGES = np.array([0.001, 0.01, 0.05, 0.2, 0.6, 2, 6])  # as shares of a cell's mean count
_POOLINGS = {1: [[0]], 7: [[0] * 7, [0] * 5 + [1] * 2, list(range(7))]}
_MOST_ROUNDS = 4  # for the day, and again for the week; a fifth correction hardly ever gains
_LEAST_GAIN = 4.0  # in log-likelihood over the counts' dispersion, for a correction to be added
_LEAST_GAIN_OF_WEEK, _CERTAINTY_OF_WEEK = 8.0, 1.5  # for the first that tells weekdays apart
_CLOSED_SLOTS = 6  # the shortest time without events that can count as closed
_CLOSED_EVENTS = 12.0  # due in such a time; none comes by chance once in 160,000


class Correction(NamedTuple):
    pools: list[int]  # for each day of the week
    width: float
    smooth: bool
    shrinkage: float = 0.0  # events added to both the seen and the expected ones

    @property
    def weekly(self) -> bool:
        return len(set(self.pools)) > 1

    def pooled(self, table: Floats) -> Floats:
        """[fold, day, slot] as [fold, pool, cell]."""
        members = np.equal.outer(np.unique(self.pools), self.pools).astype(np.float64)
        sums = members @ table
        return sums if self.smooth else sums.reshape(*sums.shape[:2], -1, int(self.width)).sum(-1)

    def gathered(self, table: Floats) -> Floats:
        """What each cell learns from."""
        if not self.smooth:
            return self.pooled(table)
        around = ndimage.gaussian_filter1d(self.pooled(table), self.width, mode="wrap")
        return np.asarray(around * 2.5 * self.width)

    def factors(self, counts: Floats, expected: Floats) -> Floats:
        ratio = (self.gathered(counts) + self.shrinkage) / (
            self.gathered(expected) + self.shrinkage
        )
        return np.repeat(ratio[:, self.pools], 1 if self.smooth else int(self.width), axis=-1)


@dataclass(frozen=True, eq=False)
class Rates:
    values: Floats  # [day, slot], in events per unit of time; one day if all days are alike
    gains: Floats  # each held-out fold's log-likelihood above that of a constant rate

    @property
    def gain(self) -> float:
        return float(self.gains.sum())

    @property
    def certainty(self) -> float:
        """The gain, in standard errors."""
        return _certainty(self.gains)


def _certainty(gains: Floats) -> float:
    return float(gains.sum() / len(gains) ** 0.5 / max(gains.std(ddof=1), 1e-9))


def fitted_rates(tally: Tally) -> Rates:
    """The rates that held-out folds bear out."""
    if len(tally.counts) < 2:
        return plain_rates(tally)
    corrections, gains = _chosen(tally)
    if not any(one.weekly for one in corrections):
        counts, watched = (table.sum(axis=1, keepdims=True) for table in tally[:2])
        tally = tally._replace(counts=counts, watched=watched)
        corrections = [one._replace(pools=[0]) for one in corrections]
    closed = _closed(tally)
    if corrections and closed.any():  # once the closed hours are known, the others may be level
        corrections, _ = _chosen(tally._replace(watched=tally.watched * ~closed))
    return Rates(_corrected(tally, closed & bool(gains.any()), corrections), gains)


def plain_rates(tally: Tally) -> Rates:
    """Steps that hold about 20 events or more, for a cycle that held-out days cannot show."""
    closed = _closed(tally)
    per_slot = tally.counts.sum() / np.count_nonzero(tally.watched.sum(axis=0) * ~closed)
    width = min((width for width in _STEPS[1:5] if width * per_slot >= 20), default=_STEPS[1])
    steps = Correction(list(range(len(closed))), width, False, 0.5)
    return Rates(_corrected(tally, closed, [steps]), np.zeros(1))


def _candidates(days: int, finest: float) -> Iterator[Correction]:
    for pools in _POOLINGS[days]:
        yield from (
            Correction(pools, width, False) for width in _STEPS if width >= min(finest, SLOTS)
        )
        yield from (Correction(pools, width, True) for width in _SMOOTHINGS if width >= finest)


def _chosen(tally: Tally) -> tuple[list[Correction], Floats]:
    counts = tally.counts.sum(axis=0) - tally.counts
    watched = tally.watched.sum(axis=0) - tally.watched
    rates = (
        (counts.sum(axis=(1, 2)) + 0.5) / np.maximum(watched.sum(axis=(1, 2)), 1e-3 * tally.day)
    )[:, None, None]
    chosen: list[Correction] = []
    total = np.zeros(len(counts))
    # The days of the week may differ only by what no daily shape explains.
    for weekly in (False, True)[: len(_POOLINGS[counts.shape[1]])]:
        allowed = [
            one for one in _candidates(counts.shape[1], tally.finest) if weekly or not one.weekly
        ]
        for _ in range(_MOST_ROUNDS):
            expected, unseen_expected = watched * rates, tally.watched * rates
            tried = [_held_out(c, counts, expected, tally.counts, unseen_expected) for c in allowed]
            for best, gains in sorted(tried, key=lambda found: -found[1].sum()):
                factors = best.factors(counts, expected)
                gain = gains.sum() / _dispersion(best, tally.counts, unseen_expected * factors)
                if best.weekly and not any(one.weekly for one in chosen):
                    gain *= gain > _LEAST_GAIN_OF_WEEK and _certainty(gains) > _CERTAINTY_OF_WEEK
                if gain > _LEAST_GAIN:
                    break
            else:
                break
            rates, total = rates * factors, total + gains
            chosen.append(best)
    return chosen, total


def _held_out(
    one: Correction, counts: Floats, expected: Floats, unseen: Floats, unseen_expected: Floats
) -> tuple[Correction, Floats]:
    """The correction with its best shrinkage, and what it adds to each fold's log-likelihood."""
    seen, due = one.gathered(counts), one.gathered(expected)
    later, later_due = one.pooled(unseen), one.pooled(unseen_expected)
    tried = []
    for shrinkage in _SHRINKAGES * max(float(seen.mean()), 1e-9):
        factors = (seen + shrinkage) / (due + shrinkage)
        gains = (later * np.log(factors) - later_due * (factors - 1)).sum(axis=(1, 2))
        tried.append((one._replace(shrinkage=float(shrinkage)), gains))
    return max(tried, key=lambda found: found[1].sum())


def _dispersion(one: Correction, counts: Floats, expected: Floats) -> float:
    """How many times as much as Poisson counts the held-out ones vary, at this scale."""
    cells = Correction(list(range(counts.shape[1])), one.width * (2 if one.smooth else 1), False)
    return max(float((cells.pooled(counts - expected) ** 2).sum() / expected.sum()), 1.0)


def _corrected(tally: Tally, closed: Mask, corrections: list[Correction]) -> Floats:
    """The corrections made on all folds. Closed hours get the rate 0."""
    counts, watched = tally.counts.sum(axis=0)[None], tally.watched.sum(axis=0)[None]
    rates = ~closed * counts.sum() / (watched * ~closed).sum()
    for one in corrections:
        rates = rates * one.factors(counts, watched * rates)[0]
    # The doors open or shut somewhere within a slot beside a closed one.
    beside = (np.roll(closed, 1) | np.roll(closed, -1)) & (counts[0] > 0)
    rates[beside] = np.minimum(rates[beside], 2 * counts[0][beside] / watched[0][beside])
    return np.asarray(rates * counts.sum() / (watched * rates).sum())


def _closed(tally: Tally) -> Mask:
    """Long times without any event: at that hour of every day, or over half a day of the week."""
    counts, watched = tally.counts.sum(axis=0), tally.watched.sum(axis=0)
    due = watched * counts.sum() / watched.sum()
    daily = _empty_runs(counts.sum(axis=0), due.sum(axis=0), _CLOSED_SLOTS)
    weekly = _empty_runs(counts.ravel(), (due * ~daily).ravel(), SLOTS // 2)
    return np.asarray(daily | weekly.reshape(counts.shape))


def _empty_runs(counts: Floats, due: Floats, shortest: int) -> Mask:
    empty = counts == 0
    runs = np.cumsum(~empty) % np.count_nonzero(counts)  # the last run goes on into the first
    long = np.bincount(runs, empty) >= shortest
    return np.asarray(empty & (long & (np.bincount(runs, due * empty) >= _CLOSED_EVENTS))[runs])
