"""A trace's gaps as an inner model must draw them: the sampler's change of time, reversed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.clock.profile import Profile
from phasestream_fitting.clock.closed_days import ClosedDays
from phasestream_fitting.clock.stamps import Stamps


@dataclass(frozen=True, eq=False)
class TimeChange:
    """`offsets` put each event at a time within its stamp's tick."""

    stamps: Stamps
    offsets: Floats
    closed: ClosedDays | None = None

    @cached_property
    def times(self) -> Floats:
        return self.stamps.times + self.offsets

    @cached_property
    def gaps(self) -> Floats:
        moves = np.diff(self.offsets, prepend=0.0)
        moves[self.stamps.firsts] = self.offsets[self.stamps.firsts] / 2
        return np.maximum(self.stamps.gaps + moves, 0.0)

    def inner_gaps(self, rows: Integers, profile: Profile) -> Floats:
        """The Λ of the gaps before these rows, in the trace's unit. A change of the clock adds no
        time. For a shift, `rows` are its events, and its `profile` has the rate 0 at other times.
        """
        gaps, ends = self.gaps, self.times % profile.length
        slots = profile.slots_at(ends)
        across = np.maximum(profile.events_until(ends) - profile.events_until(ends - gaps), 0.0)
        amounts = np.where(ends - gaps >= profile.edges[slots], gaps * profile.rates[slots], across)
        if self.closed:
            after, before = (
                self.closed.lost(at, profile) for at in (self.times, self.times - gaps)
            )
            amounts = np.maximum(
                amounts - (after - before), self.closed.levels.closed_rate * amounts
            )
        amounts = np.add.reduceat(amounts[: rows[-1] + 1], np.append(0, rows[:-1] + 1))
        # A clock divides the gaps by their mean; the trace's keeps the inner model readable.
        return np.asarray(amounts * (self.stamps.gaps[rows].mean() / amounts.mean()))
