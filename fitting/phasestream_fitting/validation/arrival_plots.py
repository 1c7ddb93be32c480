"""The page's plots over time: arrivals as they come, by the time of a period, and in windows."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from phasestream.arrays import Floats
from phasestream.durations import WEEKDAYS
from phasestream_fitting.measures.counts import arrival_times, count_shares
from phasestream_fitting.measures.cycles import PARTS, Timetable
from phasestream_fitting.measures.readings import Readings
from phasestream_fitting.measures.runs import independent_run, model_run
from phasestream_fitting.measures.wording import UNKNOWN_UNIT, time_text, time_unit
from phasestream_fitting.validation import canvas, plots
from phasestream_fitting.validation.comparison import INDEPENDENT, Comparison

_MOST_BINS = 400
_CLOCK_WIDTHS = np.array([0.5, 1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10080]) * 60
_ZOOM = 20
_SINGLE_ROWS = 80
_HOURS = {float(hour): f"{hour:02}:00" for hour in range(0, 25, 6)}
_DAYS = {24.0 * day: name[:3] for day, name in enumerate(WEEKDAYS)}

Captioned = tuple[str, str]  # a caption, and the plot as SVG


def against_time(comparison: Comparison) -> Iterator[Captioned]:
    """The whole span, a twentieth of it, and single arrivals."""
    trace = comparison.trace
    runs = [model_run(each.model, trace, 0) for each in comparison.models if each.model]
    runs = [trace.values, *runs, independent_run(trace, 0)]
    times = [arrival_times(rows) for rows in runs]
    span, first = float(times[0][-1]), len(trace.values) // 4
    yield "The whole trace", _binned(comparison, times, 0.0, span)
    if len(trace.values) >= 2 * _ZOOM * _SINGLE_ROWS:
        start = min(float(times[0][first]), span - span / _ZOOM)
        yield "A twentieth of it", _binned(comparison, times, start, span / _ZOOM)
    caption = "Single arrivals" + (f", as tall as their {comparison.work}" * bool(comparison.work))
    yield caption, _single(comparison, runs, times, first)


def _panels(comparison: Comparison, x: str, y: str) -> list[tuple[Axes, canvas.Pen]]:
    """A name that the plot's font may lack, or that is long, is left to the page's legend."""
    names = [
        name if name.isascii() and name.isprintable() and len(name) <= 40 else f"model {i}"
        for i, name in enumerate((model.name for model in comparison.models), 1)
    ]
    pens = [canvas.TRACE_PEN, *map(canvas.model_pen, range(len(names))), canvas.INDEPENDENT_PEN]
    return list(zip(canvas.new_panels(["trace", *names, INDEPENDENT], x, y), pens, strict=True))


def _time_label(unit: str) -> str:
    return "time" if unit == UNKNOWN_UNIT else f"time ({unit})"


def _round_width(least: float, seconds_per_unit: float | None) -> float:
    """Whole hours or days where they suit, since other widths would beat against a daily cycle."""
    widths = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
    if seconds_per_unit and 20 < least * seconds_per_unit < _CLOCK_WIDTHS[-1]:
        widths = _CLOCK_WIDTHS / seconds_per_unit
    return float(widths[widths.searchsorted(least)])


def _binned(comparison: Comparison, times: list[Floats], start: float, length: float) -> str:
    trace = comparison.trace
    unit, size = time_unit(length, trace)
    least = length / np.clip(comparison.yardstick.rows // 4, 10, _MOST_BINS)
    width = _round_width(least, trace.seconds_per_unit)
    edges = start + width * np.arange(length // width + 1)
    panels = _panels(comparison, _time_label(unit), f"arrivals in {time_text(width, trace)}")
    for (axes, pen), own in zip(panels, times, strict=True):
        counts = np.histogram(own, edges)[0]
        axes.stairs(counts, edges / size, fill=True, color=pen.colour, linewidth=0)
    return canvas.svg(panels[-1][0], most_y_ticks=4)


def _single(comparison: Comparison, runs: list[Floats], times: list[Floats], first: int) -> str:
    """From the same row on, for as long as so many rows of the trace usually last."""
    stretches = np.diff(times[0][::_SINGLE_ROWS])
    length = float(np.median(stretches[stretches > 0]) if stretches.any() else times[0][-1])
    unit, size = time_unit(length, comparison.trace)
    work = comparison.yardstick.queues.work if comparison.yardstick.queues else None
    panels = _panels(comparison, _time_label(unit), "arrivals" if work is None else "work")
    for (axes, pen), rows, own in zip(panels, runs, times, strict=True):
        since = own[first:][: 25 * _SINGLE_ROWS] - own[first]
        since = since[since <= length]
        tops = np.ones(len(since)) if work is None else rows[first : first + len(since), work]
        # Events with one stamp stand on each other.
        moments, which = np.unique(since, return_inverse=True)
        axes.vlines(moments / size, 0, np.bincount(which, tops), color=pen.colour, linewidth=0.8)
    panels[-1][0].set_ylim(bottom=0)
    return canvas.svg(panels[-1][0], most_y_ticks=3)


def by_time_of_period(comparison: Comparison, clock: Timetable) -> Iterator[Captioned]:
    """Arrivals, then the number in service for each duration. A week is also folded into a day."""
    subjects = ["Arrivals"]
    subjects += [f"Number in service ({comparison.trace.names[i]})" for i in clock.durations]
    views = {"week": ["day", "week"]}.get(clock.name, [clock.name])
    for part, subject in enumerate(subjects):
        for view in views:
            step = "hour" if view in ("day", "week") else "time"
            yield f"{subject} by {step} of the {view}", _profile(comparison, clock, part, view)


def _profile(comparison: Comparison, clock: Timetable, part: int, view: str) -> str:
    slots = PARTS if view == "week" else 24
    owners = np.arange(PARTS) % 24 if clock.name == "week" != view else None
    owners = np.arange(PARTS) * slots // PARTS if owners is None else owners
    weights = np.eye(slots)[owners] * (clock.exposure * clock.covered)[:, None]
    weights /= np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    x, x_label, per = np.arange(slots) + 0.5, f"time of the {view}", "hour"
    if view not in ("day", "week"):
        unit, size = time_unit(clock.period, comparison.trace)
        x, x_label = x * clock.period / slots / size, f"{x_label} ({unit})"
        per = time_text(clock.period / slots, comparison.trace)
    parts_a_slot = 1 if part or clock.name == "week" else PARTS // slots

    def curve(readings: Readings) -> Floats:
        return np.asarray(readings.timetable[part] @ weights * parts_a_slot)

    axes = canvas.new_axes(x_label, "mean number in service" if part else f"arrivals per {per}")
    axes.update_datalim([(x[0], 0)])
    ticks = {"day": _HOURS, "week": _DAYS}.get(view)
    return plots.curves(axes, comparison, x, curve, x_ticks=ticks)


def count_distribution(comparison: Comparison, scale: int) -> str:
    def curve(readings: Readings) -> Floats:
        return np.cumsum(count_shares(readings.counts[scale]), axis=-1)

    axes = canvas.new_axes("arrivals in a window", "cumulative share of windows")
    observed = curve(comparison.observed)
    reach = min(int(1.2 * observed.searchsorted(0.999)) + 2, len(observed) - 1)
    x = np.unique(np.linspace(0, reach, 200).astype(np.intp))
    axes.set_ylim(-0.02, 1.02)
    return plots.curves(axes, comparison, x, lambda readings: curve(readings)[..., x])
