"""EM for a MAP whose gaps are Erlang branches, chosen by a hidden Markov chain.

This structure (Okamura and Dohi, QEST 2009) needs no matrix exponential. Gaps are replaced by the
numbers of narrow bins in log x, so a step computes densities for the bins only. Each group starts
in the stationary state. The EM in Bause, Buchholz and Kriege (WSC 2009) is that of Buchholz (2003),
which fits general matrices.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from phasestream.arrays import Floats, Integers
from phasestream.kernels.lanes import WIDTH
from phasestream.markovian.chains import normalized, stationary
from phasestream_fitting.em import run_em
from phasestream_fitting.maps import forward_backward
from phasestream_fitting.maps.forward_backward import LEAST_DENSITY, LEAST_TRANSITION, Symbols

_PIECE_ROWS = 2**14  # the recursions' memory stays in the cache, and one move in so many is lost


class Branches(NamedTuple):
    """If the gaps hold zeros, the last state stands for them, and has no shape or mean."""

    shapes: Integers
    means: Floats
    transitions: Floats
    score: float = -math.inf  # the log-likelihood of a row, a step before
    converged: bool = False


@dataclass(frozen=True, eq=False)
class Binned:
    """Gaps as the numbers of their bins. Zeros have a bin after the others."""

    symbols: Symbols
    pieces: Integers  # first row and end of each stretch that is fitted
    counts: Floats  # of each bin, in all rows
    means: Floats  # of x, in each bin of positive gaps
    logs: Floats  # of log x
    ties: bool

    @classmethod
    def of(cls, values: Floats, group_lengths: tuple[int, ...], bins: int) -> "Binned":
        positive = values > 0
        logs = np.log(values, out=np.zeros(len(values)), where=positive)
        low, high = logs.min(where=positive, initial=np.inf), math.log(values.max())
        cells = np.where(positive, (logs - low) * ((bins - 1) / max(high - low, 1e-9)), bins)
        cells = cells.astype(np.uint16)
        counts, sums, log_sums = (np.bincount(cells, x, bins + 1) for x in (None, values, logs))
        used, full = counts > 0, np.flatnonzero(counts[:bins])
        symbols = (np.cumsum(used) - 1).astype(np.uint16)[cells]
        pieces = _cut(np.cumsum((0, *group_lengths)), _PIECE_ROWS)
        moments = sums[full] / counts[full], log_sums[full] / counts[full]
        return cls(symbols, pieces, counts[used].astype(float), *moments, bool(used[-1]))

    @property
    def rows(self) -> int:
        return int(np.diff(self.pieces).sum())

    def sample(self, rows: int) -> "Binned":
        """About so many of the rows, in stretches from all over the trace."""
        if self.rows <= 1.25 * rows:
            return self
        pieces = _cut(np.unique(self.pieces), rows // 16)
        # The golden ratio spreads them evenly, and keeps out of step with any period.
        pieces = pieces[np.argsort(np.arange(len(pieces)) * 0.6180339887498949 % 1)]
        return replace(self, pieces=pieces[: 1 + np.searchsorted(np.diff(pieces).cumsum(), rows)])


class Counts(NamedTuple):
    """What the E-step expects."""

    visits: Floats  # by bin and state
    moves: Floats  # by state and next state
    score: float


def _cut(bounds: Integers, longest: int) -> Integers:
    """The stretches between ascending bounds, none longer than `longest`."""
    cuts = np.union1d(bounds, np.arange(0, bounds[-1], longest))
    return np.column_stack([cuts[:-1], cuts[1:]])


def _padded(array: Floats) -> Floats:
    padded = np.zeros((*array.shape[:-1], -(-array.shape[-1] // WIDTH) * WIDTH))
    padded[..., : array.shape[-1]] = array
    return padded


def _densities(x: Floats, logs: Floats, one: Branches) -> tuple[Floats, Floats]:
    """Each state's density over the greatest, and the log of that; then the same for a zero."""
    shapes, rates = one.shapes[:, None], (one.shapes / one.means)[:, None]
    levels = (shapes - 1) * logs - rates * x + (shapes * np.log(rates) - special.gammaln(shapes))
    tops = levels.max(axis=0)
    table = _padded(np.zeros((len(x) + 1, len(one.transitions))))
    table[:-1, : len(shapes)] = np.exp(np.maximum(levels - tops, math.log(LEAST_DENSITY))).T
    table[-1, len(one.transitions) - 1] = 1
    return table, np.append(tops, 0.0)


def _shares(transitions: Floats) -> Floats:
    """The stationary distribution, quickly; no transition is impossible."""
    shares = np.linalg.solve(
        np.eye(len(transitions)) + 1 - transitions.T, np.ones(len(transitions))
    )
    return normalized(np.maximum(shares, LEAST_TRANSITION))


