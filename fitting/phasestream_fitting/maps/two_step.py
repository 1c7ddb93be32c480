"""D1 for a given marginal, with lag 1 exact (Horváth, Buchholz and Telek, QEST 2005, 4.2).

Of K lags, lag k has the weight K − k + 1. The paper improves its starting points by linear
programmes; here they race by Levenberg-Marquardt steps.
"""

from dataclasses import replace

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.maps.flows import Flows
from phasestream_fitting.maps.goal import Goal, descend, finish

_CORNERS = 2500  # as in the paper; fewer for a large D1
_STARTS = 20  # the best so many, and as many others: a good start need not lead to a good end
_RACE = (2 * _STARTS, 12), (8, 40), (2, 200)  # so many of the best flows take so many steps
_FEWEST_RESTARTS = 1e-4  # what lag 1 may give up, as a share, to keep the chain irreducible


def default_weights(lags: int) -> Floats:
    return np.arange(lags, 0, -1, dtype=np.float64)


def search(flows: Flows, goal: Goal) -> Floats:
    """The flow with lag 1 as wanted, or the nearest, and then the best higher lags."""
    extremes, wanted = flows.extremes(), goal.wanted[0]
    low, high = flows.lag_one(extremes)
    if not flows.freedom or high - low < 1e-12:
        return flows.independent
    extreme, bound = (extremes[1], high) if wanted >= 0 else (extremes[0], low)
    share = wanted / bound if abs(wanted) < abs(bound) else 1.0
    fewest = min(_FEWEST_RESTARTS, goal.restarts)
    if share > 1 - fewest and flows.mixing(extreme) < fewest:
        share = 1 - fewest
    if share >= 1 - fewest or flows.freedom == 1 or len(goal.lags) == 1:
        return np.asarray(share * extreme + (1 - share) * flows.independent)

    goal = replace(goal, restarts=min(goal.restarts, (1 - share) / 2))
    share, wanted = share / (1 - goal.restarts), wanted / (1 - goal.restarts)
    centre = share * extreme + (1 - share) * flows.independent
    field = 0.95 * _starts(flows, extremes, wanted) + 0.05 * centre
    field = np.concatenate([field[:_STARTS], _best(flows, goal, field, _STARTS)])
    for count, steps in _RACE:
        leaders = _best(flows, goal, field, count)
        field = np.array([descend(flows, goal, one, steps, keep_lag_one=True) for one in leaders])
    return finish(flows, goal, _best(flows, goal, field, 1)[0], keep_lag_one=True)


def _best(flows: Flows, goal: Goal, field: Floats, count: int) -> Floats:
    """Flows of the same cost are taken to be the same."""
    levels = np.round(np.log(goal.cost(flows, field) + 1e-300), 3)
    return np.asarray(field[np.unique(levels, return_index=True)[1][:count]])


def _starts(flows: Flows, extremes: Floats, wanted: float) -> Floats:
    """Points at which lines between two random corners meet the wanted lag 1 correlation."""
    random = np.random.Generator(np.random.PCG64(0))
    count = min(_CORNERS, 40 * flows.freedom, 8 + 250_000 // flows.independent.size)
    corners = np.concatenate([extremes, flows.random_corners(count, random)])
    offsets = flows.lag_one(corners) - wanted
    below, above = (
        side[(random.random(count) * len(side)).astype(np.int64)]
        for side in (np.flatnonzero(offsets < 0), np.flatnonzero(offsets >= 0))
    )
    shares = (offsets[above] / (offsets[above] - offsets[below]))[:, None, None]
    return np.asarray(shares * corners[below] + (1 - shares) * corners[above])
