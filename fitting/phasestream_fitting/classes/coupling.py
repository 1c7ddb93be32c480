"""Adapts cases to ranks that are not uniform within them, such as the inner model's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.classes.kernels import Codes
from phasestream.classes.parts import Case
from phasestream_fitting.classes.cases import short_ranks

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
        edges = np.append(0, case.tops)
        edges = short_ranks(np.interp(edges, np.r_[0, shares, 1], np.r_[0, own, 1]))
        if case.ranks is None:
            found.append(replace(case, weights=np.round(np.diff(edges), 12)))
        else:
            found.append(replace(case, ranks=edges))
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
