import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phasestream as ps
from phasestream_fitting import fit
from phasestream_fitting.marginals.empirical import fit_empirical

RANDOM = np.random.default_rng(1)
COLUMNS = {
    "heavy tail": RANDOM.pareto(1.5, 100_000),
    "two far clusters": RANDOM.normal(np.where(RANDOM.random(50_000) < 0.9, 1, 1000), 0.01),
    "many whole numbers": np.round(RANDOM.lognormal(5, 1, 50_000)),
    "an outlier in few rows": np.append(RANDOM.exponential(1, 1200), 1e5),
    "hundreds of atoms": RANDOM.choice(np.round(RANDOM.lognormal(9, 1, 450)), 50_000),
    "nearly constant": 1e6 + 1e-6 * RANDOM.random(20_000),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_few_hundred_numbers_keep_the_distribution_and_the_mean(name):
    values = np.sort(COLUMNS[name])
    marginal = fit_empirical(values)
    below = np.searchsorted(values, values, side="right") / len(values)
    assert len(marginal.values) < 600
    assert np.abs(marginal.cdf(values) - below).max() < 0.002
    assert marginal.mean == pytest.approx(values.mean(), rel=0.002)


def test_atoms_keep_their_exact_probability():
    values = np.concatenate([np.zeros(3100), np.full(900, 1.5), COLUMNS["heavy tail"][:6000]])
    marginal = fit_empirical(values)
    assert marginal.cdf(0.0) == pytest.approx(0.31, abs=1e-4)
    assert marginal.cdf(1.5) - marginal.cdf(np.nextafter(1.5, 0)) == pytest.approx(0.09)


@pytest.mark.parametrize("rows", [50, 1500, 12_000, 200_000])
@pytest.mark.parametrize(("times", "over"), [(1, 1), (60, 1), (1, 1000), (4, 10**6), (1, 60)])
def test_values_stay_on_their_lattice_at_any_length(rows, times, over):
    steps = np.round(np.random.default_rng(rows).lognormal(8, 1.2, rows))
    drawn = fit_empirical(steps * times / over).icdf(np.linspace(0, 1, 1001))
    assert np.array_equal(np.round(drawn * over / times) * times / over, drawn)


def test_continuous_values_get_no_lattice():
    assert not any(fit_empirical(COLUMNS[name]).step for name in ("heavy tail", "nearly constant"))


def test_an_atom_on_a_lattice_keeps_its_exact_probability():
    values = np.append(COLUMNS["many whole numbers"], np.full(5000, 150))
    marginal = fit_empirical(values)
    assert marginal.cdf(150) - marginal.cdf(149) == pytest.approx(np.mean(values == 150))


@pytest.mark.parametrize(
    ("family", "whole"), [("empirical", True), ("lognormal", False), ("hyper-erlang", False)]
)
def test_a_fit_draws_whole_numbers_or_says_that_it_does_not(family, whole):
    result = fit({"gap": COLUMNS["many whole numbers"][:1500]}, kind="iid", marginal=family)
    assert (result.model.sample(1000, seed=1) % 1 == 0).all() == whole
    assert ("draws fractions" in result.notes[0]) != whole
    assert "inf" not in result.notes[0]


def test_values_that_a_marginal_cannot_draw_are_named_in_place_of_a_likelihood():
    result = fit({"gap": [0.5, 0.2, 3.0]}, kind="iid", marginal=ps.Uniform(0, 1))
    assert "likelihood" not in result.notes[0]
    assert any("1 of the trace's values, such as 3," in warning for warning in result.warnings)


@given(st.lists(st.floats(0, 1e9) | st.sampled_from([0.0, 1.0, 2.5]), min_size=2, max_size=60))
def test_any_column_gives_a_marginal_within_its_range_but_for_the_tail(values):
    scores = np.linspace(-8, 8, 101)
    drawn = fit_empirical(np.array(values)).from_normal(scores)
    assert min(values) <= drawn.min() <= drawn.max() <= max(values) * (1 + 1e-12)
    tailed = fit_empirical(np.array(values), tail=True)
    assert tailed.from_normal(scores).min() >= min(values)
    assert tailed.ccdf(max(values) * (1 + 1e-12)) <= 1.5 / len(values)


SOURCES = {
    "lognormal": lambda random: random.lognormal(1, 1.5, 60),
    "gamma": lambda random: random.gamma(4, 2, 60),
    "Weibull": lambda random: random.weibull(0.7, 60),
    "whole minutes": lambda random: np.ceil(random.gamma(2, 5, 60)),
    "whole seconds, and zeros": lambda random: np.round(random.normal(0, 300, 60).clip(0)),
}


@pytest.mark.parametrize("source", SOURCES)
def test_sixty_values_get_a_tail_and_keep_their_mean(source):
    """The source itself exceeds the largest of 60 values once in 61 draws."""
    random, above = np.random.default_rng(2), []
    for _ in range(25):
        marginal = fit_empirical(values := SOURCES[source](random), tail=True)
        above.append(marginal.ccdf(values.max()))
        assert marginal.mean == pytest.approx(values.mean(), rel=0.002)
    assert 0.5 / 61 < np.mean(above) < 1 / 61


def test_the_default_fit_of_sixty_values_draws_above_the_largest():
    values = SOURCES["gamma"](np.random.default_rng(3))
    assert 0.005 < np.mean(fit(values).model.sample(20_000, seed=1) > values.max()) < 0.04
    named = fit(values, kind="iid", marginal="empirical").model  # as it was released
    assert named.sample(20_000, seed=1).max() == values.max()


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(np.append(np.geomspace(64, 1400, 58).round(), [1500, 1500]), id="pile"),
        pytest.param(np.linspace(0, 100, 60) + RANDOM.random(60), id="even to the end"),
        pytest.param(np.repeat([200.0, 206, 301, 304, 404, 500], [40, 2, 3, 10, 4, 1]), id="codes"),
        pytest.param(COLUMNS["heavy tail"][:6000], id="long"),
    ],
)
def test_a_bound_that_the_data_show_is_kept(values):
    assert fit_empirical(values, tail=True).from_normal(8.0) == values.max()
