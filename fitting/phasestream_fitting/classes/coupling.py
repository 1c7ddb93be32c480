"""Adapts the trace's cases to a model's rows, whose ranks and gaps are not quite the trace's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.classes.kernels import Codes
from phasestream.classes.parts import Case
from phasestream_fitting.classes.cases import short_ranks

_RAKINGS, _MOST_RAKED = 8, 3.0
_SIGNIFICANT = 1.5  # Kolmogorov's statistic; a smaller one is the simulation's noise


class Steps(NamedTuple):
    """A source with few values: each of them, and the rank at which it ends."""

    values: Floats
    tops: Floats


def moved(cases: Sequence[Case], places: Codes, ranks: Floats, steps: Steps | None) -> list[Case]:
    """Each case, with its ranks at those quantiles of its rows' simulated ones."""
    ordered, found = np.sort(places + ranks / 2), []
    ends = np.searchsorted(ordered, np.arange(len(cases) + 1))
    for number, case in enumerate(cases):
        own = 2 * (ordered[ends[number] : ends[number + 1]] - number)
        shares = (np.arange(len(own)) + 0.5) / max(len(own), 1)
        distance = np.abs(own - shares).max(initial=0) * np.sqrt(len(own))
        if len(case.values) > 1 and len(own) and steps and case.ranks is None:
            case = _least_changed(case, steps.values, np.searchsorted(own, steps.tops) / len(own))
        elif len(case.values) == 1 or distance < _SIGNIFICANT:
            found.append(case)
            continue
        edges = np.interp(np.append(0, case.tops), np.r_[0, shares, 1], np.r_[0, own, 1])
        found.append(_with_edges(case, edges))
    return found


def _least_changed(case: Case, values: Floats, tops: Floats) -> Case:
    """The same distribution, laid out so that most rows keep the source's value.

    This is the maximal coupling. A shift of all ranks would change many more rows, and so break up
    the patterns that the inner model has.
    """
    have, want = np.diff(tops, prepend=0), np.diff(case.tops, prepend=0)
    order = np.argsort(case.values)
    at = order[np.searchsorted(case.values[order], values).clip(max=len(order) - 1)]
    kept = np.minimum(have, want[at] * (case.values[at] == values))
    spare, lacking = np.cumsum(have - kept), np.cumsum(want - np.bincount(at, kept, len(want)))
    cuts = np.union1d(spare, lacking.clip(max=spare[-1]))
    middles = cuts - np.diff(cuts, prepend=0) / 2
    givers = np.searchsorted(spare, middles)
    takers = np.searchsorted(lacking, middles).clip(max=len(want) - 1)
    order = np.argsort(np.append(np.arange(len(values)), givers), kind="stable")
    weights = np.append(kept, np.diff(cuts, prepend=0))[order]
    laid = np.append(values, case.values[takers])[order]
    weights, laid = weights[weights > 1e-12], laid[weights > 1e-12]
    firsts = np.flatnonzero(np.diff(laid, prepend=np.nan))
    return Case(case.when, laid[firsts], weights=np.add.reduceat(weights, firsts))


def raised(case: Case, odds: float) -> Case:
    """As if the odds of every rank were multiplied."""
    edges = np.append(0, case.tops)
    return _with_edges(case, edges / (edges + odds * (1 - edges)))


def _with_edges(case: Case, edges: Floats) -> Case:
    edges = short_ranks(edges)
    if case.ranks is None:
        return replace(case, weights=np.round(np.diff(edges), 12))
    return replace(case, ranks=edges)


def raked(cases: Sequence[Case], depth: int, rows: Integers) -> list[Case]:
    """Reweights listed cases deeper than `depth`, which have so many simulated rows, until they add
    up to the case above them. The model's gaps are not quite the trace's, and that would shift the
    mix of classes within each hour (iterative proportional fitting).
    """
    above = {case.when: i for i, case in enumerate(cases) if len(case.when) <= depth}
    families: dict[int, list[int]] = {}
    for i, case in enumerate(cases):
        if len(case.when) > depth:
            begun = (case.when[:length] for length in range(depth, -1, -1))
            families.setdefault(next(above[w] for w in begun if w in above), []).append(i)
    found = list(cases)
    for head, members in families.items():
        values = np.unique(np.concatenate([cases[i].values for i in (head, *members)]))
        table = np.zeros((len(members) + 1, len(values)))
        for row, i in zip(table, (head, *members), strict=True):
            row[np.searchsorted(values, cases[i].values)] = np.diff(cases[i].tops, prepend=0)
        wanted, table, factors = table[0] * rows[members].sum(), table[1:], np.ones(len(values))
        for _ in range(_RAKINGS):
            shares = table * factors
            made = rows[members] @ (shares / shares.sum(axis=1, keepdims=True))
            factors = (factors * (wanted + 1) / (made + 1)).clip(1 / _MOST_RAKED, _MOST_RAKED)
        for i in members:
            weights = (
                np.asarray(cases[i].weights) * factors[np.searchsorted(values, cases[i].values)]
            )
            found[i] = replace(cases[i], weights=np.round(weights, 2))
    return found
