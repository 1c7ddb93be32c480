import numpy as np
import pytest

import phasestream as ps
from phasestream.checkpoint import read_checkpoint
from phasestream.kernels.random import fill_normals


def plain_scores(base, state, rows):
    """The state-space recursion, row by row, on the sampler's own normals."""
    normals = np.empty(rows * base.columns)
    fill_normals(state.words, 0, normals)
    transition, gain, reading = base._state_space
    x, scores = state.reals, []
    for innovation in normals.reshape(rows, -1) @ base._root.T:
        scores.append(reading @ x + innovation)
        x = transition @ x + gain @ innovation
    return np.array(scores) / np.sqrt(base.autocovariances(0)[0].diagonal())


@pytest.mark.parametrize("columns", [1, 2, 3, 9])
@pytest.mark.parametrize(
    ("p", "q", "modes"),
    [
        (0, 0, 0),
        (1, 0, 0),
        (2, 1, 0),
        (5, 3, 0),
        (20, 0, 0),
        (25, 0, 0),
        (0, 9, 0),
        (17, 3, 9),
        (8, 8, 8),
        (8, 8, 0),
        (0, 0, 2),
    ],
)
def test_the_kernel_equals_the_plain_recursion(columns, p, q, modes):
    random, spread = np.random.default_rng(1), 0.06 if columns < 4 else 0.02
    ar, ma, gains = (random.normal(0, spread, (n, columns, columns)) for n in (p, q, modes))
    base = ps.Varma(ar, ma, np.eye(columns) + 0.5, random.uniform(0.5, 0.999, modes), gains)
    sampler = ps.GaussianModel(
        [ps.Column(f"z{i}", ps.Normal(0, 1)) for i in range(columns)], base
    ).sampler(1)
    expected = plain_scores(base, read_checkpoint(sampler.checkpoint()).state, 600)
    np.testing.assert_allclose(sampler.take(600), expected, atol=1e-12)
