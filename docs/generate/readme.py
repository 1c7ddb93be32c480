"""Draws the README's picture: what a model adds to a replay of its trace, and what it keeps."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from benchmarks.traces import trace_path
from docs.generate.drawing import BLACK, BLUE, GREY, ORANGE, PICTURES, use_style
from phasestream import Model
from phasestream.arrays import Floats
from phasestream.durations import HOUR, WEEK, WEEKDAYS
from phasestream_fitting import StudyResult, fit, read_trace, study
from phasestream_fitting.measures.identities import Recurrence
from phasestream_fitting.measures.queue_simulation import lengths_in_queues

COLOURS = {"trace": BLACK, "model": BLUE, "independent draws": ORANGE}
UTILIZATION, STREAMS = 0.8, 8
BUFFER_SIZES = [5, 7, 10, 14, 20, 30, 50, 70, 100, 140, 200, 300, 500, 700, 1000]
BEDS, LOADS, HIGH_LOAD = 100, (0.8, 0.9, 1.0, 1.1, 1.2, 1.3), 1.3
STUDY_ENDS = "2024-01-29"  # four weeks after the trace begins
CREDIT = (
    "Default fits to hillmaker's short-stay data (Isken), and to BC-pAug89 (Leland et al.) and "
    "EPA-HTTP from the Internet Traffic Archive. The traces shown are the fitted rows."
)


class Fitted(NamedTuple):
    rows: Floats
    model: Model

    def runs(self) -> dict[str, list[Floats]]:
        random, streams = np.random.default_rng(1), range(STREAMS)
        return {
            "trace": [self.rows],
            "model": [self.model.sample(len(self.rows), seed=1, stream=k) for k in streams],
            "independent draws": [random.permuted(self.rows, axis=0) for _ in streams],
        }


def line(name: str) -> dict[str, Any]:
    """The trace's is wider, so that it shows beneath the model's."""
    return {"color": COLOURS[name], "linewidth": 3.5 if name == "trace" else 1.8}


def percent(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")


def weeks(strips: list[Axes], patients: Fitted) -> None:
    """The arrivals in each hour of the trace's third week, and of the model's."""
    rows, model = patients
    start = model.clock.start  # streams start when the trace does

    def show(axes: Axes, gaps: Floats, colour: str, **style: Any) -> None:
        counts = np.histogram(start + np.cumsum(gaps), 2 * WEEK + HOUR * np.arange(169.0))[0]
        axes.plot(np.arange(168) + 0.5, counts, color=colour, **{"linewidth": 0.9, **style})

    show(strips[0], rows[:, 0], BLACK)
    for stream in range(3):
        show(strips[1], model.sample(len(rows), seed=1, stream=stream)[:, 0], BLUE, alpha=0.6)
    show(strips[2], rows[:, 0] / HIGH_LOAD, GREY, linestyle=":")
    show(strips[2], model.sample(len(rows), seed=1, load=HIGH_LOAD)[:, 0], BLUE)
    titles = (
        "A replay gives the weeks that happened",
        "Replications: a model gives as many new weeks as you need",
        f"Other loads: at load {HIGH_LOAD}, days keep their length (dotted: a faster replay)",
    )
    top = max(axes.get_ylim()[1] for axes in strips)
    for axes, title in zip(strips, titles, strict=True):
        axes.set(xlim=(0, 168), ylim=(0, top), xticks=[])
        axes.set_title(title, fontsize=9, pad=2)
    strips[1].set_ylabel("patients an hour")
    strips[2].set_xticks(24 * np.arange(7) + 12, [day[:3] for day in WEEKDAYS])


def time_short_of_beds(rows: Floats) -> float:
    """As a share, for rows of a gap in seconds and a stay in hours."""
    come = np.cumsum(rows[:, 0])
    times, go = np.arange(0, come[-1], HOUR / 4), np.sort(come + HOUR * rows[:, 1])
    return float(np.mean(np.searchsorted(come, times) - np.searchsorted(go, times) > BEDS))


def at_each_load(model: Model, seed: int) -> dict[str, float]:
    return {str(x): time_short_of_beds(model.sample(30_000, seed=seed, load=x)) for x in LOADS}


def error_bars(axes: Axes, replayed: float, result: StudyResult) -> None:
    low, estimate, high = np.transpose([(x.low, x.estimate, x.high) for x in result.values()])
    axes.fill_between(LOADS, low, high, color=BLUE, alpha=0.2, linewidth=0, label="95% interval")
    axes.plot(LOADS, estimate, color=BLUE, linewidth=2, label="model")
    axes.plot([1], [replayed], "o", color=BLACK, label="replay: one number")
    axes.set(xlabel="load", xlim=(LOADS[0], LOADS[-1]), ylim=(0, None))
    axes.set_ylabel(f"time with over {BEDS} beds in use")
    axes.set_title("Error bars: what four weeks of data can tell", fontsize=9, pad=2)
    axes.legend(loc="upper left", reverse=True)
    percent(axes)


def losses(axes: Axes, packets: Fitted) -> None:
    paces = [UTILIZATION * packets.rows[:, 0].mean()] * len(BUFFER_SIZES)
    for name, runs in packets.runs().items():
        found = [lengths_in_queues(r[:, 0], np.ones(len(r)), paces, BUFFER_SIZES) for r in runs]
        lost = np.mean([[lengths[-1] for lengths in run] for run in found], axis=0)
        axes.loglog(BUFFER_SIZES, lost + 1e-12, **line(name))
    axes.set(title="Bursts", xlabel="buffer size", ylabel="packets lost")
    axes.set(xlim=(BUFFER_SIZES[0], BUFFER_SIZES[-1]), ylim=(1e-4, 0.5))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    percent(axes)


def hits(axes: Axes, requests: Fitted) -> None:
    """The identity is the last column."""
    measure = Recurrence(None, requests.rows[:, -1])
    for name, runs in requests.runs().items():
        ratios = np.mean([measure.read(None, rows[:, -1]).reuse for rows in runs], axis=0)
        axes.semilogx(measure.sizes, ratios, **line(name))
    axes.set(title="Who comes back", xlabel="clients in a cache", ylabel="hits", ylim=(0, 1))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    percent(axes)


def stays(axes: Axes, patients: Fitted, labels: tuple[str, ...]) -> None:
    """The stay is the second column, and the type the third. `labels` are the trace's."""
    for place, (name, runs) in enumerate(patients.runs().items()):
        rows = np.concatenate(runs)
        own = patients.model.columns[2].labels if name == "model" else labels
        means = [rows[rows[:, 2] == own.index(label), 1].mean() for label in sorted(labels)]
        axes.bar(np.arange(len(labels)) + (place - 1) / 4, means, 0.25, color=COLOURS[name])
    axes.set_xticks(range(len(labels)), sorted(labels))
    axes.set(title="Rows that make sense", xlabel="type of patient", ylabel="mean stay in hours")


