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


class Pace:
    """Measured when a model is loaded, and again in use: a row's cost may depend on the state."""

    def __init__(self, model: "Model") -> None:
        model.sampler(0).take(_TRIAL_ROWS)  # builds tables and kernels, so that no call has to
        began = time.thread_time()
        samplers = [model.sampler(0, stream) for stream in range(_TRIALS)]
        started = time.thread_time()
        for sampler in samplers:
            sampler.take(_TRIAL_ROWS)
        self.start_seconds = (started - began) / _TRIALS
        self.row_seconds = max((time.thread_time() - started) / (_TRIALS * _TRIAL_ROWS), 5e-9)

    def rows_in(self, seconds: float) -> int:
        return int(seconds / self.row_seconds) + 1

    def fill(self, sampler: Sampler, out: Floats) -> float:
        """`sampler.fill(out)`, timed. Returns its seconds."""
        began = time.thread_time()
        rows = sampler.fill(out)
        seconds = time.thread_time() - began
        if rows and max(seconds, rows * self.row_seconds) > _TELLING_SECONDS:
            # Believe a slowdown at once, and a speed-up by degrees.
            self.row_seconds = max(seconds / rows, 0.75 * self.row_seconds)
        return seconds
