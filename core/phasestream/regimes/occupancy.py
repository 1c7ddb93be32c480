"""How often a regime model is at each level, in each state and in each bin."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.errors import ModelError
from phasestream.marginals.transform import normal_scores
from phasestream.markovian.chains import normalized, row_sums, stationary
from phasestream.regimes.parts import HiddenChain, RegimeColumn, SlowChain


class Occupancy(NamedTuple):
    """Stationary shares of the rows. Sums run in a fixed order, as the sampler rests on them."""

    slow: Floats  # by state of the slow chain
    levels: Floats
    states: list[Floats]  # for each hidden chain: [level, state], given the level
    bins: list[Floats]  # for each column

    @classmethod
    def of(
        cls, columns: Sequence[RegimeColumn], chains: Sequence[HiddenChain], slow: SlowChain
    ) -> "Occupancy":
        """A chain starts afresh when the level changes, so each level's shares are its own."""
        each = range(slow.level_count)
        with np.errstate(all="ignore"):
            slow_shares = stationary(normalized(slow.transitions))
            states = [np.array([stationary(one.at_level(i)) for i in each]) for one in chains]
        if not all(np.isfinite(shares).all() for shares in (slow_shares, *states)):
            raise ModelError("the weights of a chain lie too far apart to compute with")
        levels = np.bincount(slow.levels, slow_shares).astype(np.float64)
        bins = [
            sum(levels[i] * row_sums(one.at_level(i).T * states[one.chain][i]) for i in each)
            for one in columns
        ]
        return cls(slow_shares, levels, states, [normalized(np.asarray(one)) for one in bins])


def bin_scores(shares: Floats, parts: int = 1) -> Floats:
    """The normal scores, from −∞ to ∞, that cut each bin into so many equally likely parts."""
    fine = np.repeat(shares / parts, parts)
    inner = normal_scores(np.cumsum(fine)[:-1], np.cumsum(fine[::-1])[::-1][1:])
    return np.concatenate([[-np.inf], np.maximum.accumulate(inner), [np.inf]])
