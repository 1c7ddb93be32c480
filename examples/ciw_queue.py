"""A Ciw queue whose arrivals and service times come from a model file, with no server.

python examples/ciw_queue.py [MODEL.json]
"""

import argparse

import ciw

import phasestream
import phasestream_client
from phasestream.bundled import FOLDER
from phasestream_client.ciw import StreamDistribution

LOAD, PLACES = 0.8, 50


def loss(arrivals: object, services: object, customers: int) -> float:
    network = ciw.create_network(
        arrival_distributions=[arrivals],
        service_distributions=[services],
        number_of_servers=[1],
        queue_capacities=[PLACES - 1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(customers, method="Arrive")
    return len(simulation.get_all_records(only=["rejection"])) / customers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default=FOLDER / "bellcore.json", help="gap and size")
    parser.add_argument("--customers", type=int, default=50_000)
    args = parser.parse_args()

    model = phasestream.load(args.model)
    gap, size = model.means
    gaps, sizes = (column.name for column in model.columns)
    # With a server: phasestream_client.connect(address).open("bellcore", seed=1, scale=...)
    stream = phasestream_client.open_local(model, seed=1, scale={gaps: 1 / gap, sizes: LOAD / size})
    arrivals = StreamDistribution(stream, gaps)
    services = StreamDistribution(stream, sizes, by_customer=True)  # from the customer's own row
    print(f"model: {loss(arrivals, services, args.customers):.3%} lost")

    ciw.seed(1)
    arrivals, services = ciw.dists.Exponential(1), ciw.dists.Exponential(1 / LOAD)
    print(f"M/M/1: {loss(arrivals, services, args.customers):.3%} lost")


if __name__ == "__main__":
    main()
