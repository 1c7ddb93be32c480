"""Mirrored pairs of streams, whose averages have less noise than as many independent rows."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import special

from phasestream.arrays import Floats
from phasestream.engine import State
from phasestream.gaussian.engine import GaussianEngine
from phasestream.gaussian.process import GaussianModel
from phasestream.gaussian.varma import Varma

Mapper = Callable[[Callable[[int], None], range], Iterable[None]]


def antithetic_rows(
    model: GaussianModel, pairs: int, rows: int, seed: int, each: Mapper = map
) -> Floats:
    """Rows as [half, pair, row, column]. The second half's normal scores have the other sign.

    These are no streams of the model's generator: a later release may draw others. `each` may
    fill the two halves side by side.
    """
    engine = GaussianEngine(model.columns, model.base)
    random = np.random.default_rng(seed)
    keys = random.integers(1, 2**64, (pairs, engine.layout.words), dtype=np.uint64)
    starts = _stratified_starts(model.base, pairs, rows, random)
    result = np.empty((2, pairs, rows, len(model.columns)))
    engines = engine, engine.mirrored()

    def fill(half: int) -> None:
        for words, reals, out in zip(keys, starts, result[half], strict=True):
            engines[half].fill(State(words.copy(), reals.copy()), out)

    list(each(fill, range(2)))
    return result


def _stratified_starts(base: Varma, pairs: int, rows: int, random: np.random.Generator) -> Floats:
    """Stationary states in which the first column's slow level covers its range evenly.

    They move smoothly with the parameters, which the sampler's pivoted Cholesky factor does not.
    """
    sizes, vectors = np.linalg.eigh(base._state_covariance)
    root = (vectors * np.sqrt(np.maximum(sizes, 0))) @ vectors.T
    normals = random.standard_normal((pairs, len(root)))
    lasting = (1 - base.decays**rows) / (1 - base.decays)  # a mode's sum over a stream
    direction = lasting @ root[base.columns * max(base.order) :: base.columns]
    if (length := np.linalg.norm(direction)) > 0:
        levels = special.ndtri((random.permutation(pairs) + 0.5) / pairs)
        levels /= levels.std()
        normals += np.outer(levels - normals @ direction / length, direction / length)
    return np.asarray(normals @ root)
