"""Classes and relations: the fit of a wide and long table, and what they add to a row's cost."""

import sys
import time
from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from benchmarks.clock import ROWS, drawing
from benchmarks.reading import run
from benchmarks.results import Comparison, Figure, best_seconds, require
from benchmarks.traces import trace_path
from phasestream import ClassModel
from phasestream_fitting import Trace, fit, read_trace
from phasestream_fitting.automatic.fitter import fit_process
from phasestream_fitting.options import FitOptions
from phasestream_fitting.result import silent

TABLES: dict[str, dict[str, object]] = {
    "short-stay-2024.csv.gz": {
        "time": "InRoomTS",
        "columns": ["PatType", "LOS_hours"],
        "sort": True,
    },
    "epa-http.csv.gz": {"time": "time", "columns": ["status", "bytes"]},
}


def charging_log(rows: int) -> Trace:
    """Ten columns. A slow swing drives the rate, the kind of car and the energy."""
    random = np.random.default_rng(1)
    swing = lfilter([0.14], [1, -0.99], random.standard_normal(rows))
    station = random.integers(1000, size=rows)
    car = np.digitize(swing + random.standard_normal(rows), [-1.5, -0.5, 0.5, 1.5])
    status = random.choice([200, 304, 404], rows, p=[0.85, 0.1, 0.05])
    scale = random.normal(0, 0.5, 1000)[station] + 0.2 * car + 0.3 * swing
    kwh = np.round(random.lognormal(2 + scale, 0.5), 2) * (status != 304)
    plugged = np.round(random.lognormal(5 + 0.1 * car, 0.6))
    columns = {
        "gap": np.round(random.exponential(0.05 * np.exp(-0.5 * swing)), 6),
        "kwh": kwh,
        "station": station,
        "site": station // 50,
        "car": car,
        "status": status,
        "plugged": plugged,
        "charging": np.round(plugged * random.beta(4, 2, rows)),
        "price": np.round(0.31 * kwh + 1, 2),
        "distance": np.round(random.gamma(2, 8, rows), 1),
    }
    counts = {"station": 1000, "site": 20, "car": 5}
    labels = [tuple(f"{name}{i}" for i in range(counts.get(name, 0))) for name in columns]
    values, units = np.column_stack(list(columns.values())), ("s", *[""] * 9)
    return Trace(values, tuple(columns), units, tuple(labels), True, (rows,))


def fit_columns(count: int) -> None:
    """In a process of its own, whose memory is watched."""
    trace = charging_log(1_000_000).of_columns(range(count))
    start = time.process_time()
    fit(trace)
    print(time.process_time() - start)


def measure() -> Iterator[Comparison | Figure]:
    run("-c", "import benchmarks.classes as b; b.fit(b.charging_log(20_000))")  # compiles
    (_, _, two), (_, megabytes, ten) = (run("-m", __name__, str(count)) for count in (2, 10))
    work = "fit a million rows of ten columns, one with 1,000 labels"
    yield Comparison(work, "two of the columns", float(ten), float(two), 0.13, aim=0.2)
    yield Figure("its peak memory", megabytes, "MB", at_most=2000)
    for name, reading in TABLES.items():
        trace = read_trace(trace_path(name), **reading)  # type: ignore[arg-type]
        model, plain = fit(trace).model, fit_process(trace, FitOptions(), silent).model
        require(isinstance(model, ClassModel), "the default fit has classes")
        times = best_seconds(drawing(model), drawing(plain), repeats=9, clock=time.thread_time)
        peer = "the same columns without classes"
        yield Comparison(
            f"a row of {name} by class", peer, times[0], times[1], 0.45, ROWS, aim=0.67
        )


if __name__ == "__main__":
    fit_columns(int(sys.argv[1]))
