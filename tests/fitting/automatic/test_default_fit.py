import numpy as np
import pytest

import phasestream as ps
from phasestream_fitting import FitError, as_trace, fit, read_trace, threads
from phasestream_fitting.measures import Yardstick
from phasestream_fitting.queues import lengths_in_queues, total_variation
from phasestream_fitting.synthetic import bursty_packets

REFERENCE_QUEUES = [(0.5, 10), (0.8, 10), (0.5, 50), (0.8, 50), (0.8, 500)]
UNSEEN_QUEUES = [(0.4, 20), (0.6, 5), (0.6, 200), (0.75, 35), (0.88, 80)]  # not the fit's own


def lengths(rows, trace, queues):
    def work(values):
        return values[:, 1] if values.shape[1] > 1 else np.ones(len(values))

    paces = [load * trace[:, 0].mean() / work(trace).mean() for load, _ in queues]
    return lengths_in_queues(rows[:, 0], work(rows), paces, [places for _, places in queues])


def compared(model, trace, queues):
    """Queue distance and loss ratios, from 24 streams."""
    rows = np.vstack([model.sample(250_000, seed=7, stream=i) for i in range(24)])
    pairs = list(zip(lengths(rows, trace, queues), lengths(trace, trace, queues), strict=True))
    ratios = np.array([found[-1] / max(wanted[-1], 1e-9) for found, wanted in pairs])
    return np.mean([total_variation(*pair) for pair in pairs]), ratios


def test_bellcore_gaps_keep_their_queues_losses_and_long_memory(traces):
    trace = read_trace(traces / "bc-paug89-gaps.txt.gz")
    model = fit(trace).model
    distance, ratios = compared(model, trace.values, REFERENCE_QUEUES)
    assert distance < 0.035
    assert np.abs(np.log(ratios)).max() < np.log(1.5)
    assert compared(model, trace.values, UNSEEN_QUEUES)[0] < 0.05
    assert model.correlations([1, 3000]).ravel() == pytest.approx([0.2, 0.011], rel=0.4)
    assert model.correlations(10_000).item() > 0.003  # the trace has 0.0084
    assert Yardstick(trace).pattern.distance([model.sample(200_000, seed=1)]) < 0.15
    assert len(model.dumps()) < 256_000


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("bellcore", 0.075),
        ("bellcore-iid", None),
        ("azure-llm", 0.07),
        ("bellcore-regimes", 0.05),
        ("azure-llm-regimes", 0.04),
        ("mooncake-batches", 0.015),
        ("short-stay-week", 0.045),
    ],
)
def test_bundled_models_queue_like_their_traces_and_credit_them(traces, name, limit):
    from phasestream.bundled import FOLDER

    model = ps.load(FOLDER / f"{name}.json")
    assert "Fitted to" in model.fit["credit"]
    if limit:
        source = model.fit["trace"]
        trace = read_trace(traces / source["files"][0], **source["options"])
        assert compared(model, trace.values, REFERENCE_QUEUES)[0] < limit


def test_a_trace_from_another_mechanism_is_fitted_far_better_than_by_independence(monkeypatch):
    rows = bursty_packets(6000, seed=3)[:, :1]
    result = fit(rows)
    independent = compared(ps.GaussianModel(result.model.columns), rows, UNSEEN_QUEUES)[0]
    assert compared(result.model, rows, UNSEEN_QUEUES)[0] < independent / 2
    monkeypatch.setattr(threads, "_MOST_THREADS", 1)
    assert fit(rows).model.dumps() == result.model.dumps()


@pytest.mark.parametrize("seed", range(4))
def test_independent_rows_give_an_independent_model(seed):
    rows = np.random.default_rng(seed).lognormal(0, 1, (10_000, 1 + seed % 2))
    result = fit(rows)
    assert result.model.process == "independent"
    assert "no dependence beyond chance" in result.notes[0]
    assert result.warnings == ()


def test_short_memory_gets_no_modes_and_a_leading_column_stays_ahead():
    columns = [ps.Column("gap", ps.Exponential(1)), ps.Column("size", ps.Gamma(2, 1))]
    truth = ps.GaussianModel(columns, ps.Varma([[[0.5, 0], [0.6, 0.1]]]))
    model = fit(truth.sample(50_000, seed=1)).model
    assert model.process == "VARTA(1,0)"
    np.testing.assert_allclose(
        model.correlations(range(5)), truth.correlations(range(5)), atol=0.02
    )


def test_with_no_gaps_the_fit_goes_by_correlation_over_all_scales():
    truth = ps.GaussianModel([ps.Column("level", ps.Normal(0, 1))], ps.fractional(0.8))
    result = fit(as_trace(truth.sample(200_000, seed=1), allow_negative=True))
    assert "queues" not in " ".join(result.notes)
    lags = [1, 10, 100, 1000]
    np.testing.assert_allclose(
        result.model.correlations(lags), truth.correlations(lags), atol=0.015
    )


RANDOM = np.random.default_rng(1)
WALK = np.abs(np.cumsum(RANDOM.normal(size=1200)))
ODD_TRACES = {
    "two rows": [2.0, 1.0],
    "ten rows": RANDOM.exponential(1, 10),
    "constant": np.full(500, 3.0),
    "alternating": np.tile([1.0, 5.0], 500),
    "mostly zero": WALK * (RANDOM.random(1200) < 0.05),
    "constant beside a walk": np.column_stack([WALK, np.full(1200, 64.0)]),
    "twin columns": np.column_stack([WALK, WALK]),
    "text": {"gap": WALK, "place": np.array(["a", "b", "c"])[(WALK // 4).astype(int) % 3]},
}


@pytest.mark.parametrize("name", ODD_TRACES)
def test_odd_traces_give_valid_models_with_their_mean(name):
    trace = as_trace(ODD_TRACES[name])
    model = ps.loads(fit(trace).model.dumps())
    assert model.means[0] == pytest.approx(trace.values[:, 0].mean(), rel=0.1)
    assert (model.sample(1000, seed=1) >= 0).all()


def test_a_marginal_that_the_user_fixed_is_kept():
    model = fit(WALK, marginal="gamma").model
    assert model.columns[0].marginal.family == "gamma"
    assert model.correlations(1).item() > 0.8


def test_more_lags_than_rows_are_refused():
    with pytest.raises(FitError, match="--lags can be at most 1,199"):
        fit(WALK, lags=5000)


def test_packets_of_the_bundled_bellcore_model_fit_on_the_wire():
    from phasestream.bundled import FOLDER

    gaps, sizes = ps.load(FOLDER / "bellcore-regimes.json").sample(500_000, seed=1).T
    assert np.mean(gaps < 0.72e-6 * sizes) < 0.005
    assert not (sizes % 1).any()
