"""Queues with a finite buffer, first come first served: the lengths that arrivals find."""

from collections.abc import Sequence

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.kernels.compiler import kernel
from phasestream.kernels.lanes import WIDTH, count_at_most, load, spread

_BLOCK = 2048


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


def lengths_with_servers(gaps: Floats, services: Floats, places: int, servers: int) -> Floats:
    """`queue_lengths` with several servers. `places` includes those in service."""
    if not 1 <= servers <= places:
        raise ValueError(f"a queue with buffer size {places} cannot have {servers} servers")
    counts, times = np.zeros(places + 1), np.cumsum(gaps, dtype=np.float64)
    free_at = np.append(np.zeros(servers), np.full(WIDTH, np.inf))
    services = np.require(services, float, ["C", "W"])
    _count_with_servers(np.minimum(times, 1e308), services, free_at, np.zeros(len(gaps)), counts)
    return counts / len(gaps)


@kernel
def _count_with_servers(
    times: Floats, services: Floats, free_at: Floats, starts: Floats, counts: Floats
) -> None:
    """`free_at` has when each server is free, in order, then infinities; `starts` is scratch."""
    servers, places = len(free_at) - WIDTH, len(counts) - 1
    head = tail = 0  # those who wait will start their service at starts[head:tail]
    for row in range(len(times)):
        now = times[row]
        while head < tail and starts[head] <= now:
            head += 1
        present = servers + tail - head
        for first in range(0, servers, WIDTH):
            present -= count_at_most(load(free_at, first), spread(now))
        counts[present] += 1.0
        if present < places:
            start = max(free_at[0], now)
            starts[tail] = start
            tail += start > now
            end = start + services[row]
            for i in range(servers):  # drops the first and sorts the end in, without a branch
                free_at[i] = max(free_at[i], min(free_at[i + 1], end))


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
