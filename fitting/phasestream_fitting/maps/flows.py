"""All D1 that keep a marginal (Horváth, Buchholz and Telek, QEST 2005, sections 3.2 and 3.3).

Let F[i, j] = (π·(−D0)⁻¹)[i]·D1[i, j] be the share of arrivals that leave state i for state j.
Constraints C1 and C2 then fix the row and column sums of F: the feasible flows are those of a
transportation problem, and the lag 1 correlation (C3) is linear in them.
"""

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.marginals.phase_type import off_diagonal
from phasestream.markovian.chains import normalized, sojourns
from phasestream.markovian.process import MarkovianArrivalProcess

_NEGLIGIBLE = 1e-30  # a state that fewer gaps begin or end in has no flow of its own


class Flows:
    """The flows between the states that end a gap (rows) and those that begin one (columns).

    Methods take one flow, or a stack of them.
    """

    def __init__(self, renewal: MarkovianArrivalProcess) -> None:
        self.renewal = renewal
        gap, rates = renewal.marginal, renewal.marginal.exit_rates
        times = sojourns(off_diagonal(renewal.d0), rates)
        ends = renewal.pi @ times * rates
        self._rows, self._columns = (np.flatnonzero(x > _NEGLIGIBLE) for x in (ends, renewal.pi))
        self.ends, self.starts = normalized(ends[self._rows]), normalized(gap.alpha[self._columns])
        # The mean gap, in standard units, given the state that it ends in or begins in.
        before = (renewal.pi @ times @ times * rates)[self._rows] / self.ends
        self._before = (before - gap.mean) / np.sqrt(gap.variance)
        self._after = (times.sum(axis=1)[self._columns] - gap.mean) / np.sqrt(gap.variance)
        self._passage = (times * rates)[np.ix_(self._columns, self._rows)] / self.ends
        self.independent = np.outer(self.ends, self.starts)
        self.lag_one_costs = np.outer(self._before, self._after)

    @property
    def freedom(self) -> int:
        """The dimension that C1 and C2 leave: together they have rank rows + columns − 1."""
        return (len(self.ends) - 1) * (len(self.starts) - 1)

    def lag_one(self, flow: Floats) -> Floats:
        return np.asarray((flow * self.lag_one_costs).sum(axis=(-2, -1)))

    def extremes(self) -> Floats:
        """The flows with the least and the greatest lag 1 correlation.

        The linear programme's costs are a product, so in sorted order its north-west corner is
        optimal (Hoffman, 1963). Unlike a solver's tolerances, that loses no rare state.
        """
        rows, columns = np.argsort(self._before), np.argsort(self._after)
        return self._corners(np.array([rows, rows]), np.array([columns[::-1], columns]))

    def random_corners(self, count: int, random: np.random.Generator) -> Floats:
        """Half are in any order. Half are near the sorted one, where strong correlations are."""
        noise = np.where(np.arange(count) % 2, 100, random.random(count))[:, None]
        rows, columns = (
            np.argsort(x.argsort().argsort() / len(x) + noise * random.random((count, len(x))))
            for x in (self._before, self._after)
        )
        return self._corners(rows, columns)

    def _corners(self, rows: Integers, columns: Integers) -> Floats:
        """For each order of the rows and columns, the flow of the north-west corner rule."""
        each = np.arange(len(rows))
        flows = np.zeros((len(rows), *self.independent.shape))
        supplies, demands = self.ends[rows], self.starts[columns]
        i, j = np.zeros((2, len(rows)), np.int64)
        for _ in range(len(self.ends) + len(self.starts) - 1):
            amounts = np.minimum(supplies[each, i], demands[each, j])
            flows[each, rows[each, i], columns[each, j]] = amounts
            supplies[each, i] -= amounts
            demands[each, j] -= amounts
            down = (i < len(self.ends) - 1) & (
                (supplies[each, i] == 0) | (j == len(self.starts) - 1)
            )
            i, j = i + down, j + ~down
        return flows

    def correlations(self, flow: Floats, lags: Integers) -> Floats:
        """At ascending lags from 1, along the last axis."""
        left, found = self._before[None] @ flow, []
        powers = [self._passage @ flow]
        for step in np.diff(lags, prepend=1).tolist():
            for bit in range(step.bit_length()):
                if bit == len(powers):
                    powers.append(powers[-1] @ powers[-1])
                if step >> bit & 1:
                    left = left @ powers[bit]
            found.append(left[..., 0, :])
        return np.asarray(np.stack(found, axis=-2) @ self._after)

    def gradients(self, flow: Floats, lags: Integers) -> Floats:
        """The derivative of each lag's correlation by one flow's entries."""
        lefts = _orbit(self._before, flow @ self._passage, lags[-1])
        rights = _orbit(self._after, (self._passage @ flow).T, lags[-1])[::-1].copy()
        return np.array([lefts[:lag].T @ rights[-lag:] for lag in lags.tolist()])

    def mixing(self, flow: Floats) -> float:
        """About the inverse of the number of arrivals over which the chain forgets its state."""
        distances = np.sort(np.abs(1 - np.linalg.eigvals(self._passage @ flow)))
        return float(distances[1]) if len(distances) > 1 else 1.0

    def process(self, flow: Floats) -> MarkovianArrivalProcess:
        """The MAP of a flow. What rounding took from C1 and C2 is restored first."""
        flow = np.maximum(flow, 0) + _NEGLIGIBLE * (flow.sum(axis=1) <= 0)[:, None] * self.starts
        flow *= np.minimum(1, self.ends / flow.sum(axis=1))[:, None]
        flow *= self.starts / np.maximum(flow.sum(axis=0), self.starts)
        spare = np.maximum(self.ends - flow.sum(axis=1), 0)
        lacking = np.maximum(self.starts - flow.sum(axis=0), 0)
        if lacking.sum() > 0:
            flow += np.outer(spare, lacking) / max(spare.sum(), lacking.sum())
        d1 = self.renewal.d1.copy()
        rates = d1[np.ix_(self._rows, self._columns)].sum(axis=1)
        d1[np.ix_(self._rows, self._columns)] = rates[:, None] * normalized(flow)
        return MarkovianArrivalProcess(self.renewal.d0, d1)


def _orbit(vector: Floats, matrix: Floats, count: int) -> Floats:
    """vector·matrixᵏ, for each k below `count`."""
    rows = vector[None]
    while len(rows) < count:
        rows, matrix = np.vstack([rows, rows[: count - len(rows)] @ matrix]), matrix @ matrix
    return rows
