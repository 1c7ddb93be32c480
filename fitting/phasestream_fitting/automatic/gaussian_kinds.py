"""The Gaussian-driven kinds of the default fit: no memory, short memory and long memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.gaussian.column import Column
from phasestream.gaussian.process import GaussianModel
from phasestream.marginals.discrete import Categorical
from phasestream_fitting.automatic.scales import best_order, most_order, with_modes, without_modes
from phasestream_fitting.automatic.targets import base_correlations, rank_correlations
from phasestream_fitting.column_options import with_marginals
from phasestream_fitting.marginals.hyper_erlang import fit_hyper_erlang
from phasestream_fitting.measures.lags import LagBins, longest_lag
from phasestream_fitting.own_columns import own_columns
from phasestream_fitting.plans import Kind, Part, Plan
from phasestream_fitting.result import FitResult

_LEAST_ORDER = 8  # beside modes, the fastest of which decays over so many rows
_CHANCE = 4.0  # standard errors, for a correlation between two columns of one row


class _Ranks(NamedTuple):
    bins: LagBins
    correlations: Floats  # of the base, for inversion
    order: int  # of the autoregression that they call for


def _ranks(part: Part) -> _Ranks:
    trace, lags = part.once(own_columns).trace, part.options.lags
    bins = LagBins(longest_lag(trace) if lags is None else min(lags, max(trace.group_lengths) - 1))
    correlations = rank_correlations(trace, bins)
    return _Ranks(bins, correlations, best_order(correlations, bins, len(trace.values)))


@dataclass(frozen=True)
class Independent(Kind):
    name: ClassVar[str] = "independent draws"

    def fit(self, part: Part) -> FitResult:
        own = part.once(own_columns)
        return with_marginals(FitResult(GaussianModel(own.columns)), own.named)


@dataclass(frozen=True)
class ShortMemory(Kind):
    name: ClassVar[str] = "a short-memory Gaussian process"

    def fit(self, part: Part) -> FitResult:
        own, ranks = part.once(own_columns), part.once(_ranks)
        base = without_modes(ranks.correlations, ranks.order).base()
        return with_marginals(FitResult(GaussianModel(own.columns, base)), own.named)


@dataclass(frozen=True)
class LongMemory(Kind):
    name: ClassVar[str] = "a long-memory Gaussian process"

    @property
    def long_memory(self) -> bool:
        return True

    def fit(self, part: Part) -> FitResult:
        return _with_modes(part, part.once(own_columns).columns, part.once(_ranks).correlations)


@dataclass(frozen=True)
class PhaseTypeSeries(LongMemory):
    """Each column that suits one gets a hyper-Erlang marginal with `--phases` phases."""

    name: ClassVar[str] = "phase-type series"

    def fit(self, part: Part) -> FitResult:
        trace, columns, named = part.once(own_columns)
        columns, fixed = list(columns), {one.column.name for one in named}
        for i, (column, values) in enumerate(zip(columns, trace.values.T, strict=True)):
            continuous = i == 0 or not isinstance(column.marginal, Categorical)
            suits = continuous and not column.labels and 0 <= values.min() < values.max()
            if suits and column.name not in fixed and (phases := part.options.phases.general):
                fitted = fit_hyper_erlang(values, phases, progress=part.progress).distribution
                columns[i] = replace(column, marginal=fitted, coupling="series")
        observed = part.once(_ranks).bins.of_trace(trace)
        return _with_modes(part, columns, base_correlations(columns, observed))


def _with_modes(part: Part, columns: Sequence[Column], target: Floats) -> FitResult:
    bins, _, order = part.once(_ranks)
    order = min(max(order, _LEAST_ORDER), most_order(len(columns), bins))
    model = GaussianModel(columns, with_modes(target, bins, order).pruned().base())
    return with_marginals(FitResult(model), part.once(own_columns).named)


def short_memory(ranked: Sequence[Plan], whole: Part) -> Iterator[Plan]:
    """If any column is correlated with the past, or with another."""
    for part in ranked[0].parts(whole):
        _, correlations, order = part.once(_ranks)
        within_a_row = np.abs(np.triu(correlations[0], 1)).max()
        if order or within_a_row >= _CHANCE / np.sqrt(len(part.trace.values)):
            yield ranked[0].of_kind(ShortMemory())


def long_memory(ranked: Sequence[Plan], whole: Part) -> Iterator[Plan]:
    """It matches correlations more closely than a slow chain does, but never queues."""
    wanted = [LongMemory()] * (not whole.trace.has_gaps)
    for kind in wanted + [PhaseTypeSeries()] * bool(whole.options.phases.general):
        if min(part.once(_ranks).bins.max_lag for part in ranked[0].parts(whole)) >= _LEAST_ORDER:
            yield ranked[0].of_kind(kind)
