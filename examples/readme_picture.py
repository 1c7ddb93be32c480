"""Draws the README's picture: a trace, its default fit and independent draws, side by side.

    python examples/readme_picture.py TRACES/bc-paug89-gaps.txt.gz docs/queues.png \
        --credit "Bellcore Ethernet trace BC-pAug89 (Leland, Taqqu, Willinger and Wilson)"
"""

import argparse

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from phasestream_fitting import fit, read_trace
from phasestream_fitting.queues import lengths_in_queues

Floats = NDArray[np.float64]

LOAD, STREAMS, BINS = 0.8, 8, 600
PLACES = [5, 7, 10, 14, 20, 30, 50, 70, 100, 140, 200, 300, 500, 700, 1000]
COLOURS = {"trace": "#111111", "fitted model": "#0072b2", "independent draws": "#d55e00"}


def losses(runs: list[Floats], service_time: float) -> Floats:
    paces = [service_time] * len(PLACES)
    found = [lengths_in_queues(gaps, np.ones(len(gaps)), paces, PLACES) for gaps in runs]
    return np.asarray(np.mean([[lengths[-1] for lengths in run] for run in found], axis=0))


def draw_rate(axes: Axes, name: str, gaps: Floats, duration: float) -> None:
    counts, edges = np.histogram(np.cumsum(gaps), BINS, (0, duration))
    axes.plot(edges[:-1], counts * BINS / duration, color=COLOURS[name], linewidth=0.7)
    axes.text(0.01, 1, name, color=COLOURS[name], weight="bold", transform=axes.transAxes, va="top")
    axes.set_xlim(0, duration)


def draw(runs: dict[str, list[Floats]], credit: str) -> Figure:
    trace = runs["trace"][0]
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    panels = figure.subplot_mosaic([[name, "loss"] for name in runs], width_ratios=(3, 2))
    (top, middle, bottom), loss = (panels[name] for name in runs), panels["loss"]
    for axes in top, middle:
        axes.sharex(bottom)
        axes.sharey(bottom)
        axes.tick_params(labelbottom=False)
    duration = min(each[0].sum() for each in runs.values())
    for name, each in runs.items():
        draw_rate(panels[name], name, each[0], duration)
        lost = losses(each, LOAD * trace.mean())
        loss.loglog(PLACES, lost + 1e-12, color=COLOURS[name], linewidth=2, label=name)
    top.set_ylim(0, 1.15 * top.get_ylim()[1])
    top.set_title("Arrivals", loc="left")
    middle.set_ylabel("packets a second")
    bottom.set_xlabel("seconds")
    loss.set_title(f"Loss in a queue at {LOAD:.0%} load", loc="left")
    loss.set(xlabel="places in the queue", xlim=(PLACES[0], PLACES[-1]), ylim=(1e-4, 0.5))
    loss.xaxis.set_major_formatter("{x:,.0f}")
    loss.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    loss.legend(frameon=False, loc="lower right")
    figure.supxlabel(credit, x=0.01, ha="left", fontsize=7.5, color="#555555", parse_math=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("trace", help="a file of gaps between packets, in seconds")
    parser.add_argument("picture", help="the .png or .svg file to write")
    parser.add_argument("--credit", default="", help="where the trace is from")
    args = parser.parse_args()

    trace = read_trace(args.trace)
    model, gaps = fit(trace).model, trace.values[:, 0]
    random = np.random.default_rng(1)
    runs = {
        "trace": [gaps],
        "fitted model": [model.sample(len(gaps), seed=1, stream=k)[:, 0] for k in range(STREAMS)],
        "independent draws": [random.choice(gaps, len(gaps)) for _ in range(STREAMS)],
    }
    plain = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
    with style.context(["default", plain]):
        draw(runs, args.credit).savefig(args.picture, dpi=130)


if __name__ == "__main__":
    main()
