"""Shifts: busy, middling and quiet hours, which get an inner model each.

A clock stretches all gaps alike. That is wrong where nights have other users than days.
"""

from dataclasses import dataclass, replace

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream_fitting.clock.cycles import Cycle

MOST_SHIFTS = 3  # busy, middling and quiet hours
_HOURS = 24  # into which a day, or another period, is cut
_FEWEST_ROWS = 200  # of a shift, which has marginals of its own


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
        """Smoothing moves some rate between the shifts, and so the means of columns that differ
        between them. This gives each its own events back.
        """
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
