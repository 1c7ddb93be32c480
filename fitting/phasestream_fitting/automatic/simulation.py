"""Rows from a model for comparing queues, with as little noise as their number allows."""

from typing import NamedTuple

import numpy as np
from scipy import special

from phasestream.arrays import Floats
from phasestream.checkpoint import State
from phasestream.gaussian.engine import GaussianEngine
from phasestream.gaussian.process import GaussianModel
from phasestream.gaussian.varma import Varma
from phasestream.model import Model
from phasestream_fitting.automatic.threads import side_by_side


class Effort(NamedTuple):
    """Pairs of streams. Many short ones see more of the slow modes' range than a long one."""

    pairs: int
    rows: int
    seed: int


def simulated_rows(model: Model, effort: Effort) -> Floats:
    """The streams one after another. For a Gaussian model, the second half mirrors the first."""
    if not isinstance(model, GaussianModel):
        return model.sample(2 * effort.pairs * effort.rows, seed=effort.seed)
    engine = GaussianEngine(model.columns, model.base)
    random = np.random.default_rng(effort.seed)
    keys = random.integers(1, 2**64, (effort.pairs, 4 * engine.bit_generators), dtype=np.uint64)
    starts = _stratified_starts(model.base, effort, random)
    rows = np.empty((2, effort.pairs, effort.rows, len(model.columns)))
    engines = engine, engine.mirrored()

    def fill(half: int) -> None:
        for words, reals, out in zip(keys, starts, rows[half], strict=True):
            engines[half].fill(State(words.copy(), reals.copy()), out)

    side_by_side(fill, range(2))
    return rows.reshape(-1, len(model.columns))


def _stratified_starts(base: Varma, effort: Effort, random: np.random.Generator) -> Floats:
    """Stationary states in which the first column's slow level covers its range evenly.

    They move smoothly with the parameters, which the sampler's pivoted Cholesky factor does not.
    """
    sizes, vectors = np.linalg.eigh(base._state_covariance)
    root = (vectors * np.sqrt(np.maximum(sizes, 0))) @ vectors.T
    normals = random.standard_normal((effort.pairs, len(root)))
    lasting = (1 - base.decays**effort.rows) / (1 - base.decays)  # a mode's sum over a stream
    direction = lasting @ root[base.columns * max(base.order) :: base.columns]
    if (length := np.linalg.norm(direction)) > 0:
        levels = special.ndtri((random.permutation(effort.pairs) + 0.5) / effort.pairs)
        levels /= levels.std()
        normals += np.outer(levels - normals @ direction / length, direction / length)
    return np.asarray(normals @ root)
