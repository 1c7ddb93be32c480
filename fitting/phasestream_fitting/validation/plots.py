"""The page's plots: the trace, the mean and band of each model's runs, and independent draws."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from phasestream.arrays import Floats
from phasestream_fitting.measures.readings import Readings
from phasestream_fitting.validation import canvas
from phasestream_fitting.validation.comparison import Comparison

Curve = Callable[[Readings], Floats]  # a curve along the last axis, of one run or of several


def curves(
    axes: Axes,
    comparison: Comparison,
    x: Any,
    curve: Curve,
    *,
    independent: bool = True,
    x_ticks: Mapping[float, str] | None = None,
) -> str:
    if independent:
        canvas.line(
            axes, x, curve(comparison.independent.runs).mean(axis=0), canvas.INDEPENDENT_PEN
        )
    canvas.line(axes, x, curve(comparison.observed), canvas.TRACE_PEN)
    for index, model in enumerate(comparison.models):
        runs, pen = curve(model.runs), canvas.model_pen(index)
        canvas.band(axes, x, runs, pen)
        canvas.line(axes, x, runs.mean(axis=0), pen)
    return canvas.svg(axes, x_ticks)


def _least_on_log_axis(comparison: Comparison, i: int) -> float | None:
    """The least positive value, if the column is best seen on a log axis."""
    values = comparison.observed.quantiles[i]
    positive = values[values > 0]
    wide = values[0] >= 0 and len(positive) and positive[-1] > 100 * positive[0]
    return float(positive[0]) if wide else None


def _value_axes(comparison: Comparison, i: int, label: str, *, log_y: bool) -> Axes:
    least = _least_on_log_axis(comparison, i)
    axes = canvas.new_axes("value", label, log_x=least is not None, log_y=log_y)
    if least is not None:
        axes.set_xlim(least / 1.3, comparison.yardstick.distribution.edges[i][-1])
    return axes


def distribution(comparison: Comparison, i: int) -> str:
    axes = _value_axes(comparison, i, "share up to the value", log_y=False)
    axes.set_ylim(-0.02, 1.02)
    shares = comparison.yardstick.distribution.ranks / comparison.yardstick.rows
    low, high = np.interp([0.001, 0.995], shares, comparison.observed.quantiles[i])
    if axes.get_xscale() == "linear" and high > low:  # the tail has a plot of its own
        axes.set_xlim(low - 0.05 * (high - low), high + 0.2 * (high - low))
    edges = comparison.yardstick.distribution.edges[i]
    return curves(axes, comparison, edges, lambda m: m.cdfs[i], independent=False)


def tail(comparison: Comparison, i: int) -> str:
    axes = _value_axes(comparison, i, "share above the value", log_y=True)
    axes.set_ylim(0.3 / comparison.yardstick.rows, 1.5)
    edges = comparison.yardstick.distribution.edges[i]
    # Off the axis rather than at zero, so that a bounded tail is seen to end.
    return curves(axes, comparison, edges, lambda m: 1 - m.cdfs[i] + 1e-30, independent=False)


def quantiles(comparison: Comparison, i: int) -> str:
    least, observed = _least_on_log_axis(comparison, i), comparison.observed.quantiles[i]
    log = least is not None
    axes = canvas.new_axes("the trace's quantile", "the model's quantile", log_x=log, log_y=log)
    canvas.line(axes, observed, observed, canvas.TRACE_PEN._replace(width=1))
    for index, model in enumerate(comparison.models):
        median = np.median(model.runs.quantiles[:, i], axis=0)
        axes.plot(observed, median, "o", markersize=2.5, color=canvas.model_pen(index).colour)
    if least is not None:
        axes.set_ylim(bottom=max(axes.get_ylim()[0], least / 100))
    return canvas.svg(axes)


def correlation(comparison: Comparison, first: int, second: int) -> str:
    """Lag 0 of two columns stands apart, to the left of the log axis."""
    lags = comparison.yardstick.correlation.bins.lags
    axes = canvas.new_axes("lag (rows)", "correlation", log_x=True)
    axes.set_xlim(0.9, 1.1 * max(lags[-1], 10))
    if first != second:
        axes.set_xlim(left=0.2)
        pens = [canvas.TRACE_PEN, *map(canvas.model_pen, range(len(comparison.models)))]
        sources = [comparison.observed, *(model.runs for model in comparison.models)]
        for pen, source in zip(pens, sources, strict=True):
            value = np.mean(source.correlations[..., 0, first, second])
            axes.plot(0.33, value, "o", color=pen.colour, markersize=2.8 * pen.width)
        axes.axvline(0.6, color="#777777", linewidth=0.6)
        axes.text(0.33, -0.035, "0", transform=axes.get_xaxis_transform(), ha="center", va="top")
    return curves(axes, comparison, lags[1:], lambda m: m.correlations[..., 1:, first, second])


def variance_by_scale(comparison: Comparison, i: int) -> str:
    sizes = comparison.yardstick.blocks.sizes
    axes = canvas.new_axes("time scale (rows)", "variance of the mean", log_x=True, log_y=True)
    observed = comparison.observed.variances[:, i]
    axes.set_ylim(max(min(observed.min(), 1 / sizes[-1]), 1e-3 / sizes[-1]) / 3, 1.5)
    return curves(axes, comparison, sizes, lambda m: m.variances[..., i])


def queue_lengths(comparison: Comparison, q: int) -> str:
    places, rows = comparison.queues[q].places, comparison.yardstick.rows
    axes = canvas.new_axes("customers found on arrival", "share of arrivals", log_y=True)
    least = min(model.runs.lengths[q].mean(axis=0).min() for model in comparison.models)
    least = min(least / 2, comparison.observed.lengths[q].min() / 10)
    bottom = max(least, 0.3 / rows)
    axes.set_ylim(bottom, 1)
    means = [source.runs.lengths[q].mean(axis=0) for source in comparison.sources]
    reach = np.flatnonzero(np.max([*means, comparison.observed.lengths[q]], axis=0) >= bottom)[-1]
    right = min(max(1.3 * reach, 10), places)
    axes.set_xlim(-0.02 * right, 1.02 * right)
    return curves(axes, comparison, np.arange(places + 1), lambda m: m.lengths[q] + 1e-30)
