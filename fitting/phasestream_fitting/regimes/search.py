"""From a trace to a regime model: the hidden chains, then the slow layer that queues most alike."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phasestream.arrays import Integers
from phasestream.column import PlainColumn
from phasestream.marginals.file_form import marginal_document
from phasestream.regimes.process import RegimeModel
from phasestream_fitting.em import Estimate
from phasestream_fitting.measures.score import (
    Score,
    Scorer,
    is_about_as_good,
    streams,
    stretches_of,
)
from phasestream_fitting.regimes.bins import Binned
from phasestream_fitting.regimes.chains import ColumnChain, fit_chains, next_gap_is_tied
from phasestream_fitting.regimes.growth import PATH_ROWS, polished
from phasestream_fitting.regimes.hidden_markov import Parameters, rows_of, thinned
from phasestream_fitting.regimes.levels import FEWEST_BLOCKS, Course, Scale
from phasestream_fitting.regimes.weights import Path, regime_model
from phasestream_fitting.result import Progress
from phasestream_fitting.threads import side_by_side

_BYTES_OF_A_WEIGHT, _BYTES_OF_A_BIN = 9, 100
_WEIGHTS = 3_000, 18_000  # transitions and emissions above zero, at the least and the most
_WEIGHTS_OF_A_COLUMN = 10_000  # with more, the sampler's tables outgrow the processor's cache
_PATH_STRETCH = 4096
_BLOCKS = 8, 32, 128, 512  # rows
_SLIGHT = 0.1  # smoothing
_UNAWARE_ROWS = 100_000

_Judged = tuple[RegimeModel, Score]


@dataclass(frozen=True, eq=False)
class RegimeFit:
    model: RegimeModel
    score: Score
    converged: bool


@dataclass(frozen=True, eq=False)
class _Decoded:
    """The trace's hidden states under one arrangement of chains, from which models are made."""

    scorer: Scorer
    columns: Sequence[PlainColumn]
    binned: Sequence[Binned]
    chains: Sequence[ColumnChain]
    longest_memory: int | None
    gap_to_next: bool = False

    @cached_property
    def estimates(self) -> list[Estimate[Parameters]]:
        return [polished(one.seen, one.grown.model, self.scorer.stretches) for one in self.chains]

    @cached_property
    def paths(self) -> list[Path]:
        whole = thinned(stretches_of(self.scorer.trace.group_lengths, _PATH_STRETCH), PATH_ROWS)
        return self._paths([one.parameters for one in self.estimates], whole)

    def _paths(self, models: Sequence[Parameters], stretches: Integers) -> list[Path]:
        rows, ends = rows_of(stretches), np.cumsum(self.scorer.trace.group_lengths)
        return [
            Path.of(chain.columns, rows, chain.seen.drawn_states(model, stretches), ends)
            for chain, model in zip(self.chains, models, strict=True)
        ]

    def _model(self, paths: Sequence[Path], course: Course | None = None) -> RegimeModel:
        return regime_model(self.columns, self.binned, paths, course, gap_to_next=self.gap_to_next)

    def judged(self, scale: Scale | None) -> _Judged:
        """The model with this slow layer, or with none."""
        scorer = self.scorer
        if scale is None:
            model = self._model(self.paths)
            return model, scorer.timing(model, streams(model, scorer.simulated_rows))
        course = Course.of(scorer.trace, scale, self.longest_memory)
        model = self._model(self.paths, course)
        levels = course.even_levels(scorer.simulated_rows, seed=0)
        return model, scorer.timing(model, [model._rows_at_levels(levels)])

    def completed(self, model: RegimeModel, timing: Score) -> RegimeFit:
        """Patterns are judged by the chains as they were before they met the held-out rows."""
        fitted = thinned(self.scorer.fitted, _UNAWARE_ROWS)
        paths = self._paths([one.grown.model for one in self.chains], fitted)
        score = self.scorer.completed(timing, model, self._model(paths))
        return RegimeFit(model, score, all(one.converged for one in self.estimates))


