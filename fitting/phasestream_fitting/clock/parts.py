"""Fits one inner model of a clock to its rows, and the columns that follow the time in them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from phasestream.arrays import Floats, Integers
from phasestream.clock.by_time import ByTime
from phasestream.marginals.marginal import Marginal
from phasestream_fitting.clock.columns import followed, relabelled
from phasestream_fitting.clock.cycles import Cycle
from phasestream_fitting.clock.shifts import MOST_SHIFTS
from phasestream_fitting.marginals.categories import with_ordered_categories
from phasestream_fitting.options import Fit, FitOptions
from phasestream_fitting.result import FitResult, Progress, silent
from phasestream_fitting.threads import side_by_side
from phasestream_fitting.trace import Timeline, Trace

_MOST_FOLLOWING = 7500  # numbers, over all columns
# Bytes of the model file: for one such number; for the marginal and the bins of a column with many
# values, or with few; and for the fewest weights that are worth a model.
_NUMBER, _WIDE_COLUMN, _NARROW_COLUMN, _FEWEST_WEIGHTS = 7, 20_000, 4_000, 20_000
_FEW_VALUES = 64
_SHORT_TRACE = 100_000  # rows; the fit of a longer one keeps all threads busy itself


class Part(NamedTuple):
    result: FitResult
    follow: list[ByTime]


def _least_room(trace: Trace) -> int:
    wide = [len(np.unique(values)) > _FEW_VALUES for values in trace.values[:100_000].T]
    return _FEWEST_WEIGHTS + sum(_WIDE_COLUMN if one else _NARROW_COLUMN for one in wide)


def most_parts(trace: Trace, options: FitOptions) -> int:
    """How many inner models the file has room for. `--states` asks for one of that size."""
    return 1 if options.states else int(np.clip(options.room // _least_room(trace), 1, MOST_SHIFTS))


def fit_parts(
    inner: Fit,
    trace: Trace,
    parts: list[tuple[Integers, Floats]],
    times: Floats,
    cycle: Cycle,
    options: FitOptions,
    progress: Progress,
) -> list[Part]:
    """Each part is some rows, and their inner gaps. The more rows, the more of the file it gets."""
    least = min(_least_room(trace), options.room // len(parts))
    groups = np.repeat(np.arange(len(trace.group_lengths)), trace.group_lengths)
    timeline = Timeline(seconds_per_unit=trace.seconds_per_unit)

    def fitted(part: tuple[Integers, Floats], progress: Progress) -> Part:
        rows, gaps = part
        share = len(rows) / len(groups)
        lengths = tuple(np.unique(groups[rows], return_counts=True)[1].tolist())
        values = np.column_stack([gaps, trace.values[rows, 1:]])
        own = replace(trace, values=values, group_lengths=lengths, timeline=timeline)
        own = with_ordered_categories(own)
        follow, numbers = _take_out_hours(own, times[rows], cycle, options, share)
        room = least + int(share * (options.room - least * len(parts))) - _NUMBER * numbers
        lags = options.lags
        if lags and len(parts) > 1:
            lags = min(lags, max(lengths) - 1) or None
        result = inner(own, replace(options, room=room, lags=lags), progress)
        pairs = zip(result.model.columns, own.labels, strict=True)
        orders = {column.name: (labels, column.labels) for column, labels in pairs}
        return Part(result, [relabelled(one, *orders[one.column]) for one in follow])

    if len(parts) == 1 or len(groups) > _SHORT_TRACE:
        return [fitted(part, progress) for part in parts]
    progress(f"fitting {len(parts)} inner models")
    with threadpool_limits(1, "blas"):  # or each fit would lift the limit while another runs
        return side_by_side(lambda part: fitted(part, silent), parts)


def _take_out_hours(
    trace: Trace, times: Floats, cycle: Cycle, options: FitOptions, share: float
) -> tuple[list[ByTime], int]:
    """Make the trace's columns that follow the hour plain. Returns how to map them back, and the
    count of numbers that this takes.
    """
    chosen = options.marginal.general, *(one for _, one in options.marginal.named)
    if any(isinstance(one, Marginal) for one in chosen):  # a given distribution stays as it is
        return [], 0
    follow, weekly, numbers = [], cycle.period > cycle.day, 0
    for i in range(1, len(trace.names)):
        column = trace.names[i], trace.values[:, i], len(trace.labels[i])
        room = int(share * _MOST_FOLLOWING) - numbers
        if found := followed(*column, times, cycle.day, weekly=weekly, room=room):
            trace.values[:, i], numbers = found.plain, numbers + found.size
            follow.append(found.by_time)
    return follow, numbers
