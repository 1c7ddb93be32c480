import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import phasestream as ps
from phasestream import MarkovianArrivalProcess as Map


def test_example_1_has_its_reference_values(map3):
    assert map3.process == "MAP(3)"
    assert_allclose(map3.pi, [0.49949686, 0.48917897, 0.01132418], atol=1e-8)
    moments = [map3.moments(order).item() for order in (1, 2, 3)]
    assert_allclose(moments, [1.14986397, 35.7529744, 3375.65503], rtol=1e-8)
    lags = [1, 0.30538180, 0.19796379, 0.12560152, 0.08151402, 0.05165591]
    assert_allclose(map3.correlations(range(6)), np.reshape(lags, (6, 1, 1)), atol=1e-8)
    assert_allclose(
        np.sort(np.linalg.eigvals(map3.transitions)), [-0.675519, 0.641501, 1], atol=1e-6
    )


def test_the_comparison_papers_map2_has_its_reference_values():
    model = Map([[-1.0, 0.03], [0.05, -0.16]], [[0.9, 0.07], [0.01, 0.1]])
    moments = [model.moments(order).item() for order in (1, 2, 3)]
    assert_allclose(moments, [2.31213873, 21.2249959, 378.486772], rtol=1e-8)
    assert_allclose(
        model.correlations(range(1, 9)).ravel(), 0.18686238 * 0.56340694 ** np.arange(8), atol=1e-8
    )


def test_the_marginal_is_the_matrix_exponential(map3):
    times = [0.01, 1, 30, 500]
    above = [map3.pi @ linalg.expm(map3.d0 * time).sum(axis=1) for time in times]
    assert_allclose(map3.marginal.ccdf(times), above, rtol=1e-10)


@given(st.integers(1, 6), st.integers(0, 10**6))
def test_statistics_are_those_of_the_papers_formulas(size, seed):
    random = np.random.default_rng(seed)
    d0, d1 = random.random((2, size, size)) ** 4
    np.fill_diagonal(d0, 0)
    d0 -= np.diag((d0 + d1).sum(axis=1))
    model, times = Map(d0, d1), np.linalg.inv(-d0)
    pi = linalg.null_space((times @ d1 - np.eye(size)).T, rcond=None if size == 1 else 1e-12)
    pi = pi[:, 0] / pi.sum() if size > 1 else np.ones(1)
    mean, second = (pi @ times).sum(), 2 * (pi @ times @ times).sum()
    lags = [7, 1, 1500, 2, 1]
    joint = [(pi @ times @ np.linalg.matrix_power(times @ d1, k) @ times).sum() for k in lags]
    assert_allclose(model.pi, pi, atol=1e-10)
    assert_allclose(model.variances, second - mean**2, rtol=1e-9)
    expected = (np.array(joint) - mean**2) / (second - mean**2)
    assert_allclose(model.correlations(lags).ravel(), expected, atol=1e-8)


def test_far_lags_of_a_slow_or_periodic_chain_keep_their_digits():
    slow = Map(np.diag([-1.0, -0.25]), [[1 - 1e-9, 1e-9], [0.25e-9, 0.25 - 0.25e-9]])
    level = 2.25 / 10.75
    assert_allclose(slow.correlations([10**9, 2**53]).ravel(), [level * np.exp(-2), 0], atol=1e-9)
    periodic = Map(np.diag([-1.0, -0.25]), [[0, 1], [0.25, 0]])
    assert_allclose(periodic.correlations([2**53 - 1, 2**53]).ravel(), [-level, level])


def test_a_stiff_mmpp_keeps_every_digit_of_its_moments():
    switch, rate = Fraction(10**15), Fraction(3, 10)
    model = Map.mmpp([[-1e15, 1e15], [1e15, -1e15]], [0.3, 0])
    # Of an interrupted Poisson process (Kuczura, 1973).
    variation = 1 + 2 * rate * switch / (2 * switch) ** 2
    assert_allclose(model.means, float(2 / rate), rtol=1e-14)
    assert_allclose(model.variances, float(variation * (2 / rate) ** 2), rtol=1e-14)
    assert_allclose(model.marginal.ccdf([1, 100]), np.exp([-0.15, -15]), rtol=1e-10)


def test_an_mmpp_has_its_modulated_rate():
    model = Map.mmpp([[-0.1, 0.1], [0.3, -0.3]], [4, 1], name="call", unit="s")
    assert_allclose(model.d0, [[-4.1, 0.1], [0.3, -1.3]])
    assert_allclose(1 / model.means, 0.75 * 4 + 0.25 * 1)
    assert (model.columns[0].name, model.columns[0].unit) == ("call", "s")


