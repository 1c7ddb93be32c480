"""How many states a chain gets: they are doubled while held-out stretches grow more likely."""

from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Integers
from phasestream_fitting.em import Estimate, run_em
from phasestream_fitting.regimes.hidden_markov import (
    Observations,
    Parameters,
    row_count,
    stretches_of,
    thinned,
)
from phasestream_fitting.regimes.kernels import Singles
from phasestream_fitting.regimes.periods import cyclic_start
from phasestream_fitting.regimes.splitting import split_states
from phasestream_fitting.result import Progress

MOST_STATES = 256
PATH_ROWS = 300_000  # at most, from whose states the weights in the model are counted
_ROUNDS, _LAST_ROUNDS = 25, 20  # for each number of states; and at the end, on all stretches
_ROUND_ROWS = 24_000  # drawn anew for each round from a longer trace
_MOST_ROWS = 160_000  # of any pass but the rounds'
_MEMORY = np.float32(0.3)  # the weight of earlier rounds' counts, when rows are drawn anew
_STRIDE = np.float32(0.6)  # a round goes this much further than EM would, in logarithms
_PRIOR, _LAST_PRIOR = 1.0, 0.05  # rows
_DOUBTS = 0.01, 0.08  # weights of independent rows, against the unforeseen
_TOLERANCE = 1e-3
_WORTH_A_DOUBLING, _WORTH_GOING_ON = 0.002, 0.01  # in log-likelihood per row
_DRAW = 0.03  # a share of the whole gain
_GROWTH = 1.6  # of the number of weights in a doubling, at the least
_FEW_STATES = 16  # below this, a doubling that gains nothing may lead to one that does
_ROWS_PER_STATE = 40
_LONGEST_STRETCH, _FEWEST_STRETCHES = 1024, 24
_HELD_OUT = 4  # one stretch in so many


@dataclass(frozen=True, eq=False)
class Grown:
    model: Parameters
    held_out_gain: float  # in log-likelihood per row, over independent draws


def split_stretches(group_lengths: tuple[int, ...]) -> tuple[Integers, Integers, Integers]:
    """Stretches that cover the trace: all, those that are fitted, and those that are held out."""
    longest = int(np.clip(sum(group_lengths) // _FEWEST_STRETCHES, 1, _LONGEST_STRETCH))
    stretches = stretches_of(group_lengths, longest)
    held_out = stretches[:, 0] // longest % _HELD_OUT == 1
    return stretches, stretches[~held_out], stretches[held_out]


def grow(
    seen: Observations,
    fitted: Integers,
    held_out: Integers,
    states: int | None,
    most_weights: int,
    progress: Progress,
) -> Parameters:
    """A chain for the stretches `fitted`, with so many `states` if they are given.

    Otherwise the chain has at most about `most_weights` transitions and emissions that occur.
    """
    judged = thinned(held_out, _MOST_ROWS // 2)
    baseline = seen.score(seen.independent(), judged)
    most = states or min(MOST_STATES, row_count(fitted) // _ROWS_PER_STATE)

    def doubled(model: Parameters) -> Parameters | None:
        count, used = min(2 * model.states, most), thinned(fitted, _MOST_ROWS // 2)
        return split_states(seen, model, used, count) if model.states < most else None

    def grown_from(start: Parameters | None) -> Grown:
        best = Grown(seen.independent(), -np.inf if states else 0.0)
        while start is not None:
            progress(f"fitting {start.states} hidden states")
            model, weights = _improved(seen, start, fitted)
            if weights > most_weights and not states:
                break
            gain = _held_out_score(seen, model, judged) - baseline
            step, rich = gain - best.held_out_gain, best.model.states >= _FEW_STATES
            # The chain will be fitted to a third more rows, so a rich one may win by a draw.
            if states or step > (-_DRAW * gain if rich else _WORTH_A_DOUBLING):
                best = Grown(model, gain)
            # Gains shrink from one doubling to the next, and each costs as much as all before it.
            late = model.states >= _FEW_STATES
            spent = step < _WORTH_GOING_ON if late else model.states > 4 * best.model.states
            if not states and (spent or _GROWTH * weights > most_weights):
                break
            start = doubled(model)
        return best

    starts = doubled(seen.independent()), cyclic_start(seen, fitted, most)
    return max(map(grown_from, starts), key=lambda one: one.held_out_gain).model


def polished(seen: Observations, model: Parameters, stretches: Integers) -> Estimate[Parameters]:
    """Plain EM, with next to no prior."""
    used = thinned(stretches, _MOST_ROWS)

    def step(before: Parameters) -> tuple[Parameters, float]:
        counts, score = seen.expected_counts(before, used)
        return seen.normalized(counts, _LAST_PRIOR), score

    return run_em(step, model, rounds=_LAST_ROUNDS, tolerance=_TOLERANCE)


def _improved(
    seen: Observations, start: Parameters, stretches: Integers
) -> tuple[Parameters, float]:
    """Rounds of over-relaxed EM; and how many weights a path over the stretches would use."""
    random, rows = np.random.default_rng(start.states), row_count(stretches)
    rates: list[Parameters] = []  # the latest counts, per row
    done = 0

    def step(before: Parameters) -> tuple[Parameters, float]:
        nonlocal done
        done += 1
        wanted = max(_ROUND_ROWS, 150 * start.states) * (3 if done > _ROUNDS - 4 else 1)
        used = stretches
        if rows > 1.5 * wanted:
            size = -(-len(stretches) * wanted // rows)
            used = stretches[random.choice(len(stretches), size, replace=False)]
        counts, score = seen.expected_counts(before, used)
        now = Parameters(*(part / np.float32(row_count(used)) for part in counts))
        if rates and used is not stretches:
            now = Parameters(*(a + _MEMORY * (b - a) for a, b in zip(now, rates[0], strict=True)))
        rates[:] = [now]
        after = seen.normalized(now, _PRIOR / row_count(used))
        if done < _ROUNDS - 1:
            after = seen.normalized(Parameters(*map(_further, after, before)))
        return after, score

    model = run_em(step, start, rounds=_ROUNDS, tolerance=-np.inf).parameters
    path_rows = min(row_count(stretches) * 4 / 3, PATH_ROWS)
    return model, sum(float(-np.expm1(-part * path_rows).sum()) for part in rates[0])


def _further(after: Singles, before: Singles) -> Singles:
    return np.asarray(after * (after / before).clip(0.2, 5) ** _STRIDE, dtype=np.float32)


def _held_out_score(seen: Observations, model: Parameters, stretches: Integers) -> float:
    """What the fitted rows never showed must not count as impossible."""
    return max(seen.score(seen.normalized(model, doubt), stretches) for doubt in _DOUBTS)
