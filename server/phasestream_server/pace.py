"""How fast a model is sampled. This decides how work is cut up, never a value."""

import time
from typing import TYPE_CHECKING

from phasestream.arrays import Floats
from phasestream.sampler import Sampler

if TYPE_CHECKING:
    from phasestream.model import Model

_TRIALS = 4
_TRIAL_ROWS = 256
_TELLING_SECONDS = 0.002  # shorter work says more about overheads than about rows
_LONGEST_REPLAY_SECONDS = 1.0  # beyond it, the load is refused before any work


class Pace:
    """Measured when a model is loaded, and again in use: a row's cost may depend on the state.

    With visits, any draw may also have to draw the open ones again, however few rows it takes. That
    replay depends on the stream's load, so it is kept apart from the cost of a row.
    """

    def __init__(self, model: "Model") -> None:
        self._model = model
        model.sampler(0).take(_TRIAL_ROWS)  # builds tables and kernels, so that no call has to
        began = time.thread_time()
        samplers = [model.sampler(0, stream) for stream in range(_TRIALS)]
        started = time.thread_time()
        for sampler in samplers:
            sampler.take(_TRIAL_ROWS)
        self._start_seconds = (started - began) / _TRIALS
        self.row_seconds = max((time.thread_time() - started) / (_TRIALS * _TRIAL_ROWS), 5e-9)

    def start_seconds(self, load: float) -> float:
        """`load` may be any float: the model judges it when the stream starts."""
        replay = min(_LONGEST_REPLAY_SECONDS, self._model.replay_seconds(load))
        return max(self._start_seconds, replay)

    def seconds(self, sampler: Sampler, rows: int) -> float:
        """What the next rows may take."""
        return rows * self.row_seconds + self._model.replay_seconds(sampler.load)

    def rows_in(self, seconds: float) -> int:
        return int(seconds / self.row_seconds) + 1

    def fill(self, sampler: Sampler, out: Floats) -> float:
        """`sampler.fill(out)`, timed. Returns its seconds."""
        began = time.thread_time()
        rows = sampler.fill(out)
        seconds = time.thread_time() - began
        if rows and max(seconds, rows * self.row_seconds) > _TELLING_SECONDS:
            # Believe a slowdown at once, and a speed-up by degrees.
            least = seconds - self._model.replay_seconds(sampler.load)
            usual = min(seconds / rows, self.row_seconds)
            self.row_seconds = max(least / rows, usual, 0.75 * self.row_seconds)
        return seconds