def frame() -> tuple[Figure, list[Axes], list[Axes]]:
    """Above, three strips and a panel beside them; below, three panels."""
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=(4, 3))

    def half(number: int, title: str) -> SubFigure:
        own = figure.add_subfigure(grid[number])
        own.suptitle(title, x=0.005, ha="left", weight="bold", fontsize=11)
        return own

    adds = half(0, "What a model adds to a replay").subplot_mosaic("ad;bd;cd", width_ratios=(2, 1))
    lower = half(1, "What it keeps, and independent draws lose")
    key = [Patch(color=colour, label=name) for name, colour in COLOURS.items()]
    lower.legend(handles=key, loc="upper right", ncols=3, borderpad=0, borderaxespad=0.4)
    figure.supxlabel(CREDIT, x=0.005, ha="left", fontsize=7, color=GREY)
    return figure, [adds[name] for name in "abcd"], list(lower.subplots(1, 3))


def write() -> None:
    use_style()
    unit = trace_path("short-stay-2024.csv.gz")
    reading: dict[str, Any] = {"time": "InRoomTS", "sort": True}
    typed = read_trace(unit, columns=["LOS_hours", "PatType"], **reading)
    early = read_trace(unit, columns=["LOS_hours"], where=[f"InRoomTS<{STUDY_ENDS}"], **reading)
    web = read_trace(trace_path("epa-http.csv.gz"), time="time", columns=[], identity=["client"])
    ethernet = read_trace(trace_path("bc-paug89-gaps.txt.gz"))
    patients, requests, packets = (Fitted(t.values, fit(t).model) for t in (typed, web, ethernet))

    figure, adds, keeps = frame()
    weeks(adds[:3], patients)
    error_bars(adds[3], time_short_of_beds(early.values), study(early, at_each_load))
    losses(keeps[0], packets)
    hits(keeps[1], requests)
    stays(keeps[2], patients, typed.labels[2])
    figure.savefig(PICTURES / "replay.png")