def fit_regimes(
    scorer: Scorer,
    columns: Sequence[PlainColumn],
    progress: Progress,
    *,
    room: int,
    states: int | None = None,
    longest_memory: int | None = None,
) -> RegimeFit:
    """`columns` have the marginals, which the model keeps. `longest_memory` is in rows, and `room`
    in bytes of the model file.
    """
    trace, rows = scorer.trace, len(scorer.trace.values)
    pairs = zip(trace.values.T, trace.labels, strict=True)
    binned = [Binned.of(values, labelled=bool(labels)) for values, labels in pairs]
    taken = sum(len(json.dumps(marginal_document(column.marginal))) for column in columns)
    taken += _BYTES_OF_A_BIN * sum(one.bins for one in binned)
    weights = int(np.clip((room - taken) // _BYTES_OF_A_WEIGHT, *_WEIGHTS))
    weights = min(weights, _WEIGHTS_OF_A_COLUMN * len(columns))
    settings = scorer.fitted, scorer.held_out, states, weights, progress
    choices = fit_chains(binned, *settings)
    first, *rivals = (_Decoded(scorer, columns, binned, one, longest_memory) for one in choices)
    if trace.has_gaps and next_gap_is_tied(binned):
        ahead = [replace(binned[0], codes=np.roll(binned[0].codes, -1)), *binned[1:]]
        [chains] = fit_chains(ahead, *settings, may_part=False)
        rivals.append(replace(first, binned=ahead, chains=chains, gap_to_next=True))
    progress("fitting the hidden states to all rows")
    tried: dict[Scale | None, _Judged] = {None: first.judged(None)}
    longest = min(rows // FEWEST_BLOCKS, rows // len(trace.group_lengths), longest_memory or rows)
    if longest >= _BLOCKS[0] and not scorer.is_typical(*tried[None]):
        progress("fitting long memory")
        tried.update(_slow_layers(first.judged, longest).items())
    scale = min(tried, key=lambda one: tried[one][1].total)
    fits = [first.completed(*tried[scale]), *(one.completed(*one.judged(scale)) for one in rivals)]
    best = min(one.score.total for one in fits)
    return next(one for one in fits if is_about_as_good(one.score.total, best))


def _slow_layers(judged: Callable[[Scale], _Judged], longest: int) -> dict[Scale, _Judged]:
    """A coarse grid, then the neighbours of its best, then other memories."""
    tried: dict[Scale, _Judged] = {}

    def best_after(*scales: Scale) -> Scale:
        new = [one for one in scales if one.block <= longest and one not in tried]
        tried.update(zip(new, side_by_side(judged, new), strict=True))
        return min(tried, key=lambda scale: tried[scale][1].total)

    blocks = [block for block in _BLOCKS if block <= longest][-3:]
    best = best_after(*(Scale(block, smoothing) for block in blocks for smoothing in (0, 1)))
    sizes = best.block // 2, best.block * 2
    nearby = [best._replace(block=size) for size in sizes]
    best = best_after(*nearby, Scale(sizes[0], _SLIGHT), Scale(best.block, _SLIGHT))
    best_after(best._replace(memory=3), best._replace(memory=12))
    return tried


def in_words(model: RegimeModel) -> str:
    """Such as `64 hidden states, and 12 levels that change every 128 rows`."""
    counts = [
        f"{chain.states} hidden state{'s' * (chain.states > 1)}"
        + (f" for {_names(model, number)}" if len(model.chains) > 1 else "")
        for number, chain in enumerate(model.chains)
    ]
    if model.gap_to_next:
        counts.append("a state decides the gap after its event")
    if model.slow is not None:
        counts.append(f"{model.levels} slow levels that may change every {model.slow.block} rows")
    return "; ".join(counts)


def _names(model: RegimeModel, chain: int) -> str:
    return " and ".join(column.name for column in model.columns if column.chain == chain)
