import tracemalloc

import numpy as np
import pytest

from phasestream_fitting import Trace
from phasestream_fitting.measures.correlations import lag_pairs, trace_correlations


def trace_of(*groups):
    values = np.vstack([np.reshape(group, (len(group), -1)) for group in groups])
    k = values.shape[1]
    return Trace(values, tuple("abc"[:k]), ("",) * k, ((),) * k, False, tuple(map(len, groups)))


def by_definition(groups, max_lag):
    """Sums over the pairs of rows that are already standardized."""
    return np.array(
        [
            sum(z[: len(z) - h].T @ z[h:] for z in groups if len(z) > h)
            / sum(max(len(z) - h, 0) for z in groups)
            for h in range(max_lag + 1)
        ]
    )


def standardized(values, like):
    return (values - like.mean(axis=0)) / like.std(axis=0)


@pytest.mark.parametrize(("rows", "max_lag"), [(150, 20), (20_000, 40), (19_000, 9000)])
def test_correlations_are_those_of_the_definition(rows, max_lag):
    values = np.random.default_rng(1).exponential(size=(rows, 2))
    values[3:, 1] += values[:-3, 0]
    found = trace_correlations(trace_of(values), max_lag)
    assert found == pytest.approx(by_definition([standardized(values, values)], max_lag), abs=1e-12)
    assert found[3, 0, 1] > 0.5 > abs(found[3, 1, 0])


def test_long_groups_weigh_in_by_length_with_their_own_means():
    random = np.random.default_rng(2)
    groups = [random.normal(level, level, (rows, 2)) for level, rows in [(1, 100), (9, 9000)]]
    expected = by_definition([standardized(group, group) for group in groups], 200)
    assert trace_correlations(trace_of(*groups), 200) == pytest.approx(expected, abs=1e-12)


def test_no_lag_crosses_a_boundary_of_short_groups():
    values = np.repeat(np.random.default_rng(3).normal(size=2001), 2)[1:-1]
    groups = np.split(values, 2000)  # each ends with the value that the next begins with
    found = trace_correlations(trace_of(*groups), 3)[:, 0, 0]
    assert found == pytest.approx([1, 0, 0, 0], abs=0.06)
    assert lag_pairs(trace_of(*groups), 3).tolist() == [4000, 2000, 0, 0]


def test_constant_column_is_uncorrelated_and_a_nearly_constant_one_is_not():
    wave = np.sin(np.arange(1000) / 10)
    found = trace_correlations(
        trace_of(np.column_stack([wave, wave * 0 + 0.1, 1e9 + wave / 100])), 2
    )
    assert found[0] == pytest.approx(np.array([[1, 0, 1], [0, 1, 0], [1, 0, 1]]), abs=1e-6)
    assert not found[1:, 1].any()


def test_memory_is_about_one_column():
    trace = trace_of(np.random.default_rng(4).random((3_000_000, 2)))
    tracemalloc.start()
    trace_correlations(trace, 100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.7 * trace.values.nbytes
