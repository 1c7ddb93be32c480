"""Intervals laid over each other by their time in a period, and how much the periods differ."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from phasestream.arrays import Floats, Integers
from phasestream.clock.levels import MOST_CORRELATION, MOST_LEVELS, MOST_VARIATION, Levels
from phasestream.durations import DAY, WEEK
from phasestream_fitting.result import FitError
from phasestream_fitting.tables.intervals import Intervals

_MOST_SLOTS = 10_080  # the minutes of a week; this keeps a model file small
_MOST_CELLS = 20_000_000
_LEAST_VARIATION = 0.005
_CLEARLY_MORE = 1.2  # a ratio of variances


@dataclass(frozen=True, eq=False)
class Folded:
    """Arrays have a row for each period, and a column for each slot between `edges`."""

    edges: Floats  # from 0 to the period
    events: Floats
    observed: Floats  # time

    @classmethod
    def of(cls, intervals: Intervals, period: float, block: float | None = None) -> "Folded":
        """The slots are the table's intervals, cut at each multiple of `block` too."""
        marks = np.append(intervals.starts, intervals.ends)
        ticks = 10.0 ** (10 - math.ceil(math.log10(period)))
        edges = np.unique(np.round(marks % period * ticks) / ticks)
        if len(edges) > _MOST_SLOTS + 1:
            edges = edges[:: math.ceil(len(edges) / _MOST_SLOTS)]
        edges = np.union1d(edges, np.arange(0, period, block or period))
        edges = np.append(edges, period)
        edges = edges[np.append(np.diff(edges) > 1e-9 * period, True)]
        edges[0] = 0
        first, last = intervals.starts[0] // period, math.ceil(intervals.ends[-1] / period)
        if (last - first) * len(edges) > _MOST_CELLS:
            raise FitError(
                f"the table spans {last - first:,.0f} cycles of {len(edges) - 1:,} intervals, "
                "which is too many; check its first and last time, and --cycle"
            )
        events, observed = map(
            np.diff, intervals.until(period * np.arange(first, last)[:, None] + edges)
        )
        real = observed > 1e-4 * np.diff(edges)  # and no sliver of rounding
        return cls(edges, events * real, observed * real)

    @property
    def rates(self) -> Floats:
        """0 where nothing was observed."""
        return _ratio(self.events.sum(axis=0), self.observed.sum(axis=0))

    def blocks(self, length: float) -> "Blocks":
        """Totals over each stretch of this length."""
        owners = ((self.edges[:-1] + self.edges[1:]) / 2 // length).astype(np.int64)
        return self._totals(np.flatnonzero(np.diff(owners, prepend=-1)))

    def slots(self) -> "Blocks":
        return self._totals(np.arange(len(self.edges) - 1))

    def _totals(self, firsts: Integers) -> "Blocks":
        parts = self.events, self.rates * self.observed
        return Blocks(*(np.add.reduceat(part, firsts, axis=1) for part in parts))


def _ratio(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.divide(a, b, out=np.zeros(np.broadcast(a, b).shape), where=b > 0))


class Blocks(NamedTuple):
    """By period and place in it."""

    events: Floats
    expected: Floats  # at the mean rates

    @property
    def freedom(self) -> int:
        """The blocks that were seen, less the means that were taken from them."""
        return int(np.count_nonzero(self.expected) - np.count_nonzero(self.expected.any(axis=0)))

    def dispersion(self) -> float:
        """Pearson's statistic, which for Poisson counts is about `freedom`."""
        return float(_ratio((self.events - self.expected) ** 2, self.expected).sum())

    def covariance(self, lag: int) -> float:
        """Of the factors on the rates of blocks so far apart; at lag 0, with chance on top."""
        errors, means = (self.events - self.expected).ravel(), self.expected.ravel()
        unbiased, end = np.count_nonzero(means) / self.freedom, len(means) - lag
        return float(_ratio(unbiased * errors[lag:] @ errors[:end], means[lag:] @ means[:end]))

    def variance(self, counted: bool) -> float:
        """Of the factors, by the method of moments: a count has the variance μ + μ²·this."""
        if self.freedom < 2 or (counted and special.chdtrc(self.freedom, self.dispersion()) > 0.05):
            return 0.0
        chance = counted * self.expected.sum() / np.square(self.expected).sum()
        return max(self.covariance(0) - float(chance), 0.0)

    def dispersion_within(self, longer: "Blocks") -> tuple[float, float]:
        """Variance over mean given the longer blocks' own levels, and its p-value."""
        factors = _ratio(longer.events, longer.expected)
        expected = self.expected * np.repeat(factors, self.events.shape[1] // factors.shape[1], 1)
        given = Blocks(self.events, expected)
        if (freedom := given.freedom - longer.freedom) < 2:
            return 1.0, 1.0
        return given.dispersion() / freedom, float(special.chdtrc(freedom, given.dispersion()))


def weekdays_differ(intervals: Intervals) -> bool:
    """In whether they are open, in their totals, or in how those spread over the day."""
    for length in DAY, max(DAY / 4, intervals.width):
        full, pooled = (Folded.of(intervals, p, length).blocks(length) for p in (WEEK, DAY))
        if length == DAY and not full.expected.any(axis=0).all():
            return True
        # An analysis of variance: whether a profile for each weekday explains more than chance.
        extra, rest = pooled.freedom - full.freedom, _root_errors(full)
        gained = _root_errors(pooled) - rest
        if full.freedom and extra > 0 and gained > 1e-9 * full.events.sum():
            ratio = gained / extra / max(rest / full.freedom, 1e-100)
            if special.fdtrc(extra, full.freedom, ratio) < (0.01 if length == DAY else 1e-4):
                return True
    return False


def _root_errors(blocks: Blocks) -> float:
    """Square roots give counts of any size about the same variance."""
    return float(np.sum((np.sqrt(blocks.events) - np.sqrt(blocks.expected)) ** 2))


class Variation(NamedTuple):
    levels: Levels | None
    between_days: float  # the coefficient of variation of a day's rate, or a period's
    left: float  # the variance over the mean of a row's count, given the levels


def day_length(period: float, unit: str) -> float:
    """What gets a level of its own: a day, or else the period."""
    days = period / DAY
    return DAY if unit and days == round(days) and days <= MOST_LEVELS else period


def variation(intervals: Intervals, period: float) -> Variation:
    """A level for each day. If shorter stretches vary by more, they get correlated levels that
    give both their own variance and that of the days.
    """
    day = day_length(period, intervals.unit)
    parts = np.arange(1, MOST_LEVELS * day / period + 1e-9)
    rows = day / parts / intervals.width
    short = day / parts[(np.abs(rows - np.round(rows)) < 1e-6) & (rows > 0.5)].max(initial=1)
    folded = Folded.of(intervals, period, short)
    days, stretches = folded.blocks(day), folded.blocks(short)
    slow, fast = days.variance(intervals.counted), stretches.variance(intervals.counted)
    left, chance = stretches.dispersion_within(days)
    if fast > _CLEARLY_MORE * slow and (chance < 1e-3 or not intervals.counted):
        levels = _levels(fast, short, _persistence(stretches, round(day / short), fast, slow))
        left = 1.0
    else:
        levels = _levels(slow, day, _day_to_day(days, slow))
    if (count := round(period / intervals.width)) <= _MOST_SLOTS and short > 1.5 * intervals.width:
        left = (
            Folded.of(intervals, period, period / count)
            .blocks(period / count)
            .dispersion_within(stretches)[0]
        )
    return Variation(levels, math.sqrt(slow), left if intervals.counted else 1.0)


def _levels(variance: float, every: float, correlation: float) -> Levels | None:
    if variance < _LEAST_VARIATION**2:
        return None
    deviation = min(math.sqrt(variance), MOST_VARIATION)
    return Levels(round(deviation, 4), every, round(min(correlation, MOST_CORRELATION), 4))


def _day_to_day(days: Blocks, variance: float) -> float:
    """The correlation of the logarithms of successive levels, where it is beyond chance."""
    if not variance or (near := days.covariance(1)) < 2 * days.covariance(0) / days.freedom**0.5:
        return 0.0
    return math.log1p(near) / math.log1p(variance)


def _persistence(stretches: Blocks, in_a_day: int, fast: float, slow: float) -> float:
    """The correlation with which levels of the variance `fast` give a day the variance `slow`."""
    means = stretches.expected.max(axis=0).reshape(-1, in_a_day)
    products, lags = means.T @ means, np.abs(np.subtract.outer(*[np.arange(in_a_day)] * 2))

    def surplus(correlation: float) -> float:
        return float(np.sum(products * (np.expm1(math.log1p(fast) * correlation**lags) - slow)))

    return 0.0 if surplus(0.0) >= 0 else float(optimize.brentq(surplus, 0, 1, xtol=1e-6))
