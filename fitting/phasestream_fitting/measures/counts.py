"""How arrivals fill windows of time, from 2 to 512 mean gaps long."""

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.kernels.compiler import kernel
from phasestream_fitting.measures.measure import Measure, Reading
from phasestream_fitting.measures.wording import time_text
from phasestream_fitting.trace import Trace

_SCALES = (2, 8, 32, 128, 512)  # lengths of windows, in mean gaps
_LEAST_WINDOWS = 50  # in the trace, for a scale to count
_EDGE = 1e-5  # of a window; evenly spaced arrivals lie on the edges
FEWEST_ROWS = _SCALES[0] * _LEAST_WINDOWS


def arrival_times(rows: Floats) -> Floats:
    """Groups arrive one after another, and a negative gap counts as 0."""
    return np.cumsum(np.maximum(rows[:, 0], 0))


class Counts(Measure):
    """The area between two distributions of the arrivals in a window, over the sum of their means.

    For each of `widths`, a reading has the number of windows with at least 0, 1, 2, … arrivals.
    Beyond twice the trace's highest count, where the trace has none, it holds only their sum.
    """

    def __init__(self, trace: Trace) -> None:
        super().__init__(trace)
        self.scales = [scale for scale in _SCALES if len(trace.values) >= _LEAST_WINDOWS * scale]
        self.widths = np.array(self.scales) * trace.values[:, 0].mean()
        times = arrival_times(trace.values)
        self._tops = [2 * int(_occupied(times, width)[0].max(initial=1)) for width in self.widths]

    def width_text(self, scale: int) -> str:
        """The length of one of the windows, such as `2.5 h`."""
        return time_text(self.widths[scale], self.trace)

    def read(self, rows: Floats) -> Reading:
        times, reading = arrival_times(rows), []
        for width, top in zip(self.widths, self._tops, strict=True):
            counts, windows = _occupied(times, width)
            exactly = np.bincount(np.minimum(counts, top), minlength=top + 1)
            at_least = np.cumsum(exactly[::-1])[::-1].astype(np.float64)
            at_least[0] = windows
            reading.append(np.append(at_least, np.maximum(counts - top, 0).sum()))
        return reading

    def apart(self, first: Floats, second: Floats) -> Floats:
        first, second = (one[..., 1:] / np.maximum(one[..., :1], 1e-9) for one in (first, second))
        means = np.maximum((first + second).sum(axis=-1), 1e-300)
        return np.asarray(np.abs(first - second).sum(axis=-1) / means)


def count_shares(at_least: Floats) -> Floats:
    """The shares of windows with 0, 1, 2, … arrivals, from one scale of a reading."""
    tallies = -np.diff(at_least[..., :-1], append=0)
    return np.asarray(tallies / np.maximum(at_least[..., :1], 1e-9))


def _occupied(times: Floats, width: float) -> tuple[Integers, float]:
    """The counts of the windows that have arrivals, and the number of all complete windows."""
    ends = np.empty(len(times), np.int64)
    found, windows = _window_ends(times, width, ends)
    return np.diff(ends[:found], prepend=0), windows


@kernel
def _window_ends(times: Floats, width: float, ends: Integers) -> tuple[int, float]:
    """Lists the rows that begin a new window; returns how many, and the last window's number."""
    found, last = 0, np.floor(times[0] / width + _EDGE)
    for row in range(1, len(times)):
        window = np.floor(times[row] / width + _EDGE)
        ends[found] = row
        found, last = found + (window != last), window
    return found, last
