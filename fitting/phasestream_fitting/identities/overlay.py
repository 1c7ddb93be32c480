"""Identities for the rows of a fitted model, which keep their gaps and so their queues.

An identity's events are cut into runs where more than so many rows of its cohort lie between
them. Within runs, the order of the identities is a Markov choice among the open runs, which gets
a small cache's hits right. Between runs, pools decide. A few ways to group and to cut are tried,
and the one whose streams are most like the trace wins.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.identities.population import (
    DEPTHS,
    LONGEST_RUN,
    MOST_AGE_BINS,
    MOST_POOLS,
    Cohort,
    Overlap,
    Population,
    choices_for,
)
from phasestream.identities.process import MOST_COLUMNS, MOST_STATE_WORDS, IdentityModel
from phasestream.kernels.compiler import kernel
from phasestream.model import Model
from phasestream_fitting.contingency import tallies
from phasestream_fitting.identities.habits import Habits, combined, edges_at, even_shares, gap_edges
from phasestream_fitting.identities.pools import fit_pools, is_fixed_set
from phasestream_fitting.identities.trials import Trial
from phasestream_fitting.identities.weights import fit_factors, relative
from phasestream_fitting.measures.identities import dense_codes, previous_rows
from phasestream_fitting.rounding import short


class Way(NamedTuple):
    """How identities are grouped, and their events cut into runs."""

    by_key: bool
    by_pace: str = ""  # halves by the rows between an identity's events, or by their gaps
    reach: int = 64  # the most rows of its cohort from one event of a run to the next
    slack: float = 1  # and the most as a multiple of the identity's mean, over the whole trace
    apart: bool = False
    by_age: bool = False


_AGE_ROWS = 4000  # of a cohort, that its hazards are fitted to
_MOST_AGED = 32  # open runs; a row weighs each of them
_MOST_WORDS = MOST_STATE_WORDS // MOST_COLUMNS
_SLOWER = 0.04  # a cost, so that a way with slower rows wins only if it is clearly closer
_SHARE_OFF = 0.005
_CHANGES: list[list[dict[str, Any]]] = [
    [
        {"slack": slack, "apart": apart}
        for slack, apart in [(1, False), (1, True), (4, True), (1e9, True)]
    ],
    [{"by_age": True}, {"by_age": False}],
    [{"reach": reach} for reach in (0, 4, 16, 64, 255)],
    [{"by_pace": pace} for pace in ("", "rows", "gaps")],
    [{"by_key": True}, {"by_key": False}],
]


def _best_way(habits: Habits, cost: Callable[[Way], float]) -> Way:
    """Change one thing at a time while that helps. Own values need cohorts by the key."""
    keyed = {habits.key is not None, any(one.owned for one in habits.found.values())}
    best, cost = Way(max(keyed)), cache(cost)
    for changes in 2 * _CHANGES:
        tried = (best._replace(**change) for change in changes)
        best = min(best, *(way for way in tried if way.by_key in keyed), key=cost)
    return best


@kernel
def _follow_runs(codes: Integers, previous: Integers, reaches: Integers, found: Integers) -> None:
    """For each row: its run, the runs open before it, and its run's depth among them or -1."""
    runs, opened, depths = found[0], found[1], found[2]
    goes_on, lengths, count = np.zeros(len(codes), np.bool_), np.zeros(len(codes), np.int32), 0
    for row in range(len(codes)):
        before = previous[row]
        near = before >= 0 and row - before <= reaches[codes[row]]
        if near and lengths[runs[before]] < LONGEST_RUN:
            runs[row], goes_on[before] = runs[before], True
        else:
            runs[row], count = count, count + 1
        lengths[runs[row]] += 1
    stack, size = np.empty(DEPTHS[-1] + 1, np.int64), 0
    for row in range(len(codes)):
        opened[row], depths[row] = size, -1
        if previous[row] >= 0 and goes_on[previous[row]]:
            at = size - 1
            while stack[at] != runs[row]:
                at -= 1
            depths[row], size = size - 1 - at, size - 1
            for place in range(at, size):
                stack[place] = stack[place + 1]
        stack[size] = runs[row]
        size += goes_on[row]


