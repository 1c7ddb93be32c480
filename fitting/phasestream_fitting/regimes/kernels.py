"""The forward-backward pass of a hidden Markov model (Rabiner, Proc. IEEE 77, 1989).

It works in float32, and skips the states that a row all but rules out. With many states that is
most of them, so a row costs far less than the square of their number.
"""

import math

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats, Integers
from phasestream.kernels.compiler import inline, kernel

Singles = NDArray[np.float32]
Codes = NDArray[np.uint16]

SCORE, COUNT, DRAW = range(3)  # what a pass is for

_UNLIKELY = np.float32(3e-4)  # beside the likeliest state, given the rows so far
_UNLIKELY_IN_HINDSIGHT = np.float32(1e-3)
_SURPRISE = np.float32(1e-7)  # every state keeps this chance, in case it was skipped wrongly
_TINY = np.float32(1e-30)


@inline
def _predict(
    transitions: Singles, states: Codes, weights: Singles, first: int, last: int, out: Singles
) -> None:
    """Adds four rows at a time, which spares loads and stores. Spare places have no weight."""
    for at in range(first, last, 4):
        a, b, c, d = states[at], states[at + 1], states[at + 2], states[at + 3]
        p, q, r, s = weights[at], weights[at + 1], weights[at + 2], weights[at + 3]
        for j in range(len(out)):
            out[j] += (p * transitions[a, j] + q * transitions[b, j]) + (
                r * transitions[c, j] + s * transitions[d, j]
            )


@kernel
def forward_backward(
    purpose: int,
    codes: Codes,
    stretches: Integers,
    transitions: Singles,
    emissions: Singles,
    log_scales: Floats,
    steps: Singles,
    emitted: Singles,
    uniforms: Floats,
    path: Codes,
) -> float:
    """Returns the log-likelihood of the stretches, each a first row and an end, from any state.

    `codes[t]` are the rows of `emissions` (bins by states) that row t falls into. Each has been
    divided by its greatest entry, whose logarithm is in `log_scales`.
    COUNT adds the expected transitions to `steps` (to by from) and the expected bins to `emitted`.
    DRAW writes states to `path`, drawn from their joint distribution given all rows.
    """
    size, longest = len(transitions), 0
    for i in range(len(stretches)):
        longest = max(longest, stretches[i, 1] - stretches[i, 0])
    # For row t, places starts[t] to starts[t + 1] list the likely states.
    starts, room = np.zeros(longest + 1, np.int64), longest * size + 4
    states, weights = np.empty(room, np.uint16), np.empty(room, np.float32)
    predictions, arrivals = np.empty(room, np.float32), np.ascontiguousarray(transitions.T)
    predicted, found = np.empty(size, np.float32), np.empty(size, np.float32)
    later, now = np.empty(size, np.float32), np.empty(size, np.float32)
    peak = np.empty(1, np.float32)
    # Positive floats are ordered as their bits are, and a maximum of integers runs in vectors.
    found_bits, peak_bits = found.view(np.int32), peak.view(np.int32)
    likelihood = 0.0
    for i in range(len(stretches)):
        first, rows = stretches[i, 0], stretches[i, 1] - stretches[i, 0]
        product = 1.0 / size
        for t in range(rows):
            for j in range(size):
                predicted[j] = _SURPRISE if t else np.float32(1)
            if t:
                _predict(transitions, states, weights, starts[t - 1], starts[t], predicted)
            code = codes[first + t, 0]
            likelihood += log_scales[code]
            for j in range(size):
                found[j] = predicted[j] * emissions[code, j]
            for column in range(1, codes.shape[1]):
                code = codes[first + t, column]
                likelihood += log_scales[code]
                for j in range(size):
                    found[j] = found[j] * emissions[code, j] + _TINY
            most = np.int32(0)
            for j in range(size):
                most = max(most, found_bits[j])
            peak_bits[0] = most
            least, scale, end = peak[0] * _UNLIKELY, np.float32(1) / peak[0], np.uint64(starts[t])
            for j in range(size):
                states[end] = j
                end += np.uint64(found[j] > least)
            starts[t + 1] = end
            for at in range(np.uint64(starts[t]), end):
                weights[at], predictions[at] = found[states[at]] * scale, predicted[states[at]]
            for at in range(end, end + np.uint64(3)):
                states[at], weights[at] = 0, 0
            product *= peak[0]
            if not 1e-200 < product < 1e200:
                likelihood, product = likelihood + math.log(product), 1.0
        total = np.float32(0)
        for place in range(starts[rows - 1], starts[rows]):
            later[place - starts[rows - 1]] = weights[place]
            total += weights[place]
        likelihood += math.log(product * total)
        if purpose == SCORE:
            continue
        for t in range(rows - 1, -1, -1):  # `later` is in proportion to row t's posterior
            here, count = np.uint64(starts[t]), np.uint64(starts[t + 1] - starts[t])
            before = np.uint64(starts[max(t - 1, 0)])
            total = _TINY
            for k in range(count):
                total += later[k]
            for k in range(here - before):
                now[k] = _TINY
            if purpose == DRAW:
                rest, chosen = uniforms[first + t] * total, np.uint64(0)
                while chosen + np.uint64(1) < count and rest >= later[chosen]:
                    rest, chosen = rest - later[chosen], chosen + np.uint64(1)
                path[first + t] = state = states[here + chosen]
                for k in range(here - before):
                    now[k] += weights[before + k] * arrivals[state, states[before + k]]
            else:
                for m in range(count):
                    if later[m] > _UNLIKELY_IN_HINDSIGHT * total:
                        state, share = states[here + m], later[m] / total
                        for column in range(codes.shape[1]):
                            emitted[codes[first + t, column], state] += share
                        share /= predictions[here + m]
                        for k in range(here - before):
                            source = states[before + k]
                            flow = weights[before + k] * arrivals[state, source] * share
                            steps[state, source] += flow
                            now[k] += flow
            now, later = later, now
    return likelihood
