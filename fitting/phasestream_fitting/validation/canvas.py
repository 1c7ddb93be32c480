"""One small plot as SVG. It holds no text of the user's: titles and legends are the page's."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from matplotlib import style, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from phasestream.arrays import Floats

SIZE = (3.8, 2.8)  # inches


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


def svg(axes: Axes) -> str:
    _set_ticks(axes.xaxis, 5)
    _set_ticks(axes.yaxis, 6)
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
