from collections import deque

import numpy as np
import pytest

from phasestream_fitting.queues import lengths_in_queues, queue_lengths


def plain_queue(gaps, services, places):
    counts, departures = np.zeros(places + 1), deque()
    for now, service in zip(np.cumsum(gaps), services, strict=True):
        while departures and departures[0] <= now:
            departures.popleft()
        counts[len(departures)] += 1
        if len(departures) < places:
            departures.append((departures[-1] if departures else now) + service)
    return counts / len(gaps)


def test_queues_side_by_side_equal_the_plain_loop_also_with_ties_and_zeros():
    random = np.random.default_rng(1)
    gaps = np.floor(random.pareto(1.5, 9000) * 2)
    work = random.integers(0, 4, 9000).astype(float)
    paces, places = [1.0, 2.0, 3.0, 0.5], [1, 7, 3000, 40]
    for found, pace, room in zip(
        lengths_in_queues(gaps, work, paces, places), paces, places, strict=True
    ):
        np.testing.assert_array_equal(found, plain_queue(gaps, work * pace, room))


def test_mm1k_queue_has_the_truncated_geometric_distribution():
    random = np.random.default_rng(2)
    found = queue_lengths(random.exponential(1, 10**6), random.exponential(0.8, 10**6), 10)
    assert found == pytest.approx(0.8 ** np.arange(11) * 0.2 / (1 - 0.8**11), abs=0.003)