def _overlap(
    opened: Integers, depths: Integers, gaps: Integers, bins: int, *, apart: bool
) -> Overlap | None:
    if not (most := int(opened.max())):
        return None
    count, choices = int(choices_for(most)), DEPTHS.searchsorted(depths, "right")
    counts = tallies(
        [gaps, choices_for(opened) - 1, np.roll(choices, 1), choices], (bins, count, count, count)
    )
    *contexts, choice = np.ix_(*map(np.arange, counts.shape))
    places = [context * count + choice for context in contexts]
    factors = fit_factors(counts, places, choice <= contexts[1])
    by_gap, by_open, by_last = (factor.reshape(-1, count) for factor in factors)
    mean = float(short(opened.mean()))
    return Overlap(
        most, mean, relative(np.tril(by_open)), relative(by_gap), relative(by_last), apart=apart
    )


@kernel
def _count_ages(times: Floats, found: Integers, ages: Floats, step: int, counts: Floats) -> None:
    """For every `step`th row, how many open runs had their last event in each bin of `ages`."""
    opened, depths, stack = found[1], found[2], np.empty(DEPTHS[-1] + 1)
    for row in range(len(times)):
        size, age = opened[row], 0
        for place in range(size - 1 if row % step == 0 else -1, -1, -1):
            while age < len(ages) and stack[place] <= times[row] - ages[age]:
                age += 1
            counts[row // step, 1 + age] += 1
        if depths[row] >= 0:
            size -= 1
            for place in range(size - depths[row], size):
                stack[place] = stack[place + 1]
        stack[size] = times[row]


def _overlap_by_age(
    times: Floats, previous: Integers, found: Integers, gaps: Integers, bins: int, *, apart: bool
) -> Overlap | None:
    """The odds are those of Cox's partial likelihood, with a hazard for each bin of the age."""
    opened, goes_on, step = found[1], found[2] >= 0, len(times) // _AGE_ROWS + 1
    waits = times - times[previous]
    ages = edges_at(waits[goes_on], even_shares(MOST_AGE_BINS)) if goes_on.any() else np.zeros(0)
    if not len(ages := np.unique(short(ages[ages > 0], 4))):
        return None
    choices = (goes_on * (1 + ages.searchsorted(waits, "right")))[::step]
    present, most = np.zeros((len(choices), len(ages) + 2)), int(opened.max())
    present[:, 0], choice = 1, np.arange(len(ages) + 2)
    _count_ages(times, found, ages, step, present)
    by_gap = gaps[::step, None] * len(choice) + choice
    by_open = 2 * (choices_for(opened[::step, None]) - 1) + (choice > 0)
    sizes = len(choice), bins * len(choice), 2 * int(choices_for(most))
    chosen = (choices[:, None] == choice).astype(float)
    factors = fit_factors(chosen, [choice, by_gap, by_open], np.maximum(present, chosen), sizes)
    tables = (
        factors[2].reshape(-1, 2)[:, np.sign(choice)],
        factors[1].reshape(bins, -1) * factors[0],
    )
    mean = float(short(opened.mean()))
    return Overlap(most, mean, relative(tables[0]), relative(tables[1]), ages=ages, apart=apart)


def cohort_odds(
    cohorts: Integers, gaps: Integers, keys: Integers, shape: tuple[int, int, int], *, stay: bool
) -> list[Floats]:
    """`by_gap` and `by_key` for each cohort, and then `stay` if it is asked for."""
    count = shape[-1]
    last = np.roll(cohorts, 1) if stay else np.zeros_like(cohorts)
    counts = tallies([gaps, keys, last, cohorts], (*shape[:2], count, count))
    gap, key, before, cohort = np.ix_(*map(np.arange, counts.shape))
    places = [gap * count + cohort, key * count + cohort, 2 * gap + (before == cohort)]
    factors = fit_factors(counts, places[: 2 + stay])
    found = [relative(factor.reshape(-1, count)).T for factor in factors[:2]]
    return found + [short(factor[1::2] / factor[::2]) for factor in factors[2:]]


def rows_by_cohort(cohorts: Integers) -> list[Integers]:
    order = np.argsort(cohorts.astype(np.uint8), kind="stable")
    return np.split(order, np.cumsum(np.bincount(cohorts))[:-1])


def _population(habits: Habits, way: Way, *, has_gaps: bool) -> Population:
    edges = gap_edges(habits.values[:, 0]) if has_gaps else np.zeros(0)
    gaps, parts = edges.searchsorted(habits.values[:, 0], "right"), [habits.by_key * way.by_key]
    if way.by_pace == "rows":
        again = np.flatnonzero(habits.previous >= 0)
        parts.append(habits.split(habits.mean_of(np.log(again - habits.previous[again]), again), 2))
    if way.by_pace == "gaps":
        parts.append(habits.split(habits.mean_of(gaps.astype(float)), 2))
    of_rows = combined(*parts)[habits.codes]
    members, fixed = rows_by_cohort(of_rows), is_fixed_set(habits.codes)
    key_edges = habits.key_edges if way.by_key else np.zeros(0)
    shape, cohorts = (len(edges) + 1, len(key_edges) + 1, len(members)), []
    several, times = len(members) > 1, np.cumsum(habits.values[:, 0])
    if several:
        keys = habits.key_bins * way.by_key
        by_gap, by_key, stay = cohort_odds(of_rows, gaps, keys, shape, stay=True)
    for i, rows in enumerate(members):
        codes, found = dense_codes(habits.codes[rows].astype(float)), np.empty((3, len(rows)), int)
        reaches = np.minimum(way.reach, (way.slack * len(rows) / np.bincount(codes)).astype(int))
        _follow_runs(codes, previous := previous_rows(codes), reaches, found)
        runs, opened, depths = found
        reach = opened.sum() / max(np.sum(depths >= 0), 1) / len(rows)  # by Little's law
        most = MOST_POOLS // 2 // len(members)
        pools, staying = fit_pools(
            habits.codes[rows[depths < 0]], np.bincount(runs), fixed=fixed, most=most, reach=reach
        )
        odds = {"by_gap": by_gap[i], "by_key": by_key[i] if way.by_key else None} if several else {}
        context, overlap = (gaps[rows], shape[0]), None
        if way.by_age and has_gaps and opened.mean() <= _MOST_AGED:
            overlap = _overlap_by_age(times[rows], previous, found, *context, apart=way.apart)
        overlap = overlap or _overlap(opened, depths, *context, apart=way.apart)
        cohorts.append(
            Cohort(tuple(pools), **odds, overlap=overlap, own=tuple(habits.own(rows, staying)))
        )
    key = (habits.key or 0) + 1 if len(key_edges) else None
    return Population(tuple(cohorts), edges, key, key_edges, stay if several else None)


def _with_shares(population: Population, habits: Habits, inner: Model) -> Population:
    """Move the key's edges to where the inner model has the trace's shares below them.

    A smooth marginal spreads the value of a popular identity over several bins.
    """
    if habits.key is None or not population.key or habits.is_text[habits.key]:
        return population
    marginal, edges = inner.columns[habits.key].marginal, population.key_edges
    shares = np.cumsum(np.bincount(habits.key_bins))[: len(edges)] / len(habits.codes)
    moved = np.nextafter(marginal.icdf(shares), np.inf)
    before, after = (np.abs(marginal.cdf(own) - shares) for own in (edges, moved))
    moved = np.where(after + _SHARE_OFF < before, moved, edges)
    return replace(population, key_edges=moved) if (np.diff(moved) > 0).all() else population


def lay_over(inner: Model, habits: Habits, column: str, place: int, *, has_gaps: bool) -> Model:
    """`inner` with the identities in a column at `place`, from 0."""
    trial = Trial(habits, has_gaps=has_gaps)

    def model_of(own: Habits, way: Way) -> IdentityModel:
        population = _population(own, way, has_gaps=has_gaps)
        while population.state_words > _MOST_WORDS and way.reach:
            way = way._replace(reach=way.reach // 2)
            population = _population(own, way, has_gaps=has_gaps)
        population = _with_shares(population, own, inner)
        return IdentityModel(inner, population, column=column, place=place + 1)

    def cost(way: Way) -> float:
        runs = trial.runs(model_of(trial.habits, way))
        return trial.cost(runs, place) + _SLOWER * (2 * way.by_age + bool(way.by_pace))

    return model_of(habits, _best_way(habits, cost))
