"""Rows from a model for comparing queues, with as little noise as their number allows."""

from typing import NamedTuple

from phasestream.arrays import Floats
from phasestream.gaussian.antithetic import antithetic_rows
from phasestream.gaussian.process import GaussianModel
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
    rows = antithetic_rows(model, effort.pairs, effort.rows, effort.seed, side_by_side)
    return rows.reshape(-1, len(model.columns))
