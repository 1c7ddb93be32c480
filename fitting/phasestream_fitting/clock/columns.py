"""Columns whose distribution follows the hour.

Each value is replaced by the one that has the same rank in the whole column as it has within its
part of the day. The inner model is fitted to those, and the clock maps them back.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from phasestream.arrays import Floats, Integers
from phasestream.clock.by_time import ByTime
from phasestream_fitting.clock.stamps import folds_of
from phasestream_fitting.marginals.lattice import lattice_step

_HOURS = 24
_PARTS = (2, 3, 4, 6, 9, 14, 24, 48)  # tried; hours with few events are joined to reach them
_SHRINKAGES = (2.0, 8.0, 32.0, 128.0, 512.0)  # rows of the whole column, added to each part
_BINS = 16
_MOST_CATEGORIES = 64
_KNOTS = 63  # the kernel's search takes six steps
_LEAST_GAIN = 0.002  # in held-out log-likelihood per row
_LEAST_CERTAINTY = 2.5  # standard errors
_MEAN_ERROR, _KOLMOGOROV = 0.005, 0.0045  # that the map may add to the column's marginal
_DIGITS = 6


class Followed(NamedTuple):
    by_time: ByTime
    plain: Floats  # the column without the effect of the hour


class _Parts(NamedTuple):
    firsts: Integers  # the hour at which each begins
    of_row: Integers
    shrinkage: float


def followed(name: str, values: Floats, labels: int, times: Floats, day: float) -> Followed | None:
    """None if the hour does not help to predict held-out days, or the marginal would suffer."""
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
    if (parts := _chosen_parts(bins, hours, folds_of(times, day))) is None:
        return None

    knots = distinct if discrete else _knots(ordered)
    counts = _table([parts.of_row, np.searchsorted(knots, values)], (len(parts.firsts), len(knots)))
    shares = _shrunk(counts, parts.shrinkage)
    # Ranks are shares of the rows. Between knots, a part's rank is linear in the pooled one.
    pooled = np.append(0.0, np.cumsum(counts.sum(axis=0))) / len(values)
    below = np.pad(np.cumsum(shares, axis=1), ((0, 0), (1, 0)))
    ranks = _places(codes + np.random.default_rng(0).random(len(values)) / 2) / len(values)
    for part, own in enumerate(below):
        rows = parts.of_row == part
        ranks[rows] = np.interp(ranks[rows] + 0.5 / len(values), pooled, own)
    plain, starts = ordered[_places(ranks)], parts.firsts * day / _HOURS
    if discrete:
        listed, shares = None if labels else distinct, np.round(shares, 9)
        return Followed(ByTime(name, starts, every=day, values=listed, probabilities=shares), plain)
    inputs, outputs = _lines(ordered, knots, pooled, below)
    step = lattice_step(values) or None
    if not _keeps_marginal(ordered, inputs, outputs, counts.sum(axis=1) / len(values), step):
        return None
    by_time = ByTime(name, starts, every=day, inputs=inputs, outputs=outputs, step=step)
    return Followed(by_time, plain)


def _places(keys: Floats) -> Integers:
    places = np.empty(len(keys), np.int64)
    places[np.argsort(keys)] = np.arange(len(keys))
    return places


def _table(indices: list[Integers], shape: tuple[int, ...]) -> Floats:
    cells = np.ravel_multi_index(indices, shape)
    return np.bincount(cells, minlength=int(np.prod(shape))).reshape(shape).astype(np.float64)


def _chosen_parts(bins: Integers, hours: Integers, folds: Integers) -> _Parts | None:
    unseen = _table([folds, hours, bins], (folds.max() + 1, _HOURS, bins.max() + 1))
    unseen = unseen[unseen.any(axis=(1, 2))]
    if len(unseen) < 2:
        return None
    seen = unseen.sum(axis=0) - unseen
    pooled = seen.sum(axis=1, keepdims=True) + 0.5
    pooled /= pooled.sum(axis=2, keepdims=True)
    best: tuple[Floats, Integers, float] | None = None
    for count in _PARTS:
        firsts = _joined_hours(unseen.sum(axis=(0, 2)), count)
        members = np.equal.outer(np.arange(len(firsts)), _part_of(firsts)).astype(np.float64)
        own, later = members @ seen, members @ unseen
        for shrinkage in _SHRINKAGES:
            shares = (own + shrinkage * pooled) / (own.sum(axis=2, keepdims=True) + shrinkage)
            gains = (later * np.log(shares / pooled)).sum(axis=(1, 2))
            if best is None or gains.sum() > best[0].sum():
                best = gains, firsts, shrinkage
    assert best is not None
    gains, firsts, shrinkage = best
    if gains.sum() < _LEAST_GAIN * len(bins) or gains.mean() < _LEAST_CERTAINTY * stats.sem(gains):
        return None
    return _Parts(firsts, _part_of(firsts)[hours], shrinkage)


def _joined_hours(events: Floats, count: int) -> Integers:
    """The first hours of about `count` parts with equal shares, from the day's quietest hour on."""
    order = np.roll(np.arange(_HOURS), -int(events.argmin()))
    middles = (np.cumsum(events[order]) - events[order] / 2) / events.sum()
    parts = np.minimum(middles * count, count - 1).astype(np.int64)
    return np.sort(order[np.unique(parts, return_index=True)[1]])


def _part_of(firsts: Integers) -> Integers:
    return np.asarray((np.searchsorted(firsts, np.arange(_HOURS), side="right") - 1) % len(firsts))


def _shrunk(counts: Floats, shrinkage: float) -> Floats:
    """Each part's shares, drawn towards the pooled ones and scaled so that they add up to those."""
    totals = counts.sum(axis=0)
    shares = counts + shrinkage * totals / totals.sum()
    for _ in range(30):
        shares *= totals / np.maximum(counts.sum(axis=1) @ shares, 1e-300)
        shares /= shares.sum(axis=1, keepdims=True)
    return np.asarray(shares)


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
    short = np.array([float(f"{value:.{_DIGITS}g}") for value in outputs.ravel()])
    outputs = short.reshape(outputs.shape).clip(knots[0], knots[-1])
    # A marginal that reaches below the trace's least value must not be carried further down.
    inputs = np.append(knots[0] - np.ptp(knots), knots)
    return inputs, np.column_stack([outputs[:, 0], outputs])


def _keeps_marginal(
    ordered: Floats, inputs: Floats, outputs: Floats, shares: Floats, step: float | None
) -> bool:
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
