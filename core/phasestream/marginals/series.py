"""The elementary series of an acyclic phase-type distribution (Cumani 1982; VCAPP paper, 3.1).

One code serves both kinds of time. A phase is left at a `rate`: that of an exponential in
continuous time, the success probability of a geometric in discrete time. Its mean is 1 / rate.
"""

import bisect
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from phasestream.arrays import Floats

MOST_SERIES = 256  # beyond this many distinct paths, the canonical form's series are used

_Paths = dict[tuple[float, ...], float]  # a path's sorted rates, and its probability


@dataclass(frozen=True, slots=True)
class Series:
    """offset + step · (the time to pass all stages), chosen with `probability`."""

    probability: float
    stages: tuple[tuple[int, float], ...]  # so many phases, each with this rate
    discrete: bool = False
    offset: float = 0.0
    step: float = 1.0

    @property
    def mean(self) -> float:
        return self.offset + self.step * sum(count / rate for count, rate in self.stages)


def by_mean(series: Iterable[Series]) -> tuple[Series, ...]:
    """The order in which a rising normal score picks them."""
    return tuple(sorted((one for one in series if one.probability > 0), key=lambda one: one.mean))


def elementary_paths(
    alpha: Floats, moves: Floats, exits: Floats, rates: Floats
) -> list[tuple[float, tuple[tuple[int, float], ...]]]:
    """Probability and stages of each series; none if the phases form a cycle.

    `moves` (with a zero diagonal) and `exits` are the probabilities of where a phase is left to.
    Paths through the same rates, in any order, have the same distribution and count as one.
    """
    successors = {phase: np.flatnonzero(row).tolist() for phase, row in enumerate(moves)}
    try:
        last_first = list(TopologicalSorter(successors).static_order())
    except CycleError:
        return []
    paths = _distinct_paths(alpha, moves, exits, rates, last_first[::-1])
    if paths is None:
        paths = _canonical_paths(alpha, moves, exits, rates, last_first)
    return [
        (float(share), tuple((count, rate) for rate, count in Counter(path).items()))
        for path, share in sorted(paths.items())
    ]


def _distinct_paths(
    alpha: Floats, moves: Floats, exits: Floats, rates: Floats, order: list[int]
) -> _Paths | None:
    arriving: list[_Paths] = [defaultdict(float, {(): share} if share else {}) for share in alpha]
    absorbed: _Paths = defaultdict(float)
    for phase in order:
        targets = [(arriving[j], moves[phase, j]) for j in np.flatnonzero(moves[phase])]
        targets += [(absorbed, exits[phase])] if exits[phase] else []
        for path, share in arriving[phase].items():
            longer = tuple(sorted((*path, float(rates[phase]))))
            for target, chance in targets:
                target[longer] += share * chance
                if len(target) > MOST_SERIES:
                    return None
        arriving[phase].clear()
    return absorbed


def _canonical_paths(
    alpha: Floats, moves: Floats, exits: Floats, rates: Floats, last_first: list[int]
) -> _Paths:
    """The same distribution as a mixture of B₁ … Bₙ, where Bⱼ passes the j fastest phases.

    It rests on one identity, for rates μ ≤ λ: a phase μ is a phase λ, followed with probability
    1 − μ/λ by another phase μ. No term is negative, so nothing cancels.
    """
    size = len(alpha)
    mixtures = np.zeros((size, size + 1))  # row i: the time from phase i, over B₀ … Bₙ
    chain: list[float] = []  # the rates so far, fastest first
    for phase in last_first:
        rate = float(rates[phase])
        place = bisect.bisect_right(chain, -rate, key=lambda other: -other)
        after = (moves[phase, :, None] * mixtures).sum(axis=0)
        after[0] += exits[phase]
        # The new rate enters the chain, so each Bⱼ that reaches past it splits in two.
        slower = slice(place + 1, len(chain) + 1)
        moved = mixtures[:, slower] * (1 - np.array(chain[place:]) / rate)
        mixtures[:, slower] -= moved
        mixtures[:, place + 2 : len(chain) + 2] += moved
        chain.insert(place, rate)
        # The phase itself comes before the time `after` it.
        carry = 0.0
        for j in range(len(chain)):
            carry += after[j]
            mixtures[phase, j + 1] = carry * (rate / chain[j] if j < place else 1.0)
            carry -= mixtures[phase, j + 1]
    shares = (alpha[:, None] * mixtures).sum(axis=0)
    return {tuple(sorted(chain[:j])): shares[j] for j in range(1, size + 1)}
