"""A rate that is constant between given times, and the checks on such times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, Integers, checked_array
from phasestream.durations import Time, duration, time_of_period
from phasestream.errors import ModelError

Times = Sequence[Time] | Floats

_EVENTS = 1e-12, 1e13  # in one period; beyond these, a gap is lost to rounding or overflows
_LEAST_RATE = 1e-200  # below it, a mean gap could overflow
_LENGTHS = 1e-30, 1e30


@dataclass(frozen=True, eq=False)
class Profile:
    """`rates[i]` holds from `edges[i]` to `edges[i + 1]`, in events per unit of time."""

    edges: Floats  # from 0
    rates: Floats

    @property
    def length(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def cumulative(self) -> Floats:
        """Λ, the mean number of events up to each edge."""
        return np.append(0.0, np.cumsum(self.rates * np.diff(self.edges)))

    @property
    def events(self) -> float:
        return float(self.cumulative[-1])

    @property
    def middles(self) -> Floats:
        return np.asarray((self.edges[:-1] + self.edges[1:]) / 2)

    def events_until(self, times: Floats) -> Floats:
        """Λ at any times, if the profile repeats."""
        periods, rest = np.divmod(times, self.length)
        return np.asarray(periods * self.events + np.interp(rest, self.edges, self.cumulative))

    def slots_at(self, times: ArrayLike) -> Integers:
        return np.asarray(np.searchsorted(self.edges[1:-1], times, side="right"), np.int64)

    def cut_at(self, times: Floats) -> "Profile":
        """The same rate, with edges at `times` too."""
        edges = np.union1d(self.edges, times[times < self.length])
        return Profile(edges, self.rates[self.slots_at(edges[:-1])])


def profile_of(times: Floats, rates: Floats, length: float, *, repeats: bool) -> Profile:
    """Before the first of `times`, a period has its last rate, and a schedule has no events."""
    if times[0] > 0:
        times, rates = np.append(0.0, times), np.append(rates[-1] if repeats else 0.0, rates)
    return Profile(np.append(times, length), rates)


def checked_profile(profile: Profile) -> Profile:
    if not _EVENTS[0] <= profile.events <= _EVENTS[1]:
        raise ModelError(
            f"the rates give {profile.events:g} events in all, and must give between "
            f"{_EVENTS[0]:g} and {_EVENTS[1]:g}"
        )
    return Profile(profile.edges, np.where(profile.rates < _LEAST_RATE, 0.0, profile.rates))


def checked_rates(rates: ArrayLike, name: str = "rates") -> Floats:
    values = checked_array(rates, name, 1)
    for entry in np.flatnonzero(values < 0)[:1]:
        raise ModelError(f"entry {entry + 1} of {name} is negative: {values[entry]:g}")
    if not values.any():
        raise ModelError(f"{name} must not be empty or all zero, or no event would ever come")
    return values


def checked_length(value: Time, unit: str, name: str, *, may_be_a_time: bool = False) -> float:
    length = (time_of_period if may_be_a_time else duration)(value, unit, name)
    if not _LENGTHS[0] <= length <= _LENGTHS[1]:
        raise ModelError(f"{name} must be positive, from {_LENGTHS[0]:g} to {_LENGTHS[1]:g}")
    return length


def equal_times(count: int, length: float) -> Floats:
    return np.arange(count) * length / count


def checked_times(times: Times | None, count: int, length: float, unit: str, what: str) -> Floats:
    """When each of the `count` entries of `what` begins. By default they are equally long."""
    if times is None:
        return checked_array(equal_times(count, length), "times", 1)
    if isinstance(times, str) or not isinstance(times, Sequence | np.ndarray):
        raise ModelError("times must be a list")
    if len(times) != count:
        raise ModelError(f"times has {len(times)} entries, but {what} has {count}")
    numbers = [
        time  # a fitted week has two thousand of these
        if isinstance(time, float) and 0 <= time < length
        else time_of_period(time, unit, f"entry {i} of times")
        for i, time in enumerate(times, 1)
    ]
    values = checked_array(numbers, "times", 1)
    for entry in np.flatnonzero(np.diff(values) <= 0)[:1] + 1:
        raise ModelError(
            f"entry {entry + 1} of times is out of order: {times[entry]} is not after "
            f"{times[entry - 1]}"
        )
    for entry in np.flatnonzero(values >= length)[:1]:
        raise ModelError(f"entry {entry + 1} of times, {times[entry]}, is not before the end")
    return values


def repetitions(every: float, length: float, most: int, *, repeats: bool) -> Floats:
    """The multiples of `every` below `length`. It must divide a length that repeats."""
    count = length / every
    if not count <= most:
        raise ModelError(f"every is too short: it may fit {most:,} times into the clock at most")
    if repeats and abs(count - round(count)) > 1e-9 * count:
        raise ModelError(f"every must divide the period, but fits {count:g} times into it")
    return np.arange(math.ceil(count * (1 - 1e-9)), dtype=np.float64) * every


def checked_span(period: Time | None, end: Time | None, then: str | None, unit: str) -> float:
    if period is not None and end is None and then is None:
        return checked_length(period, unit, "period")
    if period is None and end is not None and then in ("hold", "stop"):
        return checked_length(end, unit, "end", may_be_a_time=True)
    raise ModelError(
        "a clock needs either a period, after which it repeats, or an end and what happens then: "
        "'hold' (the last rate) or 'stop'"
    )
