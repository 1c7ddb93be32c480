"""A trace's gaps as an inner model must draw them: the sampler's change of time, reversed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.clock.profile import Profile
from phasestream_fitting.clock.closed_days import ClosedDays
from phasestream_fitting.clock.stamps import Stamps

_KEPT_TIME = 0.1  # of the busiest hours, for the kept parts of gaps; a clock allows 0.25
_KEPT_GAPS = 0.1  # the least share of gaps that is worth keeping
_MOST_DELAY = 1 / 96  # of a day, by which events may on average move: too little to blur the hours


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

    def inner_gaps(self, rows: Integers, profile: Profile, keep: float) -> Floats:
        """The Λ of the gaps before these rows, in the trace's unit; up to `keep`, their own length.

        For a shift, `rows` are its events, and its `profile` has the rate 0 at other times. A
        change of the clock adds no time.
        """
        rests, times, kept = self.gaps, self.times, np.zeros(len(self.gaps))
        if keep:
            kept[rows] = np.minimum(rests[rows], keep)
            rests, late = rests - kept, _delays(rests, kept)
            rests, times = rests + np.minimum(np.append(0, late[:-1]) + kept, rests), times - late
        ends = times % profile.length
        slots = profile.slots_at(ends)
        across = np.maximum(profile.events_until(ends) - profile.events_until(ends - rests), 0.0)
        within = ends - rests >= profile.edges[slots]
        amounts = np.where(within, rests * profile.rates[slots], across)
        if closed := self.closed:
            lost = closed.lost(times, profile) - closed.lost(times - rests, profile)
            amounts = np.maximum(amounts - lost, closed.levels.closed_rate * amounts)
        amounts = np.add.reduceat(amounts[: rows[-1] + 1], np.append(0, rows[:-1] + 1))
        # A clock divides the gaps by their mean; the trace's keeps the inner model readable.
        mean = self.stamps.gaps[rows].mean()
        return np.asarray(kept[rows] + amounts * ((mean - kept[rows].mean()) / amounts.mean()))

    def longest_kept(self, profile: Profile, owners: Integers, day: float) -> float:
        """The longest length to keep that leaves the other gaps time to make up for it soon, in
        each of the shifts that `owners` gives the events; else 0.
        """
        gaps, counts = self.gaps, np.bincount(owners)
        rates = profile.rates[profile.slots_at(self.times % profile.length)]
        highest = (np.bincount(owners, rates) / counts).max()
        keep = 1 / highest
        while np.mean(gaps < keep) >= _KEPT_GAPS and ((gaps > 0) & (gaps < keep)).any():
            keep = float(f"{keep:.2g}")
            kept = np.minimum(gaps, keep)
            share = highest * (np.bincount(owners, kept) / counts).max()
            if share <= _KEPT_TIME and _delays(gaps, kept).mean() <= _MOST_DELAY * day:
                return keep
            keep *= 0.8
        return 0.0


def _delays(gaps: Floats, kept: Floats) -> Floats:
    """How late each event is. A gap's `kept` part adds to that, and its rest was once twice as
    long if that made up for some of it (Lindley's recursion).
    """
    owed = np.cumsum(2 * kept - gaps)
    return np.asarray(owed - np.minimum.accumulate(np.minimum(owed, 0)))
