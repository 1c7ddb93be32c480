"""The parts of a regime model, each checked when it is made."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, Integers, checked_array, checked_count, set_fields
from phasestream.column import PlainColumn
from phasestream.errors import ModelError
from phasestream.marginals.absorption import unreached
from phasestream.marginals.marginal import Marginal
from phasestream.markovian.chains import normalized

MOST_OUTCOMES = 1023  # states of a chain, or bins of a column: the sampler packs one in 10 bits
MOST_LEVELS = 128
_LONGEST_BLOCK = 2**32
_WEIGHT_RANGE = 1e-30, 1e30  # products of a few such weights stay within a float


@dataclass(frozen=True, eq=False, init=False)
class HiddenChain:
    """A Markov chain that takes one step with each row.

    `transitions[i][j]` is the weight of a step from state i to state j. Each row is divided by
    its sum, so probabilities and counts both serve. At level l of a `SlowChain`, the weight of
    every step to state j is first multiplied by `level_weights[l][j]`.
    """

    transitions: Floats
    level_weights: Floats | None

    def __init__(self, transitions: ArrayLike, level_weights: ArrayLike | None = None) -> None:
        steps = _checked_chain(transitions)
        set_fields(self, transitions=steps, level_weights=_checked_levels(level_weights, steps))

    @property
    def states(self) -> int:
        return len(self.transitions)

    def at_level(self, level: int) -> Floats:
        """The transition probabilities at a level."""
        return _weighted(self.transitions, self.level_weights, level)


@dataclass(frozen=True, eq=False, init=False)
class SlowChain:
    """A Markov chain that takes one step every `block` rows, and so sets the level.

    `transitions` are weights, as in a `HiddenChain`. State i stands for the level `levels[i]`,
    by default i. Several states with one level let the chain remember more than the level.
    """

    transitions: Floats
    block: int
    levels: Integers

    def __init__(
        self, transitions: ArrayLike, block: int = 1, levels: ArrayLike | None = None
    ) -> None:
        steps = _checked_chain(transitions)
        if not 1 <= checked_count(block, "block") <= _LONGEST_BLOCK:
            raise ModelError(f"block must be from 1 to {_LONGEST_BLOCK:,} rows, not {block}")
        named = checked_array(range(len(steps)) if levels is None else levels, "levels", 1)
        if len(named) != len(steps):
            raise ModelError(f"levels has {len(named)} entries, but there are {len(steps)} states")
        used = np.unique(named)
        if not np.array_equal(used, np.arange(len(used))) or len(used) > MOST_LEVELS:
            raise ModelError(
                f"levels must be the numbers 0, 1, 2, … with none left out, at most {MOST_LEVELS}"
            )
        numbers = named.astype(np.int64)
        numbers.setflags(write=False)
        set_fields(self, transitions=steps, block=int(block), levels=numbers)

    @property
    def level_count(self) -> int:
        return int(self.levels.max()) + 1


@dataclass(frozen=True, eq=False, init=False)
class RegimeColumn(PlainColumn):
    """A column whose value depends on the state of a hidden chain, the one numbered `chain`.

    In state i, the column falls into bin b with the weight `emissions[i][b]`, times
    `level_weights[l][b]` at level l. Bins are adjacent ranges of the marginal's quantiles, from
    low to high, and each is as wide as its share of all rows. So the column has this marginal,
    whatever the weights are.
    """

    _: KW_ONLY
    emissions: Floats
    chain: int
    level_weights: Floats | None

    def __init__(
        self,
        name: str,
        marginal: Marginal,
        emissions: ArrayLike,
        unit: str = "",
        *,
        chain: int = 0,
        level_weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(name, marginal, unit)
        if getattr(marginal, "negative", "") == "drop":
            raise ModelError("regimes drop no rows; use the policy 'zero' for negative values")
        weights = _checked_weights(emissions, "emissions")
        set_fields(self, emissions=weights, chain=checked_count(chain, "chain"))
        set_fields(self, level_weights=_checked_levels(level_weights, weights))

    @property
    def bins(self) -> int:
        return int(self.emissions.shape[1])

    def at_level(self, level: int) -> Floats:
        """The probability of each bin in each state, at a level."""
        return _weighted(self.emissions, self.level_weights, level)


def _weighted(weights: Floats, level_weights: Floats | None, level: int) -> Floats:
    return normalized(weights if level_weights is None else weights * level_weights[level])


def _checked_weights(value: ArrayLike, name: str) -> Floats:
    weights, (low, high) = checked_array(value, name, 2), _WEIGHT_RANGE
    if not weights.size or max(weights.shape) > MOST_OUTCOMES:
        raise ModelError(f"{name} must have from 1 to {MOST_OUTCOMES:,} rows and columns")
    if (wrong := np.argwhere((weights != 0) & ((weights < low) | (weights > high)))).size:
        row, place = wrong[0]
        raise ModelError(
            f"{name} must be 0 or from {low:g} to {high:g}, but row {row + 1}, "
            f"entry {place + 1} is {weights[row, place]:g}"
        )
    if not (filled := weights.any(axis=1)).all():
        raise ModelError(f"row {filled.argmin() + 1} of {name} holds only zeros")
    return weights


def _checked_chain(transitions: ArrayLike) -> Floats:
    steps = _checked_weights(transitions, "transitions")
    if steps.shape[0] != steps.shape[1]:
        raise ModelError("transitions must be square, not {} by {}".format(*steps.shape))
    reducible = "every state of a chain must lead to every other, but in transitions"
    if apart := unreached(steps, 0):
        raise ModelError(f"{reducible} row 1 never leads to row {apart[0] + 1}")
    if apart := unreached(steps.T, 0):
        raise ModelError(f"{reducible} row {apart[0] + 1} never leads to row 1")
    return steps


def _checked_levels(value: ArrayLike | None, weights: Floats) -> Floats | None:
    if value is None:
        return None
    factors = _checked_weights(value, "level_weights")
    if factors.shape[1] != weights.shape[1] or not factors.all():
        raise ModelError(
            f"level_weights must have {weights.shape[1]} numbers above 0 for each level"
        )
    return factors
