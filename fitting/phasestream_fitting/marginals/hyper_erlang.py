"""Hyper-Erlang and hyper-exponential distributions, by maximum likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.marginal import ROUNDING
from phasestream_fitting.marginals.erlang_em import Bins, improve, log_bins, positive_chunks
from phasestream_fitting.marginals.erlang_search import search_places, search_structure
from phasestream_fitting.result import FitError, Progress, silent


@dataclass(frozen=True, eq=False)
class HyperErlangFit:
    distribution: HyperErlang
    log_likelihood: float  # exact; a zero counts with the probability of the atom
    converged: bool


def zero_share(zeros: int, rows: int) -> float:
    """The atom for so many zeros, large enough not to pass for a rounding error."""
    return max(zeros / rows, 2 * ROUNDING) if zeros else 0.0


def fit_hyper_erlang(
    values: ArrayLike,
    phases: int | None = None,
    *,
    shapes: Sequence[int] | None = None,
    progress: Progress = silent,
) -> HyperErlangFit:
    """Fit branches of the given `shapes`, or else the best structure with `phases` phases.

    With neither, take as many phases as the data support, up to 20. Zeros become an atom. The
    branches come in the order of their means, and the mean is the data's.
    """
    data = np.asarray(values, dtype=float)
    if not (data.size and data.min() >= 0 and 0 < data.max() < np.inf):
        raise FitError("a hyper-Erlang fit needs finite values of 0 or more, and one above 0")
    bins, positives = log_bins(data), int(np.count_nonzero(data))
    if shapes is None:
        best = search_structure(bins, positives, phases, progress)
    else:
        best = search_places(bins, shapes, progress)
    zeros = len(data) - positives
    atom = zero_share(zeros, len(data))
    log_likelihood = positives * math.log1p(-atom) + (zeros * math.log(atom) if zeros else 0.0)
    for chunk in positive_chunks(data):
        log_likelihood += improve(Bins(np.ones(len(chunk)), chunk, np.log(chunk)), best, 0).score
    weights = (1 - atom) * best.weights / best.weights.sum()
    distribution = HyperErlang(weights, best.shapes, best.shapes / best.means)
    return HyperErlangFit(distribution, log_likelihood, best.converged)
