"""A column's own distribution, in a few hundred numbers."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from phasestream.arrays import Floats, Integers
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.empirical import Empirical
from phasestream.marginals.transform import Lattice
from phasestream_fitting.marginals import tails
from phasestream_fitting.marginals.lattice import lattice_step

_KNOTS = 320  # besides those of atoms; more only if the distance needs them
_MOST_VALUES = 400  # of a categorical
_DISTANCE = 0.0015  # Kolmogorov's, at the values that may become knots
_ATOM_SHARE, _MOST_ATOMS = 0.002, 64  # any value that would spoil the distance is an atom too
_EXACT_ATOMS = 16  # on a lattice, so many are shielded from the rounding of their neighbours
_MOST_SHIFT = 0.45  # of knots, in rows, to set the mean; this keeps them in order


def fit_empirical(values: Floats, *, tail: bool = False) -> Empirical | Categorical:
    """Quantiles that keep frequent values as atoms, and a lattice of values as their step.

    A column with few distinct values gives a `Categorical`, so that only those occur. With `tail`,
    a short sample of measurements gets one above its largest value.
    """
    distinct, counts = np.unique(values, return_counts=True)
    step = lattice_step(distinct)
    excess = tails.mean_excess(values, step) if tail else 0.0
    repeats = counts[counts > 1].sum() >= 0.5 * len(values) or len(distinct) == 1
    listed = len(distinct) <= _MOST_VALUES and (repeats or not (distinct % 1).any())
    if listed and not (excess and tails.are_measurements(distinct, counts, step)):
        return Categorical(counts / len(values), distinct)
    if step:
        distinct, firsts = np.unique(Lattice.of(step).nearest(distinct), return_index=True)
        counts = np.add.reduceat(counts, firsts)
    points = _points(distinct, counts, step)
    return _with_mean(points, _knots(points), float(distinct @ (counts / len(values))), excess)


@dataclass(frozen=True, eq=False)
class _Points:
    """Points on the trace's distribution function, in order, of which some become knots."""

    x: Floats
    p: Floats
    below: Floats  # the share of the rows below x
    up_to: Floats
    fixed: np.typing.NDArray[np.bool_]  # the two ends of an atom, and its shields
    rows: int
    step: float


def _grid(rows: int, points: int) -> Floats:
    """Probabilities evenly spaced in normal score, out to the extremes of so many rows."""
    return np.asarray(special.ndtr(np.linspace(1, -1, points) * special.ndtri(0.5 / rows)))


def _points(distinct: Floats, counts: Integers, step: float) -> _Points:
    """An atom gives the foot and the top of its rise, and any other value the middle."""
    rows, ends = int(counts.sum()), np.append(0, np.cumsum(counts))
    frequent = np.flatnonzero((counts > 1) & (counts >= _ATOM_SHARE * rows))
    frequent = frequent[np.argsort(-counts[frequent], kind="stable")]
    atoms = frequent[: max(_MOST_ATOMS, np.count_nonzero(counts > 2 * _DISTANCE * rows))]
    fine = np.union1d(_grid(rows, 4000), np.linspace(0, 1, 8000))
    beside = np.clip(np.concatenate([atoms - 1, atoms + 1]), 0, len(distinct) - 1)
    plain = np.setdiff1d(np.union1d(np.searchsorted(ends[1:], fine * rows), beside), atoms)
    shielded = atoms[: _EXACT_ATOMS if step else 0]
    lower = np.setdiff1d(shielded[shielded > 0] - 1, atoms)
    upper = np.setdiff1d(shielded[shielded < len(distinct) - 1] + 1, atoms)
    feet, tops = np.append(atoms, upper), np.append(atoms, lower)
    index = np.concatenate([plain, feet, tops])
    places = np.concatenate([ends[plain] + counts[plain] / 2, ends[feet], ends[tops + 1]])
    order = np.lexsort((places, index))
    index, p = index[order], np.clip(places[order], 0.5, rows - 0.5) / rows
    shares = ends[index] / rows, ends[index + 1] / rows
    return _Points(distinct[index], p, *shares, order >= len(plain), rows, step)


def _knots(points: _Points) -> Integers:
    """Knots go where a straight piece would misplace most probability or most of the mean."""
    x, p, rows = points.x, points.p, points.rows
    z, mass = special.ndtri(p), np.gradient(p)
    spread = float(mass @ np.abs(x - np.interp(0.5, p, x))) or 1.0
    chosen = points.fixed.copy()
    chosen[[0, -1]] = chosen[np.searchsorted(p, _grid(rows, 48)).clip(max=len(p) - 1)] = True
    # More knots would copy the trace's noise, not its distribution.
    enough = min(_KNOTS, 4 * np.sqrt(rows)) + np.count_nonzero(points.fixed) // 2
    while True:
        knots = np.flatnonzero(chosen)
        piece = np.cumsum(chosen) - 1
        off = np.where(chosen, 0, np.abs(x - np.interp(z, z[knots], x[knots])))
        missed = np.where(chosen, 0, _misses(points, knots))
        distances = np.maximum.reduceat(missed, knots)
        wanting = distances > max(_DISTANCE, 1 / rows)
        errors = distances + 10 * np.add.reduceat(off * mass, knots) / spread
        room = int(np.clip(enough - len(knots), 0, len(knots) // 8 + 1))
        split = np.argsort(-errors, kind="stable")[:room] if room else np.flatnonzero(wanting)
        badness = off if room else missed
        worst = (badness == np.maximum.reduceat(badness, knots)[piece]) & (badness > 0)
        new = np.flatnonzero(worst & np.isin(piece, split))
        if not len(new) and not (room and wanting.any()):
            return knots
        enough = enough if len(new) else 0
        chosen[new[np.unique(piece[new], return_index=True)[1]]] = True


def _misses(points: _Points, knots: Integers) -> Floats:
    """How far the distribution of these knots is from the trace's, at and just below each point."""
    marginal = Empirical(points.p[knots], points.x[knots], points.step)
    before = marginal.cdf(np.nextafter(points.x, -np.inf))
    return np.maximum(np.abs(marginal.cdf(points.x) - points.up_to), np.abs(before - points.below))


def _with_mean(points: _Points, knots: Integers, mean: float, excess: float) -> Empirical:
    """Lines between a heavy tail's last values miss the mean. Part of a row's shift mends it.

    With an `excess`, one row's probability goes to a tail, and the shift pays for that too.
    """
    movable, p, x = ~points.fixed[knots], points.p[knots], points.x[knots]
    if excess:
        movable, p = np.ones_like(movable), np.minimum(p, 1 - 1 / points.rows)

    def shifted(rows: float) -> Empirical:
        moved = np.maximum.accumulate(p + movable * rows / points.rows)
        shares, values = tails.with_tail(moved, x, excess) if excess else (moved, x)
        return Empirical(shares, values, points.step)

    best, shift = shifted(0), 0.0
    slope = -(points.x[-1] - points.x[0]) / points.rows  # of the mean, if all knots move
    for _ in range(3):
        error = best.mean - mean
        if not abs(error) > 1e-4 * abs(mean) or not slope < 0:
            break
        if (new := float(np.clip(shift - error / slope, -_MOST_SHIFT, _MOST_SHIFT))) == shift:
            break
        trial = shifted(new)
        best, shift, slope = trial, new, (trial.mean - best.mean) / (new - shift)
    return best
