"""Columns whose distribution follows the hour, or the day of the week.

Each value is replaced by the one that has the same rank in the whole column as it has within its
part of the period. The inner model is fitted to those, and the clock maps them back.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from phasestream.arrays import Floats, Integers
from phasestream.clock.by_time import ByTime
from phasestream.column import label_codes
from phasestream_fitting.clock.held_out import held_out_gains
from phasestream_fitting.clock.stamps import folds_of
from phasestream_fitting.contingency import tallies
from phasestream_fitting.marginals.lattice import lattice_step
from phasestream_fitting.rounding import short

_HOURS = 24
_PARTS = (2, 3, 4, 6, 9, 14, 24, 48)  # tried; hours with few events are joined to reach them
_BINS, _BINS_OF_DAYS = 16, 4  # days mostly differ by a shift, which few bins show best
_MOST_CATEGORIES = 64  # values; a column with more is mapped along as many knots
_KNOTS = 63  # the kernel's search takes six steps
# Held-out gains that are needed: in log-likelihood per row, and in standard errors.
_TO_FOLLOW = 0.002, 2.5
_TO_ADD_DAYS = 0.0, 1.0  # to a column that follows the hour
_MEAN_ERROR, _KOLMOGOROV = 0.005, 0.0045  # that the map may add to the column's marginal
_CHECKED_ROWS = 100_000  # enough to show errors of that size
_DIGITS = 5  # keeps the file short


class Followed(NamedTuple):
    by_time: ByTime
    plain: Floats  # the column without the effect of the hour
    size: int  # the numbers that the model file needs for it


class _Parts(NamedTuple):
    """A division of the rows by the hour of the day, or by the day of the week."""

    firsts: Integers  # the hour or day at which each part begins
    of_row: Integers
    shrinkage: float = 0.0

    def shares(self, bins: Integers, count: int) -> Floats:
        """Each part's shares of the bins, drawn towards the pooled ones."""
        counts = tallies([self.of_row, bins], (len(self.firsts), count))
        shares = counts + (self.shrinkage + 1e-9) * counts.sum(axis=0) / len(bins)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def followed(
    name: str, values: Floats, labels: int, times: Floats, day: float, *, weekly: bool, room: int
) -> Followed | None:
    """None if the hour does not help to predict held-out days, or the marginal would suffer.

    The result holds no more than `room` numbers.
    """
    distinct, codes = np.unique(values, return_inverse=True)
    if labels:
        distinct, codes = np.arange(labels, dtype=np.float64), values.astype(np.int64)
    discrete = len(distinct) <= _MOST_CATEGORIES
    if len(distinct) < 2 or (labels and not discrete):
        return None
    ordered = np.sort(values)
    cuts = np.unique(ordered[np.arange(1, _BINS) * len(values) // _BINS])
    hours = np.minimum(times % day * (_HOURS / day), _HOURS - 1).astype(np.int64)
    bins = codes if discrete else np.searchsorted(cuts, values)
    folds, knots = folds_of(times, day), distinct if discrete else _knots(ordered)
    by_hour = _chosen_parts(bins, hours, _HOURS, folds, _TO_FOLLOW)
    begin = 0.0 if by_hour is None else by_hour.firsts[0] * day / _HOURS
    days = np.floor((times - begin) / day).astype(np.int64) % 7
    least = _TO_FOLLOW if by_hour is None else _TO_ADD_DAYS
    coarse = bins if discrete else bins * _BINS_OF_DAYS // _BINS
    size = (len(knots) + 1) * (len(by_hour.firsts) if by_hour else 1)
    by_day = _chosen_parts(coarse, days, 7, folds, least) if weekly and 7 * size <= room else None
    if (by_hour is None and by_day is None) or size > room:
        return None

    # The day's and the hour's effects on each bin's share multiply.
    whole, fine = _Parts(np.zeros(1, np.int64), 0 * hours), np.searchsorted(knots, values)
    by_hour, daily = by_hour or whole, whole.shares(fine, len(knots))
    if by_day:
        daily = by_day.shares(fine, len(knots))[_part_of(by_day.firsts, 7)]
    hourly, every = by_hour.shares(fine, len(knots)), day * len(daily)
    starts = np.add.outer(day * np.arange(len(daily)), by_hour.firsts * day / _HOURS).ravel()
    parts = days % len(daily) * len(hourly) + by_hour.of_row
    counts = tallies([parts, fine], (len(starts), len(knots)))
    shares = _balanced(daily, hourly, counts)
    # Ranks are shares of the rows. Between knots, a part's rank is linear in the pooled one.
    pooled = np.append(0.0, np.cumsum(counts.sum(axis=0))) / len(values)
    below = np.pad(np.cumsum(shares, axis=1), ((0, 0), (1, 0)))
    # Equal values are ranked at random, but a run of them stays together.
    runs = np.cumsum(np.diff(codes, prepend=codes[0]) != 0)
    ranks = _places(codes + np.random.default_rng(0).random(len(values))[runs] / 2) / len(values)
    for part, own in enumerate(below):
        rows = parts == part
        ranks[rows] = np.interp(ranks[rows] + 0.5 / len(values), pooled, own)
    plain = ordered[_places(ranks)]
    if discrete:
        listed, shares = None if labels else distinct, np.round(shares, 8)
        by_time = ByTime(name, starts, every=every, values=listed, probabilities=shares)
        return Followed(by_time, plain, shares.size)
    inputs, outputs = _lines(ordered, knots, pooled, below)
    step = lattice_step(values) or None
    if not _keeps_marginal(ordered, inputs, outputs, counts.sum(axis=1) / len(values), step):
        return None
    by_time = ByTime(name, starts, every=every, inputs=inputs, outputs=outputs, step=step)
    return Followed(by_time, plain, outputs.size)


def relabelled(by_time: ByTime, labels: tuple[str, ...], order: tuple[str, ...]) -> ByTime:
    """For an inner model that counts a column's `labels` in another `order`."""
    if labels == order:
        return by_time
    places = label_codes(order, labels).astype(np.intp)
    return replace(by_time, probabilities=np.asarray(by_time.probabilities)[:, places])


def _places(keys: Floats) -> Integers:
    places = np.empty(len(keys), np.int64)
    places[np.argsort(keys, kind="stable")] = np.arange(len(keys))
    return places


def _chosen_parts(
    bins: Integers, cells: Integers, count: int, folds: Integers, least: tuple[float, float]
) -> _Parts | None:
    """The best way to join `count` cells, the hours or the days, if it beats joining all."""
    unseen = tallies([folds, cells, bins], (folds.max() + 1, count, bins.max() + 1))
    unseen = unseen[unseen.any(axis=(1, 2))]
    if len(unseen) < 2:
        return None
    events, tried = unseen.sum(axis=(0, 2)), []
    hourly = (_joined_hours(events, parts) for parts in _PARTS)
    for firsts in hourly if count == _HOURS else (np.array([0, 5]), np.arange(7)):
        members = np.equal.outer(np.arange(len(firsts)), _part_of(firsts, count)).astype(float)
        tried.append((*held_out_gains(members @ unseen), firsts))
    gains, shrinkage, firsts = max(tried, key=lambda found: found[0].sum())
    if gains.sum() < least[0] * len(bins) or gains.mean() < least[1] * stats.sem(gains):
        return None
    return _Parts(firsts, _part_of(firsts, count)[cells], shrinkage)


def _joined_hours(events: Floats, count: int) -> Integers:
    """The first hours of about `count` parts with equal shares, from the day's quietest hour on."""
    order = np.roll(np.arange(_HOURS), -int(events.argmin()))
    middles = (np.cumsum(events[order]) - events[order] / 2) / events.sum()
    parts = np.minimum(middles * count, count - 1).astype(np.int64)
    return np.sort(order[np.unique(parts, return_index=True)[1]])


def _part_of(firsts: Integers, count: int) -> Integers:
    return np.asarray((np.searchsorted(firsts, np.arange(count), side="right") - 1) % len(firsts))


def _balanced(daily: Floats, hourly: Floats, counts: Floats) -> Floats:
    """Shares for each day's each part, by iterative proportional fitting.

    They add up to the shares of each day and each part of the day, and in the end to the column's.
    """
    rows = counts.sum(axis=1).reshape(len(daily), len(hourly), 1) + 1e-9
    shares = daily[:, None] * hourly
    margins = [(1, daily[:, None]), (0, hourly[None])] * 10
    for axes, wanted in [*margins, *[((0, 1), counts.sum(axis=0) / counts.sum())] * 20]:
        found = (rows * shares).sum(axis=axes, keepdims=True) / rows.sum(axis=axes, keepdims=True)
        shares = shares * wanted / np.maximum(found, 1e-300)
        shares /= shares.sum(axis=2, keepdims=True)
    return np.asarray(shares.reshape(counts.shape))


def _knots(ordered: Floats) -> Floats:
    """The least and the greatest value, and values at even steps of the normal score."""
    reach = special.ndtri(1 - min(4 / len(ordered), 0.05))
    levels = special.ndtr(np.linspace(-min(reach, 2.5), reach, _KNOTS - 2))
    return np.unique(ordered[[0, *(levels * len(ordered)).astype(np.int64), -1]])


def _lines(ordered: Floats, knots: Floats, pooled: Floats, below: Floats) -> tuple[Floats, Floats]:
    """Points on the map from the column's quantiles to each part's."""
    middles = (np.searchsorted(ordered, knots) / len(ordered) + pooled[1:]) / 2
    places = np.array([np.interp(middles, own, pooled) for own in below]) * len(ordered)
    outputs = ordered[places.astype(np.int64).clip(0, len(ordered) - 1)]
    outputs = short(outputs, _DIGITS).clip(knots[0], knots[-1])
    # A marginal that reaches below the trace's least value must not be carried further down.
    inputs = np.append(knots[0] - np.ptp(knots), knots)
    return inputs, np.column_stack([outputs[:, 0], outputs])


def _keeps_marginal(
    ordered: Floats, inputs: Floats, outputs: Floats, shares: Floats, step: float | None
) -> bool:
    ordered = ordered[:: len(ordered) // _CHECKED_ROWS + 1]
    points = ordered[:: max(len(ordered) // 2000, 1)]
    points = points + 1e-9 * np.abs(points)
    mean, below = -ordered.mean(), -np.searchsorted(ordered, points, "right").astype(np.float64)
    for share, row in zip(shares, outputs, strict=True):
        mapped = np.interp(ordered, inputs, row)
        mapped = np.rint(mapped / step) * step if step else mapped
        mean += share * mapped.mean()
        below += share * np.searchsorted(mapped, points, "right")
    near = abs(mean) <= _MEAN_ERROR * np.abs(ordered).mean()
    return bool(near and np.abs(below).max() <= _KOLMOGOROV * len(ordered))
