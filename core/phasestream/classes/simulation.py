"""Rows of fixed streams, from which a model's statistics by class are estimated."""

from collections.abc import Iterable, Iterator

import numpy as np

from phasestream.arrays import Floats
from phasestream.engine import keyed_words
from phasestream.model import Model

_VALUES, _MOST_ROWS, _STREAMS = 2**21, 2**19, 64
_CLOCKS_START = 4  # times as slowly as other models


def typical_runs(model: Model, rows: int, streams: int) -> Iterator[tuple[float, Floats]]:
    """So many rows in all, as the start time and the rows of each stream.

    Many short streams see more of a long memory's range than one. Under a clock, they start after
    equal shares of the period's events, so that no hour counts too much.
    """
    clock, starts = model.clock, np.zeros(streams)
    if clock:
        count, profile = streams // _CLOCKS_START, clock._profile
        events = (np.arange(count) + 0.5) / count * profile.events * bool(clock.period)
        starts = np.interp(events, profile.cumulative, profile.edges)
        starts = starts // clock.tick * clock.tick if clock.tick else starts
    for number, start in enumerate(starts.tolist()):
        start = start if model.period or not clock else clock.start
        engine = model._engine.with_settings(1.0, start if clock else None)
        out = np.empty((rows // len(starts) + 1, engine.columns))
        state = engine.start(keyed_words(0, number, engine.layout.bit_generators))
        yield start, out[: engine.fill(state, out)]


def _runs_for_statistics(model: Model) -> list[tuple[float, Floats]]:
    return list(typical_runs(model, min(_VALUES // model._engine.columns, _MOST_ROWS), _STREAMS))


def typical_rows(model: Model) -> Floats:
    """At least one row, unless the model's schedule has hardly any events."""
    return np.concatenate([run for _, run in _runs_for_statistics(model)])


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
