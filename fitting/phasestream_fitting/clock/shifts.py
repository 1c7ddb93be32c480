"""What a change of time alone gets wrong: bursts that keep their pace, and hours of another kind.

A clock stretches all gaps alike. If that is right, the inner gaps have one distribution at all
rates. Where held-out days show that they do not, short gaps keep their length, and busy and quiet
hours get an inner model each.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from phasestream.arrays import Floats, Integers
from phasestream_fitting.clock.cycles import Cycle
from phasestream_fitting.clock.held_out import held_out_gains
from phasestream_fitting.clock.stamps import folds_of
from phasestream_fitting.clock.time_change import TimeChange, delays
from phasestream_fitting.contingency import tallies

MOST_SHIFTS = 3
_HOURS = 24  # into which a day, or another period, is cut
_FEWEST_ROWS = 200  # of a shift
_BINS = 16
_KEPT_TIME = 0.1  # the share of the busiest hours' time that may lie in the kept parts of gaps
_KEPT_GAPS = 0.1  # the least share of gaps that is worth keeping
_MOST_DELAY = 1 / 96  # of a day, by which events may on average be moved
_KEEPING_LOSS = 0.005  # in held-out log-likelihood per row, as are the next
_LEAST_GAIN, _LEAST_CERTAINTY = 0.015, 2.0  # and in standard errors


@dataclass(frozen=True, eq=False)
class Rota:
    """Which inner model each hour of the period has. Number 0 has the highest rates."""

    of_hour: Integers
    hour: float  # its length

    @classmethod
    def of(cls, cycle: Cycle, times: Floats, most: int) -> "Rota":
        """Hours with like rates go together, in as many classes as have enough events."""
        rates = cycle.rates.values.reshape(_HOURS * len(cycle.rates.values), -1)
        for count in range(most, 1, -1):
            rota = cls(_classes(rates, count), cycle.day / _HOURS)
            if np.bincount(rota.at(times), minlength=count).min() >= _FEWEST_ROWS:
                return rota
        return cls(np.zeros(1, np.int64), cycle.period)

    @property
    def count(self) -> int:
        return int(self.of_hour.max()) + 1

    def at(self, times: Floats) -> Integers:
        return np.asarray(self.of_hour[(times // self.hour).astype(np.int64) % len(self.of_hour)])

    def balanced(self, cycle: Cycle) -> Cycle:
        """Smoothing moves some rate between the classes. This gives each its own events back."""
        rates = cycle.rates.values
        owners = np.repeat(self.of_hour, rates.size // len(self.of_hour))
        counts, watched = (table.sum(axis=0).ravel() for table in cycle.tally[:2])
        owners = np.resize(owners, len(counts))  # the tally may tell weekdays apart
        due = np.bincount(owners, watched * np.resize(rates, len(counts)))
        factors = (np.bincount(owners, counts) / due)[owners[: rates.size]]
        return replace(
            cycle, rates=replace(cycle.rates, values=rates * factors.reshape(rates.shape))
        )

    def spans(self, number: int) -> list[list[float]]:
        own = self.of_hour == number
        begins, ends = (np.flatnonzero(one & ~np.roll(one, 1)) for one in (own, ~own))
        ends = np.roll(ends, -1) if ends[0] < begins[0] else ends
        return [[self.hour * int(a), self.hour * int(b)] for a, b in zip(begins, ends, strict=True)]


def _classes(rates: Floats, count: int) -> Integers:
    """The classes within which the logarithm of an event's rate varies least, by dynamic
    programming over the hours in the order of their rates. Closed hours join the quietest.
    """
    events = rates.sum(axis=1)
    logs = np.log((rates**2).sum(axis=1) / np.maximum(events, 1e-300) + 1e-300).round(6)
    levels, places = np.unique(-logs, return_inverse=True)
    sums = (np.append(0, np.cumsum(np.bincount(places, events) * levels**i)) for i in range(3))
    weight, first, second = (one - one[:, None] for one in sums)  # [from, to]
    costs = np.where(weight > 0, second - first**2 / np.where(weight > 0, weight, 1), np.inf)
    best, choices = costs[0], []
    for _ in range(count - 1):
        choices.append((best[:, None] + costs).argmin(axis=0))
        best = (best[:, None] + costs).min(axis=0)
    cuts = [len(levels)]
    for choice in reversed(choices):
        cuts.insert(0, choice[cuts[0]])
    return np.asarray(np.searchsorted(cuts, places, side="right"))


def keep_and_rota(change: TimeChange, cycle: Cycle, most: int) -> tuple[float, Rota]:
    """How much of each gap keeps its length, and the hours of at `most` so many inner models."""
    whole, classes = (Rota.of(cycle, change.times, count) for count in (1, MOST_SHIFTS))
    owners, folds = classes.at(change.times), folds_of(change.times, cycle.day)

    def gains(keep: float) -> Floats:
        """What the class of the hour tells about a held-out inner gap, per row."""
        gaps = change.inner_gaps(keep)
        bins = np.unique(np.quantile(gaps, np.arange(1, _BINS) / _BINS)).searchsorted(gaps)
        table = tallies([folds, owners, bins], (folds.max() + 1, classes.count, bins.max() + 1))
        return held_out_gains(table[table.any(axis=(1, 2))])[0] / len(gaps)

    if classes.count == 1 or len(np.unique(folds)) < 3:
        return 0.0, whole
    keep, left = _longest_kept(change, owners, cycle.day), gains(0.0)
    if keep and (kept := gains(keep)).sum() < left.sum() + _KEEPING_LOSS:
        left = kept
    else:
        keep = 0.0
    differ = left.sum() >= _LEAST_GAIN and left.mean() >= _LEAST_CERTAINTY * stats.sem(left)
    return keep, Rota.of(cycle, change.times, most) if differ else whole


def _longest_kept(change: TimeChange, owners: Integers, day: float) -> float:
    """The longest that leaves the other gaps enough time to make up for it soon; else 0."""
    gaps, counts = change.gaps, np.bincount(owners)
    highest = (np.bincount(owners, change.rates) / counts).max()
    keep = 1 / highest
    while np.mean(gaps < keep) >= _KEPT_GAPS and ((gaps > 0) & (gaps < keep)).any():
        keep = float(f"{keep:.2g}")
        kept = np.minimum(gaps, keep)
        share = highest * (np.bincount(owners, kept) / counts).max()
        if share <= _KEPT_TIME and delays(gaps, kept).mean() <= _MOST_DELAY * day:
            return keep
        keep *= 0.8
    return 0.0
