"""An inner model's state at an arbitrary time. A change here changes streams.

A stationary stream starts at an event, and events mostly lie in bursts. An arbitrary time mostly
lies in a long gap of a quiet spell. A clock that started at an event would have too many events
in its first hour.
"""

import numpy as np

from phasestream.arrays import Words
from phasestream.batches.engine import BatchEngine
from phasestream.clock.kernels import fill_words
from phasestream.engine import Engine, State

_RUN_ROWS = 2048
_RUNS_AHEAD = 16  # the time lies between once and twice so many mean runs ahead
_MOST_RUNS = 256  # bounds the work if the mean gap rests on gaps that hardly ever come


def state_at_arbitrary_time(
    engine: Engine, mean_gap: float, keep: float, keys: Words, own: Words
) -> tuple[State, float]:
    """The state before the row whose gap covers the time, and how much of that gap has passed.
    Only the part of each gap beyond `keep` counts as time, and `mean_gap` is its mean.

    Where the engine has no exact way, independent stationary runs are laid end to end up to a far
    time. By the renewal theorem the run that covers it, and the gap within the run, are chosen in
    proportion to their lengths. Many runs see slow modes that one long run would not.
    """
    if isinstance(engine, BatchEngine):  # no time passes within a batch
        between, event_keys = mean_gap * engine.mean_size, engine.split_keys(keys)[1]
        events, elapsed = state_at_arbitrary_time(engine.inner[0], between, keep, event_keys, own)
        return engine.start_before_a_batch(keys, events), elapsed
    if not keep and (exact := engine.start_between_events(keys)) is not None:
        return exact, 0.0
    word, rows = np.empty(1, np.uint64), np.empty((_RUN_ROWS, engine.columns))
    fill_words(own, word)
    ahead = (1 + int(word[0]) / 2**64) * _RUNS_AHEAD * _RUN_ROWS * mean_gap
    for _ in range(_MOST_RUNS):
        state = engine.start(keys.copy())
        engine.fill(state.copy(), rows)
        times = np.append(0.0, np.cumsum(np.maximum(rows[:, 0] - keep, 0.0)))
        if ahead < times[-1]:
            passed = int(np.searchsorted(times, ahead, side="right")) - 1
            engine.fill(state, rows[:passed])
            return state, ahead - float(times[passed])
        ahead -= float(times[-1])
        fill_words(own, keys)
    return engine.start(keys), 0.0
