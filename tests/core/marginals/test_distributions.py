import numpy as np
import pytest
from scipy import linalg, special, stats

import phasestream as ps

PEERS = [
    (ps.Exponential(3), stats.expon(scale=1 / 3)),
    (ps.Weibull(0.5, 2), stats.weibull_min(0.5, scale=2)),
    (ps.Gamma(0.3, 2), stats.gamma(0.3, scale=2)),
    (ps.Gamma(2e4, 2), stats.gamma(2e4, scale=2)),
    (ps.Lognormal(1, 1.5), stats.lognorm(1.5, scale=np.e)),
    (ps.Uniform(0, 4), stats.uniform(0, 4)),
    (ps.Normal(1, 2), stats.norm(1, 2)),
    (ps.Johnson("SU", -1, 1.5, 2, 3), stats.johnsonsu(-1, 1.5, 2, 3)),
    (ps.Johnson("SB", 0.6, 1.4, 0, 2.5), stats.johnsonsb(0.6, 1.4, 0, 2.5)),
    (ps.Johnson("SL", 0, 2, 1, 3), stats.lognorm(0.5, 1, 3)),
    (ps.HyperErlang([1], [7], [2]), stats.gamma(7, scale=0.5)),
    (ps.PhaseType([1, 0], [[-2, 2], [0, -2]]), stats.gamma(2, scale=0.5)),
]


@pytest.mark.parametrize(("ours", "peer"), PEERS, ids=lambda one: getattr(one, "family", ""))
def test_functions_moments_and_quantiles_in_both_tails_equal_scipys(ours, peer):
    x = peer.ppf([0.001, 0.3, 0.8, 0.9999])
    np.testing.assert_allclose(ours.cdf(x), peer.cdf(x), rtol=1e-10)
    np.testing.assert_allclose(ours.ccdf(x), peer.sf(x), rtol=1e-10)
    np.testing.assert_allclose(ours.logpdf(x), peer.logpdf(x), atol=1e-8)
    np.testing.assert_allclose([ours.mean, ours.variance], peer.stats(), rtol=1e-7)
    z = np.linspace(0.01, 8.5, 500)
    np.testing.assert_allclose(ours.from_normal(z), peer.isf(special.ndtr(-z)), rtol=1e-9)
    np.testing.assert_allclose(ours.from_normal(-z), peer.ppf(special.ndtr(-z)), rtol=1e-9)


@pytest.mark.parametrize("atom", [0, 0.3])
def test_the_table_of_branches_far_apart_inverts_the_cdf(atom):
    marginal = ps.HyperErlang(np.array([0.6, 0.3, 0.1]) * (1 - atom), [30, 1, 9], [1e6, 1, 1e-4])
    z = np.linspace(special.ndtri(atom + 1e-6), 8, 3000)
    x = marginal.from_normal(z)
    np.testing.assert_allclose(marginal.cdf(x), special.ndtr(z), rtol=1e-8)
    np.testing.assert_allclose(marginal.ccdf(x), special.ndtr(-z), rtol=1e-7)
    assert marginal.icdf(atom * 0.99) == 0


def test_a_cyclic_phase_type_equals_the_matrix_exponential_and_has_no_series():
    alpha, generator = np.array([0.3, 0.7]), np.array([[-3.0, 2], [0.5, -1]])
    marginal = ps.PhaseType(alpha, generator)
    for x in 0.01, 1, 40:
        state = alpha @ linalg.expm(generator * x)
        assert marginal.ccdf(x) == pytest.approx(state.sum(), rel=1e-10)
        assert np.exp(marginal.logpdf(x)) == pytest.approx(state @ [1, 0.5], rel=1e-10)
    with pytest.raises(ps.ModelError, match="acyclic"):
        ps.Column("x", marginal, "series")


def test_elementary_series_are_the_paths_sorted_by_mean():
    series = ps.PhaseType([0.8, 0.2], [[-4, 1], [0, -2]]).elementary_series
    assert [(one.probability, one.mean) for one in series] == [
        pytest.approx(pair) for pair in [(0.6, 0.25), (0.2, 0.5), (0.2, 0.75)]
    ]


def test_a_dense_generator_with_a_trillion_paths_gives_forty_series_of_the_same_law():
    random = np.random.default_rng(1)
    generator = np.triu(random.random((40, 40)), 1)
    generator -= np.diag(generator.sum(axis=1) + random.random(40))
    alpha = random.dirichlet(np.ones(40))
    series = ps.PhaseType(alpha, generator).elementary_series
    assert len(series) <= 40
    for s in 0.1, 1, 30:  # the Laplace transform
        found = sum(
            one.probability * np.prod([(r / (r + s)) ** n for n, r in one.stages]) for one in series
        )
        assert found == pytest.approx(
            alpha @ np.linalg.solve(s * np.eye(40) - generator, -generator.sum(axis=1))
        )


def test_two_geometric_phases_are_a_negative_binomial():
    ours = ps.DiscretePhaseType([1, 0], [[0.8, 0.2], [0, 0.8]], offset=-2)
    peer, counts = stats.nbinom(2, 0.2), np.array([0, 1, 7, 150])
    np.testing.assert_allclose(ours.logpdf(counts), peer.logpmf(counts))
    np.testing.assert_allclose(ours.ccdf(counts), peer.sf(counts))
    assert [ours.mean, ours.variance, ours.moment(3)] == pytest.approx(
        [*peer.stats(), peer.moment(3)]
    )
    assert (ours.icdf([0.01, 0.5, 0.999]) == peer.ppf([0.01, 0.5, 0.999])).all()


def test_the_policies_for_negative_values_truncate_or_censor():
    truncated = stats.truncnorm(-0.5, np.inf, 1, 2)
    dropped, zeroed = ps.Normal(1, 2, "drop"), ps.Normal(1, 2, "zero")
    assert [dropped.mean, dropped.variance] == pytest.approx(truncated.stats())
    assert zeroed.mean == pytest.approx(truncated.mean() * special.ndtr(0.5))
    assert zeroed.cdf(0) == pytest.approx(special.ndtr(-0.5))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ps.PhaseType([1, 0], [[-1, 2], [0, -1]]), "row 1 sums to 1"),
        (lambda: ps.PhaseType([1, 0], [[-1, 0], [-1, -1]]), "row 2 has a negative rate"),
        (lambda: ps.PhaseType([1, 0], [[-1, 1], [1, -1]]), "singular"),
        (lambda: ps.PhaseType([1], [[-1, 0], [0, -1]]), "2 by 2"),
        (lambda: ps.HyperErlang([0.7, 0.7], [1, 1], [1, 1]), "sum to 1"),
        (lambda: ps.HyperErlang([1], [1.5], [1]), "whole numbers"),
        (lambda: ps.Empirical([0.2, 0.5], [2, 1]), "values must ascend"),
        (lambda: ps.Categorical([0.5, 0.5], labels=["a", "a"]), "labels must differ"),
        (lambda: ps.Exponential(float("nan")), "finite"),
        (lambda: ps.Column("x", ps.Lognormal(0, 40)), "too large"),
    ],
)
def test_bad_parameters_are_refused_with_their_cause(make, message):
    with pytest.raises(ps.ModelError, match=message):
        make()
