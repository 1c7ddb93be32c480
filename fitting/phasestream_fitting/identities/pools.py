"""Puts a cohort's identities into pools, by their runs.

An identity stays for ever if the time from its last run, around the trace's end, to its first is
like its other pauses. The others come and go. The trace has cut some of their lives short, and a
stream of the same length would cut them again, so the shares of their pools are corrected: they
become those at which such a stream shows the trace's popularity.
"""

import math
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.identities.population import MOST_RUNS, Pool
from phasestream_fitting.identities.habits import combined
from phasestream_fitting.measures.identities import dense_codes, previous_rows
from phasestream_fitting.rounding import short

_USUAL_PAUSE = 2.0  # times an identity's longest
_LONGEST_LIFE = 0.7  # of the trace; identities with longer ones stay
_LOOP, _ROUNDS = 0.15, 0.75  # the largest coefficients of variation of such orders' pauses
_LENGTHS = 8
_CORRECTIONS = 30
_LATE_SHARE = 0.05  # of a fixed set's identities may first come in the second half of the trace


class _Lives(NamedTuple):
    """For each identity. Pauses count the cohort's runs."""

    runs: Integers
    events: Floats
    pause: Floats  # between their mean and their geometric mean
    variation: Floats  # of the pauses: their variance over the square of their mean
    stays: np.typing.NDArray[np.bool_]


