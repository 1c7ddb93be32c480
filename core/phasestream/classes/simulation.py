"""Rows of fixed streams, from which a model's statistics by class are estimated."""

from collections.abc import Iterable, Iterator

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model

_VALUES, _MOST_ROWS = 2**21, 2**19
_CLOCK_STREAMS = 6, 24  # a clock is slow to start; it needs more if each would miss some hours


def typical_runs(model: Model, rows: int, length: int = 2**10) -> Iterator[tuple[float, Floats]]:
    """About so many rows, in streams of this length: the start time and the rows of each stream.

    Many short streams see more of a long memory's range than one. Under a clock, they start after
    equal shares of the period's events, so that no hour counts too much.
    """
    clock, engine = model.clock, model._engine
    count = rows // length
    if clock:
        count = _CLOCK_STREAMS[bool(rows < 4 * _CLOCK_STREAMS[0] * clock._profile.events)]
    starts = np.full(count, clock.start if clock else 0.0)
    if model.period:
        events = (np.arange(count) + 0.5) / count * clock._profile.events
        starts = np.interp(events, clock._profile.cumulative, clock._profile.edges)
        starts = starts // clock.tick * clock.tick if clock.tick else starts
    words = np.random.SeedSequence(0).generate_state(
        count * 4 * engine.layout.bit_generators, np.uint64
    )
    for start, keys in zip(starts.tolist(), np.split(words.astype(np.uint64), count), strict=True):
        own = engine.with_settings(1.0, start if clock else None)
        out = np.empty((rows // count, engine.columns))
        yield start, out[: own.fill(own.start(keys), out)]


def _runs_for_statistics(model: Model) -> list[tuple[float, Floats]]:
    return list(typical_runs(model, min(_VALUES // model._engine.columns, _MOST_ROWS)))


def typical_rows(model: Model) -> Floats:
    """At least one row, unless the model's schedule has hardly any events."""
    return np.concatenate([run for _, run in _runs_for_statistics(model)])


def control_weights(model: Model, rows: Floats) -> Floats:
    """Weights near 1 for a model's rows, under which all columns but the first have their exact
    means. That removes most of the noise of long memory and heavy tails (control variates).
    """
    if rows.shape[1] == 1:
        return np.ones(len(rows))
    scores = rows[:, 1:] - (means := rows[:, 1:].mean(axis=0))
    scores /= (scales := scores.std(axis=0) + 1e-300)
    errors = ((model.means[1:] - means) / scales).clip(-1, 1)
    slopes = np.linalg.lstsq(scores.T @ scores / len(rows), errors, 1e-6)[0]
    return np.asarray(np.maximum(1 + scores @ slopes, 0))


def times_of_period(runs: Iterable[tuple[float, Floats]], period: float) -> Floats:
    return np.concatenate([start + np.cumsum(run[:, 0]) for start, run in runs]) % period


def number_in_service(model: Model, column: int, scale: float, times: Floats) -> Floats:
    """The mean number present at `times`, if each event stays for `scale` times its `column`."""
    runs, period = _runs_for_statistics(model), model.clock.period
    arrivals = times_of_period(runs, period)
    stays = scale * np.concatenate([run[:, column] for _, run in runs]).clip(min=0)
    turns, departures = np.divmod(arrivals + stays, period)
    come, gone = (
        np.sort(one).searchsorted(times % period, "right") for one in (arrivals, departures)
    )
    return np.asarray((turns.sum() + come - gone) * model.clock._profile.events / len(stays))
