"""A population as the arrays that the kernels read. A change here changes streams."""

import math
from collections.abc import Sequence

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.identities import kernels
from phasestream.identities.population import MOST_VALUES, ORDERS, Overlap, Pool, Population
from phasestream.marginals.marginal import Marginal
from phasestream.markovian.kernels import fill_aliases

_LARGEST_GROWN_POOL = 2**31
_FIRST_NAMES = 2**30  # a stream's new identities begin somewhere below, so streams seldom share any
_ERA = 2**12  # times the greatest age that a cohort tells apart
_PRIMES = 2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53  # one for each own column
_NEXT_IN_TURN = Overlap(1, 0, np.eye(2), np.ones((1, 2)))


def running_sums(weights: Floats) -> Floats:
    """Flat rows of sums, as `kernels` has them, from weights along the last axis.

    A row of zeros gives the first choice.
    """
    sums = np.cumsum(weights, axis=-1)
    with np.errstate(invalid="ignore"):
        sums = np.where(sums < sums[..., -1:], sums / sums[..., -1:], np.inf)
    return padded(sums).ravel()


def padded(rows: Floats) -> Floats:
    """With NaN, which no value reaches."""
    room = [(0, 0)] * (rows.ndim - 1) + [(0, kernels.ROW - rows.shape[-1])]
    return np.pad(rows, room, constant_values=np.nan)


def quantiles(marginal: Marginal) -> Floats:
    return marginal.icdf((np.arange(kernels.QUANTILES) + 0.5) / kernels.QUANTILES)


def cohort_weights(population: Population, *, first: bool = False) -> Floats:
    """By the gap's bin, the key's bin and the cohort; if `first`, for the first row of a visit."""
    gaps, keys = len(population.gap_edges) + 1, len(population.key_edges) + 1
    found = np.ones((gaps, keys, len(population.cohorts)))
    for i, cohort in enumerate(population.cohorts):
        if cohort.by_gap is not None and not first:
            found[:, :, i] *= cohort.by_gap[:, None]
        if (by_key := cohort.first if first else cohort.by_key) is not None:
            found[:, :, i] *= by_key
    return found


def bins_of(population: Population, *, first: bool = False) -> kernels.Bins:
    count, weights = len(population.cohorts), cohort_weights(population, first=first)
    edges, lasts = np.append(padded(population.gap_edges), padded(population.key_edges)), 0
    if population.stay is not None:
        by_last = np.where(np.eye(count), population.stay[:, None, None, None], 1.0)
        weights, lasts = weights[:, :, None, :] * by_last, count
    key = (population.key or 1) - 1
    return kernels.Bins(edges, key, weights.shape[1], lasts, running_sums(weights))


def pools_of(population: Population) -> kernels.Pools:
    cohorts = population.cohorts
    most = max(sum(len(pool.lengths) for pool in cohort.pools) for cohort in cohorts)
    shape = len(cohorts), 1 << (most - 1).bit_length()
    shares, pairs, number = np.zeros(shape), np.zeros(shape, np.uint64), 0
    for row, cohort in enumerate(cohorts):
        counts = np.array([len(pool.lengths) for pool in cohort.pools])
        lengths = np.concatenate([pool.lengths for pool in cohort.pools])
        pools = np.repeat(number + np.arange(len(counts)), counts)
        shares[row, : len(pools)] = np.repeat(cohort.shares / counts, counts)
        pairs[row] = np.resize(pools * 2**32 + np.rint(lengths * 2**15).astype(np.int64), shape[1])
        number += len(counts)
    aliases = np.empty(shape, np.uint64)
    fill_aliases(shares, aliases)
    return kernels.Pools(pool_table(population.pools, 1.0), aliases, pairs)


def _size(pool: Pool, growth: float) -> int:
    return min(max(round(pool.size * growth), 1), _LARGEST_GROWN_POOL)


