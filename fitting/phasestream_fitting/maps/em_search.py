"""Where EM starts, and the search for the branches' shapes.

Many starts race on a sample of the trace. The leader's neighbours then challenge it, and the
winner is refined on all rows.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import combinations, permutations

import numpy as np
from scipy import special

from phasestream.arrays import Floats, Integers
from phasestream_fitting import em
from phasestream_fitting.maps.em import (
    Binned,
    Branches,
    expected_counts,
    improve,
    maximized,
    possible,
    settled,
)
from phasestream_fitting.marginals.hyper_erlang import fit_hyper_erlang
from phasestream_fitting.result import Progress, silent

_MOST_SEARCHED_BRANCHES = 24
_COARSE_BINS, _FINE_BINS = 256, 4096
_RACE_ROWS = 3072  # up to eight times as many for a larger search
_FINAL_ROWS = 2**17
_MOST_NEIGHBOURS = 32
_CLIMBS = 6
_KEPT = 6


def fit_branches(
    values: Floats,
    group_lengths: tuple[int, ...],
    phases: int,
    shapes: Sequence[int] | None,
    progress: Progress,
) -> Branches:
    """The most likely branches with these shapes, or else with so many phases in all."""
    coarse = Binned.of(values, group_lengths, _COARSE_BINS * (1 + phases // 32))
    size = min(phases, 8) if shapes is None else min(len(shapes) ** 2 / 6, 8)
    small, large = coarse.sample(int(_RACE_ROWS * max(size, 1))), coarse.sample(_FINAL_ROWS)
    random = np.random.Generator(np.random.PCG64(0))
    progress("EM from many starts")
    if shapes is None:
        starts = _free_starts(small, phases, random)
    else:
        starts = _fixed_starts(small, np.array(shapes, np.int64), random)
    independent = independent_branches(values, phases, shapes, silent)
    leaders = _race(small, [independent, *starts])
    for _ in range(_CLIMBS):
        progress(f"EM near the shapes {','.join(map(str, sorted(leaders[0].shapes)))}")
        rivals = list(_neighbours(leaders[0], free_shapes=shapes is None))
        rivals = [rivals[i] for i in random.random(len(rivals)).argsort()[:_MOST_NEIGHBOURS]]
        best, leaders = leaders[0], em.leaders([*leaders, *_race(small, rivals)], _KEPT, _identity)
        if leaders[0].score < best.score + 3e-4:
            break
    progress("EM on all rows")
    close = [one for one in leaders if one.score > leaders[0].score - 0.02]  # a sample may misrank
    close = [one._replace(transitions=possible(one.transitions + 1e-4)) for one in close]
    best = em.race(close, partial(improve, large, tolerance=1e-5), [(6, 1)])[0]
    best = improve(large, best, 40, 1e-7)
    fine = Binned.of(values, group_lengths, _FINE_BINS)
    rounds, tolerance = 4 + 5_000_000 // len(values), 0.01 / len(values)
    best = improve(fine, best, rounds, tolerance)
    # The samples may have missed a few very long gaps, which the marginal's fit does not.
    rival = improve(fine, independent, 1, tolerance)
    if rival.score > best.score - 0.02:
        best = max(best, improve(fine, rival, rounds, tolerance), key=lambda one: one.score)
    return settled(fine, best)


def independent_branches(
    values: Floats, phases: int, shapes: Sequence[int] | None, progress: Progress
) -> Branches:
    """The most likely branches if the order of the gaps is ignored."""
    fitted = fit_hyper_erlang(values, phases, shapes=shapes, progress=progress)
    marginal = fitted.distribution
    atom = [marginal.zero_probability] if marginal.zero_probability else []
    shares = np.append(marginal.probabilities, atom)
    transitions = possible(np.tile(shares, (len(shares), 1)))
    means = marginal.shapes / marginal.rates
    return Branches(marginal.shapes, means, transitions, converged=fitted.converged)


def _identity(one: Branches) -> bytes:
    """Two fits differ in their shapes, or in where their branches sit."""
    order = np.argsort(one.means, kind="stable")
    return np.append(one.shapes[order], np.round(2 * np.log(one.means[order])) + 0).tobytes()


def _race(data: Binned, starts: Iterable[Branches]) -> list[Branches]:
    field = list(starts)
    kept = min(_KEPT, 1 + len(field) // 6)
    stages = (3, kept + len(field) // 4), (4, kept), (10, kept)
    return em.race(field, partial(improve, data, tolerance=2e-5), stages, _identity)


def _start(data: Binned, shapes: Integers, random: np.random.Generator) -> Branches:
    """Means spread over the gaps' quantiles, with a lean to the tails, in a sticky chain."""
    weights = data.counts[: len(data.logs)] ** (0.4 + 0.6 * random.random())
    spots = (np.arange(len(shapes)) + random.random(len(shapes))) / len(shapes)
    means = np.exp(np.interp(spots, (weights.cumsum() - weights / 2) / weights.sum(), data.logs))
    states = len(shapes) + data.ties
    odds = random.random((states, states)) + states * random.random() * np.eye(states)
    return Branches(shapes, means, possible(odds))