def expected_counts(data: Binned, one: Branches) -> Counts:
    states = len(one.transitions)
    table, tops = _densities(data.means, data.logs, one)
    onward, reverse = _padded(one.transitions), _padded(one.transitions.T)
    visits, moves = np.zeros(table.shape), np.zeros(onward.shape)
    chain = table.ravel(), onward.ravel(), reverse.ravel(), _padded(_shares(one.transitions))
    score = forward_backward.expect(
        data.symbols, data.pieces, *chain, visits.ravel(), moves.ravel()
    )
    seen = visits.sum(axis=1)
    score = (score + seen @ tops) / seen.sum()
    return Counts(visits[:-1, :states], moves[:, :states] * one.transitions, score)


def possible(weights: Floats) -> Floats:
    """Transition probabilities with these odds, none of them zero."""
    return normalized(np.maximum(normalized(weights + 1e-100), LEAST_TRANSITION))


def maximized(data: Binned, one: Branches, counts: Counts) -> Branches:
    """The M-step. A branch that explains nothing stays where it is."""
    visits = counts.visits[:, : len(one.shapes)]
    means = (data.means @ visits + 1e-12 * one.means) / (visits.sum(axis=0) + 1e-12)
    return Branches(one.shapes, means, possible(counts.moves), counts.score)


def improve(data: Binned, one: Branches, rounds: int, tolerance: float) -> Branches:
    """Run EM until a round gains less than `tolerance` a row.

    A round takes two steps, and a third from where they point in the logs of the parameters
    (SQUAREM; Varadhan and Roland, Scand. J. Stat. 35, 2008).
    """

    reach = 4.0

    def step(start: Branches) -> Branches:
        return maximized(data, start, expected_counts(data, start))

    def accelerated(start: Branches) -> tuple[Branches, float]:
        nonlocal reach
        second = step(first := step(start))
        a, b, c = (np.log(np.append(x.means, x.transitions)) for x in (start, first, second))
        # Transitions on their way to zero would otherwise decide the length.
        weights = np.append(np.ones(len(one.means)), second.transitions)
        slope, bend = b - a, c - 2 * b + a
        length = math.sqrt(weights @ slope**2 / (weights @ bend**2 + 1e-300))
        length = min(max(length, 1), reach)
        means, moves = np.split(
            np.exp(c + np.clip(a + 2 * length * slope + length**2 * bend - c, -3, 3)),
            [len(one.means)],
        )
        third = step(Branches(one.shapes, means, possible(moves.reshape(one.transitions.shape))))
        if third.score >= second.score:
            reach *= 3 if length == reach else 1
            return third, third.score
        reach = max(length / 3, 2)
        return second, second.score

    estimate = run_em(accelerated, one, rounds=rounds, tolerance=tolerance)
    return estimate.parameters._replace(converged=estimate.converged)


def settled(data: Binned, one: Branches) -> Branches:
    """A last step, after which the chain spends as long in each state as the trace does.

    A trace that ends in another regime than it began in would leave a chain that never returns.
    The moves that close the loop are added.
    """
    counts = expected_counts(data, one)
    surplus = counts.moves.sum(axis=0) - counts.moves.sum(axis=1)
    ended, began = np.maximum(surplus, 0), np.maximum(-surplus, 0)
    moves = counts.moves + np.outer(ended, began) / (began.sum() + 1e-300)
    return maximized(data, one, counts._replace(moves=moves))._replace(converged=one.converged)


def shuffled(one: Branches) -> Branches:
    """The same marginal, with independent gaps."""
    shares = stationary(one.transitions)
    return one._replace(transitions=possible(np.tile(shares, (len(shares), 1))), score=-math.inf)


def log_likelihood(values: Floats, group_lengths: tuple[int, ...], one: Branches) -> float:
    """Exact, with each group begun in the stationary state. A zero counts with its probability."""
    bounds = np.cumsum((0, *group_lengths))
    start, onward = _padded(stationary(one.transitions)), _padded(one.transitions).ravel()
    filtered, boosted = np.empty(_PIECE_ROWS * len(start)), np.empty(_PIECE_ROWS, np.bool_)
    firsts, prior, score = set(bounds.tolist()), start, 0.0
    for first, end in _cut(bounds, _PIECE_ROWS).tolist():
        if (offset := first % _PIECE_ROWS) == 0:
            block = values[first : first + _PIECE_ROWS]
            table, tops = _densities(block, np.log(np.where(block > 0, block, 1)), one)
            symbols = np.where(block > 0, np.arange(len(block)), len(block)).astype(np.uint16)
            score += tops[symbols].sum()
        prior = start.copy() if first in firsts else prior
        own = symbols[offset : offset + end - first]
        score += forward_backward.forward(own, table.ravel(), onward, prior, filtered, boosted)
    return float(score)
