"""Hands a fitted Markovian arrival process (MAP) to line-solver, and checks it by simulation.

line-solver solves the MAP/M/1 queue exactly from the two matrices. The same model's streams, run
through Lindley's recursion, must give the same mean wait.

    pip install line-solver
    python examples/map_queue.py [TRACE]
"""

import argparse

import numpy as np
from line_solver.api.qsys import qsys_mapmc
from scipy import stats

import phasestream
from phasestream_fitting import fit
from phasestream_fitting.synthetic import bursty_packets

LOADS, REPLICATIONS, ROWS = (0.3, 0.5, 0.7), 20, 400_000


def simulated_wait(model: phasestream.Model, service_time: float, number: int) -> float:
    gaps = model.sample(ROWS, seed=1, stream=number)[:, 0]
    services = np.random.default_rng(number).exponential(service_time, ROWS)
    walk = np.cumsum(np.append(0, services - gaps))
    waits = walk - np.minimum.accumulate(walk)
    return float(waits[ROWS // 20 :].mean())  # the queue starts empty


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", nargs="?", help="a file of gaps (default: a synthetic trace)")
    trace = parser.parse_args().trace or bursty_packets(20_000, seed=1)[:, 0]
    model = fit(trace, kind="map", method="em", shapes=[1, 2, 2]).model
    assert isinstance(model, phasestream.MarkovianArrivalProcess)

    print(f"Mean wait in a {model.process}/M/1 queue, in mean service times")
    print("load  line-solver  simulation, 95% interval  Poisson arrivals")
    for load in LOADS:
        service_time = load * model.means[0]
        d0, d1 = service_time * model.d0, service_time * model.d1  # rates per mean service time
        exact = qsys_mapmc(d0, d1, mu=1.0, c=1).meanWaitingTime
        waits = [simulated_wait(model, service_time, k) / service_time for k in range(REPLICATIONS)]
        margin = stats.t.ppf(0.975, REPLICATIONS - 1) * stats.sem(waits)
        simulated = f"{np.mean(waits):.3f} +/- {margin:.3f}"
        print(f"{load:4}  {exact:11.3f}  {simulated:>24}  {load / (1 - load):16.3f}")


if __name__ == "__main__":
    main()
