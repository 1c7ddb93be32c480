import numpy as np
import pytest
from scipy import optimize
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.vector_ar.var_model import var_acf

from phasestream_fitting.gaussian.stable_form import StableForm, spectral_radius
from phasestream_fitting.gaussian.yule_walker import block_toeplitz, yule_walker


def test_var_in_which_one_column_leads_is_recovered_from_statsmodels_autocovariances():
    ar = np.array([[[0.5, 0.0], [0.7, 0.2]], [[-0.2, 0.1], [0.3, 0.1]]])
    covariance = np.array([[1, -0.4], [-0.4, 2]])
    solved = yule_walker(var_acf(ar, covariance, nlags=2).transpose(0, 2, 1))
    assert solved.repair == 0
    assert solved.base.ar == pytest.approx(ar, abs=1e-10)
    assert solved.base.covariance == pytest.approx(covariance)


@pytest.mark.parametrize("weights", [(1, 1), (10, 1), (1, 5)])
def test_repair_finds_the_nearest_valid_target(weights):
    wanted = np.array([0.9, 0.1])
    solved = yule_walker(np.r_[1, wanted].reshape(3, 1, 1), np.r_[1.0, weights].reshape(3, 1, 1))
    margin = {
        "type": "ineq",
        "fun": lambda r: np.linalg.eigvalsh(block_toeplitz(np.r_[1, r].reshape(3, 1, 1)))[0] - 0.01,
    }
    nearest = optimize.minimize(
        lambda r: np.sum((weights * (r - wanted)) ** 2), [0.5, 0.3], constraints=margin, tol=1e-10
    ).x
    assert solved.base.correlations([1, 2]).ravel() == pytest.approx(nearest, abs=2e-3)
    assert solved.repair == pytest.approx(np.abs(nearest - wanted).max(), abs=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_any_target_gives_a_stable_base_with_the_repaired_correlations(seed):
    target = np.random.default_rng(seed).uniform(-1, 1, (1 + 3 * seed, 3, 3))
    target[0] = 1  # three copies of one column
    solved = yule_walker(target)
    assert solved.repair > 0
    assert solved.base.autocovariances(range(len(target))) == pytest.approx(solved.target, abs=1e-8)
    assert solved.target[0].diagonal() == pytest.approx(1)


@pytest.mark.parametrize(("k", "p", "q"), [(1, 4, 2), (1, 0, 3), (2, 1, 2), (3, 2, 0)])
def test_any_numbers_give_a_stable_invertible_base_with_the_forms_correlations(k, p, q):
    form = StableForm(k, p, q, memory=1e12)
    vector = np.random.default_rng(1).normal(0, 1.5, form.size)
    base, correlations = form.base(vector), form.correlations(vector[None], 30)[0]
    assert max(spectral_radius(base.ar), spectral_radius(-base.ma)) < 1
    assert base.autocovariances(range(31)) == pytest.approx(correlations, abs=1e-7)
    again = form.vector(base.ar, base.ma, base.covariance)
    assert form.correlations(again[None], 30)[0] == pytest.approx(correlations, abs=1e-6)
    if k == 1:
        theirs = arma_acovf(np.r_[1, -base.ar.ravel()], np.r_[1, base.ma.ravel()], 31)
        assert correlations.ravel() == pytest.approx(theirs / theirs[0], abs=1e-6)
