import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasestream_fitting.marginals.empirical import fit_empirical

RANDOM = np.random.default_rng(1)
COLUMNS = {
    "heavy tail": RANDOM.pareto(1.5, 100_000),
    "two far clusters": RANDOM.normal(np.where(RANDOM.random(50_000) < 0.9, 1, 1000), 0.01),
    "many whole numbers": np.round(RANDOM.lognormal(5, 1, 50_000)),
    "nearly constant": 1e6 + 1e-6 * RANDOM.random(20_000),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_few_hundred_numbers_keep_the_distribution_and_the_mean(name):
    values = np.sort(COLUMNS[name])
    marginal = fit_empirical(values)
    below = np.searchsorted(values, values, side="right") / len(values)
    assert len(marginal.values) < 600
    assert np.abs(marginal.cdf(values) - below).max() < 0.006
    assert marginal.mean == pytest.approx(values.mean(), rel=0.005)


def test_atoms_keep_their_exact_probability():
    values = np.concatenate([np.zeros(3100), np.full(900, 1.5), COLUMNS["heavy tail"][:6000]])
    marginal = fit_empirical(values)
    assert marginal.cdf(0.0) == pytest.approx(0.31, abs=1e-4)
    assert marginal.cdf(1.5) - marginal.cdf(np.nextafter(1.5, 0)) == pytest.approx(0.09)


def test_whole_numbers_give_only_values_that_occur():
    values = COLUMNS["many whole numbers"]
    assert np.isin(fit_empirical(values).values, values).all()


@given(st.lists(st.floats(0, 1e9) | st.sampled_from([0.0, 1.0, 2.5]), min_size=2, max_size=60))
def test_any_column_gives_a_marginal_within_its_range(values):
    drawn = fit_empirical(np.array(values)).from_normal(np.linspace(-8, 8, 101))
    assert min(values) <= drawn.min() <= drawn.max() <= max(values) * (1 + 1e-12)
