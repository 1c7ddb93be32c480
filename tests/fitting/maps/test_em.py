import dataclasses
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import phasestream as ps
from phasestream.markovian.chains import stationary
from phasestream_fitting import as_trace, fit
from phasestream_fitting.maps import em


def plain_log_likelihood(model, gaps):
    """π·∏ exp(D0·t)·D1·1, as the comparison paper writes it."""
    vector, total = model.pi, 0.0
    for step in linalg.expm(model.d0 * gaps[:, None, None]) @ model.d1:
        vector = vector @ step
        total += np.log(vector.sum())
        vector = vector / vector.sum()
    return total


@pytest.mark.parametrize("states", [3, 9])
def test_expected_counts_are_those_of_listing_every_path(states):
    random, gaps = np.random.default_rng(states), np.array([0.1, 2.0, 0.5, 7.0])
    shapes, means = random.integers(1, 4, states), random.random(states) * 4
    one = em.Branches(shapes, means, em.possible(random.random((states, states))))
    densities = stats.gamma.pdf(gaps[:, None], shapes, scale=means / shapes)
    paths = np.array(list(product(range(states), repeat=4)))
    weights = stationary(one.transitions)[paths[:, 0]] * densities[range(4), paths].prod(axis=1)
    weights *= one.transitions[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    visits, moves = np.zeros((4, states)), np.zeros((states, states))
    np.add.at(visits, (gaps.argsort().argsort(), paths), weights[:, None] / weights.sum())
    np.add.at(moves, (paths[:, :-1], paths[:, 1:]), weights[:, None] / weights.sum())
    counts = em.expected_counts(em.Binned.of(gaps, (4,), 256), one)
    assert_allclose(counts.visits, visits, atol=1e-12)
    assert_allclose(counts.moves, moves, atol=1e-12)
    assert counts.score == pytest.approx(np.log(weights.sum()) / 4)


def test_rescaling_keeps_every_row_counted_once():
    gaps = np.tile([1e-3, 1e3], 3000)  # each step is all but impossible
    one = em.Branches(np.array([9, 9]), np.array([1e-3, 1e3]), em.possible(np.eye(2)))
    counts = em.expected_counts(em.Binned.of(gaps, (6000,), 256), one)
    assert_allclose(counts.moves, [[0, 3000], [2999, 0]], atol=1e-6)


def test_the_reported_likelihood_is_that_of_the_matrices_group_by_group(map3):
    gaps, lengths = 1e-3 * map3.sample(18_000, seed=1)[:, 0], (1, 999, 17_000)
    trace = dataclasses.replace(as_trace(gaps), group_lengths=lengths)
    model = fit(trace, kind="map", method="em", shapes=(1, 2, 1)).model
    expected = sum(plain_log_likelihood(model, part) for part in np.split(gaps, [1, 1000]))
    assert model.fit["log_likelihood"] == pytest.approx(expected, abs=1e-6)
    assert model.means.item() == pytest.approx(gaps.mean(), rel=1e-12)


def test_the_search_finds_the_shapes_and_rates_of_a_known_map():
    marginal, d1 = ps.HyperErlang([0.5, 0.3, 0.2], [3, 1, 2], [30, 1, 0.2]), np.zeros((6, 6))
    transitions = np.array([[0.9, 0.1, 0], [0.1, 0.6, 0.3], [0.2, 0.3, 0.5]])
    d1[np.ix_([2, 3, 5], [0, 3, 4])] = marginal.rates[:, None] * transitions
    truth = ps.MarkovianArrivalProcess(marginal.generator, d1)
    model = fit(truth.sample(60_000, seed=1), kind="map", method="em", phases=6).model
    assert model.fit["shapes"] == [3, 1, 2]
    assert_allclose(model.d0, truth.d0, rtol=0.03)
    assert_allclose(model.transitions, truth.transitions, atol=0.015)


def test_bellcore_is_more_likely_than_with_the_peers(bellcore):
    model = fit(bellcore, kind="map", method="em", shapes=(1, 2, 2)).model
    assert model.fit["log_likelihood"] > -803_500  # mapfit ends at -806,173
    start = fit(bellcore[:20_000], kind="map", method="em", shapes=(1, 2, 2)).model
    assert plain_log_likelihood(start, bellcore[:20_000]) / 20_000 > -0.65220  # BuTools and mapfit


def test_a_trace_that_changes_its_regime_once_gives_a_chain_that_returns():
    gaps = np.random.default_rng(1).exponential(np.repeat([1, 100], [6000, 2000]))
    model = fit(gaps, kind="map", method="em", phases=2).model
    assert_allclose(model.pi, [0.75, 0.25], atol=0.002)
    assert_allclose(model.d0.diagonal(), [-1, -0.01], rtol=0.05)


def test_one_huge_gap_that_the_samples_miss_gets_its_branch():
    gaps = np.random.default_rng(1).gamma(3, size=400_000)
    gaps[123_456] = 1e9
    model = fit(gaps, kind="map", method="em", phases=4).model
    assert model.fit["shapes"] == [3, 1]
    assert model.marginal.icdf(0.5) == pytest.approx(np.median(gaps), rel=0.01)
