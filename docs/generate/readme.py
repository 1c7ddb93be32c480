"""Draws the README's picture: two traces, beside their default fits and independent draws."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from benchmarks.traces import trace_path
from docs.generate.drawing import BLACK, BLUE, GREY, ORANGE, PICTURES, use_style
from phasestream import Model
from phasestream.arrays import Floats
from phasestream.durations import HOUR, WEEK, WEEKDAYS
from phasestream_fitting import fit, read_trace
from phasestream_fitting.measures.queue_simulation import lengths_in_queues

Runs = dict[str, list[Floats]]

COLOURS = {"trace": BLACK, "fitted model": BLUE, "independent draws": ORANGE}
LOAD, STREAMS = 0.8, 8
BUFFER_SIZES = [5, 7, 10, 14, 20, 30, 50, 70, 100, 140, 200, 300, 500, 700, 1000]


def runs_of(rows: Floats, model: Model) -> Runs:
    random = np.random.default_rng(1)
    return {
        "trace": [rows],
        "fitted model": [model.sample(len(rows), seed=1, stream=k) for k in range(STREAMS)],
        "independent draws": [random.permuted(rows, axis=0) for _ in range(STREAMS)],
    }


def arrivals(
    figure: SubFigure, runs: Runs, edges: Floats, unit: float
) -> tuple[Sequence[Axes], Axes]:
    """Three panels of arrivals for each `unit` of time, and an empty one beside them."""
    panels = figure.subplot_mosaic([[name, "effect"] for name in runs], width_ratios=(3, 2))
    left = [panels[name] for name in runs]
    for axes, (name, each) in zip(left, runs.items(), strict=True):
        rates = np.histogram(np.cumsum(each[0][:, 0]), edges)[0] * unit / np.diff(edges)
        axes.plot(edges[:-1] - edges[0], rates, color=COLOURS[name], linewidth=0.7)
        axes.text(
            0.01, 1, name, color=COLOURS[name], weight="bold", transform=axes.transAxes, va="top"
        )
        axes.sharex(left[0])
        axes.sharey(left[0])
        axes.tick_params(labelbottom=axes is left[-1])
    left[0].set(xlim=(0, edges[-1] - edges[0]), ylim=(0, 1.2 * left[0].get_ylim()[1]))
    return left, panels["effect"]


def bursts(figure: SubFigure, runs: Runs) -> None:
    duration = min(each[0][:, 0].sum() for each in runs.values())
    (top, middle, bottom), loss = arrivals(figure, runs, np.linspace(0, duration, 601), 1)
    top.set_title("Bursts: packets on an Ethernet")
    middle.set_ylabel("packets a second")
    bottom.set_xlabel("seconds")
    paces = [LOAD * runs["trace"][0][:, 0].mean()] * len(BUFFER_SIZES)
    for name, each in runs.items():
        found = [lengths_in_queues(r[:, 0], np.ones(len(r)), paces, BUFFER_SIZES) for r in each]
        lost = np.mean([[lengths[-1] for lengths in run] for run in found], axis=0)
        loss.loglog(BUFFER_SIZES, lost + 1e-12, color=COLOURS[name], linewidth=2)
    loss.set(title=f"Packets lost in a queue at {LOAD:.0%} load", xlabel="buffer size")
    loss.set(xlim=(BUFFER_SIZES[0], BUFFER_SIZES[-1]), ylim=(1e-4, 0.5))
    loss.xaxis.set_major_formatter("{x:,.0f}")
    loss.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")


def beds_in_use(rows: Floats) -> Floats:
    """At each quarter of an hour, for rows of a gap in seconds and a stay in hours."""
    come = np.cumsum(rows[:, 0])
    times, go = np.arange(0, come[-1], HOUR / 4), np.sort(come + HOUR * rows[:, 1])
    return np.asarray(np.searchsorted(come, times) - np.searchsorted(go, times), float)


def cycle(figure: SubFigure, runs: Runs, monday: float) -> None:
    """`monday` is the time from the runs' start to the week that is shown."""
    (top, middle, bottom), beds = arrivals(figure, runs, monday + HOUR * np.arange(169.0), HOUR)
    top.set_title("A daily cycle: patients at a short-stay unit")
    middle.set_ylabel("patients an hour")
    bottom.set_xticks((np.arange(7) + 0.5) * WEEK / 7, [day[:3] for day in WEEKDAYS])
    sizes = np.arange(131)
    for name, each in runs.items():
        used = np.sort(np.concatenate([beds_in_use(rows) for rows in each]))
        above = 1 - np.searchsorted(used, sizes, "right") / len(used)
        beds.semilogy(sizes, above + 1e-12, color=COLOURS[name], linewidth=2)
    beds.set(title="Share of the time with too few beds", xlabel="beds")
    beds.set(xlim=(0, sizes[-1]), ylim=(1e-3, 1))
    beds.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")


def draw(packets: Runs, patients: Runs, monday: float) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    grid = figure.add_gridspec(2)
    upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    bursts(upper, packets)
    cycle(lower, patients, monday)
    credit = (
        "Traces: Bellcore BC-pAug89 (Leland, Taqqu, Willinger and Wilson); hillmaker's example "
        "data (Isken). Each model was fitted to the trace shown."
    )
    figure.supxlabel(credit, x=0.01, ha="left", fontsize=7.5, color=GREY)
    return figure


def write() -> None:
    use_style()
    packets = read_trace(trace_path("bc-paug89-gaps.txt.gz"))
    stays = trace_path("short-stay-2024.csv.gz")
    patients = read_trace(stays, time="InRoomTS", columns=["LOS_hours"], sort=True)
    model = fit(patients).model
    monday = 2 * WEEK - getattr(model, "start", 0.0)  # its streams start when the trace does
    runs = runs_of(packets.values, fit(packets).model), runs_of(patients.values, model)
    draw(*runs, monday).savefig(PICTURES / "queues.png")
