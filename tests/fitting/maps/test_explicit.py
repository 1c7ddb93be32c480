import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from phasestream import MarkovianArrivalProcess
from phasestream_fitting import FitError
from phasestream_fitting.maps.given import fit_map_to_moments


def moments_of(model):
    return [model.moments(order).item() for order in (1, 2, 3)]


def test_the_papers_map2_is_found_from_its_reference_values():
    model = fit_map_to_moments([2.31213873, 21.2249959, 378.486772], 0.18686238).model
    first, second = model.correlations([1, 2]).ravel()
    assert_allclose([first, second / first], [0.18686238, 0.56340694], atol=1e-7)


@settings(max_examples=400)
@given(st.integers(0, 10**6))
def test_every_map2_is_within_the_bounds_and_is_recovered(seed):
    random = np.random.default_rng(seed)
    d0, d1 = np.exp(2 * random.normal(size=(2, 2, 2)) + 5 * random.normal())
    d0 -= np.diag((d0 + d1).sum(axis=1))
    truth = MarkovianArrivalProcess(d0, d1)
    model = fit_map_to_moments(moments_of(truth), truth.correlations(1).item()).model
    assert_allclose(moments_of(model), moments_of(truth), rtol=1e-7)
    assert_allclose(model.correlations([1, 2, 3]), truth.correlations([1, 2, 3]), atol=1e-7)


@pytest.mark.parametrize("moments", [(1, 1.7, 4.1), (1, 4.2, 64), (1, 2.2, 7.5)])
def test_the_stated_correlation_bounds_are_reached_and_not_passed(moments):
    with pytest.raises(FitError, match="lag 1 correlation from") as refusal:
        fit_map_to_moments(moments, 0.6)
    for bound in map(float, re.search(r"from (\S+) to (\S+),", str(refusal.value)).groups()):
        model = fit_map_to_moments(moments, bound * 0.9999).model
        assert_allclose(moments_of(model), moments, rtol=1e-9)
        assert_allclose(model.correlations(1).item(), bound * 0.9999, rtol=1e-7)
        with pytest.raises(FitError):
            fit_map_to_moments(moments, bound * 1.0001)


@pytest.mark.parametrize("moments", [(2, 8, 48), (1, 1.5, 3), (1, 1.75, 4.5)])
def test_the_edges_of_the_moments_range_are_fitted(moments):
    assert_allclose(moments_of(fit_map_to_moments(moments, 0).model), moments, rtol=1e-7)


@pytest.mark.parametrize(
    ("moments", "message"),
    [
        ((1, 1.2, 1.7), "variation of at least 0.5, not 0.2; use the method two-step or em"),
        ((1, 3, 13), "above 13.5, not 13"),
        ((1, 1.75, 5), "to 4.5, not 5"),
        ((1, 2, 7), "from 6 to 6, not 7"),
        ((1, 2), "three positive numbers"),
    ],
)
def test_moments_out_of_bounds_get_the_bounds(moments, message):
    with pytest.raises(FitError, match=message):
        fit_map_to_moments(moments, 0)
