"""Other forms of an acyclic phase-type distribution (Horváth, Buchholz and Telek, appendix A).

Canonical form 1 is a chain of ever faster phases that only the last one leaves, so it allows no
correlation. The same distribution can have an exit from every phase.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse import csgraph

from phasestream.arrays import Floats, Integers, checked_array
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.phase_type import PhaseType, off_diagonal
from phasestream_fitting.result import FitError


def with_early_exits(marginal: PhaseType | HyperErlang, exits: ArrayLike) -> PhaseType:
    """The same distribution, as a chain from its slowest phase to its fastest that is left after
    phase i with probability `exits[i]`. The last phase is always left, and has no entry there.
    """
    if not isinstance(marginal, PhaseType | HyperErlang):
        raise FitError("the marginal must be a PhaseType or a HyperErlang")
    chances = checked_array(exits, "exits", 1)
    if len(chances) != marginal.phases - 1 or not ((chances >= 0) & (chances <= 1)).all():
        raise FitError(
            f"exits must be {marginal.phases - 1} probabilities, one less than the phases"
        )
    if (canonical := _canonical(PhaseType(marginal.alpha, marginal.generator))) is None:
        raise FitError("this marginal has no canonical form; its phases must form no cycle")
    if (alpha := _entries(*canonical, chances)) is None:
        raise FitError("these exits need a negative initial probability; choose smaller ones")
    return PhaseType(alpha, _chain(canonical[1], chances))


def equivalent_forms(marginal: PhaseType) -> Iterator[PhaseType]:
    """A few forms with early exits; none if the distribution has a cycle or allows no exit.

    Certain exits cut the chain into branches, which leaves most room for a lasting correlation.
    Moderate ones keep many entries of π and of the exit vector significant, and so free to fit.
    """
    if (canonical := _canonical(marginal)) is None:
        return
    uncut, cut = np.zeros((2, marginal.phases - 1))
    for phase in range(len(cut)):
        cut[phase] = 1
        cut[phase] = _entries(*canonical, cut) is not None
    forward, seen = np.arange(len(cut)), [uncut]
    for share, start, order in product((0.0, 1.0, 0.5), (cut, uncut), (forward, forward[::-1])):
        chances = _widened(*canonical, start, order, share)
        alpha = _entries(*canonical, chances)
        if alpha is not None and not any(np.allclose(chances, one, atol=1e-4) for one in seen):
            seen.append(chances)
            yield PhaseType(alpha, _chain(canonical[1], chances))


def _widened(
    entries: Floats, rates: Floats, start: Floats, order: Integers, share: float
) -> Floats:
    """Each phase with no exit in turn takes a share of the largest one that is still possible."""
    chances = start.copy()
    for phase in order[start[order] == 0] if share else ():
        low, high = 0.0, 1.0
        while high - low > 1e-6:
            chances[phase] = middle = (low + high) / 2
            low, high = (
                (low, middle) if _entries(entries, rates, chances) is None else (middle, high)
            )
        chances[phase] = share * low
    return chances


def _chain(rates: Floats, chances: Floats) -> Floats:
    return np.asarray(np.diag((1 - chances) * rates[:-1], 1) - np.diag(rates))


def _mixtures(generator: Floats, exit_rates: Floats, rates: Floats) -> Floats:
    """W[i, j]: the time from phase i is that from phase j of the canonical form with this chance.

    These are the coefficients of the paper's Eq. 5. They solve generator·W = W·canonical.
    """
    columns = [exit_rates / rates[-1]]
    moves, diagonal = off_diagonal(generator), generator.diagonal()
    for j in range(len(rates) - 1, 0, -1):
        columns.append(((rates[j] + diagonal) * columns[-1] + moves @ columns[-1]) / rates[j - 1])
    return np.column_stack(columns[::-1])


def _canonical(marginal: PhaseType) -> tuple[Floats, Floats] | None:
    """Initial probabilities and rates of canonical form 1 (Cumani, 1982)."""
    edges = off_diagonal(marginal.generator) > 0
    if csgraph.connected_components(edges, connection="strong")[0] < marginal.phases:
        return None
    rates = np.sort(-marginal.generator.diagonal())
    with np.errstate(all="ignore"):
        entries = marginal.alpha @ _mixtures(marginal.generator, marginal.exit_rates, rates)
    entries = np.maximum(entries, 0)
    return (entries, rates) if abs(entries.sum() - marginal.alpha.sum()) < 1e-11 else None


def _entries(entries: Floats, rates: Floats, chances: Floats) -> Floats | None:
    """The initial probabilities that go with these exits, unless one is negative."""
    mixtures = _mixtures(_chain(rates, chances), np.append(chances, 1) * rates, rates)
    if not mixtures.diagonal().min() > 1e-100:
        return None
    alpha = linalg.solve_triangular(mixtures, entries, trans="T", check_finite=False)
    noise = 1e-11 * entries / mixtures.diagonal()
    alpha[np.abs(alpha) <= np.minimum(noise, 1e-12)] = 0
    return np.asarray(alpha) if alpha.min() >= 0 else None
