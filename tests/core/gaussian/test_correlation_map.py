import numpy as np
import pytest
from scipy import special

import phasestream as ps
from phasestream.gaussian.correlation_map import CorrelationMap

RHO = np.array([-1, -0.9999, -0.995, -0.7, -0.01, 0, 0.3, 0.9, 0.995, 0.9999, 1])


def own_map(marginal):
    column = ps.Column("x", marginal)
    return CorrelationMap(column, column)


def test_series_coupling_gives_the_reference_values():
    omega = own_map(ps.HyperErlang([0.9, 0.1], [1, 1], [2, 1 / 5.5]))
    expected = [-0.04545455, -0.04209727, 0.10182511, 0.26756791, 0.40909091]
    np.testing.assert_allclose(omega([-1, -0.5, 0.5, 0.9, 1]), expected, atol=1e-8)
    assert omega.range == pytest.approx((expected[0], expected[-1]))


@pytest.mark.parametrize(
    ("marginal", "closed_form"),
    [
        (ps.Uniform(0, 1), lambda rho: 6 / np.pi * np.arcsin(rho / 2)),
        (ps.Lognormal(0, 1.5), lambda rho: np.expm1(rho * 2.25) / np.expm1(2.25)),
        (ps.Categorical([0.5, 0.5]), lambda rho: 2 / np.pi * np.arcsin(rho)),
    ],
)
def test_the_map_and_its_inverse_follow_closed_forms_up_to_the_ends(marginal, closed_form):
    omega = own_map(marginal)
    np.testing.assert_allclose(omega(RHO), closed_form(RHO), atol=1e-7)
    np.testing.assert_allclose(omega.inverse(closed_form(RHO)), RHO, atol=1e-5)


def test_many_correlations_near_one_follow_owens_formula():
    rho, cut = np.linspace(0.991, 0.99999, 200), special.ndtri(0.8)
    expected = 1 - 2 * special.owens_t(cut, np.sqrt((1 - rho) / (1 + rho))) / 0.16
    np.testing.assert_allclose(own_map(ps.Categorical([0.8, 0.2]))(rho), expected, atol=1e-6)


def test_a_correlation_out_of_reach_is_clipped():
    omega = own_map(ps.Exponential(1))
    assert omega.range[0] == pytest.approx(1 - np.pi**2 / 6, abs=1e-8)
    assert omega.inverse(-0.9) == pytest.approx(-1)


def test_an_extremely_heavy_tail_has_no_negative_correlation_to_speak_of():
    assert own_map(ps.Lognormal(0, 12))(-0.98) == pytest.approx(0, abs=1e-8)
