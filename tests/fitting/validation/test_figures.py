import numpy as np
import pytest
from scipy import stats

from phasestream import (
    Categorical,
    Column,
    Empirical,
    Exponential,
    Gamma,
    GaussianModel,
    Normal,
    Varma,
    Weibull,
)
from phasestream_fitting import validate


def gaps(marginal, base=None):
    return GaussianModel([Column("gap", marginal)], base)


def test_queues_under_poisson_arrivals_have_their_closed_forms(judged):
    trace = np.random.default_rng(1).exponential(size=200_000)
    found = judged(gaps(Exponential(1 / trace.mean())), trace)
    for queue, lengths in zip(found["queues"], found["models"][0]["queue_lengths"], strict=True):
        load = queue["load"]
        if queue["service"] == "exponential":  # M/M/1/K
            expected = load ** np.arange(queue["places"] + 1)
            assert lengths == pytest.approx(expected / expected.sum(), abs=0.003)
        elif queue["places"] >= 50:  # M/D/1
            expected = (1 - load) * np.array([1, np.expm1(load)])
            assert lengths[:2] == pytest.approx(expected, abs=0.003)


def test_exponential_service_has_the_work_as_its_mean(judged):
    size = Column("size", Categorical([0.9, 0.1], [1, 11]))
    model = GaussianModel([Column("gap", Exponential(1)), size])
    found = judged(model, model.sample(100_000, seed=1))
    assert found["work"] == "size"
    mean_lengths = {
        tuple(queue.values()): np.dot(lengths, range(len(lengths)))
        for queue, lengths in zip(found["queues"], found["models"][0]["queue_lengths"], strict=True)
    }
    # Pollaczek and Khinchine, with E[S²]/E[S]² = 13/4 for the work and twice that for the other.
    assert mean_lengths["work", 0.5, 50] == pytest.approx(0.5 + 0.25 * 3.25, rel=0.04)
    assert mean_lengths["exponential", 0.5, 50] == pytest.approx(0.5 + 0.25 * 6.5, rel=0.04)
    assert mean_lengths["deterministic", 0.5, 10] == pytest.approx(0.75, rel=0.02)


def test_correlations_and_block_variances_follow_an_ar1(judged):
    model = gaps(Normal(0, 1), Varma(ar=[0.9]))
    found = judged(model, model.sample(50_000, seed=1))
    entry, lags, m = found["models"][0], np.array(found["lags"]), np.array(found["block_sizes"])
    assert lags[-1] > 4000
    assert np.ravel(entry["correlations"]) == pytest.approx(0.9**lags, abs=0.008)
    exact = (19 - 180 * (1 - 0.9**m) / m) / m
    assert np.ravel(entry["block_variances"])[:10] == pytest.approx(exact[:10], rel=0.05)


def test_likelihoods_name_their_measure_and_agree_with_scipy(judged):
    values = np.random.default_rng(1).choice([0.0, 1.0, 2.0], 1000, p=[0.2, 0.5, 0.3])
    zeros, shares = np.sum(values == 0), np.array([0.25, 0.5, 0.25])
    marginals = {
        "density": Exponential(2),
        "atom": Gamma(2, 1, zero_probability=0.2),
        "mass": Categorical(shares),
        "pole": Weibull(0.5, 1),
        "narrow": Categorical([0.5, 0.5], [1, 2]),
        "empirical": Empirical([0.1, 0.9], [0, 2]),
    }
    found = judged({name: gaps(marginal) for name, marginal in marginals.items()}, values)
    got = {entry["name"]: entry["columns"][0]["likelihood"] for entry in found["models"]}
    positive = stats.gamma(2).logpdf(values[values > 0]) + np.log(0.8)
    for name, measure, total in (
        ("density", "density", stats.expon(scale=0.5).logpdf(values).sum()),
        ("atom", "density with an atom", zeros * np.log(0.2) + positive.sum()),
        ("mass", "mass", np.log(shares[values.astype(int)]).sum()),
    ):
        assert got[name]["measure"] == measure
        assert got[name]["log_likelihood"] == pytest.approx(total)
    for name in "pole", "narrow":
        assert (got[name]["log_likelihood"], got[name]["impossible_rows"]) == (None, zeros)
    divergence = stats.entropy(np.bincount(values.astype(int)), shares)
    assert got["mass"]["binned_shortfall"] == pytest.approx(divergence)
    assert got["narrow"]["binned_shortfall"] is None
    assert got["empirical"]["measure"] is None
    assert got["empirical"]["binned_shortfall"] > 0


def test_moments_are_the_models_exact_ones_and_the_traces_own(judged):
    values = np.random.default_rng(1).exponential(size=500)
    found = judged(gaps(Gamma(4, 0.5)), values)
    keys = ("mean", "variance", "skewness")
    assert [found["models"][0]["columns"][0][key] for key in keys] == pytest.approx([2, 1, 1])
    own = [values.mean(), values.var(), stats.skew(values)]
    assert [found["trace"]["columns"][0][key] for key in keys] == pytest.approx(own)


def test_the_result_is_repeatable_and_leaves_the_trace_alone(bursty):
    rows = bursty.sample(500, seed=1)
    assert validate(bursty, rows).to_json() == validate(bursty, rows).to_json()
    assert np.array_equal(rows, bursty.sample(500, seed=1))
