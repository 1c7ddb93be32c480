"""Expectation-maximization (EM): the loop of rounds, and the race of many starts.

A score is a log-likelihood per row, so that one tolerance serves traces of any length.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

NEGLIGIBLE_GAIN = 1e-6  # in a round; a fit that ends with less has converged, for any purpose


class _Scored(Protocol):
    @property
    def score(self) -> float: ...


_Parameters = TypeVar("_Parameters")
_Entrant = TypeVar("_Entrant", bound=_Scored)


@dataclass(frozen=True, eq=False)
class Estimate(Generic[_Parameters]):
    parameters: _Parameters
    score: float = -math.inf
    gain: float = math.inf  # of the score, in the last round
    rounds: int = 0
    converged: bool = False


def run_em(
    step: Callable[[_Parameters], tuple[_Parameters, float]],
    start: _Parameters,
    *,
    rounds: int,
    tolerance: float,
) -> Estimate[_Parameters]:
    """Repeat `step` until a round gains less than `tolerance`, at most `rounds` times.

    A step returns new parameters and a score, which may be that of the parameters it was given.
    One whose score is not finite ends the run, unconverged, with the parameters before it.
    """
    estimate = Estimate(start)
    for count in range(1, rounds + 1):
        parameters, score = step(estimate.parameters)
        if not math.isfinite(score):
            return Estimate(estimate.parameters, estimate.score, math.inf, count - 1)
        gain = float(score - estimate.score)
        converged = gain < max(tolerance, NEGLIGIBLE_GAIN)
        estimate = Estimate(parameters, float(score), gain, count, converged)
        if gain < tolerance:
            break
    return estimate


def leaders(
    field: Iterable[_Entrant], count: int, identity: Callable[[_Entrant], Hashable] = id
) -> list[_Entrant]:
    """The best, at most `count`. Of those with the same `identity`, only the best counts."""
    distinct: dict[Hashable, _Entrant] = {}
    for one in sorted(field, key=lambda one: -one.score):
        distinct.setdefault(identity(one), one)
        if len(distinct) == count:
            break
    return list(distinct.values())


def race(
    starts: Iterable[_Entrant],
    improve: Callable[[_Entrant, int], _Entrant],
    stages: Sequence[tuple[int, int]],
    identity: Callable[[_Entrant], Hashable] = id,
) -> list[_Entrant]:
    """The survivors, best first. Each stage is so many rounds, after which so many go on."""
    field = list(starts)
    for rounds, survivors in stages:
        field = leaders((improve(one, rounds) for one in field), survivors, identity)
    return field


def convergence_note(converged: bool) -> str:
    return "EM converged" if converged else "EM stopped at its limit of rounds before it converged"