@pytest.mark.parametrize(
    ("marginal", "phases"),
    [
        (ps.Exponential(2), 1),
        (ps.HyperErlang([0.7, 0, 0.3], [2, 4, 3], [5, 2, 1]), 5),
        (ps.PhaseType([1, 0], [[-3, 2], [1, -2]]), 2),
    ],
)
def test_a_renewal_process_has_its_marginal_and_no_correlation(marginal, phases):
    model = Map.renewal(marginal)
    assert model.phases == phases
    assert_allclose(model.marginal.cdf([0.1, 1, 5]), marginal.cdf([0.1, 1, 5]), rtol=1e-12)
    assert_allclose(model.correlations([1, 2]), 0, atol=1e-14)


PRINTED = [
    # Example 3 of the two-step paper
    (
        np.diag([-508.11, -526.82, -112.88, -292.87]),
        [
            [281.9, 226.06, 0, 0.15872],
            [526.66, 0.024505, 0, 0.13422],
            [0, 0, 82.094, 30.79],
            [0.056728, 0, 38.799, 254.01],
        ],
    ),
    ([[-1.24, 0.333], [0.667, -10.3]], [[0.5, 0.411], [3.33, 6.33]]),  # three digits
    ([[-2.517, 0.5], [0.001, -0.131]], [[2.0, 0.017], [0.111, 0.02]]),  # three decimals
]


@pytest.mark.parametrize(("d0", "d1"), PRINTED)
def test_printed_matrices_load_and_survive_a_round_trip(d0, d1):
    model = ps.loads(
        json.dumps({"format_version": 1, "kind": "map", "d0": np.array(d0).tolist(), "d1": d1})
    )
    assert_array_equal(model.d1, d1)
    assert_allclose(model.d0, d0, rtol=0.01)
    assert_allclose((model.d0 + model.d1).sum(axis=1), 0, atol=1e-12)
    again = ps.loads(model.dumps())
    assert (again.digest, again.dumps()) == (model.digest, model.dumps())
    assert_array_equal(again.sample(1000, seed=3), model.sample(1000, seed=3))


def test_exact_matrices_stay_as_written_and_cannot_be_changed(map3):
    assert map3.d0.diagonal().tolist() == [-3.721, -1.206, -0.031]
    for array in map3.d0, map3.d1, map3.pi:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@pytest.mark.parametrize(
    ("d0", "d1", "message"),
    [
        ([[-1, 0], [-1, -1]], [[0, 1], [2, 0]], "d0 row 2 has a negative rate, -1, in column 1"),
        ([[-1, 0], [0, -1]], [[0, 1], [2, -1]], "d1 row 2 has a negative rate"),
        ([[-1, 0], [0, -3]], [[0, 1], [1, 1.5]], r"row 2 of d0 \+ d1 sums to -0.5.* -2.5"),
        ([[-1, 0.03], [0.05, -0.16]], [[0.91, 0.07], [0.01, 0.1]], "row 1 of d0"),
        ([[-1.2345, 0], [0, -1]], [[0.2301, 1], [1, 0]], "row 1 of d0"),
        ([[1, 0], [0, -1]], [[0, 1], [1, 0]], "row 1 of d0"),
        ([[-1, 1], [1, -1]], [[0, 0], [0, 0]], "d0 is singular: row 1"),
        ([[-2, 1], [0, 0]], [[1, 0], [0, 0]], "d0 is singular: row 2"),
        ([[-1, 0], [0, -1]], [[1, 0], [1, 0]], "reducible: row 1 never leads to row 2"),
        ([[-1, 0], [0, -1]], [[0, 1], [0, 1]], "reducible: row 2 never leads to row 1"),
        ([[-1e30, 1e30], [1e30, -1e30]], [[1, 0], [0, 1]], "all but singular: from row 1"),
        ([[-1e-200]], [[1e-200]], "row 1 has a rate below"),
        ([[-1e200]], [[1e200]], "row 1 has a rate above"),
        ([[-1, 0]], [[1, 0]], "d0 must be square"),
        ([[-1]], [[1, 0], [0, 1]], "d0 has 1 rows, but d1 has 2"),
        ([[-1]], [[np.nan]], "d1 must be finite"),
    ],
)
def test_bad_matrices_are_refused_with_the_row_named(d0, d1, message):
    with pytest.raises(ps.ModelError, match=message):
        Map(d0, d1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Map.mmpp([[-1, 1], [1, -2]], [1, 1]), "row 2 of modulation"),
        (lambda: Map.mmpp([[-1, 1], [1, -1]], [1, -1]), "rates row 2"),
        (lambda: Map.mmpp([[-1, 1], [1, -1]], [1]), "rates has 1"),
        (lambda: Map.renewal(ps.Lognormal(0, 1)), "needs a PhaseType"),
        (lambda: Map.renewal(ps.HyperErlang([0.5], [1], [1])), "atom at zero"),
    ],
)
def test_constructors_name_their_own_bad_arguments(make, message):
    with pytest.raises(ps.ModelError, match=message):
        make()
