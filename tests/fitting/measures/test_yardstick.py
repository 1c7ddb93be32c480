"""Each measure against a closed form or the best possible classifier, and the test of chance."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import linalg, stats

from phasestream import Column, Exponential, GaussianModel, Normal, Varma
from phasestream_fitting import as_trace, fit, validate
from phasestream_fitting.measures import Yardstick, assess

GAP = Column("gap", Exponential(1))
POISSON, BURSTY = GaussianModel([GAP]), GaussianModel([GAP], Varma(ar=[0.8]))


def test_the_distribution_distance_is_kolmogorovs():
    yardstick = Yardstick.of_rows(POISSON.sample(50_000, seed=1))
    slower = GaussianModel([Column("gap", Exponential(0.5))])
    assert yardstick.distribution.distance(yardstick.runs(slower, 2)) == pytest.approx(
        0.25, abs=0.01
    )
    assert yardstick.distribution.exact_distances(slower) == pytest.approx([0.25], abs=0.01)


@pytest.mark.parametrize("correlation", [0.2, 0.5, 0.9])
def test_the_pattern_distance_is_nearly_that_of_the_best_possible_classifier(correlation):
    column = Column("level", Normal(0, 1))
    real = GaussianModel([column], Varma(ar=[correlation])).sample(30_000, seed=1)
    made = GaussianModel([column]).sample(30_000, seed=2)
    form = np.eye(4) - np.linalg.inv(linalg.toeplitz(correlation ** np.arange(4)))
    windows = (rows.reshape(-1, 4) for rows in (real, made))
    ratios = [np.einsum("ti,ij,tj->t", each, form, each) for each in windows]  # of likelihoods
    best = 2 * stats.mannwhitneyu(*ratios).statistic / 7500**2 - 1
    assert (
        best - 0.09 < Yardstick.of_rows(real, has_gaps=False).pattern.distance([made]) < best + 0.02
    )


def test_the_rounding_of_a_trace_is_no_pattern():
    trace = np.round(BURSTY.sample(20_000, seed=1), 1)
    assert Yardstick.of_rows(trace).pattern.distance([BURSTY.sample(50_000, seed=2)]) < 0.04


def test_no_window_of_rows_crosses_a_group():
    trace, run = (np.repeat(POISSON.sample(2000, seed=seed), 4, axis=0) for seed in (1, 2))
    windows = Yardstick.of_rows(trace, [4] * 2000).pattern.read(run[:6000])
    assert len(windows) == 1500
    assert (windows == windows[:, :1]).all()


def test_counts_of_poisson_and_even_arrivals_differ_by_the_mean_absolute_deviation():
    counts = Yardstick.of_rows(np.full((30_000, 1), 1.0)).counts
    means = np.array([2, 8, 32, 128, 512])
    expected = stats.poisson(means).pmf(means)  # E|N − m| = 2·m·P(N = m), over 2·m
    assert counts.distances([POISSON.sample(10**6, seed=1)]) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("factor", "expected"), [(0.1, 9 / 11), (1e12, 1), (0, 1)])
def test_counts_take_runs_of_any_rate(factor, expected):
    rows = POISSON.sample(30_000, seed=1)
    assert Yardstick.of_rows(rows).counts.distance([factor * rows]) == pytest.approx(expected, 0.01)


def test_cross_correlation_keeps_its_direction():
    leader = np.random.default_rng(1).normal(size=5003)
    rows = np.column_stack([leader[3:], leader[:-3]])
    found = Yardstick.of_rows(rows, has_gaps=False).correlation.observed
    assert [found[3, 0, 1], found[3, 1, 0]] == pytest.approx([1, 0], abs=0.05)


def test_no_lag_or_block_crosses_a_group():
    lengths = [101, 7, 1, 250, 64] * 4
    signs = np.repeat([1.0, -1.0] * 10, lengths)
    yardstick = Yardstick.of_rows(signs[:, None], lengths, has_gaps=False)
    assert yardstick.correlation.bins.lags[-1] >= 100
    assert yardstick.correlation.observed == pytest.approx(1, abs=0.05)
    assert yardstick.blocks.variances(signs) == pytest.approx(1, abs=0.05)
    assert yardstick.blocks.repeats(signs) == 1


@pytest.mark.parametrize("name", ["distribution", "correlation", "queues", "counts", "pattern"])
def test_a_right_model_is_within_chance_and_a_wrong_one_is_not(name):
    yardstick = Yardstick.of_rows(BURSTY.sample(5000, seed=1))
    measure = getattr(yardstick, name)
    wrong = GaussianModel([Column("gap", Exponential(1.5))])
    right, missed = (measure.compare(yardstick.runs(model, 16)) for model in (BURSTY, wrong))
    assert not right.beyond_chance
    assert missed.beyond_chance
    assert right.chance < right.bound < missed.value


def test_chance_is_the_distance_that_traces_from_the_model_itself_have():
    runs = [BURSTY.sample(3000, seed=1, stream=i) for i in range(40)]
    yardsticks = [Yardstick.of_rows(BURSTY.sample(3000, seed=2, stream=i)) for i in range(12)]
    usual = np.mean([each.correlation.distance(runs) for each in yardsticks])
    assert yardsticks[0].correlation.compare(runs).chance == pytest.approx(usual, rel=0.2)


def test_measures_that_a_trace_does_not_allow_are_none():
    short, level = Yardstick.of_rows(np.ones((50, 1))), Yardstick.of_rows(np.zeros((500, 1)))
    assert [short.pattern, short.counts, short.clock, level.queues, level.counts] == [None] * 5


def test_a_quick_assessment_has_the_figures_and_words_of_validate_for_groups_too():
    groups = [BURSTY.sample(500, seed=1, stream=user) * (1 + user % 3) for user in range(12)]
    trace = dataclasses.replace(as_trace(np.vstack(groups)), group_lengths=(500,) * 12)
    model = GaussianModel([Column("gap", Exponential(0.5))], Varma(ar=[0.4]))
    quick, full = assess(model, trace, quick=True), validate(model, trace)
    (entry,) = json.loads(full.to_json())["models"]
    keys = {"queues": "queue", "counts": "count"}
    for name, distance in quick.distances.items():
        wanted = entry[f"{keys.get(name, name)}_distance"]
        assert distance.value == pytest.approx(wanted, rel=0.1, abs=0.002)
    assert quick.lines("model")[0] == entry["verdict"]
    # Each group is measured about its own mean, so their levels are no long memory.
    assert np.abs(quick.observed.correlations[32:].mean()) < 0.02  # about the common mean, 0.125


def test_the_default_fit_prints_the_verdict_of_validate():
    rows = POISSON.sample(1500, seed=1)
    result = fit(rows)
    verdict = " ".join(validate({"The model": result.model}, rows).verdict.split())
    (headline,) = [note for note in result.notes if note.startswith("The model")]
    assert verdict.startswith(headline)
