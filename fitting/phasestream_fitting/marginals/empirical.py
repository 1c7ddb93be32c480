"""A column's own distribution, in a few hundred numbers."""

import heapq
from itertools import pairwise

import numpy as np
from scipy import special

from phasestream.arrays import Floats, Integers
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.empirical import Empirical

_KNOTS = 320
_MOST_VALUES = 400  # of a categorical
_MOST_WHOLE_VALUES = 5000  # whole numbers with more distinct values are taken as continuous
_ATOM_SHARE = 0.002
_MOST_ATOMS = 100


def fit_empirical(values: Floats) -> Empirical | Categorical:
    """Quantiles that keep every frequent value as an atom with its exact probability.

    A discrete column gives a `Categorical`, so that only values of the trace occur.
    """
    distinct, counts = np.unique(values, return_counts=True)
    repeats = counts[counts > 1].sum() >= 0.5 * len(values) or len(distinct) == 1
    whole = len(distinct) <= _MOST_WHOLE_VALUES and not (distinct % 1).any()
    if len(distinct) <= _MOST_VALUES and (repeats or whole):
        return Categorical(counts / len(values), distinct)
    frequent = np.flatnonzero((counts > 1) & (counts >= _ATOM_SHARE * len(values)))
    atoms = np.sort(frequent[np.argsort(-counts[frequent], kind="stable")[:_MOST_ATOMS]])
    return (_merged_values if whole else _quantiles)(distinct, counts, atoms)


def _grid(rows: int, points: int) -> Floats:
    """Probabilities evenly spaced in normal score, out to the extremes of so many rows."""
    return np.asarray(special.ndtr(np.linspace(1, -1, points) * special.ndtri(0.5 / rows)))


def _merged_values(distinct: Floats, counts: Integers, atoms: Integers) -> Categorical:
    """Each run of rare neighbours becomes the one of them that keeps the mean best."""
    rows = int(counts.sum())
    shares = np.union1d(_grid(rows, _MOST_VALUES // 2), np.linspace(0, 1, _MOST_VALUES // 2))
    widest = np.argsort(-np.diff(distinct), kind="stable")[:16] + 1
    cuts = np.searchsorted(np.cumsum(counts), shares * rows)
    edges = np.unique(np.concatenate([cuts, widest, atoms, atoms + 1, [0, len(distinct)]]))
    chosen, owed = [], 0.0
    for run in map(slice, edges[:-1], edges[1:]):
        total, size = float(distinct[run] @ counts[run]) + owed, counts[run].sum()
        chosen.append(distinct[run][np.argmin(np.abs(distinct[run] - total / size))])
        owed = total - chosen[-1] * size
    return Categorical(np.add.reduceat(counts, edges[:-1]) / rows, chosen)


def _quantiles(distinct: Floats, counts: Integers, atoms: Integers) -> Empirical:
    """Knots go where a straight piece would misplace most probability or most of the mean."""
    rows, ends = int(counts.sum()), np.cumsum(counts)
    fine = np.union1d(_grid(rows, 4000), np.linspace(0, 1, 8000))
    beside = np.clip(np.concatenate([atoms - 1, atoms + 1]), 0, len(distinct) - 1)
    index = np.setdiff1d(np.union1d(np.searchsorted(ends, fine * rows), beside), atoms)
    places = np.concatenate(
        [ends[index] - counts[index] / 2, ends[atoms] - counts[atoms], ends[atoms]]
    )
    index = np.concatenate([index, atoms, atoms])
    order = np.lexsort((places, index))
    index, p = index[order], np.clip(places[order], 0.5, rows - 0.5) / rows
    x, z, mass = distinct[index], special.ndtri(p), np.gradient(p)
    spread = float(mass @ np.abs(x - np.interp(0.5, p, x))) or 1.0

    def worst_point(low: int, high: int) -> tuple[float, int, int, int]:
        inner = slice(low + 1, high)
        off = np.abs(x[inner] - np.interp(z[inner], z[[low, high]], x[[low, high]]))
        shifted = np.abs(
            p[inner] - special.ndtr(np.interp(x[inner], x[[low, high]], z[[low, high]]))
        )
        error = shifted.max() + 10 * float(off @ mass[inner]) / spread
        return -error, low, low + 1 + int(np.argmax(off)), high

    starts = np.searchsorted(p, _grid(rows, 48)).clip(max=len(p) - 1)
    knots = {0, len(p) - 1, *starts.tolist(), *np.flatnonzero(np.isin(index, atoms)).tolist()}
    pieces = [worst_point(low, high) for low, high in pairwise(sorted(knots)) if high - low > 1]
    heapq.heapify(pieces)
    # A knot for every row would copy the trace's noise, not its distribution.
    while pieces and len(knots) < min(_KNOTS, 4 * np.sqrt(rows)) + 2 * len(atoms):
        _, low, middle, high = heapq.heappop(pieces)
        knots.add(middle)
        for ends_of_piece in (low, middle), (middle, high):
            if ends_of_piece[1] - ends_of_piece[0] > 1:
                heapq.heappush(pieces, worst_point(*ends_of_piece))
    kept = sorted(knots)
    return Empirical(p[kept], x[kept])
