"""Runs: generated rows with the trace's length and groups, and so with its sampling noise."""

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.trace import Trace
from phasestream_fitting.validation.measures import Measures, Yardstick, stacked

_SEED = 0x76616C6964617465  # none that a user's own sample is likely to have
_VALUES = 8_000_000  # drawn for each model, within the bounds below
_FEWEST_RUNS, _MOST_RUNS = 16, 200
_MOST_STREAMS = 64  # in a run; beyond that, neighbouring groups share one


def run_count(trace: Trace) -> int:
    rows, width = trace.values.shape
    return int(np.clip(_VALUES // (width * max(rows, 1000 * width)), _FEWEST_RUNS, _MOST_RUNS))


def measure_trace(yardstick: Yardstick) -> Measures:
    return yardstick.measure(yardstick.trace.values.T.copy(), np.random.default_rng([_SEED, 0]))


def measure_model(yardstick: Yardstick, model: Model) -> Measures:
    runs = [
        yardstick.measure(_draw(model, yardstick.trace, run), _random(run))
        for run in range(run_count(yardstick.trace))
    ]
    return stacked(runs)


def measure_independent(yardstick: Yardstick) -> Measures:
    """Each value is drawn from its column of the trace, so only the dependence is lost."""
    trace, runs = yardstick.trace, []
    for run in range(run_count(trace)):
        random, columns = _random(run), np.empty(trace.values.shape[::-1])
        for column, values in zip(columns, trace.values.T, strict=True):
            column[:] = values[random.integers(len(values), size=len(values))]
        runs.append(yardstick.measure(columns, random))
    return stacked(runs)


def _random(run: int) -> np.random.Generator:
    return np.random.default_rng([_SEED, run + 1])


def _draw(model: Model, trace: Trace, run: int) -> Floats:
    """Columns by rows, with labels counted in the trace's order."""
    columns = np.empty(trace.values.shape[::-1])
    groups = np.array(trace.group_lengths)
    start = 0
    for part, lengths in enumerate(np.array_split(groups, min(len(groups), _MOST_STREAMS))):
        rows = int(lengths.sum())
        stream = run * _MOST_STREAMS + part
        columns[:, start : start + rows] = model.sample(rows, seed=_SEED, stream=stream).T
        start += rows
    for values, column, labels in zip(columns, model.columns, trace.labels, strict=True):
        if labels:
            values[:] = label_codes(column.labels, labels)[values.astype(np.intp)]
    return columns


def label_codes(labels: tuple[str, ...], order: tuple[str, ...]) -> Floats:
    """Where each of `labels` stands in `order`."""
    places = {label: i for i, label in enumerate(order)}
    return np.array([places[label] for label in labels], dtype=np.float64)
