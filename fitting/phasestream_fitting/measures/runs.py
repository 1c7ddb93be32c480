"""Runs: generated rows with the trace's length and groups, and so with its sampling noise."""

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.trace import Trace

SEED = 0x76616C6964617465  # none that a user's own sample is likely to have
_MOST_STREAMS = 64  # in a run; beyond that, neighbouring groups share one


def model_run(model: Model, trace: Trace, run: int, seed: int = SEED) -> Floats:
    """Rows by columns, with labels counted in the trace's order."""
    rows, groups, start = np.empty(trace.values.shape), np.array(trace.group_lengths), 0
    for part, lengths in enumerate(np.array_split(groups, min(len(groups), _MOST_STREAMS))):
        stop = start + int(lengths.sum())
        model.sampler(seed, run * _MOST_STREAMS + part).fill(rows[start:stop])
        start = stop
    for values, column, labels in zip(rows.T, model.columns, trace.labels, strict=True):
        if labels and labels != column.labels:
            values[:] = label_codes(column.labels, labels)[values.astype(np.intp)]
    return rows


def independent_run(trace: Trace, run: int) -> Floats:
    """Each value is drawn from its column of the trace, so only the dependence is lost."""
    random, rows = np.random.default_rng([SEED, run + 1]), len(trace.values)
    return np.array([values[random.integers(rows, size=rows)] for values in trace.values.T]).T


def label_codes(labels: tuple[str, ...], order: tuple[str, ...]) -> Floats:
    """Where each of `labels` stands in `order`."""
    places = {label: i for i, label in enumerate(order)}
    return np.array([places[label] for label in labels], dtype=np.float64)
