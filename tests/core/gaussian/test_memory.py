import gc
import tracemalloc

import numpy as np
import pytest

import phasestream as ps


@pytest.fixture
def megabytes():
    """Gives the megabytes that are held, and the most that were, since its first call."""

    def measure():
        gc.collect()
        tracemalloc.start()
        return np.array(tracemalloc.get_traced_memory()) / 1e6

    yield measure
    tracemalloc.stop()


def test_moments_of_dropping_normals_need_no_long_sample(megabytes):
    model = ps.GaussianModel([ps.Column(f"c{i}", ps.Normal(2, 1, "drop")) for i in range(4)])
    model.sample(1, seed=0)
    megabytes()
    truncated = model.columns[0].marginal  # independent columns keep their own distributions
    assert model.means == pytest.approx(truncated.mean, rel=0.002)
    assert model.variances == pytest.approx(truncated.variance, rel=0.004)
    assert megabytes()[1] < 5  # the rows of the estimate are 67 MB


def test_a_model_does_not_keep_the_powers_that_made_its_quantile_table(megabytes):
    stiff = ps.PhaseType(np.full(64, 1 / 64), -np.diag(np.append(1e20, np.ones(63))))
    megabytes()
    model = ps.GaussianModel([ps.Column("x", stiff, "inversion")])
    assert megabytes()[0] < 1  # the powers are 2.6 MB
    assert model.columns[0].marginal.ccdf(1.0) == pytest.approx(63 / 64 / np.e)
