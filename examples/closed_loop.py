"""How many slots a service for coding agents needs, in an open loop and in a closed one.

    python examples/closed_loop.py agents.json [--agents N] [--hours H]

docs/identities.md has the command that fits agents.json. Both loops get the same visits. In the
closed loop an agent waits for each answer, and then thinks. In the open loop it sends each request
on time, as if the one before had not had to queue; a replayed trace does that.
"""

import argparse
from collections.abc import Generator
from itertools import count

import numpy as np
import simpy

import phasestream
import phasestream_client

LONGEST_WAIT = 60.0  # seconds, for 95% of the requests
Visit = list[tuple[float, float]]  # the think time before each request, and its service time
Process = Generator[simpy.Event, None, None]


def waits(
    model: phasestream.Model, agents: int, hours: float, slots: int, *, closed: bool
) -> float:
    """The 95th percentile, of the requests that were served in that time."""
    env, waited = simpy.Environment(), []
    service = simpy.Resource(env, slots)

    def request(seconds: float) -> Process:
        sent = env.now
        with service.request() as slot:
            yield slot
            waited.append(env.now - sent)
            yield env.timeout(seconds)

    def agent(visit: Visit) -> Process:
        for think, seconds in visit:
            yield env.timeout(think)
            answer = env.process(request(seconds))
            yield answer if closed else env.timeout(seconds)

    def door(stream: phasestream_client.Stream) -> Process:
        names, visit = [column.name for column in stream.model.columns], []
        while True:
            row = dict(zip(names, stream.next_row(), strict=True))
            if row["gap"]:
                yield env.timeout(row["gap"])
            visit.append((row["think"], row["api_s"]))
            if not row["events_left"]:
                env.process(agent(visit))
                visit = []

    with phasestream_client.open_local(model, seed=1, load=agents) as stream:
        env.process(door(stream))
        env.run(until=hours * 3600)
    return float(np.percentile(waited, 95))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("model")
    parser.add_argument("--agents", type=int, default=100, help="open on average, in the long run")
    parser.add_argument("--hours", type=float, default=12)
    args = parser.parse_args()
    model = phasestream.load(args.model).closed_loop()
    busy = model.means[[column.name for column in model.columns].index("api_s")] / model.means[0]
    needed: dict[str, int] = {}
    print("95th percentile of the wait, in seconds\nslots  open loop  closed loop")
    for slots in count(max(int(0.8 * args.agents * busy), 1)):
        found = {
            loop: waits(model, args.agents, args.hours, slots, closed=loop == "closed")
            for loop in ("open", "closed")
        }
        print(f"{slots:5}  {found['open']:9.1f}  {found['closed']:11.1f}")
        needed = {loop: slots for loop, wait in found.items() if wait <= LONGEST_WAIT} | needed
        if len(needed) == len(found):
            break
    print(
        f"To keep it under {LONGEST_WAIT:g} s, the open loop needs {needed['open']} slots and the "
        f"closed loop {needed['closed']}."
    )


if __name__ == "__main__":
    main()
