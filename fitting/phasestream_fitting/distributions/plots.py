"""For each family, its density over the data's histogram, beside a Q-Q plot."""

import math
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phasestream.arrays import Floats
from phasestream.files import atomic_write
from phasestream.marginals.marginal import Marginal
from phasestream_fitting.marginals.ranking import rounding_step
from phasestream_fitting.result import FitError
from phasestream_fitting.validation import canvas

_FORMATS = "png", "svg", "pdf"
_MOST_POINTS = 300
_LONG_TAIL = 20  # the largest value over the median, from which the axes are logarithmic


def plot_format(path: str | os.PathLike[str]) -> str:
    if (form := Path(path).suffix[1:].lower()) not in _FORMATS:
        raise FitError(f"a plot's file must end in .png, .svg or .pdf, and {path} does not")
    return form


def write_plot(
    path: str | os.PathLike[str], values: Floats, label: str, marginals: Mapping[str, Marginal]
) -> None:
    """`marginals` are by their titles."""
    form, ordered = plot_format(path), np.sort(values)
    positive = ordered[ordered > 0]
    is_log = ordered[0] >= 0 and ordered[-1] > _LONG_TAIL * np.median(positive)
    edges = _edges(positive if is_log else ordered, rounding_step(values), is_log)
    with canvas.plain_style():
        lines = math.ceil(len(marginals) / 2)
        figure = Figure(figsize=(12, 2.4 * lines), layout="constrained")
        for place, (title, marginal) in enumerate(marginals.items()):
            density, quantiles = (figure.add_subplot(lines, 4, 2 * place + i) for i in (1, 2))
            _density(density, ordered, edges, marginal, is_log)
            _quantiles(quantiles, ordered, marginal, is_log)
            density.set_title(f"{place + 1}. {title}", loc="left", fontweight="bold")
            density.set_xlabel(label, parse_math=False)
        with atomic_write(path) as file:
            figure.savefig(file, format=form, dpi=110)


def _edges(ordered: Floats, step: float, is_log: bool) -> Floats:
    """Between the steps, so that rounding does not make the bars jagged."""
    count = int(np.clip(2 * len(ordered) ** 0.4, 5, 60))
    low, high = ordered[0] - step / 2, ordered[-1] + step / 2
    edges = (np.geomspace if is_log else np.linspace)(low, high, count + 1)
    return np.unique(low + np.round((edges - low) / step) * step) if step else np.asarray(edges)


def _density(axes: Axes, ordered: Floats, edges: Floats, marginal: Marginal, is_log: bool) -> None:
    scaled = np.log10 if is_log else np.asarray
    heights = np.histogram(ordered, edges)[0] / len(ordered) / np.diff(scaled(edges))
    axes.stairs(heights, edges, fill=True, color="#c8c8c8")
    fine = (np.geomspace if is_log else np.linspace)(edges[0], edges[-1], _MOST_POINTS)
    if step := rounding_step(ordered):
        fine = np.unique(edges[0] + np.round((fine - edges[0]) / step) * step)
    curve = np.diff(marginal.cdf(fine)) / np.diff(scaled(fine))
    canvas.line(axes, (fine[1:] + fine[:-1]) / 2, curve, canvas.model_pen(0))
    axes.set_xscale("log" if is_log else "linear")
    axes.set_ylim(0, 1.3 * heights.max())
    axes.set_ylabel("density of log₁₀" if is_log else "density")


def _quantiles(axes: Axes, ordered: Floats, marginal: Marginal, is_log: bool) -> None:
    """All of both tails, and an even choice from the middle."""
    count = len(ordered)
    near = np.geomspace(1, count, _MOST_POINTS).astype(np.intp) - 1
    ranks = np.union1d(near, count - 1 - near)
    fitted = marginal.icdf((ranks + 0.5) / count)
    ends = ordered[ordered > 0][[0, -1]] if is_log else ordered[[0, -1]]
    axes.plot(ends, ends, color=canvas.INDEPENDENT_PEN.colour, linewidth=1)
    axes.plot(fitted, ordered[ranks], ".", color=canvas.model_pen(0).colour, markersize=4)
    if is_log:
        axes.set_xscale("log", nonpositive="mask")
        axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="the family's quantile", ylabel="the data's")
