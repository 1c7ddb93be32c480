import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import phasestream as ps
from phasestream import MarkovianArrivalProcess as Map
from phasestream.checkpoint import read_checkpoint
from phasestream.markovian import engine, kernels


def erlang_map():
    marginal = ps.HyperErlang([0.5, 0.5], [3, 2], [9, 1])
    d1 = np.zeros((5, 5))
    d1[2, [0, 3]], d1[4, [0, 3]] = (8, 1), (0.3, 0.7)
    return Map(marginal.generator, d1)


def stiff_map(switch):
    """Two states that trade places all the time, and a calm one."""
    modulation = [[-switch, switch, 0], [2 * switch, -2 * switch - 0.3, 0.3], [0.02, 0, -0.02]]
    return Map.mmpp(modulation, [3, 0, 0.1])


def ring_map(size):
    modulation = 300 * (np.roll(np.eye(size), 1, axis=1) - np.eye(size))
    return Map.mmpp(modulation, np.linspace(0, 2, size))


@pytest.fixture(
    params=["papers", "erlang", "stiff", "very stiff", "ring", "poisson", "uniformized"]
)
def model(request, map3, monkeypatch):
    if request.param == "uniformized":  # with few jumps, one too many or too few would show
        monkeypatch.setattr(engine, "_SPARE_STEPS", -100)
        return erlang_map()
    return {
        "papers": lambda: map3,
        "erlang": erlang_map,
        "stiff": lambda: stiff_map(100),
        "very stiff": lambda: stiff_map(1e13),
        "ring": lambda: ring_map(40),
        "poisson": lambda: Map([[-2]], [[2]]),
    }[request.param]()


def test_pairs_of_gaps_have_their_exact_joint_distribution(model):
    edges = model.marginal.icdf([0, 0.01, 0.2, 0.5, 0.8, 0.95, 0.995])
    # The very stiff MAP is within 1e-7 of this one, for which SciPy's expm is accurate.
    exact = stiff_map(1e7) if model.d0.min() < -1e12 else model
    beyond = np.array([linalg.expm(exact.d0 * edge) for edge in edges])
    cells = -np.diff(beyond, axis=0, append=0 * beyond[:1]) @ np.linalg.solve(-exact.d0, exact.d1)
    expected = np.einsum("i,aij,bjk->ab", exact.pi, cells, cells).ravel()
    pairs = np.searchsorted(edges, model.sample(6_000_000, seed=5).reshape(-1, 30)[:, :2]) - 1
    counts = np.bincount(pairs @ [len(edges), 1], minlength=len(expected))
    assert stats.chisquare(counts, expected / expected.sum() * counts.sum()).pvalue > 1e-3


def test_a_long_run_has_the_exact_mean_and_correlations(model):
    gaps = model.sample(2_000_000, seed=2)[:, 0]
    batches = gaps.reshape(100, -1).mean(axis=1)
    assert stats.ttest_1samp(batches, model.means.item()).pvalue > 1e-3
    found = [np.corrcoef(gaps[:-lag], gaps[lag:])[0, 1] for lag in (1, 2, 5)]
    assert_allclose(found, model.correlations([1, 2, 5]).ravel(), atol=0.012)


@pytest.mark.parametrize("name", ["papers", "stiff"])
def test_the_first_gap_is_already_stationary(map3, name):
    model = map3 if name == "papers" else stiff_map(1e6)
    firsts = [model.sample(1, seed=9, stream=stream).item() for stream in range(4000)]
    assert stats.kstest(firsts, model.marginal.cdf).pvalue > 1e-3


def test_stream_is_the_same_in_any_batch_sizes_and_across_checkpoints(model):
    whole, sampler, parts = (
        model.sample(3000, seed=2**63 + 1, stream=4),
        model.sampler(2**63 + 1, 4),
        [],
    )
    for rows in 1, 0, 2, 997, 2000:
        parts.append(sampler.take(rows))
        sampler = ps.loads(model.dumps()).resume(sampler.checkpoint())
    assert_array_equal(np.vstack(parts), whole)


def test_a_checkpoint_in_a_state_that_does_not_exist_is_refused(map3):
    at = read_checkpoint(map3.sampler(1).checkpoint())
    for words in np.append(at.state.words[:4], np.uint64(3)), at.state.words[:4]:
        forged = dataclasses.replace(at, state=at.state._replace(words=words))
        with pytest.raises(ps.CheckpointError, match="cannot be in"):
            map3.resume(forged.to_bytes())


def test_alias_tables_hold_their_probabilities_and_never_an_impossible_outcome():
    random = np.random.default_rng(1)
    wanted = random.random((50, 64)) ** 12 * (random.random((50, 64)) < 0.6)
    wanted /= wanted.sum(axis=1, keepdims=True)
    table = np.empty(wanted.shape, np.uint64)
    kernels.fill_aliases(wanted, table)
    for entries, row in zip(table, wanted, strict=True):
        kept = (entries >> np.uint64(6)) / 2**58
        held = (kept + np.bincount((entries % 64).astype(int), 1 - kept, 64)) / 64
        assert_allclose(held, row, rtol=0, atol=1e-15)
        assert not held[row == 0].any()


def test_work_grows_with_the_logarithm_of_the_stiffness():
    assert [len(stiff_map(switch)._engine._digits) for switch in (1e3, 1e8, 1e13)] == [2, 4, 6]


def test_tables_are_the_same_with_other_blas_and_numpy_kernels(tmp_path):
    model = ring_map(24)
    model.save(tmp_path / "ring.json")
    code = (
        "import sys, phasestream as p; print(p.load(sys.argv[1]).sample(9999, seed=1)[-1].item())"
    )
    plain = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4"}
    command = [sys.executable, "-c", code, tmp_path / "ring.json"]
    done = subprocess.run(command, env=os.environ | plain, capture_output=True, check=True)
    assert float(done.stdout) == model.sample(9999, seed=1)[-1].item()
