"""Where an absorbing Markov chain stands after some time, with small probabilities kept exact.

The absorbing state is the last one. Only non-negative terms are added, so both tails keep their
relative accuracy, also when rates differ by many orders of magnitude.
"""

import numpy as np

from phasestream.arrays import Floats
from phasestream.errors import ModelError

_TERMS = 36  # of the Poisson series over one mean jump time; the next is below 1e-41


def unreached(edges: Floats, start: int) -> list[int]:
    """The states to which no path of positive entries leads from `start`.

    SciPy's graph routines would add a twentieth of a second to the start of every command.
    """
    left = np.ones(len(edges), bool)
    latest = np.array([start])
    while len(latest):
        left[latest] = False
        latest = np.flatnonzero(left & (edges[latest] > 0).any(axis=0))
    return np.flatnonzero(left).tolist()


def check_absorbing(moves: Floats, exits: Floats, name: str) -> None:
    if trapped := unreached(with_absorbing_state(moves, exits).T, len(exits)):
        raise ModelError(f"{name} is singular: row {trapped[0] + 1} never leads to an exit")


def with_absorbing_state(transitions: Floats, exits: Floats) -> Floats:
    return np.block([[transitions, exits[:, None]], [np.zeros(len(exits)), np.ones(1)]])


def _squared(matrix: Floats) -> Floats:
    """A diagonal near 1 is taken from the rest of its row, which holds more digits."""
    square = matrix @ matrix
    square[square < 1e-300] = 0
    staying = square.diagonal().copy()
    np.fill_diagonal(square, 0)
    np.fill_diagonal(square, np.where(staying > 0.5, 1 - square.sum(axis=1), staying))
    return np.asarray(square / square.sum(axis=1, keepdims=True))  # or errors would double too


def doublings(matrix: Floats) -> list[Floats]:
    """The transition matrix of 1, 2, 4, … steps, until all is absorbed."""
    powers = [matrix]
    while powers[-1][:-1, :-1].any() and len(powers) < 200:
        powers.append(_squared(powers[-1]))
    return powers


def after_steps(starts: Floats, powers: list[Floats], steps: Floats) -> Floats:
    """Advance each row of `starts`, in place, by its whole number of steps."""
    left = np.minimum(steps, 2.0 ** (len(powers) - 1))
    for power in powers:
        odd = left % 2 == 1
        starts[odd] = starts[odd] @ power
        left = np.floor(left / 2)
        if not left.any():
            break
    return starts


def _poisson_terms(start: Floats, jumps: Floats) -> Floats:
    """start · jumpsⁿ / n!, for each n."""
    terms = [start]
    for n in range(1, _TERMS):
        terms.append(terms[-1] @ jumps / n)
    return np.array(terms)


class Uniformized:
    """A continuous-time chain, as jumps at the times of a Poisson process."""

    def __init__(self, alpha: Floats, generator: Floats, exits: Floats) -> None:
        self._rate = float(-generator.diagonal().min())
        jumps = with_absorbing_state(
            np.eye(len(alpha)) + generator / self._rate, exits / self._rate
        )
        self._terms = _poisson_terms(np.append(alpha, 0.0), jumps)
        self._powers = doublings(_poisson_terms(np.eye(len(jumps)), jumps).sum(axis=0) / np.e)

    def at(self, times: Floats) -> Floats:
        """The distribution over the states, a row for each time."""
        fraction, whole = np.modf(times * self._rate)
        weights = np.exp(-fraction)[:, None] * np.vander(fraction, _TERMS, increasing=True)
        return after_steps(weights @ self._terms, self._powers, whole)
