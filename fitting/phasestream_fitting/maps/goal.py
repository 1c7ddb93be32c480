"""The correlations that a D1 should have, and the descent towards them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from phasestream.arrays import Floats, Integers
from phasestream_fitting.maps.flows import Flows

_SINGLE_LAGS = 100  # later lags are fitted in bins
_BIN_RATIO = 1.05
# A fit to K lags is free to hold their level for ever, and no run would then reach its mean.
_LONGEST_MEMORY = 50  # in multiples of K


@dataclass(frozen=True, eq=False)
class Goal:
    """Σ wₖ·(ρₖ − ρ̂ₖ)², Eq. 4 of the two-step paper.

    A share `restarts` of the arrivals draws the next state afresh from π. That keeps the chain
    irreducible, and multiplies the correlation at lag k by (1 − restarts)ᵏ.
    """

    lags: Integers
    wanted: Floats
    weights: Floats  # they sum to 1
    restarts: float

    @classmethod
    def of(cls, correlations: Floats, weights: Floats) -> "Goal":
        """From the correlations and weights of lags 1, 2, …"""
        lags = np.arange(1, len(correlations) + 1)
        bins = np.floor(np.log(lags) / np.log(_BIN_RATIO))
        firsts = np.flatnonzero((lags <= _SINGLE_LAGS) | (np.diff(bins, prepend=0) > 0))
        weights = weights / weights.max() + 1e-30
        totals, places, sums = (
            np.add.reduceat(weights * part, firsts) for part in (1, lags, correlations)
        )
        middles = np.rint(places / totals).astype(np.int64)
        return cls(middles, sums / totals, totals / totals.sum(), 1 / (_LONGEST_MEMORY * len(lags)))

    @property
    def fading(self) -> Floats:
        return np.asarray((1 - self.restarts) ** self.lags)

    def misses(self, flows: Flows, flow: Floats) -> Floats:
        found = self.fading * flows.correlations(flow, self.lags)
        return np.asarray(np.sqrt(self.weights) * (found - self.wanted))

    def cost(self, flows: Flows, flow: Floats) -> Floats:
        return np.asarray(np.square(self.misses(flows, flow)).sum(axis=-1))

    def restarted(self, flows: Flows, flow: Floats) -> Floats:
        return np.asarray((1 - self.restarts) * flow + self.restarts * flows.independent)


def descend(flows: Flows, goal: Goal, flow: Floats, steps: int, *, keep_lag_one: bool) -> Floats:
    """Levenberg-Marquardt steps from a positive flow, within C1, C2 and perhaps C3.

    Each entry's step is measured against its own size (affine scaling; Dikin, 1967), so entries
    approach zero without reaching it, and rare states move as freely as common ones. SciPy's
    least squares take no equality constraints, and its SLSQP is 70 times as slow at 20 states.
    """
    rows, columns = flow.shape
    sums = [np.repeat(np.eye(rows), columns, axis=1), np.tile(np.eye(columns), rows)]
    sums[1] = np.delete(sums[1], flows.starts.argmax(), axis=0)  # it follows from the others
    constraints = np.vstack(sums + [flows.lag_one_costs.reshape(1, -1)] * keep_lag_one)
    misses, damping = goal.misses(flows, flow), 1e-2
    for _ in range(steps):
        cost, scales = misses @ misses, np.sqrt(flow * (flow + 1e-3 * flows.independent)).ravel()
        fixed = linalg.qr((constraints * scales).T, mode="economic", check_finite=False)[0]
        slopes = flows.gradients(flow, goal.lags).reshape(len(misses), -1) * scales
        slopes *= (np.sqrt(goal.weights) * goal.fading)[:, None]
        slopes -= slopes @ fixed @ fixed.T
        sizes, directions = np.linalg.eigh(slopes @ slopes.T)
        while damping < 1e6 and cost > 1e-24:
            pulls = misses @ directions / (np.abs(sizes) + damping * cost + 1e-15 * sizes[-1])
            step = -(directions @ pulls) @ slopes
            step = ((step - fixed @ (step @ fixed)) * scales).reshape(flow.shape)
            trial = flow + step * 0.95 / max(0.95, (-step / flow).max())
            if (found := goal.misses(flows, trial)) @ found < cost:
                flow, misses, damping = trial, found, max(damping / 4, 1e-6)
                break
            damping *= 8
        if misses @ misses >= cost * (1 - 1e-7):
            break
    return flow


def finish(flows: Flows, goal: Goal, flow: Floats, *, keep_lag_one: bool) -> Floats:
    """The flow with its restarts; or one without, if that is better and forgets soon enough."""
    flow = goal.restarted(flows, flow)
    free = descend(flows, replace(goal, restarts=0.0), flow, 100, keep_lag_one=keep_lag_one)
    return free if flows.mixing(free) >= goal.restarts else flow
