import numpy as np
import pytest
from scipy import signal

import phasestream as ps
from phasestream_fitting import FitError, as_trace, fit


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(1)
    scores = signal.lfilter([0.8], [1, -0.6], random.normal(size=3000))
    kinds = np.array(["get", "put"])[(scores > 0).astype(int)]
    return {"gap": np.exp(scores), "size": random.poisson(20, 3000), "verb": kinds}


def test_fit_is_deterministic_and_records_how_it_was_made(table):
    options = {"kind": "vcapp", "phases": 4, "marginal": {"size": "discrete"}, "lags": 4}
    steps = []
    result = fit(table, **options, progress=steps.append)
    assert result.model.dumps() == fit(table, **options).model.dumps()
    record = ps.loads(result.model.dumps()).fit
    assert record["options"] | {"kind": record["kind"]} == options
    assert (record["trace"]["rows"], record["notes"]) == (3000, list(result.notes))
    gap = result.model.columns[0].marginal
    assert record["log_likelihoods"]["gap"] == pytest.approx(gap.logpdf(table["gap"]).sum())
    assert any("size: EM" in step for step in steps)


def test_each_column_takes_its_own_options(table):
    given = ps.PhaseType([0.3, 0.7], [[-0.5, 0.5], [0, -2]])
    options = {"marginal": {"gap": given}, "bin_width": {"SIZE": 5}, "phases": {2: 3}}
    gap, size, verb = fit(table, kind="vcapp", order=(1, 0), **options).model.columns
    assert gap.marginal is given
    assert (size.marginal.phases, size.marginal.step, size.marginal.offset % 5) == (3, 5, 2.5)
    assert sorted(verb.labels) == ["get", "put"]
    general = fit(table, kind="iid", marginal={None: "gamma", "size": "uniform"}).model.columns
    assert [column.marginal.family for column in general] == ["gamma", "uniform", "categorical"]


def test_every_pairs_range_is_reported(table):
    result = fit(table, kind="varta", order=(1, 0))
    low, high = result.model.correlation_range(0, 2)
    assert sum(" can be " in note for note in result.notes) == 6
    assert any(f"gap and verb can be {low:.3f} to {high:.3f}" in note for note in result.notes)


def test_groups_pool_their_marginal_and_share_no_lag():
    random = np.random.default_rng(2)
    users = np.repeat(np.arange(20), 500)
    gaps = random.exponential(1 + 9 * (users % 2))
    model = fit(as_trace({"gap": gaps, "user": users}, group_by="user"), kind="arta", lags=5).model
    assert model.means[0] == pytest.approx(gaps.mean(), rel=0.02)
    assert model.process == "independent"


def test_default_fit_keeps_a_marginal_that_was_asked_for(table):
    result = fit({"gap": table["gap"]}, marginal="lognormal")
    assert result.model.columns[0].marginal.family == "lognormal"
    assert result.model.fit["kind"] == "auto"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "tes"}, "--kind must be auto, iid"),
        ({"order": (1, 0)}, "--order does not apply to --kind auto"),
        ({"kind": "iid", "lags": 5}, "--lags does not apply to --kind iid"),
        ({"kind": "vcapp", "method": "em"}, "only map"),
        ({"kind": "map", "phases": {"gap": 2}}, "takes no column's name"),
        ({"kind": "chep"}, "pass --kind vcapp"),
        ({"kind": "arma", "marginal": "gamma"}, "needs a normal marginal"),
        ({"kind": "varta", "phases": 3}, "--phases applies to none of the columns"),
        ({"kind": "vcapp", "negative": "zero"}, "it is for --marginal normal"),
        ({"kind": "vcapp", "bin_width": 5}, "it is for --marginal discrete or categorical"),
        ({"kind": "vcapp", "phases": {"verb": 3}}, "does not apply to the marginal of verb"),
        ({"kind": "vcapp", "marginal": {"verb": "gamma"}}, "verb holds text"),
        ({"kind": "vcapp", "marginal": {1: "gamma", "gap": "aph"}}, "twice for column gap"),
        ({"kind": "vcapp", "marginal": "pareto"}, "--marginal must be hyper-erlang"),
        ({"kind": "vcapp", "phases": 0}, "--phases takes whole numbers from 1"),
        ({"kind": "vcapp", "phases": 4, "shapes": [1, 2]}, "add up to 3"),
        ({"kind": "varta", "coupling": "series"}, "column gap: the series coupling needs"),
        ({"kind": "varta", "order": 3}, "needs two numbers"),
        ({"kind": "varta", "order": (3, 2), "lags": 4}, "needs at least 5 lags"),
        ({"kind": "varta", "order": (90, 1)}, "least squares fits at most"),
        ({"kind": "varta", "lags": 3000}, "3000 rows, too few"),
        ({"kind": "varta", "hurst": 1}, "below 1"),
        ({"kind": "varta", "hurst": 0.7, "order": (1, 0)}, "--hurst sets the whole base"),
        ({"coupling": {"gap": "series"}}, "needs its --marginal too"),
    ],
)
def test_option_that_cannot_be_followed_is_refused(table, options, message):
    with pytest.raises(FitError, match=message):
        fit(table, **options)