def _fixed_starts(
    data: Binned, shapes: Integers, random: np.random.Generator
) -> Iterator[Branches]:
    for _ in range(min(len(shapes) * (len(shapes) - 1) + 1, 32)):
        yield _start(data, shapes[random.random(len(shapes)).argsort()], random)


def _free_starts(data: Binned, phases: int, random: np.random.Generator) -> Iterator[Branches]:
    """Starts with each number of branches. Half get their shapes from the data, half by chance."""
    yield _start(data, np.array([phases]), random)
    most = min(phases, _MOST_SEARCHED_BRANCHES)
    for trial in range(min(10 * (phases - 1), 64)):
        count = 2 + trial // 2 % (most - 1)
        cuts = np.sort(random.random(phases - 1).argsort()[: count - 1] + 1)
        one = _start(data, np.diff(cuts, prepend=0, append=phases), random)
        if trial % 2 and count < phases:
            one = one._replace(shapes=np.full(count, -(-phases // count)))
            for _ in range(3):
                counts = expected_counts(data, one)
                one = maximized(data, one, counts)
                one = one._replace(shapes=_best_shapes(data, one, counts.visits, phases))
        yield one


def _best_shapes(data: Binned, one: Branches, visits: Floats, phases: int) -> Integers:
    """The M-step for the shapes. A branch gains less with each phase, so dealing is greedy."""
    visits, k = visits[:, : len(one.means)], np.arange(1, phases + 1)[:, None]
    rows = visits.sum(axis=0)
    spreads = rows * np.log(one.means) - data.logs @ visits
    gains = np.diff(rows * (k * np.log(k) - k - special.gammaln(k)) - k * spreads, axis=0)
    dealt = np.argsort(-gains.ravel(), kind="stable")[: phases - len(rows)] % len(rows)
    return np.asarray(1 + np.bincount(dealt, minlength=len(rows)), dtype=np.int64)


def _neighbours(one: Branches, *, free_shapes: bool) -> Iterator[Branches]:
    shapes, count = one.shapes, len(one.shapes)
    loose = one._replace(transitions=possible(one.transitions + 0.02 / count), score=-math.inf)
    unit = np.eye(count, dtype=np.int64)
    for i, j in combinations(range(count), 2):
        if abs(surplus := shapes[i] - shapes[j]) > free_shapes:
            yield loose._replace(shapes=shapes + surplus * (unit[j] - unit[i]))
    for i, j in permutations(range(count), 2):
        if free_shapes and shapes[i] > 1:
            yield loose._replace(shapes=shapes + max(1, shapes[i] // 4) * (unit[j] - unit[i]))
        elif free_shapes:
            yield _copied(loose._replace(shapes=shapes + unit[j]), np.delete(np.arange(count), i))
        if free_shapes or count > 2:  # branch i leaves its place, and shares that of branch j
            sources = np.where(unit[i], j, np.arange(count))
            yield _copied(loose, sources, apart=(i, j))._replace(shapes=shapes)


def _copied(one: Branches, sources: Integers, apart: tuple[int, int] | None = None) -> Branches:
    """Branches that are copies of others. Two that are set `apart` get regimes of their own."""
    states = np.append(sources, np.arange(len(one.shapes), len(one.transitions)))
    means, odds = one.means[sources], one.transitions[np.ix_(states, states)]
    if apart:
        means[list(apart)] *= 0.7, 1.4
        odds[apart, apart[::-1]] *= 0.1
    return Branches(one.shapes[sources], means, possible(odds))
