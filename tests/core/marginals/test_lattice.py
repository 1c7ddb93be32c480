"""An empirical marginal with a step, beside the categorical one that lists all its values."""

import numpy as np
import pytest
from scipy import special

import phasestream as ps

SHARES = [1e-5, 0.1, 0.3, 0.3, 0.9, 0.999, 1 - 1e-6]
STEPS = np.array([-3, 0, 0, 7, 40, 900, 30_000])  # coarse at first, and very fine in the tail


def pair(per_unit, steps=STEPS):
    multiples = np.arange(steps[0], steps[-1] + 1)
    below = special.ndtr(np.interp(multiples[:-1] + 0.5, steps, special.ndtri(SHARES)))
    listed = ps.Categorical(np.diff(below, prepend=0, append=1), multiples / per_unit)
    return ps.Empirical(SHARES, steps / per_unit, step=1 / per_unit), listed


@pytest.mark.parametrize("per_unit", [1, 1000, 60, 0.25])
def test_distribution_and_moments_are_those_of_the_listed_values(per_unit):
    marginal, listed = pair(per_unit)
    between = listed.values + 0.6 / per_unit
    for x in listed.values, between, np.nextafter(listed.values, -np.inf), [-np.inf, np.inf]:
        assert np.abs(marginal.cdf(x) - listed.cdf(x)).max() < 1e-12
    for order in 1, 2, 3:
        assert marginal.moment(order) == pytest.approx(listed.moment(order), rel=1e-7)
    assert marginal.variance == pytest.approx(listed.variance, rel=1e-7)


@pytest.mark.parametrize("per_unit", [1, 1000, 60])
def test_quantile_is_the_least_value_with_so_much_probability(per_unit):
    marginal, listed = pair(per_unit)
    occurring = listed.values[listed.probabilities > 0]
    assert np.array_equal(marginal.icdf(marginal.cdf(occurring)), occurring)
    assert np.array_equal(marginal.icdf(marginal.cdf(occurring[:-1]) + 1e-11), occurring[1:])
    assert marginal.icdf([0, 1]).tolist() == occurring[[0, -1]].tolist()


def test_stream_and_correlations_are_those_of_the_listed_values():
    base, marginals = ps.Varma(ar=[0.8]), pair(1000, np.array([-3, 0, 0, 7, 40, 400, 900]))
    stepped, listed = (ps.GaussianModel([ps.Column("x", m, "inversion")], base) for m in marginals)
    rows = ps.loads(stepped.dumps()).sample(50_000, seed=1)
    assert np.array_equal(rows, listed.sample(50_000, seed=1))
    assert not np.signbit(rows[rows == 0]).any()
    assert stepped.correlations([1, 5]) == pytest.approx(listed.correlations([1, 5]), abs=2e-5)


def test_no_step_is_not_written():
    assert "step" not in ps.GaussianModel([ps.Column("x", ps.Empirical(SHARES, STEPS))]).dumps()


@pytest.mark.parametrize("step", [-1, 1e-20, np.nan])
def test_step_that_floats_cannot_follow_is_refused(step):
    with pytest.raises(ps.ModelError, match="step"):
        ps.Empirical(SHARES, STEPS, step)


def test_digest_and_rows_are_pinned():
    marginal = ps.Empirical([0.01, 0.5, 0.99], [0, 0.2, 3], step=0.001)
    model = ps.GaussianModel([ps.Column("x", marginal)])
    assert model.digest.startswith("cad60f42a841bbe58a48b0a0")
    assert model.sample(6, seed=1)[:, 0].tolist() == [0.197, 0.762, 0.085, 2.225, 0.146, 0.211]
