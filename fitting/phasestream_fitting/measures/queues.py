"""The queues that a trace and generated rows feed, and how differently they fill."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.measures.measure import Measure, Reading, Runs, stacked
from phasestream_fitting.measures.queue_simulation import lengths_in_queues, lengths_with_servers
from phasestream_fitting.measures.runs import SEED
from phasestream_fitting.trace import Trace

# A service time is in proportion to the event's work, the same for all, or exponential with a
# mean in proportion to the work.
Service = Literal["work", "deterministic", "exponential"]


class Queue(NamedTuple):
    """First come, first served. An arrival that finds the buffer full is lost."""

    load: float  # that the trace offers to each server
    places: int  # the buffer size, with those in service
    service: Service = "work"
    servers: int = 1

    def __str__(self) -> str:
        service = "service by work" if self.service == "work" else f"{self.service} service"
        servers = f"{self.servers} servers, " * (self.servers > 1)
        return f"load {self.load}, {servers}buffer size {self.places}, {service}"


STANDARD_QUEUES = (Queue(0.5, 10), Queue(0.8, 10), Queue(0.5, 50), Queue(0.8, 50), Queue(0.8, 500))
ALL_QUEUES = (
    *STANDARD_QUEUES,
    *(Queue(load, 10, "deterministic") for load in (0.5, 0.8)),  # Kriege and Buchholz 2011, §5
    *(Queue(load, 50, "exponential") for load in (0.5, 0.8)),  # Kriege and Buchholz 2016, §4
    Queue(0.8, 50, servers=4),
    Queue(0.8, 32, servers=32),  # nobody waits, as for beds or lines
)


def work_columns(trace: Trace) -> list[int]:
    """The columns after the gap that can stand for an event's work."""
    values = trace.values
    numeric = (i for i in range(1, values.shape[1]) if not trace.labels[i])
    return [i for i in numeric if values[:, i].min() >= 0 and values[:, i].max() > 0]


class Queues(Measure):
    """Reads the shares of arrivals that find 0 … `places` customers; the last is the loss.

    Groups arrive one after another. The overall distance is the mean over the standard five
    where the list begins with them, and else over all.
    """

    def __init__(self, trace: Trace, queues: Sequence[Queue]) -> None:
        super().__init__(trace)
        self.work = next(iter(work_columns(trace)), None)  # None: all bring the same work
        standard = tuple(queues[: len(STANDARD_QUEUES)]) == STANDARD_QUEUES
        if self.work is None:
            queues = [
                q._replace(service="deterministic") if q.service == "work" else q for q in queues
            ]
        self.queues = list(dict.fromkeys(queues))
        self._averaged = len(STANDARD_QUEUES if standard else self.queues)
        self._mean_gap = float(trace.values[:, 0].mean())
        self._mean_work = 1.0 if self.work is None else float(trace.values[:, self.work].mean())

    @property
    def trace_losses(self) -> Floats:
        """By queue, the share of the trace's arrivals that is lost."""
        return np.array([lengths[-1] for lengths in self.of_trace])

    def losses(self, runs: Runs) -> Floats:
        return np.array([lengths[:, -1].mean() for lengths in self.of_runs(runs)])

    def overall(self, parts: Floats) -> Floats:
        return np.asarray(parts[: self._averaged].mean(axis=0))

    def of_runs(self, runs: Runs) -> Reading:
        return stacked([self.read(rows, run) for run, rows in enumerate(runs, 1)])

    def read(self, rows: Floats, run: int = 0) -> Reading:
        """`run` picks the exponential service times; the trace has those of 0."""
        gaps = np.maximum(rows[:, 0], 0)
        found: dict[Queue, Floats] = {}
        for service in dict.fromkeys(queue.service for queue in self.queues):
            work = self._relative_work(rows, service, run)
            queues = [queue for queue in self.queues if queue.service == service]
            if single := [queue for queue in queues if queue.servers == 1]:
                paces = [queue.load * self._mean_gap for queue in single]
                lengths = lengths_in_queues(gaps, work, paces, [queue.places for queue in single])
                found.update(zip(single, lengths, strict=True))
            for queue in set(queues) - set(single):
                services = work * (queue.load * queue.servers * self._mean_gap)
                found[queue] = lengths_with_servers(gaps, services, queue.places, queue.servers)
        return [found[queue] for queue in self.queues]

    def _relative_work(self, rows: Floats, service: Service, run: int) -> Floats:
        if self.work is None or service == "deterministic":
            work = np.ones(len(rows))
        else:
            work = np.maximum(rows[:, self.work], 0) / self._mean_work
        if service == "exponential":
            work *= np.random.default_rng([SEED, run, 1]).standard_exponential(len(rows))
        return work
