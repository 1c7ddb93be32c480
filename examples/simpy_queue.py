"""A SimPy link with a finite buffer, fed by a served model and by Poisson arrivals.

python examples/simpy_queue.py [--server ADDRESS] [--model NAME]
"""

import argparse
import contextlib
import random
from collections.abc import Callable, Generator

import simpy

import phasestream_client
import phasestream_server

LOAD, PLACES = 0.8, 50


def loss(next_packet: Callable[[], tuple[float, ...]], packets: int) -> float:
    """The share of packets that find the buffer full. A packet is a gap and a sending time."""
    env = simpy.Environment()
    link, lost = simpy.Resource(env), 0

    def send(duration: float) -> Generator[simpy.Event, None, None]:
        with link.request() as turn:
            yield turn
            yield env.timeout(duration)

    def source() -> Generator[simpy.Event, None, None]:
        nonlocal lost
        for _ in range(packets):
            gap, duration = next_packet()
            yield env.timeout(gap)
            if link.count + len(link.queue) < PLACES:
                env.process(send(duration))
            else:
                lost += 1

    env.run(env.process(source()))
    return lost / packets


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", help="default: start one with the bundled models")
    parser.add_argument("--model", default="bellcore", help="with two columns: gap and size")
    parser.add_argument("--packets", type=int, default=200_000)
    args = parser.parse_args()

    with contextlib.ExitStack() as stack:
        address = args.server or stack.enter_context(phasestream_server.background())
        client = stack.enter_context(phasestream_client.connect(address))
        gap, size = client.model(args.model).columns
        # Time is counted in mean gaps, and a size becomes the time that the link needs for it.
        scale = {gap.name: 1 / gap.mean, size.name: LOAD / size.mean}
        stream = client.open(args.model, seed=1, scale=scale)
        print(f"{args.model}: {loss(stream.next_row, args.packets):.3%} lost")

    draw = random.Random(1).expovariate
    print(f"M/M/1: {loss(lambda: (draw(1), draw(1 / LOAD)), args.packets):.3%} lost")


if __name__ == "__main__":
    main()
