"""One class's distribution, in a few numbers, and the bins in which a column is compared."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from phasestream.arrays import Floats, Integers
from phasestream.classes.parts import Case
from phasestream.classes.tables import classified
from phasestream.marginals.empirical import Empirical
from phasestream_fitting.marginals.empirical import fit_empirical
from phasestream_fitting.measures.class_columns import Coded

MOST_LISTED = 400  # distinct values of a measurement
_MOST_PIECES = 48
_ATOM, _FEWEST_IN_ATOM = 0.02, 3  # the share of a class, and the rows, that one value must have
_JUMP = 4.0  # times the width of the pieces beside it; an empty range this wide stays empty
_DIGITS = 3  # beyond the first in which neighbours differ


def listed_case(when: tuple[int | str, ...], values: Floats, places: Floats | None = None) -> Case:
    """Only the values that occur; for labels, in the order of their `places`."""
    distinct, counts = np.unique(values, return_counts=True)
    order = slice(None) if places is None else np.argsort(places[distinct.astype(np.intp)])
    return Case(when, distinct[order], weights=counts[order].astype(np.float64))


def quantile_case(when: tuple[int | str, ...], values: Floats, room: int) -> Case:
    """In about `room` numbers at most. It keeps the range, the mean, frequent values, and signs.

    The sorted values are cut into pieces. Two lines span each and meet at its mean, at the rank
    that gives them that mean too.
    """
    ordered, rows = np.sort(values), len(values)
    firsts = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
    counts = np.diff(firsts, append=rows)
    pieces = max(min(_MOST_PIECES, round(1.2 * rows ** (1 / 3)), room // 4), 1)
    listed = max(2 * pieces, min(MOST_LISTED, room // 2))
    if len(firsts) == 1 or (len(firsts) <= listed and np.sum(counts == 1) <= 0.05 * rows):
        return listed_case(when, ordered)
    atoms = np.flatnonzero(counts >= max(_ATOM * rows / max(pieces / 12, 1), _FEWEST_IN_ATOM))
    atoms = atoms[np.argsort(-counts[atoms], kind="stable")[:pieces]]
    signs = [ordered.searchsorted(0, "left"), ordered.searchsorted(0, "right")]
    even = firsts[np.searchsorted(firsts, _shares(pieces, rows) * rows, "right") - 1]
    hard = np.concatenate([firsts[atoms], (firsts + counts)[atoms], signs, _jumps(ordered, pieces)])
    cuts = np.unique(np.concatenate([[0, rows], even, hard]))
    lows, highs = ordered[cuts[:-1]], ordered[cuts[1:] - 1]
    means = (np.add.reduceat(ordered, cuts[:-1]) / np.diff(cuts)).clip(lows, highs)
    soft = np.flatnonzero(~np.isin(cuts[1:-1], hard))
    between = highs[soft], lows[soft + 1], means[soft + 1] - means[soft]
    lows[soft + 1] = highs[soft] = _short((between[0] + between[1]) / 2, between[2]).clip(
        *between[:2]
    )
    widths = highs - lows
    middles = _short(means, np.minimum(means - lows, highs - means)).clip(lows, highs)
    early = np.divide(highs + middles - 2 * means, widths, out=0 * widths, where=widths > 0)
    ranks = np.column_stack([cuts[:-1], cuts[:-1] + early.clip(0, 1) * np.diff(cuts), cuts[1:]])
    ranks, knots = (
        short_ranks(ranks.ravel() / rows),
        np.column_stack([lows, middles, highs]).ravel(),
    )
    new = np.append(True, (np.diff(ranks) > 0) | (np.diff(knots) > 0))
    return Case(when, knots[new], ranks=ranks[new])


def tailed_case(when: tuple[int | str, ...], values: Floats, room: int) -> Case:
    """With a tail above the largest value, if the values call for one and there is room."""
    own = fit_empirical(values, tail=True)
    tailed = values.min() >= 0 and own.values[-1] > values.max()
    if not (tailed and isinstance(own, Empirical) and 2 * len(own.values) <= room):
        return quantile_case(when, values, room)
    ranks = short_ranks(np.concatenate([[0], own.probabilities, [1]]))
    return Case(when, np.pad(own.values, 1, "edge"), ranks=ranks)


def short_ranks(ranks: Floats) -> Floats:
    """Ascending ranks, with the digits that tell each from its neighbours."""
    distinct, places = np.unique(ranks, return_inverse=True)
    steps = np.diff(distinct, prepend=-1, append=2)
    return _short(distinct, np.minimum(steps[1:], steps[:-1]))[places]


def _short(values: Floats, scales: Floats) -> Floats:
    pairs = zip(values.tolist(), scales.tolist(), strict=True)
    return np.array(
        [round(x, _DIGITS - 1 - math.floor(math.log10(s))) if s > 0 else x for x, s in pairs]
    )


@cache
def _shares(pieces: int, rows: int) -> Floats:
    """Evenly spaced in normal score, and so finer in the tails."""
    reach = -special.ndtri(min(3 / rows, 0.3))
    return np.asarray(special.ndtr(np.linspace(-min(reach, 2.5), reach, pieces + 1)[1:]))


def _jumps(ordered: Floats, pieces: int) -> Integers:
    """Where the few widest empty ranges end, if the values on both sides lie far closer."""
    reach = max(len(ordered) // (4 * pieces), 3)
    steps = np.diff(ordered)[reach : len(ordered) - 1 - reach]
    at = np.argsort(steps)[-3:] + reach + 1
    beside = ordered[at - 1] - ordered[at - 1 - reach] + ordered[at + reach] - ordered[at]
    return at[ordered[at] - ordered[at - 1] > _JUMP * beside]


def quantile_cuts(values: Floats, shares: Floats) -> Floats:
    """Cuts near these quantiles. A value that two of them fall on has a bin of its own."""
    ordered = np.sort(values)
    picks = ordered[(shares * len(ordered)).astype(np.int64)]
    ends = ordered.searchsorted(picks, "right")
    wide = ends - ordered.searchsorted(picks) > len(ordered) / (2 * len(shares) + 2)
    cuts = np.unique(np.append(picks, ordered[np.minimum(ends[wide], len(ordered) - 1)]))
    below = ordered[np.maximum(ordered.searchsorted(cuts) - 1, 0)]
    cuts, below = cuts[cuts > below], below[cuts > below]
    middles = _short((cuts + below) / 2, cuts - below)  # no value of the trace is near a cut
    return np.where(middles > below, middles, cuts)


def even_cuts(values: Floats, bins: int) -> Floats:
    return quantile_cuts(values, np.arange(1, bins) / bins)


def binned(values: Floats, cuts: Floats) -> Coded:
    """A wide table has dozens of these, so their codes are short."""
    codes: Any = classified(cuts, values).astype(np.min_scalar_type(len(cuts)))
    return Coded(codes, len(cuts) + 1)
