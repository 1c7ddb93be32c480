"""One trace's measures, by which any rows are compared with it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.measures import patterns
from phasestream_fitting.measures.class_means import ByClass
from phasestream_fitting.measures.counts import FEWEST_ROWS, Counts
from phasestream_fitting.measures.cycles import Cycle, Timetable
from phasestream_fitting.measures.distributions import Distribution
from phasestream_fitting.measures.lags import Blocks, Correlation
from phasestream_fitting.measures.patterns import Pattern
from phasestream_fitting.measures.queues import STANDARD_QUEUES, Queue, Queues
from phasestream_fitting.measures.runs import model_run
from phasestream_fitting.trace import Trace


class Yardstick:
    """Each measure is built on first use, and is None where the trace does not allow it.

    Groups, which may also be held-out stretches, are treated one way. No lag, block or window of
    rows crosses a boundary, and a group of 100 rows or more is correlated about its own mean. In
    time, groups arrive one after another. A run is cut into groups of the same lengths.

    With a `period`, in the gaps' unit, a run must start at the same time of it as the trace.
    """

    def __init__(
        self,
        trace: Trace,
        *,
        queues: Sequence[Queue] | None = None,
        max_lag: int | None = None,
        period: Cycle | float | None = None,
    ) -> None:
        self.trace, self.rows, self._period = trace, len(trace.values), period
        self.mean_gap = float(trace.values[:, 0].mean()) if trace.has_gaps else 0.0
        self._queues, self._max_lag = STANDARD_QUEUES if queues is None else queues, max_lag

    @classmethod
    def of_rows(
        cls,
        rows: Floats,
        group_lengths: Sequence[int] | None = None,
        *,
        has_gaps: bool = True,
        queues: Sequence[Queue] | None = None,
        max_lag: int | None = None,
        period: float | None = None,
    ) -> "Yardstick":
        """For an array of numbers, rows by columns."""
        width = rows.shape[1]
        names = tuple(f"column{i + 1}" for i in range(width))
        groups = (len(rows),) if group_lengths is None else tuple(group_lengths)
        trace = Trace(rows, names, ("",) * width, ((),) * width, has_gaps, groups)
        return cls(trace, queues=queues, max_lag=max_lag, period=period)

    @cached_property
    def distribution(self) -> Distribution:
        return Distribution(self.trace)

    @cached_property
    def correlation(self) -> Correlation:
        return Correlation(self.trace, self._max_lag)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.trace)

    @cached_property
    def queues(self) -> Queues | None:
        return Queues(self.trace, self._queues) if self.mean_gap > 0 and self._queues else None

    @cached_property
    def pattern(self) -> Pattern | None:
        windows = np.maximum(np.array(self.trace.group_lengths) - patterns.WINDOW_ROWS + 1, 0)
        return Pattern(self.trace) if windows.sum() >= patterns.FEWEST_WINDOWS else None

    @cached_property
    def counts(self) -> Counts | None:
        enough = self.mean_gap > 0 and self.rows >= FEWEST_ROWS
        return Counts(self.trace) if enough else None

    @cached_property
    def clock(self) -> Timetable | None:
        if self.mean_gap <= 0 or not (period := self._period):
            return None
        return Timetable(self.trace, period if isinstance(period, Cycle) else Cycle(period))

    @cached_property
    def by_class(self) -> ByClass | None:
        return ByClass.of(self.trace)

    def runs(self, model: Model, count: int, seed: int = 0) -> list[Floats]:
        """Generated rows with the trace's length and groups, and so with its sampling noise."""
        return [model_run(model, self.trace, run, seed) for run in range(count)]
