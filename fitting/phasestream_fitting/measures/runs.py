"""Runs: generated rows with the trace's length and groups, and so with its sampling noise."""

import numpy as np

from phasestream.arrays import Floats
from phasestream.column import label_codes
from phasestream.model import Model
from phasestream_fitting.measures.cycles import longest_span, start_of
from phasestream_fitting.trace import Trace, TraceError

SEED = 0x76616C6964617465  # none that a user's own sample is likely to have
_MOST_STREAMS = 64  # in a run; beyond that, neighbouring groups share one
_MOST_SHORTFALL = 100  # of a schedule's events, beside the trace's


def model_run(model: Model, trace: Trace, run: int, seed: int = SEED) -> Floats:
    """Rows by columns, with labels counted in the trace's order.

    Each group is a stream of its own. Under a clock, the run is one stretch of time that begins
    where the trace does. A clock starts at an arbitrary time, which favours quiet spells, so a new
    stream for each group would give them too many of the rows.
    """
    rows = np.empty(trace.values.shape)
    if model.clock is None:
        groups, start = np.array(trace.group_lengths), 0
        for part, lengths in enumerate(np.array_split(groups, min(len(groups), _MOST_STREAMS))):
            stop = start + int(lengths.sum())
            model.sampler(seed, run * _MOST_STREAMS + part).fill(rows[start:stop])
            start = stop
    elif model.period:
        model.sampler(seed, run, start=start_of(model.clock, trace)).fill(rows)
    else:
        _fill_with_schedules(rows, model, trace, seed, run)
    return _recoded(rows, model, trace)


def model_rows(model: Model, trace: Trace, count: int) -> Floats:
    """One stream of a model that does not end, from the trace's start."""
    start = start_of(model.clock, trace) if model.clock else None
    return _recoded(model.sample(count, seed=0, start=start), model, trace)


def _recoded(rows: Floats, model: Model, trace: Trace) -> Floats:
    """The model's `rows`, changed in place to count their labels in the trace's order."""
    if not any(trace.labels):  # a clock would have to simulate its columns
        return rows
    for values, column, labels in zip(rows.T, model.columns, trace.labels, strict=True):
        if labels and labels != column.labels:
            values[:] = label_codes(column.labels, labels)[values.astype(np.intp)]
    return rows


def _fill_with_schedules(rows: Floats, model: Model, trace: Trace, seed: int, run: int) -> None:
    """Replications end to end, each as long in time as the trace's longest group."""
    start, span = start_of(model.clock, trace), longest_span(trace)
    expected = float(model.clock.expected_counts([start, start + span])[0])
    if expected * _MOST_SHORTFALL < max(len(rows) / len(trace.group_lengths), 1):
        raise TraceError(
            f"the model's schedule has about {expected:.3g} events in the time that the trace "
            "covers, which is too few to compare; check that both have the same unit of time"
        )
    filled, stream, waited = 0, run << 32, 0.0
    while filled < len(rows):
        sampler, left = model.sampler(seed, stream, start=start), span
        while filled < len(rows):
            block = sampler.take(min(len(rows) - filled, int(1.2 * expected) + 16))
            within = block[: np.cumsum(block[:, 0]).searchsorted(left, side="right")]
            if not len(within):
                break
            rows[filled : filled + len(within)] = within
            rows[filled, 0] += waited
            filled, left, waited = filled + len(within), left - within[:, 0].sum(), 0.0
            if len(within) < len(block):
                break
        stream, waited = stream + 1, waited + max(left, 0.0)


def independent_run(trace: Trace, run: int) -> Floats:
    """Each value is drawn from its column of the trace, so only the dependence is lost."""
    random, rows = np.random.default_rng([SEED, run + 1]), len(trace.values)
    return np.array([values[random.integers(rows, size=rows)] for values in trace.values.T]).T
