from collections import deque

import numpy as np
import pytest
from scipy import stats

from phasestream_fitting.measures import Queue, Yardstick
from phasestream_fitting.queues import lengths_in_queues, lengths_with_servers, queue_lengths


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


@pytest.mark.parametrize(("servers", "places"), [(1, 5), (3, 3), (4, 9), (11, 40)])
def test_several_servers_equal_the_plain_loop_also_with_ties_and_zeros(servers, places):
    random = np.random.default_rng(3)
    gaps, services = np.floor(random.pareto(1.5, 3000) * 2), random.integers(0, 6 * servers, 3000)
    counts, present, free_at = np.zeros(places + 1), [], [0] * servers
    for now, service in zip(np.cumsum(gaps), services, strict=True):
        present = [departure for departure in present if departure > now]
        counts[len(present)] += 1
        if len(present) < places:
            free_at.sort()
            free_at[0] = max(free_at[0], now) + service
            present.append(free_at[0])
    assert counts[-1] > 0
    found = lengths_with_servers(gaps, services, places, servers)
    np.testing.assert_array_equal(found, counts / len(gaps))


def test_a_loss_system_follows_erlangs_formula_whatever_the_work():
    random = np.random.default_rng(4)
    rows = np.column_stack([random.exponential(3, 300_000), random.lognormal(5, 0.7, 300_000)])
    queues = Yardstick.of_rows(rows, queues=[Queue(0.8, 32, servers=32)]).queues
    expected = stats.poisson(0.8 * 32).pmf(range(33))
    assert queues.of_trace[0] == pytest.approx(expected / expected.sum(), abs=0.003)
