"""Wraps the fit of any kind, for a trace in which events share stamps."""

from dataclasses import replace
from itertools import count, islice, product
from typing import NamedTuple

import numpy as np

from phasestream.batches.process import BatchModel
from phasestream.model import Model
from phasestream_fitting.batches import ties
from phasestream_fitting.column_options import for_columns
from phasestream_fitting.kinds import KINDS
from phasestream_fitting.marginals.empirical import fit_empirical
from phasestream_fitting.measures.measure import Runs
from phasestream_fitting.measures.score import Score, Scorer, is_about_as_good, streams
from phasestream_fitting.options import Fit, FitOptions
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.threads import side_by_side
from phasestream_fitting.trace import Trace

_COMMON = 0.05  # a share of ties from which the fit says how it read them
_MOSTLY = 0.5
_FEWEST_BATCHES = 20
_SHORT_MEMORY = 4  # rows
_CLOSE = 0.02  # a queue distance that is not worth another fit
_SIZES_MATTER = 0.02  # the share of events in batches of the wrong size, beyond chance


class _Judged(NamedTuple):
    result: FitResult
    timing: Score
    size_error: float


def fit_with_ties(inner: Fit, trace: Trace, options: FitOptions, progress: Progress) -> FitResult:
    """The kinds that choose for themselves take batches unless gaps of zero come clearly closer."""
    if options.spread and options.batches:
        raise FitError("--spread and --batches are two readings of shared stamps; give only one")
    if (options.spread or options.batches) and not trace.has_gaps:
        asked = "--spread" if options.spread else "--batches"
        raise FitError(f"{asked} needs the times of events; pass --time or --gaps")
    if options.batches:
        return _batched(inner, Scorer(trace), options, progress).result
    if options.spread and ties.tie_share(trace):
        width = ties.resolution(trace.values[:, 0])
        result = inner(ties.spread_out(trace, width), options, progress)
        resolution = f"{width:.6g} {trace.units[0]}".rstrip()
        return _noted(result, trace, f"taken as rounding, and spread within {resolution}")
    plain, share = inner(trace, options, progress), ties.tie_share(trace)
    if share < _COMMON:
        return plain
    enough = np.count_nonzero(trace.values[:, 0]) >= _FEWEST_BATCHES
    if options.batches is None and KINDS[options.kind].chooses and enough:
        scorer = Scorer(trace)
        runs = streams(plain.model, scorer.simulated_rows)
        size_error = _size_error(trace, runs)
        if share >= _MOSTLY or size_error > _SIZES_MATTER:
            batched = _batched(inner, scorer, options, progress)
            unbatched = _Judged(plain, scorer.timing(plain.model, runs), size_error)
            if is_about_as_good(_total(batched, scorer), _total(unbatched, scorer)):
                return batched.result
    reading = "taken as gaps of zero; pass --batches to draw whole batches"
    return _noted(plain, trace, f"{reading}, or --spread if the stamps are only rounded")


def _noted(result: FitResult, trace: Trace, reading: str) -> FitResult:
    note = f"{ties.tie_share(trace):.0%} of the events share a stamp with the one before: {reading}"
    return replace(result, notes=(note, *result.notes))


def _total(judged: _Judged, scorer: Scorer) -> float:
    model, trace = judged.result.model, scorer.trace
    for i, column in enumerate(model.columns):
        trace = trace.recoded(i, column.labels) if column.labels != trace.labels[i] else trace
    score = (scorer if trace is scorer.trace else Scorer(trace)).completed(judged.timing, model)
    return score.total + judged.size_error


def _size_error(trace: Trace, runs: Runs) -> float:
    """The Kolmogorov distance between the sizes of the events' batches, less that of chance."""
    own = ties.batch_sizes(trace.values[:, 0])
    found = np.concatenate([[1], *(ties.batch_sizes(rows[:, 0]) for rows in runs)])
    top = max(own.max(), found.max()) + 1
    shares = [np.cumsum(np.bincount(sizes, sizes, top)) / sizes.sum() for sizes in (own, found)]
    return max(float(np.abs(shares[0] - shares[1]).max() - np.linalg.norm(own) / own.sum()), 0.0)


def _batched(inner: Fit, scorer: Scorer, options: FitOptions, progress: Progress) -> _Judged:
    trace, kind = scorer.trace, KINDS[options.kind]
    size = next(name for n in count() if (name := "batch_size" + "_" * n) not in trace.names)
    batches, own, sizes = ties.batch_trace(trace, size), for_columns(options, trace, [0]), None
    if not kind.chooses:  # some of the papers' processes have one column
        batches, sizes = batches.of_columns([0]), fit_empirical(batches.values[:, 1])
    elif own.marginal.general:
        named = *own.marginal.named, (size, "empirical")
        own = replace(own, marginal=replace(own.marginal, named=named))
    tasks = {"batches": (batches, own)}
    if others := list(range(1, len(trace.names))):
        rest = for_columns(options, trace, others) if kind.by_column else FitOptions()
        tasks["other columns"] = trace.of_columns(others), rest
    room = options.room // len(tasks)
    tasks = {name: (part, replace(own, room=room)) for name, (part, own) in tasks.items()}

    def judged(parts: tuple[FitResult, ...]) -> _Judged:
        model = BatchModel(parts[0].model, parts[1].model if others else None, sizes=sizes)
        named_parts = zip(tasks, parts, strict=True)
        result = FitResult(
            model,
            tuple(f"{name}: {note}" for name, part in named_parts for note in part.notes),
            tuple(warning for part in parts for warning in part.warnings),
            all(part.converged for part in parts),
        )
        reading = f"drawn as batches of {model.mean_size:.3g} events on average"
        result = _noted(result, trace, f"{reading}; pass --spread if the stamps are only rounded")
        runs = streams(model, scorer.simulated_rows)
        return _Judged(result, scorer.timing(model, runs), _size_error(trace, runs))

    progress("fitting the batches")
    parts = tuple(inner(*task, progress) for task in tasks.values())
    tried = [judged(parts)]
    # The parts swing independently. Where the trace's swings cancel, short memory does better.
    if others and options.kind == "auto" and not options.lags and tried[0].timing.queues > _CLOSE:
        choices = [
            [one, inner(part, replace(own, lags=_SHORT_MEMORY), progress)]
            if _remembers(one.model) and max(part.group_lengths) > _SHORT_MEMORY
            else [one]
            for one, (part, own) in zip(parts, tasks.values(), strict=True)
        ]
        tried += side_by_side(judged, islice(product(*choices), 1, None))
    return min(tried, key=lambda one: one.timing.total)


def _remembers(model: Model) -> bool:
    return bool(np.abs(model.correlations(4 * _SHORT_MEMORY)).max() > 1e-3)
