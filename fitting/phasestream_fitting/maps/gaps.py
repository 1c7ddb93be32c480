"""A trace's gaps as the MAP fitters see them, and the way from fitted branches back to a MAP."""

import math
from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.markovian.chains import stationary
from phasestream.markovian.process import MarkovianArrivalProcess
from phasestream_fitting.maps import em
from phasestream_fitting.maps.em import Branches

_OWN_STATE_SHARE = 0.01  # of zero gaps; fewer are not worth a state
_TIE_MEAN = 1e-6  # of the state for zero gaps, as a share of the mean or the shortest other gap
_SHORTEST = 1e-15  # as a share of the mean; this bounds the spread of the rates


@dataclass(frozen=True, eq=False)
class Gaps:
    """Gaps in units of their mean.

    A MAP's gaps are never zero. Frequent zeros stay, and get a very fast state of their own. Rare
    ones count as half the shortest other gap.
    """

    values: Floats
    group_lengths: tuple[int, ...]
    unit: float
    zeros: int  # in the trace
    tie_mean: float  # of the state for zeros; 0 if there is none

    @classmethod
    def of(cls, gaps: Floats, group_lengths: tuple[int, ...], *, spare_state: bool) -> "Gaps":
        unit = float(gaps.mean())
        values, positive = gaps / unit, gaps > 0
        np.maximum(values, _SHORTEST, out=values, where=positive)
        zeros = len(values) - int(np.count_nonzero(positive))
        shortest = float(values.min(where=positive, initial=np.inf))
        if spare_state and zeros >= _OWN_STATE_SHARE * len(values):
            return cls(values, group_lengths, unit, zeros, _TIE_MEAN * min(shortest, 1))
        values[~positive] = shortest / 2
        return cls(values, group_lengths, unit, zeros, 0.0)

    @property
    def notes(self) -> tuple[str, ...]:
        zeros = f"{self.zeros:,} of {len(self.values):,} gaps are zero"
        if self.tie_mean:
            return (
                f"{zeros}; one state stands for them, with mean {self.tie_mean * self.unit:.3g}",
            )
        return (f"{zeros}, and count as half the shortest other gap",) if self.zeros else ()

    def marginal(self, one: Branches) -> HyperErlang:
        """The mixture of the branches in the order of their means, with the trace's mean."""
        shares, shapes, means = self._states(one)
        order = np.argsort(means, kind="stable")
        return HyperErlang(shares[order], shapes[order], (shapes / means)[order] / self.unit)

    def process(self, one: Branches) -> MarkovianArrivalProcess:
        """The MAP that goes from the last phase of a branch to the first of the next."""
        marginal, order = self.marginal(one), np.argsort(self._states(one)[2], kind="stable")
        ends, transitions = np.cumsum(marginal.shapes), one.transitions[np.ix_(order, order)]
        d1 = np.zeros((marginal.phases, marginal.phases))
        d1[np.ix_(ends - 1, ends - marginal.shapes)] = marginal.rates[:, None] * transitions
        return MarkovianArrivalProcess(marginal.generator, d1)

    def log_likelihood(self, one: Branches) -> float:
        """Of `process(one)`, in the trace's unit."""
        scaled = one._replace(means=self._states(one)[2][: len(one.means)])
        score = em.log_likelihood(self.values, self.group_lengths, scaled)
        return score - int(np.count_nonzero(self.values)) * math.log(self.unit)

    def _states(self, one: Branches) -> tuple[Floats, Integers, Floats]:
        """Shares, shapes and means, with the state for zeros, scaled to a mean gap of 1."""
        ties, shares = np.ones(int(self.tie_mean > 0), np.int64), stationary(one.transitions)
        means = np.append(one.means, self.tie_mean * ties)
        return shares, np.append(one.shapes, ties), means / (shares @ means)
