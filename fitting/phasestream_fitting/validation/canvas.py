"""One small plot as SVG. Its caption and legend are the page's."""

import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from matplotlib import style, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from phasestream.arrays import Floats

SIZE = (3.8, 2.8)  # inches
_PANEL = 0.95  # the height of one of several panels


class Pen(NamedTuple):
    colour: str
    dashes: tuple[float, ...] = ()
    width: float = 1.5


TRACE_PEN = Pen("#111111", width=2.8)
INDEPENDENT_PEN = Pen("#808080", (3.0, 2.0))
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito
_DASHES = ((), (6.0, 1.5), (1.0, 1.5))
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "phasestream",
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0.02,
    "grid.color": "#ececec",
}


def model_pen(index: int) -> Pen:
    turn, colour = divmod(index, len(_COLOURS))
    return Pen(_COLOURS[colour], _DASHES[turn % len(_DASHES)])


@contextmanager
def plain_style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says."""
    with style.context(["default", _STYLE]):
        yield


def new_axes(x_label: str, y_label: str, *, log_x: bool = False, log_y: bool = False) -> Axes:
    axes = Figure(figsize=SIZE).add_axes((0.19, 0.16, 0.76, 0.78))
    axes.set_xlabel(x_label)
    axes.set_ylabel(y_label)
    if log_x:
        axes.set_xscale("log", nonpositive="mask")
    if log_y:
        axes.set_yscale("log", nonpositive="mask")
    return axes


def new_panels(titles: Sequence[str], x_label: str, y_label: str) -> list[Axes]:
    """Low plots one above the other, on the same scales."""
    height = 0.5 + _PANEL * len(titles)
    figure = Figure(figsize=(SIZE[0], height))
    margins = {"left": 0.19, "right": 0.95, "bottom": 0.45 / height, "top": 1 - 0.2 / height}
    grid = figure.add_gridspec(len(titles), hspace=0.35, **margins)  # type: ignore[arg-type]
    panels = list(grid.subplots(sharex=True, sharey=True, squeeze=False)[:, 0])
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, loc="left", fontsize=9, pad=2, parse_math=False)
    panels[-1].set_xlabel(x_label)
    figure.supylabel(y_label, fontsize=9)
    return panels


def line(axes: Axes, x: Any, y: Floats, pen: Pen) -> None:
    dashes = (0, pen.dashes) if pen.dashes else "-"
    marker = "o" if len(y) == 1 else None
    axes.plot(x, y, color=pen.colour, linewidth=pen.width, marker=marker, linestyle=dashes)


def band(axes: Axes, x: Any, runs: Floats, pen: Pen) -> None:
    """Where nine in ten runs lie."""
    low, high = np.quantile(runs, [0.05, 0.95], axis=0)
    if axes.get_yscale() == "log":
        low, high = (np.maximum(edge, axes.get_ylim()[0] / 2) for edge in (low, high))
    axes.fill_between(x, low, high, color=pen.colour, alpha=0.15, linewidth=0)


def svg(
    axes: Axes,
    x_ticks: Mapping[float, str] | None = None,
    most_y_ticks: int = 6,
    y_ticks: Mapping[int, str] | None = None,
) -> str:
    _set_ticks(axes.xaxis, 5)
    _set_ticks(axes.yaxis, most_y_ticks)
    if x_ticks:
        axes.set_xticks(list(x_ticks), list(x_ticks.values()))
    if y_ticks:
        axes.set_yticks(list(y_ticks), list(y_ticks.values()), parse_math=False)
    text = io.StringIO()
    figure = axes.get_figure(root=True)
    assert figure is not None
    metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    figure.savefig(text, format="svg", metadata=metadata)
    markup = text.getvalue()
    return re.sub(
        r"\s+", " ", re.sub(r"(?<= )(-?\d+\.\d\d)\d+(?= )", r"\1", markup[markup.index("<svg") :])
    )


def _set_ticks(axis: Axis, most: int) -> None:
    """Plain text, which needs no typesetting."""
    low, high = axis.get_view_interval()
    axis.set_minor_locator(ticker.NullLocator())
    if axis.get_scale() == "log" and high > 8 * low:
        steps = (1.0,) if high > 150 * low else (1.0, 3.0)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=most + 2))
        axis.set_major_formatter(lambda value, _: _power(value))
    else:
        axis.set_major_locator(ticker.MaxNLocator(most - 1, steps=[1, 2, 5, 10]))
        formatter = ticker.ScalarFormatter()
        formatter.set_powerlimits((-3, 5))
        axis.set_major_formatter(formatter)


def _power(value: float) -> str:
    if 0.0009 < value < 9000:
        return f"{value:g}"
    exponent = math.floor(math.log10(value) + 1e-9)
    lead = f"{value / 10.0**exponent:.0f}"
    return f"{'' if lead == '1' else lead + '·'}10{str(exponent).translate(_SUPERSCRIPTS)}"
