import dataclasses
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import phasestream as ps
from phasestream_fitting import FitError, as_trace, fit, read_trace

SEARCHING = ["two-step", "em", "moea"]


def correlations(gaps, count):
    return np.array([np.corrcoef(gaps[:-lag], gaps[lag:])[0, 1] for lag in range(1, count + 1)])


def lags_of(model, count):
    return model.correlations(range(1, count + 1)).ravel()


@pytest.mark.parametrize("method", [*SEARCHING, "explicit"])
def test_every_method_recovers_the_papers_map2_and_repeats_itself(map2, method):
    gaps = map2.sample(200_000, seed=1)
    model, again = (fit(gaps, kind="map", method=method, phases=2).model for _ in range(2))
    assert (model.process, model.fit["method"], model.digest) == ("MAP(2)", method, again.digest)
    assert_allclose(lags_of(model, 10), lags_of(map2, 10), atol=0.01)
    assert_allclose(model.marginal.cdf([0.1, 1, 10]), map2.marginal.cdf([0.1, 1, 10]), atol=0.005)


def test_two_step_on_bellcore_keeps_its_marginal_and_follows_twenty_lags(bellcore):
    model = fit(bellcore, kind="map", method="two-step", phases=8).model
    marginal = (
        fit(bellcore, kind="iid", marginal="hyper-erlang", phases=8).model.columns[0].marginal
    )
    times = np.geomspace(1e-3, 100, 50)
    assert_allclose(model.marginal.cdf(times), marginal.cdf(times), rtol=1e-8)
    assert_allclose(model.marginal.ccdf(times), marginal.ccdf(times), rtol=1e-8)
    misses = lags_of(model, 20) - correlations(bellcore, 20)
    assert model.phases == 8
    assert abs(misses[0]) < 1e-5
    assert np.sqrt(np.mean(misses**2)) < 0.02


def test_moea_trades_lag_1_for_a_smaller_error_over_all_lags(bellcore):
    gaps = bellcore[:200_000]
    errors = [
        np.linalg.norm(
            lags_of(fit(gaps, kind="map", method=method).model, 20) - correlations(gaps, 20)
        )
        for method in ("moea", "two-step")
    ]
    assert errors[0] < errors[1]


def test_a_marginal_with_no_room_for_correlation_gives_way_to_one_as_likely():
    truth = ps.GaussianModel([ps.Column("gap", ps.Exponential(1), "inversion")], ps.Varma(ar=[0.3]))
    gaps = truth.sample(20_000, seed=1, stream=1)[:, 0]
    result = fit(gaps, kind="map", method="two-step", phases=6, lags=3)
    assert "allows too little correlation" in result.notes[0]
    assert lags_of(result.model, 1) == pytest.approx(correlations(gaps, 1), abs=1e-3)
    assert_allclose(result.model.marginal.ccdf([0.1, 1, 3]), np.exp([-0.1, -1, -3]), atol=0.015)


@pytest.mark.parametrize("method", SEARCHING)
def test_a_correlation_that_the_phases_cannot_give_is_reported(method):
    truth = ps.GaussianModel([ps.Column("gap", ps.Uniform(1, 2))], ps.Varma(ar=[0.8]))
    result = fit(truth.sample(5000, seed=1), kind="map", method=method, phases=3)
    assert "lag 1 correlation" in result.warnings[0]


@pytest.mark.parametrize("method", SEARCHING)
def test_frequent_zero_gaps_get_one_of_the_states(traces, method):
    trace = read_trace([traces / "Verizon-LTE-short.down"], time=1)
    gaps, result = trace.values[:, 0], fit(trace, kind="map", method=method, phases=5)
    assert result.model.phases == 5
    assert result.model.marginal.cdf(1e-4) == pytest.approx(np.mean(gaps == 0), abs=1e-3)
    assert result.model.means.item() == pytest.approx(gaps.mean(), rel=1e-12)
    assert "gaps are zero; one state stands for them" in result.notes[-1]


AWKWARD = {
    "constant": lambda random: np.full(300, 2.0),
    "two rows": lambda random: np.array([2.0, 1.0]),
    "one zero": lambda random: np.append(random.exponential(size=999), 0),
    "nearly all zero": lambda random: 3.0 * (random.random(3000) < 0.003),
    "heavy tail": lambda random: np.exp(8 * random.normal(size=2000)),
    "alternating": lambda random: np.tile([1.0, 100.0], 500),
    "tiny": lambda random: np.append(1e-30 * random.exponential(size=500), 1e-320),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", SEARCHING)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_gaps_give_a_valid_map_with_their_mean(name, method):
    gaps = AWKWARD[name](np.random.default_rng(1))
    for size in {"phases": 1}, {"phases": 4}, {"shapes": (1, 2)}:
        model = ps.loads(
            fit(as_trace(gaps, gaps=1), kind="map", method=method, **size).model.dumps()
        )
        assert model.means.item() == pytest.approx(gaps.mean(), rel=1e-8, abs=0)
        assert (model.sample(100, seed=1) > 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "--method must be two-step, em, moea or explicit"),
        ({"method": "explicit", "phases": 3}, "--phases 3 does not apply"),
        ({"shapes": (1, 2), "phases": 4}, "add up to 3 phases"),
        ({"shapes": (1,) * 61}, "at most 60 branches"),
        ({"lags": 100}, "--lags can be at most 99"),
    ],
)
def test_bad_options_are_named(map2, options, message):
    with pytest.raises(FitError, match=message):
        fit(map2.sample(100, seed=1), kind="map", **options)


def test_traces_that_are_no_gaps_are_refused(map2):
    gaps = map2.sample(100, seed=1)
    for trace, message in (
        (np.hstack([gaps, gaps**2]), "fits one column"),
        (as_trace(gaps - 1, allow_negative=True), "negative values"),
        (as_trace(0 * gaps, gaps=1), "only zeros"),
        (1e80 * gaps, "unit nearer"),
        (dataclasses.replace(as_trace(gaps), group_lengths=(1,) * 100), "no group has two rows"),
    ):
        with pytest.raises(FitError, match=message):
            fit(trace, kind="map")


def test_the_commands_fit_inspect_and_sample_a_map(cli, map3, tmp_path):
    np.savetxt(tmp_path / "gaps.txt", map3.sample(20_000, seed=1))
    words = "fit gaps.txt --kind map --method two-step --shapes 1,1,1 -o map.json"
    assert "MAP(3) by two-step" in cli(*words.split(), cwd=tmp_path).stdout
    model = ps.load(tmp_path / "map.json")
    shown = json.loads(cli("inspect", "map.json", "--json", cwd=tmp_path).stdout)
    assert (shown["d0"], shown["d1"]) == (model.d0.tolist(), model.d1.tolist())
    assert shown["columns"][0]["marginal"]["alpha"] == model.pi.tolist()
    cli("sample", "map.json", "-n", 1000, "--seed", 7, "-o", "rows.npy", cwd=tmp_path)
    assert_array_equal(np.load(tmp_path / "rows.npy"), model.sample(1000, seed=7))
