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
from phasestream_fitting.regimes.periods import cyclic_start
from phasestream_fitting.regimes.splitting import split_states
from phasestream_fitting.result import Progress

MOST_STATES = 256  # twice as many would not fit the file, nor the sampler's cache
PATH_ROWS = 300_000  # at most, for the model's weights: the rarest then occur some ten times
# Rounds for each number of states: as many as pass over so many rows, within these bounds. The
# next doubling goes on where EM stopped, so more only cost time.
_ROUNDS, _ROWS_OF_ROUNDS = (18, 30), 120_000
_LAST_ROUNDS = 20  # on all stretches; EM mostly converges in half as many
_TOLERANCE = 1e-3  # in log-likelihood per row; a gain that no measure of the rows shows
# A longer trace is sampled anew for each round, so that time hardly grows with its length. The
# last rounds take more rows, which settles the noise of the others.
_ROUND_ROWS, _ROUND_ROWS_OF_A_STATE, _SETTLING_ROUNDS = 12_000, 150, 4
_MOST_ROWS = 160_000  # of any other pass, for the same reason
_PRIOR, _LAST_PRIOR = 1.0, 0.05  # rows; enough to keep a state alive, and then next to none
_DOUBT = 0.03  # the weight of independent rows, so that nothing held out counts as impossible
# In held-out log-likelihood per row: about its noise, and what repays the next doubling's time.
_WORTH_A_DOUBLING, _WORTH_GOING_ON = 0.002, 0.01
_DRAW = 0.03  # a share of the whole gain
_GROWTH = 1.6  # of the number of weights in a doubling, at the least
_FEW_STATES = 16  # below this, a doubling that gains nothing may lead to one that does
_ROWS_PER_STATE = 40  # fewer do not show a state's bins
_LONGEST_STRETCH, _FEWEST_STRETCHES = 1024, 24  # so that the held-out ones lie all over the trace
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
            gain = seen.score(seen.normalized(model, _DOUBT), judged) - baseline
            step = gain - best.held_out_gain
            # The chain will be fitted to a third more rows, so a rich one may win by a draw.
            rich = best.model.states >= _FEW_STATES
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
    """Rounds of EM; and how many weights a path over the stretches would use."""
    random, rows = np.random.default_rng(start.states), row_count(stretches)
    model = start
    for left in range(int(np.clip(_ROWS_OF_ROUNDS // rows, *_ROUNDS)), 0, -1):
        wanted = max(_ROUND_ROWS, _ROUND_ROWS_OF_A_STATE * start.states)
        wanted, used = wanted * (3 if left <= _SETTLING_ROUNDS else 1), stretches
        if rows > 1.5 * wanted:
            size = -(-len(stretches) * wanted // rows)
            used = stretches[random.choice(len(stretches), size, replace=False)]
        counts, _ = seen.expected_counts(model, used)
        model = seen.normalized(counts, _PRIOR)
    scale = min(rows * _HELD_OUT / (_HELD_OUT - 1), PATH_ROWS) / row_count(used)
    return model, sum(float(-np.expm1(-part * scale).sum()) for part in counts)
