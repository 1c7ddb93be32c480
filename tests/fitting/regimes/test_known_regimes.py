import numpy as np
import pytest

import phasestream as ps
from phasestream_fitting import FitError, as_trace, fit
from phasestream_fitting.measures import Yardstick

STEPS = np.array([[0.9, 0.1, 0], [0, 0.7, 0.3], [0.2, 0, 0.8]])
TRUTH = ps.RegimeModel.of_states(
    STEPS,
    {
        "gap": [ps.Gamma(4, 0.01), ps.Gamma(4, 0.2), ps.Gamma(4, 4)],
        "size": [ps.Categorical(p, [64, 576, 1500]) for p in np.eye(3)[[2, 0, 1]] * 0.94 + 0.02],
    },
)


def sampled(model, rows):
    names = [column.name for column in model.columns]
    return as_trace(dict(zip(names, model.sample(rows, seed=1).T, strict=True)))


def test_three_states_are_recovered_with_their_transitions():
    result = fit(sampled(TRUTH, 12_000), kind="regimes", states=3)
    model = result.model
    order = np.argsort(model._state_means[0][0])
    np.testing.assert_allclose(model.chains[0].at_level(0)[order][:, order], STEPS, atol=0.02)
    assert (model.process, result.converged) == ("regimes(3)", True)
    assert set(model.sample(2000, seed=1)[:, 1]) == {64, 576, 1500}


def test_the_default_fit_recovers_regimes_with_few_states():
    model = fit(sampled(TRUTH, 12_000)).model
    assert model.kind == "regimes"
    assert 3 <= max(chain.states for chain in model.chains) <= 8
    lags = [0, 1, 2, 5, 10, 40]
    np.testing.assert_allclose(model.correlations(lags), TRUTH.correlations(lags), atol=0.04)


def test_a_slow_swing_is_recovered_by_levels():
    column = ps.RegimeColumn(
        "gap", ps.Exponential(1), [[1, 1]], level_weights=[[2, 1], [1, 1], [1, 2]]
    )
    slow = ps.SlowChain([[9, 1, 0], [1, 8, 1], [0, 1, 9]], block=64)
    truth = ps.RegimeModel([column], ps.HiddenChain([[1]]), slow)
    model = fit(sampled(truth, 40_000), kind="regimes", states=1).model
    lags = [1, 100, 400]
    np.testing.assert_allclose(model.correlations(lags), truth.correlations(lags), atol=0.008)
    assert truth.correlations(100).item() > 0.025


def test_a_large_frame_in_every_twelve_comes_back_in_step():
    random = np.random.default_rng(1)
    sizes = random.lognormal(0, 0.3, 6000) * np.where(np.arange(6000) % 12 == 0, 20, 1)
    model = fit({"gap": np.full(6000, 0.04), "size": sizes}, kind="regimes").model
    spacings = np.diff(np.flatnonzero(model.sample(24_000, seed=1)[:, 1] > 5))
    assert np.mean(spacings == 12) > 0.9


def test_users_who_wait_for_their_job_get_the_gap_after_it():
    random = np.random.default_rng(1)
    work = random.lognormal(0, 1.5, 3001)
    waits = work[:-1] + random.exponential(0.1, 3000)
    model = fit({"gap": waits, "work": work[1:]}, kind="regimes", states=16).model
    gaps, drawn = np.log(model.sample(20_000, seed=1)).T
    assert model.gap_to_next
    assert np.corrcoef(gaps[1:], drawn[:-1])[0, 1] > 0.95
    assert abs(np.corrcoef(gaps, drawn)[0, 1]) < 0.06


def test_unrelated_columns_get_a_chain_each_and_labels_stay():
    first, second = (TRUTH.sample(6000, seed=seed) for seed in (1, 2))
    words = np.array(["ack", "get", "put"])[np.searchsorted([64, 576, 1500], second[:, 1])]
    model = fit({"gap": first[:, 0], "request": words}, kind="regimes").model
    assert [column.chain for column in model.columns] == [0, 1]
    codes = model.sample(50_000, seed=1)[:, 1]
    assert sorted(model.columns[1].labels) == ["ack", "get", "put"]
    assert np.mean(codes[1:] == codes[:-1]) == pytest.approx(
        np.mean(words[1:] == words[:-1]), abs=0.01
    )


def test_short_groups_do_not_dilute_the_dependence_within_them():
    groups = [TRUTH.sample(5, seed=3, stream=i) for i in range(1500)]
    trace = Yardstick.of_rows(np.vstack(groups), [5] * 1500).trace
    model = fit(trace, kind="regimes", states=3).model
    assert model.correlations(1)[0, 1, 1] == pytest.approx(TRUTH.correlations(1)[0, 1, 1], abs=0.04)


@pytest.mark.parametrize("rows", [2, 3, 9, 60])
def test_a_few_rows_give_a_valid_model(rows):
    values = np.random.default_rng(rows).exponential(1, (rows, 2))
    model = ps.loads(fit(values, kind="regimes").model.dumps())
    assert model.means == pytest.approx(values.mean(axis=0), rel=0.01)


def test_a_named_marginal_is_kept_and_options_that_cannot_apply_are_refused():
    trace = sampled(TRUTH, 300)
    model = fit(trace, kind="regimes", states=2, marginal={"gap": "lognormal"}).model
    assert model.columns[0].marginal.family == "lognormal"
    for options, message in (
        ({"kind": "regimes", "states": 100}, "--states can be at most 75 for 300 rows"),
        ({"kind": "regimes", "phases": 3}, "pass --states"),
        ({"kind": "varta", "states": 2}, "--states does not apply"),
    ):
        with pytest.raises(FitError, match=message):
            fit(trace, **options)
