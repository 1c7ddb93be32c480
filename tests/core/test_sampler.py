import contextlib
import pickle
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import phasestream as ps


def batch_scores(values, expected):
    """How many standard errors the mean is off, with the error from 40 independent streams."""
    values = np.array(values)
    return np.abs(values.mean(axis=0) - expected) / (stats.sem(values) + 1e-12)


def test_exact_moments_and_correlations_agree_with_a_long_simulation(any_model):
    runs = [any_model.sample(25_000, seed=1, stream=i) for i in range(40)]
    scaled = [(rows - any_model.means) / np.sqrt(any_model.variances) for rows in runs]
    assert batch_scores([rows.mean(axis=0) for rows in scaled], 0).max() < 4.5
    for lag, exact in zip((0, 1, 3), any_model.correlations([0, 1, 3]), strict=True):
        found = [rows[: len(rows) - lag].T @ rows[lag:] / (len(rows) - lag) for rows in scaled]
        assert batch_scores(found, exact).max() < 4.5


def test_row_zero_across_streams_is_already_stationary(any_model):
    first = np.array([any_model.sample(1, seed=2, stream=i)[0] for i in range(3000)])
    for column, values in zip(any_model.columns, first.T, strict=True):
        points = np.quantile(values, [0.1, 0.3, 0.5, 0.7, 0.9, 0.98], method="lower") + 1e-9
        found = (values[:, None] <= points).mean(axis=0)
        assert np.abs(found - column.marginal.cdf(points)).max() < 1.9 / np.sqrt(3000)


def test_a_slow_mode_has_its_full_variance_from_row_zero():
    base = ps.multiscale(ps.Varma([0.5], covariance=0.375), [1 - 1e-6], [0.5])
    model = ps.GaussianModel([ps.Column("z", ps.Normal(0, 1))], base)
    rows = np.array([model.sample(51, seed=3, stream=i)[:, 0] for i in range(4000)])
    np.testing.assert_allclose(np.cov(rows[:, [0, 1, 50]].T)[0], [1, 0.75, 0.5], atol=0.07)


@settings(max_examples=10)
@given(sizes=st.lists(st.integers(0, 700), min_size=1, max_size=6), seed=st.integers(0, 2**64 - 1))
def test_stream_is_the_same_in_any_batch_sizes_and_through_checkpoints(any_model, sizes, seed):
    sampler, parts = any_model.sampler(seed, 3), []
    for size in sizes:
        parts.append(sampler.take(size))
        sampler = any_model.resume(sampler.copy().checkpoint())
    assert np.array_equal(np.vstack(parts), any_model.sample(sum(sizes), seed=seed, stream=3))


def test_skipping_and_pickling_change_no_value(any_model):
    sampler = pickle.loads(pickle.dumps(any_model)).sampler(1)
    sampler.skip(10_001)
    assert np.array_equal(sampler.take(5), any_model.sample(10_006, seed=1)[-5:])


@settings(max_examples=25)
@given(place=st.integers(0, 10**6), patch=st.binary(min_size=1, max_size=40))
def test_a_damaged_checkpoint_is_refused_and_a_forged_one_is_harmless(any_model, place, patch):
    good = any_model.sampler(1).checkpoint()
    place %= len(good) - 4
    body = (good[:place] + patch + good[place + len(patch) :])[: len(good) - 4]
    if body != good[:-4]:
        with pytest.raises(ps.CheckpointError):
            any_model.resume(body + good[-4:])
    with contextlib.suppress(ps.PhasestreamError):
        assert np.isfinite(
            any_model.resume(body + zlib.crc32(body).to_bytes(4, "little")).take(300)
        ).all()


def test_bad_keys_and_foreign_checkpoints_are_refused():
    one, other = (ps.GaussianModel([ps.Column("x", ps.Exponential(rate))]) for rate in (1, 2))
    with pytest.raises(ps.CheckpointError, match="for model content"):
        other.resume(one.sampler(1).checkpoint())
    for seed in -1, 2**64, 1.5:
        with pytest.raises(ps.ModelError, match="seed must be"):
            one.sampler(seed)
    with pytest.raises(ps.ModelError, match="generator version 9"):
        one.sampler(1, generator=9)
