"""A trace's gaps as the MAP fitters see them, and the MAP of a chain of Erlang branches."""

from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.markovian.process import MarkovianArrivalProcess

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
    unit: float
    zeros: int  # in the trace
    tie_mean: float  # of the state for zeros; 0 if there is none

    @classmethod
    def of(cls, gaps: Floats, *, spare_state: bool) -> "Gaps":
        unit = float(gaps.mean())
        values, positive = gaps / unit, gaps > 0
        np.maximum(values, _SHORTEST, out=values, where=positive)
        zeros = len(values) - int(np.count_nonzero(positive))
        shortest = float(values.min(where=positive, initial=np.inf))
        if spare_state and zeros >= _OWN_STATE_SHARE * len(values):
            return cls(values, unit, zeros, _TIE_MEAN * min(shortest, 1))
        values[~positive] = shortest / 2
        return cls(values, unit, zeros, 0.0)

    @property
    def notes(self) -> tuple[str, ...]:
        zeros = f"{self.zeros:,} of {len(self.values):,} gaps are zero"
        if self.tie_mean:
            return (
                f"{zeros}; one state stands for them, with mean {self.tie_mean * self.unit:.3g}",
            )
        return (f"{zeros}, and count as half the shortest other gap",) if self.zeros else ()

    def marginal(self, shares: Floats, shapes: Integers, means: Floats) -> HyperErlang:
        """The mixture of these branches, in the trace's unit and with its mean."""
        return HyperErlang(shares, shapes, shapes / means * (shares @ means) / self.unit)


def branch_process(marginal: HyperErlang, transitions: Floats) -> MarkovianArrivalProcess:
    """The MAP that follows a gap from branch i by one from branch j with `transitions[i, j]`."""
    ends = np.cumsum(marginal.shapes)
    d1 = np.zeros((marginal.phases, marginal.phases))
    d1[np.ix_(ends - 1, ends - marginal.shapes)] = marginal.rates[:, None] * transitions
    return MarkovianArrivalProcess(marginal.generator, d1)
