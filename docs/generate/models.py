"""Draws the pictures of docs/models.md, from the models in that page's own examples."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

import phasestream as ps
from docs.generate.drawing import BLACK, BLUE, GREEN, GREY, ORANGE, PICTURES, use_style

PAGE = PICTURES.parent / "models.md"
UTILIZATION, ROWS, HOUR = 0.7, 2_000_000, 3600


def examples() -> dict[str, Any]:
    names: dict[str, Any] = {}
    for block in re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S):
        exec(block, names)
    return names


def mean_wait(model: ps.Model) -> float:
    """In service times, with one server and the same service time for all."""
    walk = np.cumsum(1 - model.sample(ROWS, seed=1)[:, 0] / (UTILIZATION * model.means[0]))
    return float(np.mean(walk - np.minimum.accumulate(np.minimum(walk, 0))))


def kinds(models: dict[str, Any]) -> Figure:
    tide = ps.Clock([0.4, 0.7, 1.3, 1.6, 1.3, 0.7], period=1500, inner=models["independent"])
    shown = {
        "independent draws": models["independent"],
        "Gaussian-driven": models["long_memory"],
        "Markovian arrivals": models["mmpp"],
        "hidden regimes": models["regimes"],
        "batches": models["batches"],
        "a clock with a period of 1,500 s": tide,
    }
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(len(shown), 3, sharex="col", sharey="col", width_ratios=(5, 2, 2))
    lags = np.unique(np.geomspace(1, 3000, 120).astype(int))
    for (name, model), (counts, memory, wait) in zip(shown.items(), panels, strict=True):
        times = np.cumsum(model.sample(20_000, seed=3)[:, 0]) / model.means[0]
        heights, edges = np.histogram(times, 225, (0, 4500))
        counts.stairs(heights, edges, fill=True, color=BLUE)
        counts.text(0.01, 1, name, weight="bold", transform=counts.transAxes, va="top")
        memory.axhline(0, color=GREY, linewidth=0.5)
        memory.semilogx(lags, model.correlations(lags)[:, 0, 0], color=BLUE)
        value = mean_wait(model)
        wait.bar_label(wait.barh(0, value, 0.4, color=ORANGE), [f"{value:.1f}"], padding=3)
        wait.set(ylim=(-0.6, 0.6), yticks=[])
    panels[0, 0].set(title="Arrivals in each 20 s, at one a second", xlim=(0, 4500), ylim=(0, 105))
    panels[0, 1].set_title("Autocorrelation of gaps")
    panels[0, 1].xaxis.set_major_formatter("{x:,.0f}")
    title = f"Mean wait, {UTILIZATION:.0%} busy"
    panels[0, 2].set(title=title, xlim=(0, 1.25 * wait.get_xlim()[1]))
    for axes, label in zip(panels[-1], ("seconds", "lag", "service times"), strict=True):
        axes.set_xlabel(label)
    return figure


def couplings(models: dict[str, Any]) -> Figure:
    marginal, base = models["marginal"], ps.Varma(ar=[0.93])

    def rows(column: ps.Column) -> Any:
        return ps.GaussianModel([column], base).sample(200, seed=4)[:, 0]

    scores = rows(ps.Column("score", ps.Normal(0, 1)))
    border = special.ndtri(marginal.probabilities[0])
    colours = np.where(scores > border, ORANGE, BLUE)
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    panels = figure.subplots(3, 2, sharex="col", width_ratios=(3, 1))
    panels[0, 0].plot(scores, color=BLACK, linewidth=1)
    panels[0, 0].axhline(border, color=ORANGE, linewidth=0.8, linestyle="--")
    panels[0, 0].text(200, border, " top 20%", color=ORANGE, va="bottom")
    panels[0, 0].set(title="The base", ylabel="normal value", xlim=(-2, 222))
    panels[0, 1].set_visible(False)
    titles = {
        "inversion": "Inversion: each gap has the rank of its normal value",
        "series": "Series: the top 20% pick the slow Erlang branch",
    }
    for (values, scatter), (coupling, title) in zip(panels[1:], titles.items(), strict=True):
        gaps = rows(ps.Column("gap", marginal, coupling))  # type: ignore[arg-type]
        values.bar(range(len(gaps)), gaps, 0.8, color=colours)
        values.set(title=title, ylabel="gap (s)", ylim=(0, 9))
        scatter.scatter(scores, gaps, 5, colours)
        scatter.set(ylabel="gap (s)", ylim=(0, 9))
    panels[2, 0].set_xlabel("row")
    panels[2, 1].set_xlabel("normal value")
    return figure


def regimes(models: dict[str, Any]) -> Figure:
    rows = models["regimes"].sample(150, seed=2)
    states = np.digitize(rows[:, 1], [80, 1000])  # in this model the size gives the state away
    figure = Figure(figsize=(9, 3), layout="constrained")
    panels = figure.subplots(2, sharex=True)
    for state, name, colour in (1, "idle", GREY), (2, "data", BLUE), (0, "acknowledgement", GREEN):
        for axes, values in zip(panels, rows.T, strict=True):
            axes.bar(
                np.flatnonzero(states == state), values[states == state], color=colour, label=name
            )
    panels[0].set_ylabel("gap (s)")
    panels[1].set(ylabel="size (bytes)", xlabel="row", xlim=(-1, 150))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper left", ncols=3)
    return figure


def clock(models: dict[str, Any]) -> Figure:
    shop, hours = models["shop"], np.linspace(0, 24, 289)
    expected = np.append(0, np.cumsum(shop.expected_counts(HOUR * hours)))
    events = np.cumsum(shop.sample(200, seed=5)[:, 0]) / HOUR
    events = events[events < 24]
    inner = np.interp(events, hours, expected)
    figure = Figure(figsize=(9, 4), layout="constrained")
    rate, change = figure.subplots(2, sharex=True, height_ratios=(1, 3))
    rate.stairs(12 * np.diff(expected), hours, fill=True, color=GREY)
    rate.set(title="The rate", ylabel="events an hour")
    change.plot(hours, expected, color=BLACK)
    change.hlines(inner, 0, events, color=BLUE, linewidth=0.4)
    change.vlines(events, 0, inner, color=ORANGE, linewidth=0.4)
    change.plot(0 * inner, inner, ">", color=BLUE, markersize=4, clip_on=False)
    change.plot(events, 0 * events, "^", color=ORANGE, markersize=4, clip_on=False)
    change.set_title("Its running total takes each inner event (blue) to a time of day (orange)")
    change.set(ylabel="the inner model's time, in mean gaps", xlabel="time of day")
    change.set(xlim=(0, 24), ylim=(0, None), xticks=range(0, 25, 3))
    change.xaxis.set_major_formatter("{x:02.0f}:00")
    return figure


def write(folder: Path = PICTURES) -> None:
    use_style()
    models = examples()
    for draw in kinds, couplings, regimes, clock:
        draw(models).savefig(folder / f"{draw.__name__}.png")
