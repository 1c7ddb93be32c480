"""The models that the default fit tries, from simple to rich, each with its score."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from phasestream.gaussian.antithetic import antithetic_rows
from phasestream.gaussian.column import Column
from phasestream.gaussian.process import GaussianModel
from phasestream.marginals.discrete import Categorical
from phasestream.model import Model
from phasestream_fitting.automatic.scales import (
    Scales,
    best_order,
    most_order,
    with_modes,
    without_modes,
)
from phasestream_fitting.automatic.targets import base_correlations, rank_correlations
from phasestream_fitting.marginals.hyper_erlang import fit_hyper_erlang
from phasestream_fitting.measures.score import Score, Scorer
from phasestream_fitting.regimes.search import fit_regimes, in_words
from phasestream_fitting.result import Progress
from phasestream_fitting.threads import side_by_side

_STREAM_ROWS = 8192
_LEAST_ORDER = 8  # beside modes


@dataclass(frozen=True, eq=False)
class Candidate:
    label: str
    model: Model
    score: Score
    details: str = ""
    converged: bool = True
    suffices: bool = False  # the trace is like one of its samples, so nothing richer need be tried


def candidates(
    scorer: Scorer,
    columns: Sequence[Column],
    progress: Progress,
    *,
    named: Collection[int],
    phases: int | None,
    lags: int | None,
    room: int,
) -> Iterator[Candidate]:
    """The user has `named` some columns' marginals. `phases` adds phase-type series."""
    trace, correlation = scorer.trace, scorer.yardstick.correlation
    rows, bins = len(trace.values), correlation.bins
    ranks = rank_correlations(trace, bins)
    order = best_order(ranks, bins, rows)
    uncorrelated = order == 0 and np.abs(np.triu(ranks[0], 1)).max() < 4 / np.sqrt(rows)

    def gaussian(label: str, own: Sequence[Column], *choices: Scales) -> Candidate:
        """The one of the `choices` whose timing is best."""
        progress(f"trying {label}")
        models = [GaussianModel(own, one.pruned().base()) for one in choices]
        models = models or [GaussianModel(own)]
        timings = side_by_side(lambda model: _timing(scorer, model), models)
        model, timing = min(zip(models, timings, strict=True), key=lambda pair: pair[1].total)
        details = model.process if choices else ""
        return Candidate(label, model, scorer.completed(timing, model), details)

    one = gaussian("independent draws", columns)
    yield replace(one, suffices=uncorrelated and scorer.within_chance(one.model, one.score))
    targets = ranks, base_correlations(columns, correlation.observed)
    if not uncorrelated:
        short = (without_modes(target, order) for target in targets)
        one = gaussian("a short-memory Gaussian process", columns, *short)
        yield replace(one, suffices=scorer.is_typical(one.model, one.score))
    order = min(max(order, _LEAST_ORDER), most_order(len(columns), bins))
    if bins.max_lag >= _LEAST_ORDER:
        long = (with_modes(target, bins, order) for target in targets)
        yield gaussian("a long-memory Gaussian process", columns, *long)
    if phases and (series := _phase_types(scorer, columns, named, phases, progress)):
        target = base_correlations(series, correlation.observed)
        yield gaussian("phase-type series", series, with_modes(target, bins, order))
    found = fit_regimes(scorer, columns, progress, room=room, longest_memory=lags)
    details = in_words(found.model)
    yield Candidate("hidden regimes", found.model, found.score, details, found.converged)


def _timing(scorer: Scorer, model: GaussianModel) -> Score:
    if scorer.yardstick.queues is None:
        return scorer.timing(model, [])
    pairs = max(scorer.simulated_rows // _STREAM_ROWS // (2 if len(model.base.decays) else 4), 1)
    rows = antithetic_rows(model, pairs, _STREAM_ROWS, seed=0)
    return scorer.timing(model, [rows.reshape(-1, len(model.columns))])


def _phase_types(
    scorer: Scorer,
    columns: Sequence[Column],
    named: Collection[int],
    phases: int,
    progress: Progress,
) -> list[Column]:
    """The columns, with a hyper-Erlang marginal for each that suits one; empty if none does."""
    trace, series = scorer.trace, {}
    for i, (column, values) in enumerate(zip(columns, trace.values.T, strict=True)):
        continuous = i == 0 or not isinstance(column.marginal, Categorical)
        if continuous and i not in named and not column.labels and 0 <= values.min() < values.max():
            fitted = fit_hyper_erlang(values, phases, progress=progress).distribution
            series[i] = replace(column, marginal=fitted, coupling="series")
    return [series.get(i, column) for i, column in enumerate(columns)] if series else []
