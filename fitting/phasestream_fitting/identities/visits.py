"""Fits visits: their first events and their later ones each get a fit of their own."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.durations import duration_text, seconds_in
from phasestream.identities.population import MOST_POOLS, Cohort, Population
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.empirical import Empirical
from phasestream.marginals.marginal import Marginal
from phasestream.naming import in_words
from phasestream.visits.growth import Growth
from phasestream.visits.process import VisitModel
from phasestream_fitting.identities.cutting import LEAST_EVENTS, Visits, cut, tick_of
from phasestream_fitting.identities.habits import (
    Habits,
    combined,
    edges_at,
    even_shares,
    gap_edges,
    in_model_order,
    listed,
)
from phasestream_fitting.identities.overlay import cohort_odds, rows_by_cohort
from phasestream_fitting.identities.pools import fit_pools, is_fixed_set
from phasestream_fitting.marginals.lattice import lattice_step
from phasestream_fitting.measures.runs import SEED
from phasestream_fitting.result import FitError, FitResult
from phasestream_fitting.rounding import short
from phasestream_fitting.trace import Trace

_GROWTH_SHARES = np.concatenate([[0.02, 0.05], even_shares(8), [0.95, 0.98]])
_ROWS_IN_GROWTH_BIN = 30
_CHECKED_ROWS = 2**18
_LEAST_LOAD = 8


def _first_events(trace: Trace, visits: Visits, tick: float) -> Trace:
    """Their stamps are spread over their ticks, so that any `load` gives smooth arrivals."""
    rows, random = visits.rows[visits.firsts], np.random.default_rng(SEED)
    begins = np.cumsum([0, *trace.group_lengths[:-1]])
    firsts, values = rows.searchsorted(begins), trace.values[rows]
    before = np.append(0.0, np.cumsum(trace.values[:, 0]))[begins]
    for part, origin in zip(np.split(np.arange(len(rows)), firsts[1:]), before, strict=True):
        times = np.sort(visits.times[visits.firsts[part]] + tick * random.random(len(part)))
        values[part, 0] = np.maximum(np.diff(times, prepend=origin), 0.0)
    jumps = tuple((int(rows.searchsorted(row)), shift) for row, shift in trace.timeline.jumps)
    lengths = tuple(np.diff(firsts, append=len(rows)).tolist())
    timeline = replace(trace.timeline, jumps=jumps)
    return replace(trace, values=values, group_lengths=lengths, timeline=timeline)


def _unplaced(trace: Trace, rows: Integers, gaps: Floats) -> Trace:
    """These rows with other gaps, as one group without a calendar."""
    values = trace.values[rows]
    values[:, 0] = gaps
    timeline = type(trace.timeline)(seconds_per_unit=trace.timeline.seconds_per_unit)
    return replace(trace, values=values, group_lengths=(len(rows),), timeline=timeline)


def _poisson_gaps(count: int, mean: float) -> Floats:
    quantiles = -np.log((np.arange(count) + 0.5) / count)
    return np.random.default_rng(SEED).permutation(quantiles * (mean / quantiles.mean()))


def _growth(column: int, values: Floats, visits: Visits) -> Growth:
    """A value's change depends on the last value, so that a context that is full is cut back."""
    last, now = values[visits.rows[visits.laters - 1]], values[visits.rows[visits.laters]]
    shares = _GROWTH_SHARES if len(last) > 50 * _ROWS_IN_GROWTH_BIN else even_shares(4)
    edges = edges_at(last, shares) if len(last) > 4 * _ROWS_IN_GROWTH_BIN else np.zeros(0)
    bins = edges.searchsorted(last, "right")
    changes = np.where(now >= last, now - last, now / last - 1)
    marginals = [listed(changes[rows]) for rows in rows_by_cohort(bins)]
    step = lattice_step(np.unique(values))
    return Growth(column + 1, marginals, values.max(), values.min(), edges, step)


