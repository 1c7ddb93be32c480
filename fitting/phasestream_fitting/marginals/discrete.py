"""Discrete phase-type distributions: for counts, for binned values, and the bounded one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Floats
from phasestream.marginals.discrete import Categorical, DiscretePhaseType
from phasestream_fitting.marginals.erlang_em import SUREST_SUCCESS, Bins
from phasestream_fitting.marginals.erlang_search import search_places, search_structure
from phasestream_fitting.marginals.hyper_erlang import zero_share
from phasestream_fitting.result import FitError, Progress, silent

_MOST_VALUES = 10_000  # of a categorical distribution


@dataclass(frozen=True, eq=False)
class DiscreteFit:
    distribution: DiscretePhaseType
    converged: bool


def bin_midpoints(values: Floats, width: float) -> Floats:
    """Each value as the middle of its bin [j·width, (j + 1)·width) (VCAPP paper, section 4)."""
    if not np.abs(values).max() / width < 2**40:
        raise FitError(f"bins of width {width:g} are too narrow for values of this size")
    midpoints = values / width
    midpoints += 1e-9  # 0.3 / 0.1 falls short of 3
    np.floor(midpoints, out=midpoints)
    midpoints += 0.5
    midpoints *= width
    return midpoints


def fit_categorical(values: Floats) -> Categorical:
    """Each value that occurs, with its share of the rows."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) > _MOST_VALUES:
        raise FitError(
            f"it has {len(distinct):,} distinct values, and a categorical marginal holds at most "
            f"{_MOST_VALUES:,}; pass --bin-width, or take empirical"
        )
    return Categorical(counts / len(values), distinct)


def fit_discrete(
    values: Floats,
    phases: int | None = None,
    *,
    shapes: Sequence[int] | None = None,
    step: float | None = None,
    progress: Progress = silent,
) -> DiscreteFit:
    """A mixture of negative binomials, the discrete hyper-Erlang, by maximum likelihood.

    The values lie `step` apart; without it they are whole numbers, and their greatest common
    step is taken. The least value is the offset, and keeps its share exactly.
    """
    distinct, counts = np.unique(values, return_counts=True)
    offset = float(distinct[0])
    if step is None:
        if (distinct % 1).any() or np.abs(distinct).max() > 2**53:
            raise FitError("a discrete marginal needs whole numbers; pass --bin-width to bin them")
        step = float(np.gcd.reduce((distinct - offset).astype(np.int64)))
    steps, rows = np.round((distinct[1:] - offset) / step), int(counts[1:].sum())
    bins = Bins(counts[1:] / rows, steps, np.log(steps), discrete=True)
    if len(steps) > 8192:
        bins = bins.merged(0.002, exact_up_to=1024)
    if shapes is None:
        best = search_structure(bins, rows, phases, progress)
    elif min(shapes) > steps[0]:
        raise FitError(
            f"no branch can end after the {steps[0]:.0f} steps of the value {distinct[1]:g}; "
            "add a shorter one to --shapes"
        )
    else:
        best = search_places(bins, shapes, progress)
    ends = np.cumsum(best.shapes)
    alpha = np.zeros(ends[-1])
    alpha[ends - best.shapes] = (1 - zero_share(int(counts[0]), len(values))) * best.weights
    moving = np.repeat(np.minimum(best.shapes / best.means, SUREST_SUCCESS), best.shapes)
    onward = moving.copy()
    onward[ends - 1] = 0
    transitions = np.diag(1 - moving) + np.diag(onward[:-1], 1)
    return DiscreteFit(DiscretePhaseType(alpha, transitions, offset, step), best.converged)
