"""The scaled forward-backward recursions of a hidden Markov chain (Rabiner, Proc. IEEE 77, 1989).

Vectors over the states are padded with zeros to whole lanes, and matrices are flat. Densities are
at most 1, with a 1 among each row's, and no transition is impossible. So a vector shrinks by a
bounded factor a step, and is only rescaled now and then.
"""

import math

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats, Integers
from phasestream.kernels.compiler import inline, kernel
from phasestream.kernels.lanes import WIDTH, add, load, multiply, spread, store, total

Symbols = NDArray[np.uint16]

LEAST_DENSITY = 1e-40
LEAST_TRANSITION = 1e-12
_BOOST = 1e50


@inline
def _weigh(
    vector: Floats, at: int, matrix: Floats, states: int, width: int, out: Floats, to: int
) -> None:
    """out[to:] = vector[at:] · matrix."""
    for lane in range(0, width, WIDTH):
        sums = multiply(spread(vector[np.uint64(at)]), load(matrix, lane))
        for i in range(1, states):
            term = multiply(spread(vector[np.uint64(at + i)]), load(matrix, i * width + lane))
            sums = add(sums, term)
        store(out, to + lane, sums)


@kernel
def forward(
    symbols: Symbols,
    densities: Floats,
    transitions: Floats,
    prior: Floats,
    filtered: Floats,
    boosted: NDArray[np.bool_],
) -> float:
    """Return the log-likelihood. `prior` becomes the distribution of the state that comes next.

    Row t of `filtered` becomes the odds of the states given the symbols up to t.
    """
    width = len(prior)
    states, boosts = len(transitions) // width, 0
    for t in range(len(symbols)):
        row, at, sums = np.int64(symbols[t]) * width, t * width, spread(0.0)
        for lane in range(0, width, WIDTH):
            odds = multiply(load(prior, lane), load(densities, row + lane))
            store(filtered, at + lane, odds)
            sums = add(sums, odds)
        boosted[t] = total(sums) < 1 / _BOOST
        if boosted[t]:
            boosts += 1
            for lane in range(0, width, WIDTH):
                store(filtered, at + lane, multiply(load(filtered, at + lane), spread(_BOOST)))
        _weigh(filtered, at, transitions, states, width, prior, 0)
    mass = 0.0
    for i in range(states):
        mass += prior[i]
    for i in range(states):
        prior[i] /= mass
    return math.log(mass) - boosts * math.log(_BOOST)


@kernel
def expect(
    symbols: Symbols,
    pieces: Integers,
    densities: Floats,
    transitions: Floats,
    reverse: Floats,
    start: Floats,
    visits: Floats,
    moves: Floats,
) -> float:
    """The E-step over independent pieces (first row, end), each begun from `start`.

    Adds to `visits` how often each symbol came from each state, and to `moves` how often each
    transition was made, divided by its probability. `reverse` is `transitions` transposed.
    """
    width = len(start)
    states, longest, score = len(transitions) // width, 0, 0.0
    for piece in range(len(pieces)):
        longest = max(longest, pieces[piece, 1] - pieces[piece, 0])
    filtered, boosted = np.empty(longest * width), np.empty(longest, np.bool_)
    later, weighted = np.empty(width), np.empty(width)
    for piece in range(len(pieces)):
        own = symbols[pieces[piece, 0] : pieces[piece, 1]]
        for i in range(width):
            later[i] = start[i]
        score += forward(own, densities, transitions, later, filtered, boosted)
        mass = 0.0
        for i in range(states):
            mass += filtered[(len(own) - 1) * width + i]
        for i in range(states):
            later[i] = 1 / mass  # so that filtered · later is 1 at every row
        for t in range(len(own) - 1, -1, -1):
            row, at = np.int64(own[t]) * width, t * width
            boost = spread(_BOOST if boosted[t] else 1.0)
            for lane in range(0, width, WIDTH):
                odds = load(later, lane)
                posterior = multiply(odds, load(filtered, at + lane))
                store(visits, row + lane, add(load(visits, row + lane), posterior))
                odds = multiply(odds, multiply(load(densities, row + lane), boost))
                store(weighted, lane, odds)
                for i in range(states if t else 0):
                    term = multiply(spread(filtered[np.uint64(at - width + i)]), odds)
                    store(moves, i * width + lane, add(load(moves, i * width + lane), term))
            _weigh(weighted, 0, reverse, states, width, later, 0)
    return score
