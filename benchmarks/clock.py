"""What a clock adds to the cost of a row, and a clock beside sim-tools' thinning."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from sim_tools.time_dependent import NSPPThinning

from benchmarks.results import Comparison, best_seconds, require
from benchmarks.traces import OPTIONS, trace_path
from phasestream import Clock, Model
from phasestream.arrays import Floats
from phasestream_fitting import fit, read_trace

ROWS, PEER_ROWS = 2_000_000, 20_000
HOUR = 3600.0


def drawing(model: Model) -> Callable[[], Floats]:
    sampler = model.sampler(1)
    return lambda: sampler.take(ROWS)


def added_cost(work: str, clock: Clock) -> Comparison:
    ours, inner = best_seconds(
        drawing(clock), drawing(clock.inner), repeats=15, clock=time.thread_time
    )
    return Comparison(work, "its inner model alone", ours, inner, 0.4, ROWS, aim=0.67)


def thinning(clock: Clock) -> Comparison:
    table = pd.DataFrame({"t": HOUR * np.arange(168), "mean_iat": HOUR / clock.rates})
    arrivals = NSPPThinning(table, random_seed1=1, random_seed2=2)

    def peer() -> float:
        now = 0.0
        for _ in range(PEER_ROWS):
            now += arrivals.sample(now)
        return now / PEER_ROWS

    means = [peer(), drawing(clock)().mean()]
    require(np.allclose(means, clock.means[0], rtol=0.05), "the mean gap")
    ours, theirs = best_seconds(drawing(clock), peer, clock=time.thread_time)
    work = "Poisson arrivals at hourly rates"
    return Comparison(work, "sim-tools' NSPPThinning", ours, theirs * ROWS / PEER_ROWS, 100, ROWS)


def default_clock(name: str) -> Clock:
    model = fit(read_trace(trace_path(name), **OPTIONS[name])).model
    while not isinstance(model, Clock):  # classes may lie around it
        model = model.inner  # type: ignore[attr-defined]
    return model


def measure() -> Iterator[Comparison]:
    fitted = default_clock("short-stay-2024.csv.gz")
    hourly = Clock(fitted.expected_counts(HOUR * np.arange(169)), period="week", per="h")
    yield added_cost("Poisson arrivals at hourly rates", hourly)
    yield added_cost("the short-stay model's rates alone", replace(fitted, follow=()))
    yield added_cost("the short-stay model, whose stays follow the hour too", fitted)
    yield added_cost("the NASA model, with shifts", default_clock("NASA-iPSC-1993-3.1-cln.swf.gz"))
    yield thinning(hourly)
