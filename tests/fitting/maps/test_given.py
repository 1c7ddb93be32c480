import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import phasestream as ps
from phasestream_fitting import FitError
from phasestream_fitting.maps.early_exits import with_early_exits
from phasestream_fitting.maps.flows import Flows
from phasestream_fitting.maps.given import fit_map_to_correlations, map_correlation_range

CANONICAL = ps.PhaseType([0.3, 0.2, 0.5], [[-3, 3, 0], [0, -5, 5], [0, 0, -7]])  # Illustration 1


def lags_of(model, count):
    return model.correlations(range(1, count + 1)).ravel()


def assert_same_marginal(model, marginal):
    times = marginal.mean * np.array([1e-3, 0.1, 1, 5, 20])
    assert_allclose(model.marginal.cdf(times), marginal.cdf(times), rtol=0, atol=1e-9)
    for order in 1, 2, 3:
        assert_allclose(model.moments(order), marginal.moment(order), rtol=1e-8)


def random_marginal(seed, size):
    """Cyclic or not, with rates far apart and with zeros anywhere."""
    random = np.random.default_rng(seed)
    moves = random.random((size, size)) * (random.random((size, size)) < 0.4) * (1 - np.eye(size))
    moves = np.triu(moves) if seed % 2 else moves
    exits = random.random(size) * np.where(np.triu(moves).any(axis=1), random.random(size) < 0.6, 1)
    generator = (moves - np.diag(moves.sum(axis=1) + exits)) * np.exp(
        2 * random.normal(size=(size, 1))
    )
    alpha = random.random(size) ** 6 * (random.random(size) < 0.8) + 1e-3 * np.eye(size)[0]
    return ps.PhaseType(alpha / alpha.sum(), generator)


@pytest.mark.parametrize("method", ["two-step", "moea"])
def test_example_1_is_refitted_from_its_d0_and_pi(map3, method):
    result = fit_map_to_correlations(map3.d0, map3.pi, lags_of(map3, 20), method=method)
    assert_allclose(lags_of(result.model, 15), lags_of(map3, 15), atol=1e-6)
    assert_array_equal(result.model.d0, map3.d0)
    assert_allclose(result.model.pi, map3.pi, rtol=1e-12)
    assert not result.warnings


def test_illustration_2_has_the_true_extremes(map3):
    assert_allclose(map_correlation_range(map3.d0, map3.pi), [-0.01254890, 0.32723895], atol=1e-8)
    printed = map_correlation_range(map3.d0, [0.4995, 0.48918, 0.011324])
    assert_allclose(printed, [-0.01254890, 0.32723895], atol=1e-5)


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_extremes_are_the_optima_of_the_papers_linear_programme(seed, size):
    gap = ps.MarkovianArrivalProcess.renewal(random_marginal(seed, size)).marginal
    times, eye, ones = np.linalg.inv(-gap.generator), np.eye(gap.phases), np.ones(gap.phases)
    constraints = np.vstack([np.kron(eye, ones), np.kron(gap.alpha @ times, eye)])  # C1 and C2
    costs = np.kron(gap.alpha @ times @ times, times @ ones) / gap.variance  # C3
    sums = np.append(gap.exit_rates, gap.alpha)
    # The last constraint follows from the others. Scaled unknowns suit the solver's tolerances.
    scales = np.kron(1 / (gap.alpha @ times), ones)
    weights = np.append(gap.alpha @ times, ones)[:-1]
    problem = {"A_eq": weights[:, None] * constraints[:-1] * scales, "b_eq": weights * sums[:-1]}
    problem["options"] = {"primal_feasibility_tolerance": 1e-10, "presolve": False}
    optima = [sign * optimize.linprog(sign * costs * scales, **problem).fun for sign in (1, -1)]
    expected = np.array(optima) - gap.mean**2 / gap.variance
    assert_allclose(map_correlation_range(gap.generator, gap.alpha), expected, atol=1e-5)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.integers(1, 5),
    st.floats(-0.4, 0.5),
    st.floats(-0.9, 1),
    st.booleans(),
)
def test_any_fit_keeps_its_marginal_and_lag_1_is_exact_or_reported(seed, size, first, decay, moea):
    marginal, method = random_marginal(seed, size), "moea" if moea else "two-step"
    wanted = first * decay ** np.arange(6)
    result = fit_map_to_correlations(marginal.generator, marginal.alpha, wanted, method=method)
    assert_same_marginal(ps.loads(result.model.dumps()), marginal)
    low, high = result.model.fit["lag_1_range"]
    reported = any("out of this marginal's reach" in warning for warning in result.warnings)
    assert reported == (not low - 1e-8 <= first <= high + 1e-8)
    if not moea:
        nearest = pytest.approx(np.clip(first, low, high), abs=1e-4 if reported else 1e-8)
        assert result.model.correlations(1).item() == nearest


def test_two_states_leave_one_degree_of_freedom(map2):
    model = fit_map_to_correlations(map2.d0, map2.pi, lags_of(map2, 5)).model
    assert_allclose(model.d1, map2.d1, atol=1e-12)


def test_a_six_state_mmpp_gets_its_correlations_back():
    modulation = np.diag([0.02, 0.1, 0.05, 0.3, 0.01], 1) + np.diag(
        [0.2, 0.03, 0.1, 0.02, 0.05], -1
    )
    modulation -= np.diag(modulation.sum(axis=1))
    truth = ps.MarkovianArrivalProcess.mmpp(modulation, [4, 0.1, 2, 0.5, 1, 3])
    model = fit_map_to_correlations(truth.d0, truth.pi, lags_of(truth, 20)).model
    assert_allclose(lags_of(model, 20), lags_of(truth, 20), atol=1e-4)


