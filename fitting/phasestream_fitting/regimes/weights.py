"""A regime model from the trace's states and levels.

All levels share a chain's transitions and a column's emissions. Iterative proportional fitting
(Deming and Stephan, Ann. Math. Stat. 11, 1940) finds the level weights with which each level
visits the states and the bins as often as the trace's rows at that level do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.column import PlainColumn
from phasestream.markovian.chains import stationary
from phasestream.regimes.parts import HiddenChain, RegimeColumn
from phasestream.regimes.process import RegimeModel
from phasestream_fitting.contingency import tallies
from phasestream_fitting.regimes.bins import Binned
from phasestream_fitting.regimes.kernels import Codes
from phasestream_fitting.regimes.levels import Course

_PRIOR = 2.0  # rows that each level borrows from the whole trace, so that it rules out no bin
_MOST_CROSSINGS = (
    0.002  # the share of steps that may lead from one group into the next: enough to link them
)
_WEIGHT_RANGE = 1e-12, 1e12  # keeps the iterations finite where a level never visits a state


@dataclass(frozen=True, eq=False)
class Path:
    """The states of one chain, at the trace's `rows`."""

    columns: tuple[int, ...]
    rows: Integers
    states: Integers  # numbered from 0, with none left out
    steps: Floats  # how often each state leads to each

    @classmethod
    def of(
        cls, columns: tuple[int, ...], rows: Integers, drawn: Codes, group_ends: Integers
    ) -> "Path":
        """The end leads back to the start, and groups into each other, so every state is reached.

        Where there are many groups, the steps between them count less.
        """
        states = np.unique(drawn, return_inverse=True)[1]
        count, crossing = int(states.max()) + 1, np.isin(rows + 1, group_ends)
        after, shape = np.roll(states, -1), (count, count)
        weight = min(1, max(_MOST_CROSSINGS * len(rows), 1) / max(int(crossing.sum()), 1))
        steps = tallies([states[~crossing], after[~crossing]], shape)
        steps += weight * tallies([states[crossing], after[crossing]], shape)
        return cls(columns, rows, states, steps)


def regime_model(
    columns: Sequence[PlainColumn],
    binned: Sequence[Binned],
    paths: Sequence[Path],
    course: Course | None = None,
    *,
    gap_to_next: bool = False,
) -> RegimeModel:
    rows = len(binned[0].codes)
    levels = course.row_levels(rows) if course else np.zeros(rows, np.int64)
    count = int(levels.max()) + 1
    level_shares = np.bincount(course.slow.levels[course.states]) if course else np.ones(1)
    level_shares = level_shares / level_shares.sum()
    chains, made = [], {}
    for number, path in enumerate(paths):
        states, here = len(path.steps), levels[path.rows]
        wanted = {i: _by_level(levels, binned[i], count) for i in path.columns}
        visits = tallies([here, path.states], (count, states))
        chains.append(_chain(path.steps, visits))
        occupied = np.array([stationary(chains[-1].at_level(i)) for i in range(count)])
        for i in path.columns:
            emissions = _emissions(path, binned[i])
            factors = _bin_weights(emissions, occupied, wanted[i], level_shares, binned[i].shares)
            name, marginal, unit = columns[i].name, columns[i].marginal, columns[i].unit
            made[i] = RegimeColumn(
                name, marginal, emissions, unit, chain=number, level_weights=factors
            )
    slow = course.slow if course else None
    return RegimeModel([made[i] for i in sorted(made)], chains, slow, gap_to_next=gap_to_next)


def _by_level(levels: Integers, column: Binned, count: int) -> Floats:
    """[level, bin]: the number of rows."""
    return tallies([levels, column.codes], (count, column.bins)) + _PRIOR * column.shares


def _chain(steps: Floats, visits: Floats) -> HiddenChain:
    """The levels explain some of the steps' persistence, so the shared part is fitted anew."""
    visits = visits + _PRIOR * visits.sum(axis=0) / visits.sum()
    visits *= steps.sum() / visits.sum()
    shared, arriving = steps, np.ones_like(visits)
    for _ in range(40 if len(visits) > 1 else 0):
        leaving = visits / (arriving @ shared.T)
        arriving = (visits / (leaving @ shared)).clip(*_WEIGHT_RANGE)
        shared = steps / (leaving.T @ arriving)
    mean = visits.sum(axis=1) @ arriving / visits.sum()
    shared, arriving = shared * mean, arriving / mean
    shared *= (steps.sum(axis=1) / shared.sum(axis=1))[:, None]
    shared = np.where(shared < 0.5, _rounded(shared, 1), np.rint(shared))
    for _ in range(200):
        arriving = (visits / (visits / (arriving @ shared.T) @ shared)).clip(*_WEIGHT_RANGE)
    return HiddenChain(shared, _rounded(_centred(arriving), 4))


def _emissions(path: Path, column: Binned) -> Floats:
    counts = tallies([path.states, column.codes[path.rows]], (len(path.steps), column.bins))
    seen = np.flatnonzero(counts.any(axis=0))
    for missed in np.flatnonzero(~counts.any(axis=0)):  # goes with the nearest bin
        counts[counts[:, seen[np.abs(seen - missed).argmin()]].argmax(), missed] = 1
    return counts


def _bin_weights(
    emissions: Floats, occupied: Floats, wanted: Floats, level_shares: Floats, shares: Floats
) -> Floats:
    """First for each level; then for all together, so that the bins begin where the trace's do."""
    wanted, factors = wanted / wanted.sum(axis=1, keepdims=True), np.ones_like(wanted)
    for turn in range(80):
        found = factors * (occupied / (factors @ emissions.T) @ emissions)
        change = wanted / found if turn < 50 else shares / (level_shares @ found)
        factors = (factors * change).clip(*_WEIGHT_RANGE)
    return _rounded(_centred(factors), 4)


def _centred(weights: Floats) -> Floats:
    return np.asarray(weights / np.median(weights, axis=1, keepdims=True))


def _rounded(values: Floats, digits: int) -> Floats:
    """To so many significant digits, which keeps the model file short."""
    exponents = digits - 1 - np.floor(np.log10(np.where(values > 0, values, 1))).clip(-18, 18)
    up, down = 10 ** np.maximum(exponents, 0), 10 ** np.maximum(-exponents, 0)
    return np.where(values > 0, np.maximum(np.rint(values * up / down), 1) * down / up, 0)
