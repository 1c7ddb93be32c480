"""Which columns share a hidden chain, and the chains that fit them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from phasestream.arrays import Integers
from phasestream_fitting.contingency import tallies
from phasestream_fitting.regimes.bins import Binned
from phasestream_fitting.regimes.growth import Grown, grow
from phasestream_fitting.regimes.hidden_markov import Observations
from phasestream_fitting.result import Progress

_MOST_COLUMNS = 6  # of one chain
_WEAK_TIE = 0.03  # mutual information, in nats
_RIVAL = (
    0.7  # of the best held-out gain; a weak tie adds little likelihood, but can matter to a queue
)
_CHANCE = 20  # over the rows: four standard deviations of the information in independent columns
_COARSE_BINS = 8
_TIE_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class ColumnChain:
    columns: tuple[int, ...]
    seen: Observations
    grown: Grown


def fit_chains(
    columns: Sequence[Binned],
    fitted: Integers,
    held_out: Integers,
    states: int | None,
    most_weights: int,
    progress: Progress,
    *,
    may_part: bool = True,
) -> list[list[ColumnChain]]:
    """The arrangements worth judging, the likeliest on held-out stretches first: one chain for all
    columns, and one for each loosely tied set of them.

    Two such sets would need the product of their numbers of states in a common chain.
    """
    ties = _ties(columns)
    together, apart = _merged(len(columns), ties, -np.inf), _merged(len(columns), ties, _WEAK_TIE)

    def chain(own: tuple[int, ...]) -> ColumnChain:
        seen = Observations.of([columns[i] for i in own])
        allowed = most_weights * len(own) // len(columns)
        return ColumnChain(own, seen, grow(seen, fitted, held_out, states, allowed, progress))

    choices = [together] if states or not may_part or apart == together else [together, apart]
    found = {own: chain(own) for own in dict.fromkeys(own for sets in choices for own in sets)}
    gains = [sum(found[own].grown.held_out_gain for own in sets) for sets in choices]
    ranked = sorted(range(len(choices)), key=lambda i: -gains[i])
    kept = [i for i in ranked if i == ranked[0] or gains[i] > _RIVAL * max(gains) > 0]
    return [[found[own] for own in choices[i]] for i in kept]


def next_gap_is_tied(columns: Sequence[Binned]) -> bool:
    """Whether the other columns say more of the gap after their event than before it.

    One state can then emit both, where otherwise each pair of their ranges would need its own.
    """
    gaps, *others = _coarse(columns)
    every = 1 + len(gaps) // _TIE_ROWS
    own, following = (
        sum(_information(np.roll(gaps, -lag)[::every], one[::every]) for one in others)
        for lag in (0, 1)
    )
    chance = _CHANCE * math.sqrt(len(others)) / len(gaps[::every])
    return following > max(own, 0) + chance


def _coarse(columns: Sequence[Binned]) -> list[Integers]:
    return [(one.ranks * _COARSE_BINS).astype(np.intp)[one.codes] for one in columns]


def _ties(columns: Sequence[Binned]) -> dict[tuple[int, int], float]:
    """For each pair, the most mutual information within a row or between neighbouring rows."""
    every = 1 + len(columns[0].codes) // _TIE_ROWS
    coarse = _coarse(columns)
    return {
        (i, j): max(
            _information(coarse[i][::every], np.roll(coarse[j], lag)[::every]) for lag in (-1, 0, 1)
        )
        for i, j in combinations(range(len(columns)), 2)
    }


def _information(first: Integers, second: Integers) -> float:
    joint = tallies([first, second], (_COARSE_BINS, _COARSE_BINS)) / len(first)
    apart = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    found = joint[joint > 0] @ np.log(joint[joint > 0] / apart[joint > 0])
    return float(found) - (_COARSE_BINS - 1) ** 2 / (2 * len(first))  # less what chance gives


def _merged(count: int, ties: dict[tuple[int, int], float], least: float) -> list[tuple[int, ...]]:
    """Sets of columns, joined along the strongest ties first."""
    sets: list[tuple[int, ...]] = [(i,) for i in range(count)]
    for i, j in sorted((pair for pair in ties if ties[pair] > least), key=lambda p: -ties[p]):
        if len(joined := tuple(sorted({*sets[i], *sets[j]}))) <= _MOST_COLUMNS:
            sets = [joined if k in joined else own for k, own in enumerate(sets)]
    return list(dict.fromkeys(sets))