def _population(habits: Habits, visits: Visits, thinks: Floats) -> Population:
    """Identities are grouped by the key, and by their think times; some have none."""
    firsts, laters = visits.rows[visits.firsts], visits.rows[visits.laters]
    edges = gap_edges(thinks)
    gaps, keyed = edges.searchsorted(thinks, "right"), habits.key is not None
    by_key = habits.by_key * (keyed and not habits.found[habits.key or 0].grows)
    paces = habits.mean_of(gaps.astype(float), laters)
    pace = habits.split(paces, 2, laters) if by_key.max() < 5 else 0 * by_key
    of_rows = combined(by_key, np.where(np.isinf(paces), 0, 1 + pace))[habits.codes]
    count, keys = int(of_rows.max()) + 1, habits.key_bins * keyed
    key_edges = habits.key_edges if keyed else np.zeros(0)
    shape, fixed = (len(edges) + 1, len(key_edges) + 1, count), is_fixed_set(habits.codes)
    by_gap, by_keys = cohort_odds(of_rows[laters], gaps, keys[laters], shape, stay=False)
    first = cohort_odds(of_rows[firsts], 0 * firsts, keys[firsts], (1, *shape[1:]), stay=False)
    cohorts = []
    for i, (rows, own) in enumerate(
        zip(rows_by_cohort(of_rows), rows_by_cohort(of_rows[firsts]), strict=True)
    ):
        names, most = habits.codes[firsts[own]], MOST_POOLS // 2 // count
        pools, staying = fit_pools(names, visits.lengths[own], fixed=fixed, most=most)
        odds = {
            "by_gap": by_gap[i],
            "by_key": by_keys[i],
            "first": short(first[0][i] * first[1][i]),
        }
        cohorts.append(Cohort(tuple(pools), **odds, own=tuple(habits.own(rows, staying))))
    key = (habits.key or 0) + 1 if len(key_edges) else None
    return Population(tuple(cohorts), edges, key, key_edges)


def _whole_visits(model: VisitModel) -> Floats:
    return model.closed_loop().sample(_CHECKED_ROWS, seed=SEED)


def _with_means(model: VisitModel, values: Floats) -> VisitModel:
    """Scale the rises so that each growing column has its mean.

    A real visit also tends to end when its value is large, which the changes do not know.
    """

    def scaled(growth: Growth, factor: float) -> Growth:
        changes: list[Marginal] = []
        for one in growth.changes:
            points = np.where(one.values > 0, one.values * factor, one.values)
            if isinstance(one, Categorical):
                changes.append(Categorical(one.probabilities, points))
            else:
                changes.append(Empirical(one.probabilities, short(points, 6)))
        return replace(growth, changes=changes)

    fitted, columns = model.grows, [one.column - 1 for one in model.grows]
    low, high = np.full(len(fitted), 0.6), np.full(len(fitted), 1.4)
    for _ in range(7 * bool(fitted)):
        factors = (low + high) / 2
        model = replace(model, grows=tuple(map(scaled, fitted, factors)))
        means = _whole_visits(model)[:, [model._outer(i) for i in columns]].mean(axis=0)
        over = means > values[:, columns].mean(axis=0)
        low, high = np.where(over, low, factors), np.where(over, factors, high)
    return model


def _with_longest(model: VisitModel) -> tuple[VisitModel, float]:
    """Cut off one event in a thousand, or more to leave room for some load; and their share."""
    rows = _whole_visits(model)
    steps, firsts = rows[:, -2].copy(), np.append(True, rows[:-1, -1] == 0)
    if model.duration:
        steps[1:] += rows[:-1, model._outer(model.duration - 1)].clip(0) * model._duration_factor
    times = np.cumsum(steps)
    longest = np.quantile(ages := times - np.maximum.accumulate(times * firsts), 0.999)
    model = replace(model, longest=float(short(max(longest, model.longest), 2)), closed=True)
    while model.largest_load < _LEAST_LOAD and model.longest > model.inner.means[0]:
        model = replace(model, longest=float(short(0.7 * model.longest, 2)))
    return replace(model, closed=False), float(np.mean(ages > model.longest))


