"""The search for an Erlang mixture's structure: its branches' shapes, and where each one sits.

Trying every partition of the phases ends near 15 phases, and needs many starts for each. Instead,
the best mixtures of each size grow from the best smaller ones, and are challenged by random ones.
All race on coarse bins, and the leaders then move phases and branches for as long as that gains.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import combinations, permutations

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting import em
from phasestream_fitting.marginals.erlang_em import Bins, Mixture, improve, mixture
from phasestream_fitting.result import Progress

_USUAL_PHASES = 20  # the most that are chosen unasked
_WORTH_A_PHASE = 2e-4  # of log-likelihood, a row
_KEPT = 4  # mixtures of each size
_MOST_COARSE_BINS = 200
_NEW_WEIGHTS = np.array([1e-4, 3e-3, 0.04, 0.25])
_MOST_SCATTERED = 1200
_MOST_ROUNDS = 8  # of local search


def search_structure(bins: Bins, rows: int, phases: int | None, progress: Progress) -> Mixture:
    """The best mixture of so many phases; with None, of as many as the data support."""
    most = phases or _USUAL_PHASES
    coarse = _coarse(bins, most)
    mean = coarse.shares @ coarse.means
    best: dict[int, list[Mixture]] = {}
    for size in _sizes(most):
        progress(f"EM with {size} of {most} phases")
        best[size] = _race(coarse, [mixture([1], [size], [mean]), *_grown(coarse, best, size)])
    if phases is None:
        price = max(_WORTH_A_PHASE, math.log(rows) / rows)  # the second is the BIC's for a branch
        phases = max(best, key=lambda size: best[size][0].score - price * size)
    progress(f"refining the fit with {phases} phases")
    fields = best[phases], _race(coarse, _scattered(coarse, phases))
    leaders = [one for field in fields if field for one in _climb(coarse, field, free_shapes=True)]
    return _polish(bins, em.leaders(leaders, _KEPT, _identity))


def search_places(bins: Bins, shapes: Sequence[int], progress: Progress) -> Mixture:
    """The best mixture with these shapes."""
    progress(f"EM with {len(shapes)} branches")
    coarse, count = _coarse(bins, sum(shapes)), len(shapes)
    random = np.random.Generator(np.random.PCG64(0))
    below = np.cumsum(coarse.shares) - coarse.shares / 2
    starts = []
    for trial in range(max(8, min(240, 1200 // count))):
        spots = (np.arange(count) + random.random(count)) / count
        by_share, by_range = np.interp(spots, below, coarse.logs), np.quantile(coarse.logs, spots)
        means = np.exp(by_share + (by_range - by_share) * (trial % 3) / 2)
        starts.append(
            mixture(np.ones(count), np.take(shapes, random.random(count).argsort()), means)
        )
    return _polish(bins, _climb(coarse, _race(coarse, starts), free_shapes=False))


def _sizes(most: int) -> list[int]:
    """Every size up to 32, then steps of about 6%."""
    sizes = [most]
    while sizes[-1] > 1:
        sizes.append(sizes[-1] - max(1, (sizes[-1] - 1) // 16))
    return sizes[::-1]


def _coarse(bins: Bins, phases: int) -> Bins:
    """Bins a fraction as wide as the narrowest branch, whose log has deviation 1/√phases."""
    width = min(0.12, 0.4 / math.sqrt(phases))
    exact = 2 * phases if bins.discrete else 0
    while len((coarse := bins.merged(width, exact)).shares) > _MOST_COARSE_BINS + exact:
        width *= 1.25
    return coarse


def _identity(one: Mixture) -> bytes:
    """Mixtures differ in their shapes, or in where their branches sit."""
    order = np.argsort(one.means, kind="stable")
    return np.append(one.shapes[order], np.round(np.log(one.means[order]))).tobytes()


def _race(bins: Bins, starts: Iterable[Mixture]) -> list[Mixture]:
    field = list(starts)
    stages = (6, 6 * _KEPT + len(field) // 10), (24, 3 * _KEPT), (120, _KEPT)
    return em.race(field, partial(improve, bins), stages, _identity)


def _polish(bins: Bins, leaders: list[Mixture]) -> Mixture:
    medium = (
        _coarse(bins, 30 * int(leaders[0].shapes.sum())) if bins.discrete else bins.merged(0.02)
    )
    best = max((improve(medium, one, 400, 1e-9) for one in leaders), key=lambda one: one.score)
    best = improve(bins, improve(medium, best, 3000, 1e-11), 200, 1e-10)
    order = np.argsort(best.means, kind="stable")
    return Mixture(best.weights[order], best.shapes[order], best.means[order], *best[3:])


def _grown(bins: Bins, best: dict[int, list[Mixture]], size: int) -> Iterator[Mixture]:
    """Smaller mixtures with a longer branch or a new one; a narrow peak needs many phases."""
    last_step = 0
    for smaller in sorted(best, reverse=True):
        step = size - smaller
        if step >= 1.4 * last_step:
            for parent in best[smaller][: 1 if last_step else _KEPT]:
                yield from _with_branch(bins, parent, step)
                for j in range(len(parent.shapes)):
                    yield _reshaped(parent, {j: step})
            last_step = step


def _scattered(bins: Bins, phases: int) -> Iterator[Mixture]:
    """Structures and places drawn at random, which find optima that no smaller mixture leads to."""
    random = np.random.Generator(np.random.PCG64(0))
    spots = np.cumsum(np.sqrt(bins.shares))
    for _ in range(min(_MOST_SCATTERED, 8 * (phases - 1) ** 2)):
        count = 2 + int(random.random() * (min(phases, 10) - 1))
        cuts = np.sort(random.random(phases - 1).argsort()[: count - 1] + 1)
        means = bins.means[np.searchsorted(spots, random.random(count) * spots[-1])]
        yield mixture(np.ones(count), np.diff(cuts, prepend=0, append=phases), means)


def _climb(bins: Bins, leaders: list[Mixture], *, free_shapes: bool) -> list[Mixture]:
    """Move to the best neighbours for as long as that gains."""
    for _ in range(_MOST_ROUNDS):
        score = leaders[0].score
        leaders = _race(bins, [*leaders, *_neighbours(bins, leaders[0], free_shapes)])
        if leaders[0].score < score + 1e-5:
            break
    return leaders


def _neighbours(bins: Bins, one: Mixture, free_shapes: bool) -> Iterator[Mixture]:
    shapes = one.shapes.tolist()
    if len(shapes) == 1:
        return
    for j, shape in enumerate(shapes):
        rest = mixture(*(np.delete(part, j) for part in one[:3]))
        yield from _with_branch(bins, improve(bins, rest, 6), shape)
        if free_shapes:
            yield from (_reshaped(rest, {i: shape}) for i in range(len(shapes) - 1))
    for i, j in combinations(range(len(shapes)), 2):
        if surplus := shapes[i] - shapes[j]:
            yield _reshaped(one, {i: -surplus, j: surplus})
    for i, j in permutations(range(len(shapes)), 2) if free_shapes else ():
        for step in sorted({1, shapes[i] // 3} - {0, shapes[i]}):
            yield _reshaped(one, {i: -step, j: step})


def _reshaped(one: Mixture, changes: dict[int, int]) -> Mixture:
    shapes = one.shapes.copy()
    for branch, change in changes.items():
        shapes[branch] += change
    return Mixture(one.weights, shapes, one.means)


def _with_branch(bins: Bins, one: Mixture, shape: int) -> Iterator[Mixture]:
    """The mixture with a new branch, at each of the three places where it gains most."""
    branches = zip(one.weights, one.shapes.tolist(), one.means[:, None], strict=True)
    present = np.logaddexp.reduce([np.log(w) + bins.log_densities(k, m)[0] for w, k, m in branches])
    places = bins.means[:: 1 + len(bins.means) // 64]
    ratios = np.exp(np.clip(bins.log_densities(shape, places) - present, -40, 600))
    gains: Floats = np.log1p(_NEW_WEIGHTS[:, None, None] * (ratios - 1)) @ bins.shares
    gain = np.concatenate([[-np.inf], gains.max(axis=0), [-np.inf]])
    peaks = np.flatnonzero((gain[1:-1] >= gain[:-2]) & (gain[1:-1] > gain[2:]))
    for peak in peaks[np.argsort(-gain[peaks + 1], kind="stable")][:3]:
        weight = max(_NEW_WEIGHTS[gains[:, peak].argmax()], 0.02)
        weights = np.append((1 - weight) * one.weights, weight)
        yield mixture(weights, np.append(one.shapes, shape), np.append(one.means, places[peak]))
