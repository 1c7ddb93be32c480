"""A trace's gaps as an inner model must draw them: the sampler's change of time, reversed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.clock.profile import Profile
from phasestream_fitting.clock.stamps import Stamps


@dataclass(frozen=True, eq=False)
class TimeChange:
    """`offsets` put each event at a time within its stamp's tick."""

    stamps: Stamps
    offsets: Floats
    profile: Profile

    @cached_property
    def times(self) -> Floats:
        return self.stamps.times + self.offsets

    @cached_property
    def gaps(self) -> Floats:
        moves = np.diff(self.offsets, prepend=0.0)
        moves[self.stamps.firsts] = self.offsets[self.stamps.firsts] / 2
        return np.maximum(self.stamps.gaps + moves, 0.0)

    @cached_property
    def rates(self) -> Floats:
        """At each event."""
        return self.profile.rates[self.profile.slots_at(self.times % self.profile.length)]

    def inner_gaps(
        self, keep: float = 0.0, rows: Integers | None = None, profile: Profile | None = None
    ) -> Floats:
        """The Λ of each gap beyond `keep`, in the trace's unit. A change of the clock adds no time.

        For a shift, `rows` are its events, and its `profile` has the rate 0 at other times.
        """
        rows, profile = np.arange(len(self.gaps)) if rows is None else rows, profile or self.profile
        rests, ends, kept = self.gaps, self.times, np.zeros(len(self.gaps))
        if keep:
            kept[rows] = np.minimum(rests[rows], keep)
            rests, late = rests - kept, delays(rests, kept)
            rests, ends = rests + np.minimum(np.append(0, late[:-1]) + kept, rests), ends - late
        ends = ends % profile.length
        slots = profile.slots_at(ends)
        across = np.maximum(profile.events_until(ends) - profile.events_until(ends - rests), 0.0)
        amounts = np.where(
            ends - rests >= profile.edges[slots], rests * profile.rates[slots], across
        )
        amounts = np.add.reduceat(amounts[: rows[-1] + 1], np.append(0, rows[:-1] + 1))
        # A clock divides the gaps by their mean, so it matters only to the inner fit's queues.
        mean = self.stamps.gaps[rows].mean()
        return np.asarray(kept[rows] + amounts * ((mean - kept[rows].mean()) / amounts.mean()))


def delays(gaps: Floats, kept: Floats) -> Floats:
    """How late each event is. A gap's `kept` part adds to that, and its rest was once twice as
    long if that made up for some of it (Lindley's recursion).
    """
    owed = np.cumsum(2 * kept - gaps)
    return np.asarray(owed - np.minimum.accumulate(np.minimum(owed, 0)))