def is_fixed_set(codes: Integers) -> bool:
    """Whether the trace has seen all identities that there are."""
    counts, early = np.bincount(codes), np.bincount(codes[: len(codes) // 2]) > 0
    late = len(counts) - early.sum()
    return bool(max(late, np.sum(counts == 1)) <= _LATE_SHARE * len(counts))


def _lives(codes: Integers, lengths: Integers, *, fixed: bool) -> _Lives:
    total, runs, previous = len(codes), np.bincount(codes), previous_rows(codes)
    again = np.flatnonzero(previous >= 0)
    pauses, owners = (again - previous[again]).astype(float), codes[again]
    spans, squares, logs = (
        np.bincount(owners, x, len(runs)) for x in (pauses, pauses**2, np.log(pauses))
    )
    longest, some = np.zeros(len(runs)), np.maximum(runs - 1, 1)
    np.maximum.at(longest, owners, pauses)
    stays = fixed | (total - spans <= _USUAL_PAUSE * longest) | (spans > _LONGEST_LIFE * total)
    counted = np.where(stays, runs, some)
    means = np.where(stays, total, np.maximum(spans, 1)) / counted
    variation = (squares + stays * (total - spans) ** 2) / counted / means**2 - 1
    typical = np.sqrt(means * np.exp(logs / some))
    return _Lives(runs, np.bincount(codes, lengths).astype(float), typical, variation, stays)


def _steps(values: Floats | Integers, per_doubling: Floats | float) -> Integers:
    return np.asarray(np.log2(values) * per_doubling + 1e-9).astype(np.int64)


def _pools_of(lives: _Lives, total: int, fineness: float) -> Integers:
    """Identities that stay are sorted finely by their runs, and the others also by their pauses,
    as far as a pool then has one identity at a time.
    """
    fine = np.where(lives.stays, 4, np.where(lives.runs < 8, 2, 1)) * fineness
    sizes = _steps(lives.events / lives.runs, np.where(lives.runs == 1, 2, 1) * fineness)
    regular = lives.stays * np.digitize(lives.variation, [_LOOP**2])
    cells = combined(lives.stays.astype(np.int64), _steps(lives.runs, fine), sizes, regular)
    passing = ~lives.stays & (lives.runs > 1)
    scales = passing * _steps(lives.pause, 0.8 * fineness)
    present = np.zeros((cells.max() + 1, scales.max() + 1))
    np.add.at(present, (cells, scales), lives.runs * lives.pause / total)
    parts = np.zeros(present.shape, np.int64)
    for cell, sums in enumerate(present):
        part, held = 0, 0.0
        for scale in range(len(sums)):
            parts[cell, scale], held = part, held + sums[scale]
            if held >= 1 and sums[scale + 1 :].sum() >= 1:
                part, held = part + 1, 0.0
    return combined(cells, parts[cells, scales])


def _corrected(shares: Floats, events: Floats, lives: Floats) -> Floats:
    """Shares of the events, by Richardson-Lucy deconvolution of the popularity.

    A life of x traces' length shows all its `events` to 1 − x of them, and to the others a part f,
    with density 2xf.
    """
    parts = (np.arange(16) + 0.5) / 16
    seen = np.column_stack([np.ceil(np.outer(events - 1, parts)).clip(min=1), events])
    odds = np.column_stack([np.outer(lives, parts / 8), 1 - lives])
    bins = np.ceil(np.log2(seen) - 1e-9).astype(np.int64)
    shown = np.zeros((len(events), bins.max() + 1))
    np.add.at(shown, (np.arange(len(events))[:, None], bins), odds)
    wanted, found = np.bincount(bins[:, -1], shares), shares.copy()
    for _ in range(_CORRECTIONS):
        found *= shown @ ((wanted + 1e-4) / (found @ shown + 1e-4))
    return found


def _lengths(lengths: Integers) -> Floats:
    """The means of equally many runs, from the shortest to the longest."""
    if lengths.min() == lengths.max():
        return lengths[:1].astype(float)
    count, sums = min(_LENGTHS, len(lengths)), np.append(0, np.cumsum(np.sort(lengths)))
    cuts = np.interp(np.linspace(0, len(lengths), count + 1), np.arange(len(sums)), sums)
    return np.maximum(short(np.diff(cuts) * count / len(lengths)), 1)


def fit_pools(
    names: Integers, lengths: Integers, *, fixed: bool, most: int, reach: float = 0.0
) -> tuple[list[Pool], Integers]:
    """At most `most` pools, from each run's identity and length in the order of their starts.

    `reach` is the mean distance between a run's events, as a part of the trace. The pools that
    stay come first, from the most popular identities on. Returns these too.
    """
    codes, total, fineness = dense_codes(names.astype(float)), len(names), 1.0
    lives = _lives(codes, lengths, fixed=fixed)
    while (cells := _pools_of(lives, total, fineness)).max() >= most:
        fineness *= 0.75
    members, taken = np.bincount(cells), np.bincount(cells, lives.runs)
    events, runs = np.bincount(cells, lives.events), taken / members
    pauses = np.exp(np.bincount(cells, lives.runs * np.log(lives.pause)) / taken)
    variation = np.bincount(cells, lives.runs * lives.variation) / taken
    spans = np.maximum(pauses, total / taken) * (runs - 1) / total
    stays = (np.bincount(cells, lives.stays) > 0) | (spans > _LONGEST_LIFE)
    shares, passing = events / events.sum(), ~stays
    if passing.any():
        own = shares, events / members, np.minimum(spans + reach * (events / taken - 1), 1)
        shares[passing] = _corrected(*(values[passing] for values in own))
    shares *= events.sum() / events * taken / total
    of_runs, pools = cells[codes].astype(np.uint16), []
    ordered = np.split(
        lengths[np.argsort(of_runs, kind="stable")], np.cumsum(taken[:-1], dtype=int)
    )
    for i, own_lengths in enumerate(ordered):
        spread = math.sqrt(max(variation[i], 0))
        if stays[i]:
            size, count = int(members[i]), 0
            order = "loop" if spread < _LOOP else "rounds"
        else:
            count, order = min(round(runs[i]), MOST_RUNS), "rounds"
            size = max(round(shares[i] * pauses[i]), 1) if count > 1 else 1
        if size == 1 or (spread > _ROUNDS and runs[i] >= 8):
            order = "random"
        pools.append(Pool(size, float(short(shares[i], 4)), count, order, _lengths(own_lengths)))
    ranks = np.argsort(-events / members * stays, kind="stable")
    distinct = np.flatnonzero(np.bincount(names))
    places = np.argsort(ranks)[cells][stays[cells]]
    return [pools[i] for i in ranks], distinct[stays[cells]][np.argsort(places, kind="stable")]