def fit_visits(
    fit: Callable[[Trace, bool], FitResult],
    trace: Trace,
    habits: Habits,
    pause: float,
    settings: dict[str, Any],
    *,
    has_starts: bool,
) -> FitResult:
    """`fit` takes a trace, and whether its gaps lie on a clock. `settings` go to the model."""
    tick = tick_of(trace.values[:, 0])
    times = np.cumsum(trace.values[:, 0])
    visits = cut(trace, np.rint(times / tick) * tick if tick else times, habits.codes, pause)
    firsts, laters = visits.rows[visits.firsts], visits.rows[visits.laters]
    if min(len(firsts), len(laters)) < LEAST_EVENTS:
        raise FitError(
            f"the trace has {len(firsts):,} visits with {len(laters):,} events after their first, "
            f"and a fit needs {LEAST_EVENTS} of each; change --visits"
        )
    thinks, notes = visits.times[visits.laters] - visits.times[visits.laters - 1], []
    if duration := settings["duration"]:
        units = seconds_in(trace.units[duration - 1]), seconds_in(trace.units[0])
        factor = units[0] / units[1] if units[0] and units[1] else 1.0
        settings = settings | {"duration_unit": factor}
        thinks -= factor * trace.values[visits.rows[visits.laters - 1], duration - 1].clip(0)
        notes.append(
            f"think times count from the end of {trace.names[duration - 1]}; "
            f"{np.mean(thinks < 0):.1%} of them were negative, and are taken as 0"
        )
        thinks = thinks.clip(0)
    if has_starts:
        first = fit(_first_events(trace, visits, tick), True)
    else:
        mean = float(visits.durations.mean()) or 1.0
        first = fit(_unplaced(trace, firsts, _poisson_gaps(len(firsts), mean)), False)
        every = duration_text(float(short(mean)), trace.units[0])
        notes.append(
            "the visits have no common clock, so they are assumed to begin as a Poisson process "
            f"with one open on average (one every {every}); --load N keeps N open"
        )
    later = fit(_unplaced(trace, laters, thinks), False)
    habits = replace(habits, values=in_model_order(trace, first.model, later.model))
    growing = [column for column, one in habits.found.items() if one.grows]
    model = VisitModel(
        first.model,
        later.model,
        _population(habits, visits, thinks),
        longest=tick or float(first.model.means[0]),
        tick=tick or None,
        grows=[_growth(column, trace.values[:, column], visits) for column in growing],
        closed=True,
        **settings,
    )
    model, lost = _with_longest(_with_means(model, trace.values))
    warning = (
        f"visits are cut off after {duration_text(model.longest, trace.units[0])}, which loses "
        f"{lost:.0%} of their events; pass a shorter pause to --visits"
    )
    if tick and not np.allclose(visits.times, times[visits.rows], rtol=0, atol=1e-6 * tick):
        step = duration_text(tick, trace.units[0])
        notes.append(
            f"the trace's stamps lie near multiples of {step} and the model's on them, which can "
            "count as a miss in the gaps' tail and patterns"
        )
    cuts = f", cut at pauses above {duration_text(pause, trace.units[0])}" if pause < np.inf else ""
    heading = (
        f"{model.column}: {len(firsts):,} visits of {len(times) / len(firsts):.3g} events on "
        f"average{cuts}; --load brings more visits, up to {model.largest_load:.3g} times as many"
    )
    notes += [f"{trace.names[column]} grows within a visit" for column in growing]
    titled = ("a visit's first event", first), ("its later events, with think times as gaps", later)
    return FitResult(
        model,
        (heading, *notes, *(f"{title}: {in_words(one.model)}" for title, one in titled)),
        (*first.warnings, *later.warnings, *[warning] * (lost > 0.01)),
        first.converged and later.converged,
    )