def test_an_unreachable_lag_1_gets_the_nearest_and_an_irreducible_chain():
    result = fit_map_to_correlations(np.diag([-2, -1 / 5.5]), [0.9, 0.1], [0.6, 0.5])
    highest = 2.25 / 5.5  # the variance of the branches' means, over that of the gap
    assert result.model.correlations(1).item() == pytest.approx(highest, abs=1e-4)
    assert "0.6000 is out of this marginal's reach (-0.0455 to 0.4091)" in result.warnings[0]
    assert "stays in one regime for about 10,000 arrivals" in result.warnings[1]


def test_a_level_that_the_lags_never_leave_does_not_become_eternal():
    model = fit_map_to_correlations(np.diag([-9, -1, -0.1]), [0.5, 0.4, 0.1], [0.1] * 10).model
    assert_allclose(lags_of(model, 10), 0.1, atol=0.006)
    assert model.correlations(5000).item() < 1e-3


def test_weights_choose_the_lags_that_are_met():
    d0, pi, wanted = np.diag([-9, -1, -0.1]), [0.5, 0.4, 0.1], [0.2, 0.13, 0.04, 0.1, 0.01]
    for lag in 2, 3:
        model = fit_map_to_correlations(d0, pi, wanted, weights=np.eye(5)[lag - 1]).model
        assert_allclose(model.correlations([1, lag]).ravel(), [0.2, wanted[lag - 1]], atol=1e-6)


def test_thousands_of_lags_are_fitted():
    modulation = [[-0.001, 0.001, 0], [0.002, -0.102, 0.1], [0, 0.05, -0.05]]
    truth = ps.MarkovianArrivalProcess.mmpp(modulation, [0.5, 8, 2])
    model = fit_map_to_correlations(truth.d0, truth.pi, lags_of(truth, 3000)).model
    assert_allclose(lags_of(model, 3000), lags_of(truth, 3000), atol=1e-3)


def test_gradients_are_those_of_finite_differences(map3):
    flows, lags = Flows(ps.MarkovianArrivalProcess.renewal(map3.marginal)), np.array([1, 2, 3, 11])
    flow = flows.extremes().mean(axis=0)
    nudged = flow + 1e-8 * np.eye(9).reshape(9, 3, 3)
    differences = (flows.correlations(nudged, lags) - flows.correlations(flow, lags)) / 1e-8
    assert_allclose(flows.gradients(flow, lags).reshape(4, 9), differences.T, rtol=1e-4, atol=1e-6)


def test_illustration_1_has_its_reference_values():
    form = with_early_exits(CANONICAL, [0.5, 0.6])
    assert_allclose(form.alpha, [0.61764706, 0.02573529, 0.35661765], atol=1e-8)
    assert_allclose(form.generator, [[-3, 1.5, 0], [0, -5, 2], [0, 0, -7]])
    assert_allclose(form.cdf([0.1, 1, 3]), CANONICAL.cdf([0.1, 1, 3]), rtol=1e-12)


def test_a_canonical_form_is_transformed_to_gain_freedom():
    arguments = CANONICAL.generator, CANONICAL.alpha, 0.2 * 0.5 ** np.arange(5)
    assert map_correlation_range(*arguments[:2]) == pytest.approx((0, 0), abs=1e-12)
    assert_allclose(
        lags_of(fit_map_to_correlations(*arguments, transform=False).model, 5), 0, atol=1e-12
    )
    result = fit_map_to_correlations(*arguments)
    assert result.model.correlations(1).item() == pytest.approx(0.2, abs=1e-10)
    assert "phases were rearranged" in result.notes[-1]
    assert_same_marginal(result.model, CANONICAL)


def test_the_canonical_form_of_a_hyper_erlang_fits_as_well_as_its_branches():
    branches = ps.HyperErlang([0.6, 0.35, 0.05], [3, 2, 1], [12, 2, 0.1])
    wanted, chain = 0.2 * 0.9 ** np.arange(10), with_early_exits(branches, [0] * 5)
    model = fit_map_to_correlations(chain.generator, chain.alpha, wanted).model
    direct = fit_map_to_correlations(branches.generator, branches.alpha, wanted, transform=False)
    ours, theirs = (np.linalg.norm(lags_of(one, 10) - wanted) for one in (model, direct.model))
    assert ours < 1.05 * theirs
    assert_same_marginal(model, branches)


@pytest.mark.parametrize(
    ("marginal", "exits", "message"),
    [
        (CANONICAL, [0.99, 0.99], "negative initial probability"),
        (CANONICAL, [0.5], "must be 2 probabilities"),
        (ps.PhaseType([1, 0], [[-3, 2], [1, -2]]), [0.1], "no cycle"),
        (ps.Lognormal(0, 1), [], "must be a PhaseType"),
    ],
)
def test_impossible_transformations_are_refused(marginal, exits, message):
    with pytest.raises(FitError, match=message):
        with_early_exits(marginal, exits)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"correlations": [1, 0.3]}, "begin with lag 1"),
        ({"correlations": []}, "between -1 and 1"),
        ({"pi": [0.5, 0.4]}, "its sum is 0.9"),
        ({"pi": [1.0]}, "d0 is 2 by 2, but pi has 1"),
        ({"d0": [[-1, 2], [0, -1]]}, "row 1 sums to 1"),
        ({"weights": [1]}, "weights must be 2 numbers"),
        ({"method": "em"}, "two-step or moea"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"d0": np.diag([-1, -9]), "pi": [0.5, 0.5], "correlations": [0.1, 0.05]}
    with pytest.raises(ps.PhasestreamError, match=message):
        fit_map_to_correlations(**arguments | change)
