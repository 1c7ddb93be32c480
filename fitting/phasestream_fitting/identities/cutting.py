"""Cuts each identity's events into visits at its long pauses, and finds where to cut."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.identities.population import LONGEST_RUN
from phasestream_fitting.measures.identities import previous_rows, return_times
from phasestream_fitting.measures.queues import STANDARD_QUEUES, Queues
from phasestream_fitting.measures.runs import SEED
from phasestream_fitting.rounding import short
from phasestream_fitting.trace import Trace

LEAST_EVENTS = 20  # of first events, and of later ones
_TICK_SLACK = 0.02  # of a tick; stamps may be off by so much
_LEAST_TIES = 0.01  # of the gaps are 0, or the stamps are fine enough to need no tick
_LEAST_CLOSENESS = 0.15
_PAUSE_SHARES = 0.7, 0.8, 0.9, 0.95, 0.98  # of the returns, that stay within a visit
_LONGEST_MEAN, _LONGEST_UNCUT_MEAN = 0.01, 0.15  # of the trace, for an event's visit
_USUAL_PAUSES = 20  # times the median; an identity without longer ones makes one visit
_MOST_UNDER_WAY = 2**14  # rows in the time of a long visit, so that high loads stay possible
_HOPELESS, _AS_GOOD = 0.25, 0.012  # queue distances


def tick_of(gaps: Floats) -> float:
    """The step to which the stamps were rounded, if that made events coincide; else 0."""
    ordered = np.sort(gaps[:: len(gaps) // 200_000 + 1])
    sums = np.cumsum(ordered)
    if not sums[-1]:
        return 0.0
    candidates = ordered[sums.searchsorted(sums[-1] * np.geomspace(1e-3, 1e-9, 7), "right")]
    for candidate in candidates:
        tick = float(short(np.median(ordered[np.abs(ordered / candidate - 1) < _TICK_SLACK]), 6))
        steps = np.rint(ordered / tick)
        on_ticks = np.mean(np.abs(ordered / tick - steps) < _TICK_SLACK) > 0.995
        if on_ticks and np.mean(steps == 0) >= _LEAST_TIES and np.mean(steps == 1) >= _LEAST_TIES:
            return tick
    return 0.0


@dataclass(frozen=True, eq=False)
class Visits:
    """A trace's rows, visit after visit in the order of their starts."""

    rows: Integers
    lengths: Integers
    times: Floats  # of `rows`; the trace's groups follow each other

    @cached_property
    def firsts(self) -> Integers:
        """Places in `rows`."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def laters(self) -> Integers:
        return np.delete(np.arange(len(self.rows)), self.firsts)

    @cached_property
    def ages(self) -> Floats:
        """Each event's time since its visit began."""
        return self.times - np.repeat(self.times[self.firsts], self.lengths)

    @property
    def durations(self) -> Floats:
        return np.asarray(self.ages[self.firsts + self.lengths - 1])


def cut(trace: Trace, times: Floats, codes: Integers, pause: float) -> Visits:
    """A visit ends before a longer pause, at the end of its group, and at the longest length."""
    order = np.argsort(codes, kind="stable")
    groups = np.repeat(np.arange(len(trace.group_lengths)), trace.group_lengths)[order]
    ends = (np.diff(codes[order]) != 0) | (np.diff(groups) != 0) | (np.diff(times[order]) > pause)
    begins, places = np.append(True, ends), np.arange(len(order))
    begins |= (places - np.maximum.accumulate(begins * places)) % LONGEST_RUN == 0
    firsts = np.flatnonzero(begins)
    ranks = np.argsort(order[firsts])
    lengths = np.diff(firsts, append=len(order))[ranks]
    rows = order[np.repeat(firsts[ranks] - (np.cumsum(lengths) - lengths), lengths) + places]
    return Visits(rows, lengths, times[rows])


def _reshuffled(visits: Visits, values: Floats, random: np.random.Generator) -> Floats:
    """The trace's `values`, if each visit began at another's start. Time runs in a circle."""
    span = visits.times.max() * (1 + 1 / len(values))
    starts = np.repeat(random.permutation(visits.times[visits.firsts]), visits.lengths)
    times = (starts + visits.ages) % span
    order = np.argsort(times, kind="stable")
    rows = values[visits.rows[order]]
    rows[:, 0] = np.diff(times[order], prepend=0.0)
    return rows


def closeness(gaps: Floats, codes: Integers) -> float:
    """The largest share of events that return within some time, beyond that share by chance."""
    random = np.random.default_rng(SEED)
    real, chance = (
        np.sort(return_times(gaps, previous_rows(own)))
        for own in (codes, random.permutation(codes))
    )
    excess = real.searchsorted(real, "right") - chance.searchsorted(real, "right")
    return float(excess.max(initial=0) / len(codes))


def usual_pause(trace: Trace, codes: Integers, *, needed: bool) -> float | None:
    """The pause at which to cut; None if the trace has no visits, and none are `needed`.

    Identities must return sooner than by chance, and their visits be short beside the trace. Of
    such pauses this is the longest with which visits can swap their starts and keep the queues.
    """
    gaps, random = trace.values[:, 0], np.random.default_rng(SEED)
    times, returns = np.cumsum(gaps), return_times(gaps, previous_rows(codes))
    if len(returns) < LEAST_EVENTS or not times[-1]:
        return None
    if not needed and closeness(gaps, codes) < _LEAST_CLOSENESS:
        return None
    limits = dict.fromkeys(short(np.quantile(returns, _PAUSE_SHARES), 2).tolist(), _LONGEST_MEAN)
    if needed or np.quantile(returns, 0.995) <= _USUAL_PAUSES * np.median(returns):
        limits[math.inf] = _LONGEST_UNCUT_MEAN
    queues, distances = Queues(trace, STANDARD_QUEUES), {}
    for pause, limit in limits.items():
        visits = cut(trace, times, codes, pause)
        mean = np.average(visits.durations, weights=visits.lengths) / times[-1]
        under_way = np.quantile(visits.ages, 0.999) / gaps.mean()
        enough = min(len(visits.firsts), len(visits.laters)) >= LEAST_EVENTS
        enough &= pause > 0
        if enough and (needed or mean <= limit) and under_way <= _MOST_UNDER_WAY * (1 + 3 * needed):
            runs = [_reshuffled(visits, trace.values, random) for _ in range(4)]
            distances[pause] = 0.0 if needed else queues.distance(runs)
    best = min(distances.values(), default=math.inf)
    fair = (pause for pause, distance in distances.items() if distance <= best + _AS_GOOD)
    return max(fair) if best < _HOPELESS else None
