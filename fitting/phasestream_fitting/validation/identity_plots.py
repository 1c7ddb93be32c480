"""The plots of the section on identities."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.measures.anonymous import groups_are_identities, visits_in
from phasestream_fitting.measures.identities import dense_codes, previous_rows, return_times
from phasestream_fitting.measures.identity_findings import IdentityYardstick, Judged
from phasestream_fitting.measures.wording import time_text, time_unit
from phasestream_fitting.validation import canvas
from phasestream_fitting.validation.comparison import Comparison

_TIMES = 300
_WITHIN_VISITS = 0.9  # of the returns, where no model says which pause ends a visit


def figures(
    comparison: Comparison, yardstick: IdentityYardstick, judged: dict[str, Judged]
) -> Iterator[tuple[str, str]]:
    """`judged` has the shuffled identities last."""
    measure, trace, name = yardstick.recurrence, yardstick.trace, yardstick.name
    order = [model.name for model in comparison.models]
    *names, shuffled = judged
    pens = {own: canvas.model_pen(order.index(own)) for own in names}
    middle = float(np.median(measure.times)) if len(measure.times) else 1.0
    unit, size = time_unit(middle, trace) if trace.has_gaps else ("rows", 1.0)
    plots = (
        (f"Hit ratio of an LRU cache of {name}", measure.sizes, "cache size", "hit ratio"),
        (
            f"Returns of {name}",
            measure.times / size,
            f"time since the last ({unit})",
            "share up to it",
        ),
        (
            f"Popularity of {name}",
            measure.counts,
            "events of an identity",
            "share of events up to it",
        ),
    )
    for i, (caption, x, *labels) in enumerate(plots):
        if not (x > 0).any():
            continue
        axes = canvas.new_axes(*labels, log_x=True)
        axes.set_ylim(-0.02, 1.02)
        canvas.line(axes, x, judged[shuffled].curves[i].mean(axis=0), canvas.INDEPENDENT_PEN)
        canvas.line(axes, x, measure.of_trace[i], canvas.TRACE_PEN)
        for own, pen in pens.items():
            canvas.band(axes, x, judged[own].curves[i], pen)
            canvas.line(axes, x, judged[own].curves[i].mean(axis=0), pen)
        yield caption, canvas.svg(axes)
    if trace.has_gaps and len(measure.times) and not groups_are_identities(trace):
        runs = [(yardstick.rows, canvas.TRACE_PEN._replace(width=1.5))]
        runs += [(judged[own].first_run, pen) for own, pen in pens.items()]
        yield _open_visits(yardstick, runs, _pause(comparison, yardstick))


def _pause(comparison: Comparison, yardstick: IdentityYardstick) -> float:
    for model in comparison.whole_models.values():
        if (visits := visits_in(model)) and visits.column == yardstick.name:
            with suppress(KeyError, TypeError, ValueError):  # a file's notes can hold anything
                return math.inf if model.fit["visits"] == "whole" else float(model.fit["visits"])
    gaps, names = yardstick.rows.T
    return float(np.quantile(return_times(gaps, previous_rows(dense_codes(names))), _WITHIN_VISITS))


def open_visits(rows: Floats, pause: float, times: Floats) -> Floats:
    """The mean number of identities between two events at most `pause` apart, between `times`."""
    stamps, previous = np.cumsum(rows[:, 0]), previous_rows(dense_codes(rows[:, 1]))
    within = (previous >= 0) & (stamps - stamps[previous] <= pause)

    def time_since(moments: Floats) -> Floats:
        counts = (ordered := np.sort(moments)).searchsorted(times)
        return np.asarray(counts * times - np.append(0, np.cumsum(ordered))[counts])

    spent = time_since(stamps[previous[within]]) - time_since(stamps[within])
    return np.where(times[1:] <= stamps[-1], np.diff(spent) / np.diff(times), np.nan)


def _open_visits(
    yardstick: IdentityYardstick, runs: list[tuple[Floats, canvas.Pen]], pause: float
) -> tuple[str, str]:
    span = float(yardstick.rows[:, 0].sum()) or 1.0
    (unit, size), times = time_unit(span, yardstick.trace), np.linspace(0, span, _TIMES)
    axes = canvas.new_axes(f"time ({unit})", "open visits")
    for rows, pen in runs:
        canvas.line(axes, times[1:] / size, open_visits(rows, pause, times), pen)
    axes.set_ylim(bottom=0)
    cut = f", with pauses up to {time_text(pause, yardstick.trace)}" if pause < math.inf else ""
    return f"Visits of {yardstick.name} open over time, in one run{cut}", canvas.svg(axes)
