"""The readings of shared stamps, as wrappers of a plan, and when to try another reading."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import ClassVar

from phasestream.batches.process import BatchModel
from phasestream_fitting.batches import ties
from phasestream_fitting.column_options import for_columns
from phasestream_fitting.kinds import KINDS
from phasestream_fitting.marginals.empirical import fit_empirical
from phasestream_fitting.options import FitOptions
from phasestream_fitting.plans import Part, Plan, Split, Wrapper
from phasestream_fitting.result import FitError, FitResult
from phasestream_fitting.trace import Trace

_DEPTH = 2  # inside a clock, which takes out the ties that rounding explains
_FEWEST_BATCHES = 20  # that show a distribution of sizes
_LEAST_SIZE = 3  # of the average event's batch; a few hidden states give smaller ones as well


@dataclass(frozen=True)
class ZeroGaps:
    """Leaves the trace as it is, and says so if ties are common."""

    depth: ClassVar[int] = _DEPTH

    def split(self, part: Part) -> Split:
        if ties.tie_share(part.trace) < ties.COMMON:
            return Split([part], lambda results: results[0])
        reading = "taken as gaps of zero; pass --batches to draw whole batches"
        reading += ", or --spread if the stamps are only rounded"
        return Split([part], lambda results: _noted(results[0], part.trace, reading))


@dataclass(frozen=True)
class Spread:
    depth: ClassVar[int] = _DEPTH

    def split(self, part: Part) -> Split:
        if not ties.tie_share(trace := part.trace):
            return ZeroGaps().split(part)
        width = ties.resolution(trace.values[:, 0])
        reading = f"taken as rounding, and spread within {width:.6g} {trace.units[0]}".rstrip()
        inner = part.with_trace(ties.spread_out(trace, width))
        return Split([inner], lambda results: _noted(results[0], trace, reading))


@dataclass(frozen=True)
class Batches:
    """One part has a row for each batch, and another has the events' other columns."""

    depth: ClassVar[int] = _DEPTH

    def split(self, part: Part) -> Split:
        trace, options, kind = part.trace, part.options, KINDS[part.options.kind]
        size = next(name for n in count() if (name := "batch_size" + "_" * n) not in trace.names)
        batches, own, sizes = ties.batch_trace(trace, size), for_columns(options, trace, [0]), None
        if not kind.chooses:  # some of the papers' processes have one column
            batches, sizes = batches.of_columns([0]), fit_empirical(batches.values[:, 1])
        elif own.marginal.general:
            named = *own.marginal.named, (size, "empirical")
            own = replace(own, marginal=replace(own.marginal, named=named))
        parts = {"batches": part.with_trace(batches, own)}
        if others := list(range(1, len(trace.names))):
            rest = for_columns(options, trace, others) if kind.by_column else FitOptions()
            parts["other columns"] = part.with_trace(trace.of_columns(others), rest)

        def wrap(results: Sequence[FitResult]) -> FitResult:
            model = BatchModel(results[0].model, results[1].model if others else None, sizes=sizes)
            named = zip(parts, results, strict=True)
            result = FitResult(
                model,
                tuple(f"{name}: {note}" for name, one in named for note in one.notes),
                tuple(warning for one in results for warning in one.warnings),
                all(one.converged for one in results),
            )
            reading = f"drawn as batches of {model.mean_size:.3g} events on average"
            return _noted(result, trace, f"{reading}; pass --spread if the stamps are only rounded")

        return Split([*parts.values()], wrap)


def _noted(result: FitResult, trace: Trace, reading: str) -> FitResult:
    note = f"{ties.tie_share(trace):.0%} of the events share a stamp with the one before: {reading}"
    return replace(result, notes=(note, *result.notes))


def given_reading(trace: Trace, options: FitOptions) -> Wrapper:
    """The reading that the options name, or else gaps of zero."""
    if options.spread and options.batches:
        raise FitError("--spread and --batches are two readings of shared stamps; give only one")
    if (options.spread or options.batches) and not trace.has_gaps:
        asked = "--spread" if options.spread else "--batches"
        raise FitError(f"{asked} needs the times of events; pass --time or --gaps")
    return Batches() if options.batches else Spread() if options.spread else ZeroGaps()


def as_judged(whole: Part) -> Trace:
    """With `--spread`, a model is not meant to have the trace's ties."""
    return Spread().split(whole).parts[0].trace if whole.options.spread else whole.trace


def other_reading(ranked: Sequence[Plan], whole: Part) -> Iterator[Plan]:
    """The best plan with batches if it has none, and without if it has."""
    if whole.options.batches is None and not whole.options.spread:
        if Batches() in ranked[0].wrappers:
            yield ranked[0].under(ZeroGaps())
        elif all(_has_batches(part.trace) for part in ranked[0].parts(whole, _DEPTH)):
            yield ranked[0].under(Batches())


def _has_batches(trace: Trace) -> bool:
    if not trace.has_gaps:
        return False
    sizes = ties.batch_sizes(trace.values[:, 0])
    return len(sizes) >= _FEWEST_BATCHES and bool(sizes @ sizes >= _LEAST_SIZE * sizes.sum())