def pool_table(pools: Sequence[Pool], growth: float) -> Words:
    """With `growth` times as many identities. Those that stay have the first names, from 0."""
    sizes = [_size(pool, growth) for pool in pools]
    staying = sum(size for size, pool in zip(sizes, pools, strict=True) if not pool.runs)
    passing, firsts, rows = sum(pool.runs > 0 for pool in pools), [0, staying], []
    for size, pool in zip(sizes, pools, strict=True):
        bits, passes = (size - 1).bit_length(), pool.runs > 0
        turns = size, pool.runs, ORDERS.index(pool.order), 2**bits - 1, bits // 2 + 1
        rows.append([*turns, firsts[passes], passing if passes else 1])
        firsts[passes] += 1 if passes else size
    return np.array(rows, np.uint64)


def first_turns(table: Words, words: Words) -> Words:
    """Where each pool stands at the start of a stream, from a random word for each."""
    sizes, runs, steps = table[:, kernels.SIZE], table[:, kernels.RUNS], table[:, kernels.STEP]
    return np.asarray(words % np.where(runs > 0, _FIRST_NAMES // steps * runs, sizes << 20))


def overlaps_of(population: Population) -> kernels.Overlaps:
    shapes, tables, ages, place, row, time = [], [], [], 0, 0, 1
    for cohort in population.cohorts:
        overlap = cohort.overlap or _NEXT_IN_TURN
        (opens, choices), timed = overlap.by_open.shape, len(overlap.ages) > 0
        by_gap = np.broadcast_to(overlap.by_gap, (len(population.gap_edges) + 1, choices))
        by_open = overlap.by_open if timed else np.tril(overlap.by_open)
        by_last = np.ones((1, choices)) if overlap.by_last is None else overlap.by_last
        weights = by_gap[:, None, None] * by_open[:, None] * by_last
        tables.append(padded(weights).ravel() if timed else running_sums(weights))
        ages.append(padded(overlap.ages))
        sizes = opens, len(by_last)
        shapes.append([place, overlap.most, *sizes, row, overlap.apart, time * timed])
        place, row = place + 2 + overlap.most, row + len(tables[-1]) // kernels.ROW
        time += timed * overlap.most
    era = _ERA * float(np.nan_to_num(ages).max())
    return kernels.Overlaps(
        np.array(shapes, np.uint64), np.concatenate(tables), np.array(ages), era
    )


def _staying(population: Population, growth: float) -> Floats:
    """By cohort, the number of identities that stay."""
    sizes = ([_size(p, growth) for p in one.pools if not p.runs] for one in population.cohorts)
    return np.array([sum(own) for own in sizes], float)


def own_tables(population: Population) -> dict[int, kernels.OwnTable]:
    """By column."""
    cohorts, sizes, found = population.cohorts, _staying(population, 1.0), {}
    for number, column in enumerate(population.owned):
        values = np.zeros((len(cohorts), kernels.QUANTILES + MOST_VALUES))
        keep = np.zeros((len(cohorts), len(population.key_edges) + 1), np.uint16)
        given = np.column_stack([np.cumsum(sizes) - sizes, np.ones_like(sizes), 0 * sizes])
        for row, cohort in enumerate(cohorts):
            for own in (own for own in cohort.own if own.column - 1 == column):
                listed = np.append(quantiles(own.marginal), own.values)
                values[row, : len(listed)], given[row, 2] = listed, min(len(own.values), sizes[row])
                keep[row] = 256 if own.keep is None else np.rint(256 * own.keep.clip(max=1))
        spacing = np.uint64(math.isqrt(_PRIMES[number] << 128) % 2**64)
        found[column] = kernels.OwnTable(values, keep, given, spacing, float(sizes.sum()))
    return found


def grown(own: kernels.OwnTable, population: Population, growth: float) -> kernels.OwnTable:
    """With `growth` times as many identities, so many share each given value."""
    before, sizes = _staying(population, 1.0), _staying(population, growth)
    rates = np.maximum(before, 1) / np.maximum(sizes, 1)
    given = np.column_stack([np.cumsum(sizes) - sizes, rates, own.given[:, 2]])
    return own._replace(given=given, staying=float(sizes.sum()))


def show_own(
    tables: dict[int, kernels.OwnTable], marks: kernels.Bytes, place: int, out: Floats
) -> None:
    """`out` has the names in column `place`, and the inner model's columns around them."""
    for column, own in tables.items():
        kernels.show_own(own, marks, place, column + (column >= place), out)
