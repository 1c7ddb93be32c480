"""The page's plots by class: each one's numbers, and its hours."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from phasestream.arrays import Floats
from phasestream.durations import DAY, HOUR
from phasestream.text_table import printable
from phasestream_fitting.measures.class_means import ByClass
from phasestream_fitting.measures.runs import model_run
from phasestream_fitting.validation import canvas
from phasestream_fitting.validation.comparison import Comparison
from phasestream_fitting.validation.tables import column_title

_MOST_CLASSES, _MOST_PANELS, _MOST_BY_HOUR, _LONGEST_NAME = 12, 5, 3, 14
_ROWS, _MOST_RUNS = 200_000, 8  # of each model


def figures(
    comparison: Comparison, measure: ByClass, pairs: Sequence[tuple[int, int]]
) -> Iterator[tuple[str, str]]:
    trace = comparison.trace
    count = int(np.clip(_ROWS // len(trace.values), 1, _MOST_RUNS))
    runs = [
        [model_run(one.model, trace, run) for run in range(count)]
        for one in comparison.models
        if one.model
    ]
    rows = [trace.values, *map(np.concatenate, runs)]
    pens = [canvas.TRACE_PEN, *map(canvas.model_pen, range(len(runs)))]
    for i, j in pairs:
        caption = f"{column_title(comparison, j)} by {trace.names[i]}"
        yield caption, _ranges(measure, i, j, rows, pens)
    seconds = trace.seconds_per_unit
    if seconds and np.ptp(times := trace.local_times()) >= 2 * DAY:
        start = times[0] - trace.values[0, 0] * seconds
        made = (np.concatenate([np.cumsum(run[:, 0]) for run in own]) for own in runs)
        hours = [
            (t % DAY // HOUR).astype(int) for t in (times, *(start + t * seconds for t in made))
        ]
        for i in list(measure.classes)[:_MOST_BY_HOUR]:
            yield f"The hours of each {trace.names[i]}", _by_hour(measure, i, rows, hours, pens)


def _name(measure: ByClass, column: int, code: int) -> str:
    name = printable(measure.name(column, code))
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def _ranges(
    measure: ByClass, column: int, other: int, rows: Sequence[Floats], pens: Sequence[canvas.Pen]
) -> str:
    codes = measure.largest(column, _MOST_CLASSES)
    axes = Figure(figsize=canvas.SIZE).add_axes((0.28, 0.1, 0.67, 0.87))
    shifts, drawn = (np.arange(len(pens)) - (len(pens) - 1) / 2) * 0.6 / len(pens), []
    for own, pen, shift in zip(rows, pens, shifts, strict=True):
        classes = measure.classes[column].nearest(own[:, column])
        for place, code in enumerate(codes):
            if len(values := own[classes == code, other]):
                ends = np.quantile(values, [0.1, 0.9])
                axes.plot(ends, [place + shift] * 2, color=pen.colour, linewidth=1.2)
                axes.plot(values.mean(), place + shift, "o", color=pen.colour, markersize=3.5)
                drawn += [*ends, values.mean()]
    if min(drawn) > 0 and max(drawn) > 100 * min(drawn):
        axes.set_xscale("log")
    axes.set_ylim(len(codes) - 0.5, -0.5)
    axes.grid(False, axis="y")
    return canvas.svg(axes, y_ticks=dict(enumerate(_name(measure, column, code) for code in codes)))


def _by_hour(
    measure: ByClass,
    column: int,
    rows: Sequence[Floats],
    hours: Sequence[Floats],
    pens: Sequence[canvas.Pen],
) -> str:
    codes = measure.largest(column, _MOST_PANELS)
    titles = [_name(measure, column, code) for code in codes]
    panels = canvas.new_panels(titles, "hour of the day", "share of the class's arrivals")
    for own, at, pen in zip(rows, hours, pens, strict=True):
        classes = measure.classes[column].nearest(own[:, column])
        for axes, code in zip(panels, codes, strict=True):
            counts = np.bincount(at[classes == code], minlength=24)
            canvas.line(axes, np.arange(24) + 0.5, counts / max(counts.sum(), 1), pen)
    panels[-1].set_ylim(bottom=0)
    return canvas.svg(panels[-1], {hour: f"{hour:02}:00" for hour in range(0, 25, 6)}, 3)
