"""The mobility study of the VCAPP paper (Kriege and Buchholz 2016, section 4).

Users move between the buildings of a campus. Each visit has a dwell time, a location and an amount
of traffic. One model is fitted to all users, and then drives 25 of them in a network with a router
of 50 places in each building. The routers' queues are compared with those under the traces.

The paper's traces are from Dartmouth College. These are synthetic, from a process unlike any of
the models: a hidden activity, which changes now and then, sets all three columns.
"""

import argparse
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from phasestream import Model
from phasestream_fitting import Trace, as_trace, fit
from phasestream_fitting.queues import queue_lengths, total_variation

Floats = NDArray[np.float64]
Visits = Callable[[int], Floats]  # a user's number -> rows of dwell, location index and traffic

TRACES, USERS, PLACES = 501, 25, 50
MINUTES = 24 * 60  # of one replication
VISITS = 400  # far more than fit into it
LOAD = 0.4  # of a router, under the traces
# By activity: its buildings, the median dwell in minutes, and the median packets a minute.
ACTIVITIES = (
    (("cafe", "canteen", "gym"), 8.0, 1.0),
    (("biology", "chemistry", "history", "physics"), 12.0, 1.2),
    (("lab", "library", "media"), 18.0, 1.5),
    (("dorm east", "dorm north", "dorm south", "dorm west"), 27.0, 1.8),
)


def campus_trace(random: np.random.Generator) -> Trace:
    """At least 100 visits of each user, as in the paper."""
    visits = []
    for user in range(TRACES):
        activity, appetite = int(random.integers(len(ACTIVITIES))), random.normal()
        for _ in range(random.integers(100, 200)):
            if random.random() < 0.25:  # on to a neighbouring activity
                activity = int(np.clip(activity + random.choice((-1, 1)), 0, len(ACTIVITIES) - 1))
            appetite = 0.8 * appetite + 0.6 * random.normal()
            buildings, minutes, rate = ACTIVITIES[activity]
            dwell = minutes * random.lognormal(0, 0.6)
            traffic = dwell * rate * np.exp(0.8 * appetite)
            visits.append((user, dwell, buildings[random.integers(len(buildings))], traffic))
    names = ("user", "dwell", "location", "traffic")
    table = dict(zip(names, map(np.array, zip(*visits, strict=True)), strict=True))
    return as_trace(table, columns=names[1:], group_by="user")


def trace_visits(trace: Trace, seed: int) -> Visits:
    """Each user follows a trace chosen at random, and starts it again at its end."""
    traces = np.split(trace.values, np.cumsum(trace.group_lengths)[:-1])

    def visits(user: int) -> Floats:
        chosen = np.random.default_rng([seed, user]).integers(len(traces))
        return np.resize(traces[chosen], (VISITS, 3))

    return visits


def model_visits(model: Model, buildings: tuple[str, ...]) -> Visits:
    """Each user has a stream. A model orders its labels to suit its correlations."""
    index = np.array([buildings.index(label) for label in model.columns[1].labels])

    def visits(user: int) -> Floats:
        rows = model.sample(VISITS, seed=1, stream=user)
        rows[:, 1] = index[rows[:, 1].astype(int)]
        return rows

    return visits


def router_lengths(visits: Visits, service_times: Floats, replications: int) -> Floats:
    """For each router, the shares of packets that find 0 … 50 others."""
    random = np.random.default_rng(2)
    counts = np.zeros((len(service_times), PLACES + 1))
    for replication in range(replications):
        users = [visits(replication * USERS + user) for user in range(USERS)]
        starts = np.concatenate([np.cumsum(rows[:, 0]) - rows[:, 0] for rows in users])
        dwells, locations, traffic = np.concatenate(users).T
        for router, service_time in enumerate(service_times):
            # A visit's packets are a Poisson stream over its dwell time.
            here = np.flatnonzero((locations == router) & (starts < MINUTES))
            senders = np.repeat(here, random.poisson(traffic[here]))
            times = np.sort(starts[senders] + dwells[senders] * random.random(len(senders)))
            gaps = np.diff(times[times < MINUTES], prepend=0)
            if len(gaps):
                services = random.exponential(service_time, len(gaps))
                counts[router] += len(gaps) * queue_lengths(gaps, services, PLACES)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100, help="days (default 100)")
    replications = parser.parse_args().replications

    trace = campus_trace(np.random.default_rng(1))
    buildings, (dwells, locations, traffic) = trace.labels[1], trace.values.T
    print(f"{len(dwells):,} synthetic visits of {TRACES} users to {len(buildings)} buildings")
    packet_rates = USERS * np.bincount(locations.astype(int), traffic) / dwells.sum()
    service_times = LOAD / packet_rates

    sources = {"traces again": trace_visits(trace, seed=2)}
    fits = {
        "small VCAPP": fit(trace, kind="vcapp", coupling="series", phases=5, order=(1, 0)),
        "large VCAPP": fit(trace, kind="vcapp", coupling="series", phases=20, order=(5, 0)),
        "default fit": fit(trace),
        "independent": fit(trace, kind="iid"),
    }
    for name, result in fits.items():
        print(f"{name}: {result.model.process}")
        sources[name] = model_visits(result.model, buildings)

    expected = router_lengths(trace_visits(trace, seed=1), service_times, replications)
    found = [router_lengths(visits, service_times, replications) for visits in sources.values()]
    distances = np.array([list(map(total_variation, expected, lengths)) for lengths in found]).T

    print("\nDistance of queue lengths from those under the traces (0: the same, 1: disjoint)")
    print(" " * 12 + "".join(f"{name:>14}" for name in sources))
    for name, row in [*sorted(zip(buildings, distances, strict=True)), ("mean", distances.mean(0))]:
        print(f"{name:12}" + "".join(f"{distance:14.3f}" for distance in row))
    losses = "".join(f"{lengths[:, -1].mean():14.2%}" for lengths in found)
    print(f"{'mean loss':12}{losses}   (traces: {expected[:, -1].mean():.2%})")


if __name__ == "__main__":
    main()
