"""Single-server FIFO queues with finite room, by which models are compared with a trace."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.kernels.compiler import kernel
from phasestream.kernels.lanes import WIDTH, count_at_most, load, spread
from phasestream_fitting.trace import Trace

_BLOCK = 2048


class Queue(NamedTuple):
    load: float  # that the trace offers
    places: int  # the one in service included


def work_columns(trace: Trace) -> list[int]:
    """The columns after the gap that can stand for an event's work."""
    values = trace.values
    numeric = (i for i in range(1, values.shape[1]) if not trace.labels[i])
    return [i for i in numeric if values[:, i].min() >= 0 and values[:, i].max() > 0]


def work_column(trace: Trace) -> int | None:
    """The first of `work_columns`; with None, all events bring the same work."""
    return next(iter(work_columns(trace)), None)


def queue_lengths(gaps: Floats, services: Floats, places: int) -> Floats:
    """The shares of arrivals that find 0 … `places` customers; the last is the loss."""
    return lengths_in_queues(gaps, services, [1.0], [places])[0]


def lengths_in_queues(
    gaps: Floats, work: Floats, paces: Sequence[float], places: Sequence[int]
) -> list[Floats]:
    """`queue_lengths` for several queues at once, with service times of work · pace."""
    room = np.array(places, dtype=np.int64)
    counts = np.zeros(int(room.sum()) + len(room))
    arrays = (np.require(array, float, ["C", "W"]) for array in (gaps, work, paces))
    _count_lengths(*arrays, room, counts)  # type: ignore[call-arg]
    return np.split(counts / len(gaps), np.cumsum(room + 1)[:-1])


def total_variation(first: Floats, second: Floats) -> float:
    """0 for the same distribution, 1 for two with nothing in common."""
    return float(np.abs(first - second).sum() / 2)


@kernel
def _count_lengths(
    gaps: Floats, work: Floats, paces: Floats, places: Integers, counts: Floats
) -> None:
    """Each queue lists its last departure, those to come, and then infinities.

    Neither counting who has left, eight at a time, nor admitting needs a branch, and queues that
    advance side by side do not wait for each other.
    """
    queues = len(places)
    first, first_count = np.zeros(queues + 1, np.int64), np.zeros(queues + 1, np.int64)
    for q in range(queues):
        first[q + 1] = first[q] + places[q] + _BLOCK + 2 * WIDTH + 4
        first_count[q + 1] = first_count[q] + places[q] + 1
    departures = np.zeros(first[queues])
    heads, tails = first + 1, first + 1
    unless_admitted = np.array([np.inf, 0.0])
    now = 0.0
    for start in range(0, len(gaps), _BLOCK):
        for q in range(queues):  # move those present to the front of their list
            present = tails[q] - heads[q]
            for i in range(present + 1):
                departures[first[q] + i] = departures[heads[q] - 1 + i]
            heads[q], tails[q] = first[q] + 1, first[q] + 1 + present
            for i in range(tails[q], first[q + 1]):
                departures[i] = np.inf
        for row in range(start, min(start + _BLOCK, len(gaps))):
            now = min(now + gaps[row], 1e308)  # the infinities must stay ahead
            clock, size = spread(now), work[row]
            for q in range(queues):
                head, tail, gone = heads[q], tails[q], WIDTH
                while gone == WIDTH:
                    gone = count_at_most(load(departures, head), clock)
                    head += gone
                counts[np.uint64(first_count[q] + tail - head)] += 1.0
                heads[q] = head
                admitted = tail - head < places[q]
                end = max(departures[np.uint64(tail - 1)], now) + size * paces[q]
                departures[np.uint64(tail)] = end + unless_admitted[np.uint64(admitted)]
                tails[q] = tail + admitted
