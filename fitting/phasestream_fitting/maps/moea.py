"""A multi-objective evolutionary search for D1, with the marginal fixed.

This is the role of MAP MOEA in Bause, Buchholz and Kriege (WSC 2009, section 3.3), who take their
search from Panchenko and Buchholz (2007) and give no operators. Here the objectives are the errors
at the short and at the long lags, and selection is that of NSGA-II (Deb et al., 2002). Every child
keeps C1 and C2, and the survivors are refined by descent. Lag 1 is a lag like any other.
"""

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream_fitting.maps.flows import Flows
from phasestream_fitting.maps.goal import Goal, descend, finish

_POPULATION = 96
_GENERATIONS = 200
_REFINED = 4  # of the survivors, by descent


def default_weights(lags: int) -> Floats:
    return np.ones(lags)


def search(flows: Flows, goal: Goal) -> Floats:
    if not flows.freedom:
        return flows.independent
    random = np.random.Generator(np.random.PCG64(0))
    corners = np.concatenate([flows.extremes(), flows.random_corners(_POPULATION - 2, random)])
    population = flows.independent + _shares(random) ** 0.25 * (corners - flows.independent)
    errors = _errors(flows, goal, population)
    for _ in range(_GENERATIONS):
        children = _mutated(_recombined(population, random), random)
        population = np.concatenate([population, children])
        errors = np.concatenate([errors, _errors(flows, goal, children)])
        kept = _survivors(errors)
        population, errors = population[kept], errors[kept]
    ranked = population[errors.sum(axis=1).argsort()]
    starts = 0.99 * ranked[:: _POPULATION // _REFINED] + 0.01 * flows.independent
    field = np.array([descend(flows, goal, one, 100, keep_lag_one=False) for one in starts])
    return finish(flows, goal, field[goal.cost(flows, field).argmin()], keep_lag_one=False)


def _errors(flows: Flows, goal: Goal, population: Floats) -> Floats:
    squares = np.square(goal.misses(flows, population))
    short = goal.lags <= np.sqrt(goal.lags[-1])
    return np.column_stack([squares[:, short].sum(axis=1), squares[:, ~short].sum(axis=1)])


def _shares(random: np.random.Generator) -> Floats:
    return random.random((_POPULATION, 1, 1))


def _picks(random: np.random.Generator, size: int) -> Integers:
    return (random.random(_POPULATION) * size).astype(np.int64)


def _recombined(parents: Floats, random: np.random.Generator) -> Floats:
    """A point on the line through two parents: between them, or beyond one while feasible."""
    away = parents - parents[_picks(random, len(parents))]
    room = 1 / np.maximum((-away / np.maximum(parents, 1e-300)).max(axis=(1, 2), keepdims=True), 1)
    return np.asarray(parents + np.minimum(2 * _shares(random) - 1, room) * away).clip(0)


def _mutated(children: Floats, random: np.random.Generator) -> Floats:
    """Move flow around the corners of a random rectangle, which keeps every sum."""
    each, (rows, columns) = np.arange(len(children)), children.shape[1:]
    top, left = _picks(random, rows), _picks(random, columns)
    bottom = (top + 1 + _picks(random, rows - 1)) % rows
    right = (left + 1 + _picks(random, columns - 1)) % columns
    room = np.minimum(children[each, top, left], children[each, bottom, right])
    amounts = room * np.minimum(2 * random.random(len(children)) ** 4, 1)
    for row, column, sign in (
        (top, left, -1),
        (bottom, right, -1),
        (top, right, 1),
        (bottom, left, 1),
    ):
        children[each, row, column] += sign * amounts
    return children


def _survivors(errors: Floats) -> Integers:
    """Front by front of those that nobody left beats in both errors; the loneliest first."""
    left = np.lexsort((errors[:, 1], errors[:, 0]))
    kept = [int(errors.sum(axis=1).argmin())]
    left = left[left != kept[0]]
    while len(kept) < _POPULATION:
        long = errors[left, 1]
        leads = long < np.minimum.accumulate(np.append(np.inf, long[:-1]))
        front, left = left[leads], left[~leads]
        places = np.log(errors[front] + 1e-30)
        distances = np.full(len(front), np.inf)
        distances[1:-1] = np.abs(places[2:] - places[:-2]).sum(axis=1)
        kept += front[np.argsort(-distances, kind="stable")].tolist()
    return np.array(kept[:_POPULATION])
