"""A start for EM with more states: each state is split by what it leaves unexplained."""

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream_fitting.contingency import tallies
from phasestream_fitting.regimes.hidden_markov import Observations, Parameters, rows_of
from phasestream_fitting.regimes.kernels import Codes

_FEWEST_ROWS = 8  # that show a direction
_KEPT = np.float32(0.3)  # of the state before the split, so that EM can move rows freely


def split_states(
    seen: Observations, model: Parameters, stretches: Integers, states: int
) -> Parameters:
    """A model with so many states, at most twice as many. The most promising are split."""
    path, codes = seen.drawn_states(model, stretches), seen.codes[rows_of(stretches)]
    features, within_a_side = _features(seen.ranks[codes], path)
    sides, promise = np.zeros(len(path), bool), np.zeros(model.states)
    ends = np.cumsum(np.bincount(path, minlength=model.states))
    for state, rows in enumerate(np.split(np.argsort(path, kind="stable"), ends[:-1])):
        if len(rows) >= _FEWEST_ROWS:
            sides[rows], promise[state] = _halves(features[rows], within_a_side)
    chosen = np.sort(np.argsort(-promise, kind="stable")[: states - model.states])
    parents, second = np.append(np.arange(model.states), chosen), np.arange(model.states)
    second[chosen] = np.arange(model.states, states)
    finer = np.where(sides, second[path], path)
    steps = tallies([finer[:-1], finer[1:]], (states, states))
    emitted = tallies([codes, finer[:, None]], (len(seen.shares), states))
    fresh = seen.normalized(Parameters(steps.astype(np.float32), emitted.astype(np.float32)), 1)
    before = seen.normalized(
        Parameters(model.transitions[np.ix_(parents, parents)], model.emissions[:, parents])
    )
    mixed = (np.ascontiguousarray(a + _KEPT * (b - a)) for a, b in zip(fresh, before, strict=True))
    return Parameters(*mixed)


def _features(ranks: Floats, path: Codes) -> tuple[Floats, Floats]:
    """What a row has, what came before it and what follows; and which pairs are on one side.

    Before and after are the ranks of two rows, and how long the state has lasted and will last.
    Splitting by those lengths gives durations that are not geometric, and cycles of rows.
    """
    changes = np.flatnonzero(np.diff(path)) + 1
    edges = np.concatenate([[0], changes, [len(path)]])
    lengths, rows = np.diff(edges), np.arange(len(path))
    age, rest = rows - np.repeat(edges[:-1], lengths), np.repeat(edges[1:], lengths) - rows - 1
    past = [np.roll(ranks, 1, axis=0), np.roll(ranks, 2, axis=0), np.sqrt(age)]
    future = [np.roll(ranks, -1, axis=0), np.roll(ranks, -2, axis=0), np.sqrt(rest)]
    width = ranks.shape[1]
    side = np.concatenate([np.arange(width), np.repeat([-1, -2], 2 * width + 1)])
    return np.column_stack([ranks, *past, *future]), side[:, None] == side


def _halves(features: Floats, within_a_side: Floats) -> tuple[Floats, float]:
    """Which half each row of a state belongs to, and how much the split promises.

    Given a true state, its columns, the past and the future are all independent. The rows are cut
    across the direction in which they are most correlated still.
    """
    centred = features - features.mean(axis=0)
    scores = centred / (centred.std(axis=0) + 1e-3)
    correlations = np.where(within_a_side, 0, scores.T @ scores / len(scores))
    sizes, directions = np.linalg.eigh(correlations)
    return scores @ directions[:, -1] > 0, len(scores) * float(sizes[-1]) ** 2
