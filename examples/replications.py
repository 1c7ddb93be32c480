"""A load sweep with replications in worker processes, all served by one server.

Replication k reads stream k at every load, so the loads are compared on common random numbers,
and the results do not depend on which worker ran what.

    phasestream serve &
    python examples/replications.py [--server ADDRESS] [--model NAME]
"""

import argparse
import functools
import multiprocessing

import numpy as np

import phasestream_client

LOADS, REPLICATIONS, ROWS = (0.3, 0.5, 0.7), 10, 200_000
STUDENT_T = 2.262  # the 97.5% quantile, with REPLICATIONS - 1 degrees of freedom


def mean_wait(client: phasestream_client.Client, model: str, load: float, number: int) -> float:
    """In a queue whose service takes one unit of time, by Lindley's recursion."""
    gap = client.model(model).columns[0]
    scale = {gap.name: 1 / (load * gap.mean)}
    with client.open(model, seed=1, stream=number, scale=scale) as stream:
        walk = np.concatenate([[0.0], np.cumsum(1 - stream.take(ROWS)[1:, 0])])
    return float(np.mean(walk - np.minimum.accumulate(walk)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", help="default: PHASESTREAM_SERVER, or 127.0.0.1:50051")
    parser.add_argument("--model", default="bellcore")
    parser.add_argument("--start-method", choices=multiprocessing.get_all_start_methods())
    args = parser.parse_args()

    with phasestream_client.connect(args.server) as client:
        try:
            print(f"{args.model} is a {client.model(args.model).process}")
        except phasestream_client.ClientError as error:
            raise SystemExit(error) from None
        with multiprocessing.get_context(args.start_method).Pool(2) as pool:
            for load in LOADS:
                # A client may be passed to a worker, where it makes a connection of its own.
                replicate = functools.partial(mean_wait, client, args.model, load)
                waits = pool.map(replicate, range(REPLICATIONS))
                margin = STUDENT_T * np.std(waits, ddof=1) / np.sqrt(REPLICATIONS)
                print(f"load {load}: mean wait {np.mean(waits):.3f} +/- {margin:.3f} services")


if __name__ == "__main__":
    main()
