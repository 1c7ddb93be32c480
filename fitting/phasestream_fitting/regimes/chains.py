"""Which columns share a hidden chain."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from phasestream.arrays import Integers
from phasestream_fitting.contingency import tallies
from phasestream_fitting.regimes.bins import Binned

_MOST_COLUMNS = 6  # of one chain; the states cannot tell the combinations of more apart
_WEAK_TIE = 0.03  # mutual information in nats: that of a correlation of 0.25
_CHANCE = 20  # over the rows: four standard deviations of the information in independent columns
_COARSE_BINS = 8  # so that a few hundred rows fill a table of two columns
_TIE_ROWS = 100_000  # more would not change a tie's strength


def column_sets(columns: Sequence[Binned], *, apart: bool) -> list[tuple[int, ...]]:
    """The columns of each chain: as many as can share one, or each loosely tied set `apart`.

    Two such sets would need the product of their numbers of states in a common chain.
    """
    return _merged(len(columns), _ties(columns), _WEAK_TIE if apart else -np.inf)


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
