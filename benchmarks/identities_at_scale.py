"""Fits ten million rows with a million identities, and a tenth of that, each in a fresh process.

    python -m benchmarks.identities_at_scale

It takes about five minutes, so `make bench` leaves it out.
"""

import multiprocessing
import resource
import time

import numpy as np

from benchmarks.results import Figure
from phasestream_fitting import Trace, fit


def _trace(rows: int, *, visits: bool) -> Trace:
    """Visits of ten events each, or independent requests by Zipf's law for objects with sizes."""
    random, count = np.random.default_rng(0), rows // 10
    if visits:
        starts = np.cumsum(random.exponential(10, count))
        times = (starts[:, None] + np.cumsum(random.exponential(30, (count, 10)), axis=1)).ravel()
        order = np.argsort(times)
        columns = (
            np.diff(times[order], prepend=0),
            np.rint(random.lognormal(8, 1, rows)),
            order // 10,
        )
    else:
        sums = np.cumsum(np.arange(1, 1.1 * count) ** -0.8)
        names, sizes = (
            sums.searchsorted(random.random(rows) * sums[-1]),
            random.lognormal(8, 1, len(sums)),
        )
        columns = random.exponential(1, rows), np.rint(sizes)[names], names
    heads = ("gap", "size", "who"), ("s", "", ""), ((), (), ())
    return Trace(np.column_stack(columns), *heads, True, (rows,), identities=("who",))


def _cost(rows: int, visits: bool) -> tuple[float, float]:
    """Processor seconds, and the peak of the memory in GB."""
    trace, began = _trace(rows, visits=visits), time.process_time()
    fit(trace)
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    for visits, name in (False, "objects"), (True, "visits"):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            (tenth, _), (whole, peak) = (pool.apply(_cost, (n, visits)) for n in (10**6, 10**7))
        print(Figure(f"{name}: {whole:.0f} s, over a tenth's time", whole / tenth, at_most=12))
        print(Figure(f"{name}: memory", peak, "GB", at_most=3))
