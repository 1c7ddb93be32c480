"""The beds in use in a hospital's short-stay unit, simulated in SimPy from three kinds of input.

python examples/short_stay.py short-stay-2024.csv.gz [--beds N] [--weeks N] [--plot beds.png]

The trace is the example data of hillmaker (Mark Isken, MIT licence). The inputs are the trace
itself, phasestream's default fit, and Poisson arrivals by sim-tools' thinning, at each hour of the
week's mean rate, with independent patients. The beds are counted for each type of patient too.
"""

import argparse
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import simpy
from matplotlib.figure import Figure
from sim_tools.time_dependent import NSPPThinning

import phasestream
import phasestream_client
import phasestream_fitting
from phasestream.arrays import Floats
from phasestream.naming import in_words

WEEK = 168  # hours, the unit of all times here; time 0 is a Monday 00:00
Patients = Iterable[tuple[float, ...]]  # the gap before each, the type, and the stay


class Outcome(NamedTuple):
    beds: Floats  # in use, as [week, hour, minute]
    by_type: Floats  # the mean in use, as [type, hour]
    waited: float  # the share of patients who found no bed free


def simulate(patients: Patients, types: int, beds: int, weeks: int) -> Outcome:
    env = simpy.Environment()
    unit = simpy.Resource(env, beds)
    changes, waits = np.zeros((types, weeks * WEEK * 60 + 1), np.int16), []

    def patient(kind: int, stay: float) -> Generator[simpy.Event, None, None]:
        waits.append(unit.count == beds)
        with unit.request() as bed:
            yield bed
            changes[kind, round(env.now * 60)] += 1
            yield env.timeout(stay)
            changes[kind, round(env.now * 60)] -= 1

    def door() -> Generator[simpy.Event, None, None]:
        for gap, kind, stay in patients:
            yield env.timeout(gap)
            env.process(patient(int(kind), stay))

    env.process(door())
    env.run(until=weeks * WEEK)
    used = np.cumsum(changes[:, :-1], axis=1).reshape(types, weeks, WEEK, 60)
    return Outcome(used.sum(axis=0), used.mean(axis=(1, 3)), float(np.mean(waits)))


def modelled(model: phasestream.Model) -> Iterator[tuple[float, ...]]:
    with phasestream_client.open_local(model, seed=1, start="Mon 00:00") as stream:
        while True:
            seconds, kind, stay = stream.next_row()
            yield seconds / 3600, kind, stay


def thinned(times: Floats, patients: Floats, weeks: int) -> Iterator[tuple[float, ...]]:
    counts = np.bincount((times % WEEK).astype(int), minlength=WEEK)
    table = pd.DataFrame({"t": np.arange(WEEK), "mean_iat": weeks / np.maximum(counts, 1e-9)})
    arrivals = NSPPThinning(table, random_seed1=1, random_seed2=2)
    random, now = np.random.default_rng(3), 0.0
    while True:
        gap = arrivals.sample(now)
        now += gap
        yield gap, *patients[random.integers(len(patients))]


def plot(outcomes: dict[str, Outcome], types: Sequence[str], path: str) -> None:
    figure = Figure(figsize=(9, 7), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=(5, 2))
    whole, parts = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    means, peaks = whole.subplots(2, sharex=True, sharey=True)
    panels = parts.subplots(1, len(types), sharex=True)
    pens = ("0.7", 4.0), ("#0072b2", 1.4), ("#d55e00", 1.0)
    for (name, outcome), (colour, width) in zip(outcomes.items(), pens, strict=True):
        hours, beds = np.arange(WEEK) + 0.5, outcome.beds
        means.plot(hours, beds.mean(axis=(0, 2)), color=colour, linewidth=width, label=name)
        peaks.plot(hours, np.quantile(beds, 0.95, axis=(0, 2)), color=colour, linewidth=width)
        for axes, own in zip(panels, outcome.by_type, strict=True):
            axes.plot(
                hours[:24], own.reshape(7, 24)[:5].mean(axis=0), color=colour, linewidth=width
            )
    means.set(ylabel="mean beds in use", xlim=(0, WEEK), ylim=(0, 135))
    means.legend(frameon=False)
    peaks.set(ylabel="95th percentile")
    peaks.set_xticks(np.arange(0, WEEK, 24), ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
    for axes, name in zip(panels, types, strict=True):
        axes.set(title=name, xlim=(0, 24), ylim=(0, None), xticks=(0, 6, 12, 18, 24))
    panels[0].set(ylabel="mean beds in use")
    parts.supxlabel("hour of a working day, by type of patient", fontsize="medium")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace")
    parser.add_argument("--beds", type=int, default=200, help="default: enough for all")
    parser.add_argument("--weeks", type=int, default=390, help="simulated from each model")
    parser.add_argument("--plot", metavar="FILE", default="beds.png")
    args = parser.parse_args()

    trace = phasestream_fitting.read_trace(
        args.trace, time="InRoomTS", columns=["PatType", "LOS_hours"], sort=True
    )
    times = trace.local_times() / 3600 + 3 * 24  # 1970 began on a Thursday
    times -= times[0] // WEEK * WEEK
    weeks, types = int(times[-1] // WEEK), trace.labels[1]
    times, patients = times[times < weeks * WEEK], trace.values[times < weeks * WEEK, 1:]
    model = phasestream_fitting.fit(trace).model
    replay = np.column_stack([np.diff(times, prepend=0), patients]).tolist()
    outcomes = {
        "trace": simulate(replay, len(types), args.beds, weeks),
        "phasestream": simulate(modelled(model), len(types), args.beds, args.weeks),
        "Poisson": simulate(thinned(times, patients, weeks), len(types), args.beds, args.weeks),
    }
    print(f"The model is {in_words(model)}.")
    print(f"{'beds in use':<12}{'mean':>7}{'99th percentile':>17}{'worst hour':>12}{'waited':>8}")
    for name, (beds, _, waited) in outcomes.items():
        worst = np.abs(beds.mean(axis=(0, 2)) - outcomes["trace"].beds.mean(axis=(0, 2))).max()
        high = np.quantile(beds, 0.99)
        print(f"{name:<12}{beds.mean():7.1f}{high:17.0f}{worst:12.1f}{waited:8.1%}")
    print(f"\n{'busiest hour':<12}" + "".join(f"{name:>7}" for name in types))
    for name, outcome in outcomes.items():
        print(f"{name:<12}" + "".join(f"{most:7.1f}" for most in outcome.by_type.max(axis=1)))
    plot(outcomes, types, args.plot)


if __name__ == "__main__":
    main()
