import importlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from phasestream_fitting import FitError, StudyError, fit, study

SERVICES = {"service": np.random.default_rng(1).gamma(2, 3, 100)}


def mean_service(model, seed):
    return model.sample(2000, seed=seed).mean()


SIMULATION = """
def two_speeds(model, seed):
    service = model.sample(500, seed=seed).mean()
    return {"slow": service, "fast": service - 0.1}
"""


@pytest.fixture(scope="module")
def two_speeds(tmp_path_factory):
    """In a module that worker processes can import, as they cannot this one."""
    folder = tmp_path_factory.mktemp("simulation")
    (folder / "a_users_simulation.py").write_text(SIMULATION, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield importlib.import_module("a_users_simulation").two_speeds


def test_the_interval_of_a_mean_is_about_students():
    values = SERVICES["service"]
    found = study(SERVICES, mean_service, kind="iid", marginal="empirical", refits=60)
    error = values.std(ddof=1) / 10
    assert found.estimate == pytest.approx(values.mean(), abs=0.4 * error)
    assert found.high - found.low == pytest.approx(2 * 1.98 * error, rel=0.25)
    assert (found.trace_share > 0.9, found.advice) == (True, "measure more")
    assert found.simulation_share == pytest.approx(1 - found.trace_share)


def test_short_runs_of_a_long_traces_model_call_for_more_runs():
    model = fit(SERVICES, kind="iid", marginal="gamma").model
    found = study(model, lambda own, seed: own.sample(5, seed=seed).mean(), rows=5000)
    assert found.advice == "run more"


def test_named_results_are_compared_on_common_random_numbers(two_speeds):
    found = study(SERVICES, two_speeds, kind="iid", marginal="gamma", refits=8)
    difference = found.difference("slow", "fast")
    assert found["fast"].high > found["slow"].low
    assert (difference.low, difference.high) == pytest.approx((0.1, 0.1))
    with pytest.raises(StudyError, match="several results"):
        _ = found.estimate


@pytest.fixture(scope="module")
def small_study(two_speeds):
    def run(**settings):
        found = study(SERVICES, two_speeds, refits=3, replications=2, **settings)
        return np.array([found.fitted_runs, *found.refit_runs])

    return run, run()


def test_each_replication_has_its_own_seed_and_the_studys_seed_decides_all(small_study):
    run, alone = small_study
    assert len(np.unique(alone[..., 0])) == 8
    assert not np.isin(run(seed=2), alone).any()


def test_threads_and_processes_change_no_result(small_study):
    run, alone = small_study
    spawn = multiprocessing.get_context("spawn")
    for executor in ThreadPoolExecutor(3), ProcessPoolExecutor(1, spawn):
        with executor:
            assert np.array_equal(run(executor=executor), alone)


def test_dasks_local_cluster_changes_no_result(small_study):
    distributed = pytest.importorskip("distributed")
    run, alone = small_study
    settings = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert np.array_equal(run(executor=client.get_executor()), alone)


@pytest.mark.parametrize(
    ("simulate", "settings", "message"),
    [
        (lambda model, seed: None, {}, "gave None under the fitted model, with the seed"),
        (lambda model, seed: {"wait": np.nan}, {}, "finite number"),
        (lambda model, seed: {seed: 1}, {"refits": 2}, "the same results each time"),
        (mean_service, {"refits": 1}, "refits must be a whole number from 2"),
        (mean_service, {"level": 95}, "such as 0.95"),
        (mean_service, {"order": (1, 0)}, "--order does not apply"),
    ],
)
def test_faults_are_named(simulate, settings, message):
    with pytest.raises((StudyError, FitError), match=message):
        study(SERVICES, simulate, kind="iid", marginal="gamma", **settings)
