import numpy as np
import pytest
from scipy import special
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.vector_ar.var_model import var_acf

import phasestream as ps

AR = np.array([[[0.5, 0.0], [0.6, 0.1]], [[-0.2, 0.1], [0.0, 0.3]]])
COVARIANCE = np.array([[1.0, 0.4], [0.4, 2.0]])


def test_kriege_s_arma_with_a_non_invertible_ma_part_has_the_published_autocovariances():
    ar = [0.840036, 0.824413, -0.712854, 0.00607279, 0.063807, -0.0324686]
    ma = [-1.78786, -0.626879, 1.48718]
    found = ps.Varma(ar, ma, 0.303949).autocovariances(range(200)).ravel()
    np.testing.assert_allclose(
        found[:4], [0.99998465, 0.23668386, 0.24101242, 0.14875395], atol=1e-8
    )
    peer = arma_acovf(np.append(1, np.negative(ar)), np.append(1, ma), 200, 0.303949)
    np.testing.assert_allclose(found, peer, atol=1e-10)


def test_var_autocovariances_equal_statsmodels_with_the_later_row_second():
    found = ps.Varma(AR, covariance=COVARIANCE).autocovariances(range(31))
    np.testing.assert_allclose(found, var_acf(AR, COVARIANCE, 30).transpose(0, 2, 1), atol=1e-12)
    assert found[1, 0, 1] > 2 * found[1, 1, 0]  # column 0 leads


def test_a_triple_root_near_one_keeps_its_digits():
    r = 1 - 2.0**-9  # so that the coefficients are exact
    variance = ps.Varma([3 * r, -3 * r * r, r**3]).autocovariances(0).item()
    assert variance == pytest.approx((1 + 4 * r**2 + r**4) / (1 - r**2) ** 5, rel=1e-9)


def test_multiscale_is_the_sum_of_its_parts():
    short, decays = ps.Varma(AR, [0.3 * np.eye(2)], COVARIANCE), np.array([0.9, 0.999, 0.999999])
    weights = np.array([[[0.3, 0.1], [0.1, 0.2]], [[0.1, -0.1], [-0.1, 0.1]], [[0.02, 0], [0, 0]]])
    lags = np.array([0, 1, 2, 5, 100, 10**4, 10**6, 10**7])
    expected = short.autocovariances(lags) + np.tensordot(decays ** lags[:, None], weights, 1)
    np.testing.assert_allclose(
        ps.multiscale(short, decays, weights).autocovariances(lags), expected, atol=1e-8
    )


@pytest.mark.parametrize("hurst", [0.55, 0.75, 0.9, 0.99])
def test_fractional_is_within_its_stated_error(hurst):
    d, lags = hurst - 0.5, np.arange(1, 100_001)
    exact = np.cumprod((lags - 1 + d) / (lags - d))
    assert exact[0] == pytest.approx(special.poch(d, 1) / (1 - d))
    np.testing.assert_allclose(ps.fractional(hurst).correlations(lags).ravel(), exact, rtol=1e-3)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"ar": [0.6, 0.5]}, "unstable"),
        ({"ar": [1.0]}, "unstable"),
        ({"decays": [1.0], "gains": [0.1]}, "unstable"),
        ({"covariance": [[1, 2], [2, 1]]}, "semi-definite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"ar": [0.5], "covariance": np.eye(2)}, "2 by 2"),
    ],
)
def test_a_bad_base_is_refused(parameters, message):
    with pytest.raises(ps.ModelError, match=message):
        ps.Varma(**parameters)
