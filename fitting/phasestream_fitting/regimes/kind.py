"""Hidden regimes as the kind of a plan, and the variations of it that are worth trying."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from phasestream.model import Model
from phasestream.regimes.process import RegimeModel
from phasestream_fitting.column_options import with_marginals
from phasestream_fitting.em import convergence_note
from phasestream_fitting.own_columns import own_columns
from phasestream_fitting.plans import Kind, Part, Plan
from phasestream_fitting.regimes.bins import Binned
from phasestream_fitting.regimes.chains import column_sets, next_gap_is_tied
from phasestream_fitting.regimes.growth import PATH_ROWS, grow, polished, split_stretches
from phasestream_fitting.regimes.hidden_markov import Observations, rows_of, stretches_of, thinned
from phasestream_fitting.regimes.levels import FEWEST_BLOCKS, Course
from phasestream_fitting.regimes.stand_in import StandIn
from phasestream_fitting.regimes.weights import Path, regime_model
from phasestream_fitting.result import FitError, FitResult

# Transitions and emissions above zero. At 9 bytes each, the most keep a file under 256 KB, and a
# further column's marginal takes the room of 1,500.
_FEWEST_WEIGHTS, _MOST_WEIGHTS, _WEIGHTS_OF_A_MARGINAL = 3_000, 21_000, 1_500
_WEIGHTS_OF_A_COLUMN = 10_000  # with more, the sampler's tables outgrow the processor's cache
_ROWS_PER_STATE = 4  # the least that `--states` may leave; with fewer it would replay the rows
_PATH_STRETCH = 4096  # rows; long beside a chain's memory, and short enough for the cache
# Rows of a slow chain's block. The mean of fewer is mostly noise, and its own memory
# reaches hundreds of blocks.
_BLOCKS, _USUAL_BLOCK = (8, 32, 128, 512), 128


@dataclass(frozen=True)
class Regimes(Kind):
    name: ClassVar[str] = "hidden regimes"
    # One chain for all columns; one for each loosely tied set; or one that emits the gap after.
    layout: Literal["together", "apart", "next gap"] = "together"
    block: int = 0  # of the slow chain, in rows of the whole trace; 0 for none

    @property
    def long_memory(self) -> bool:
        return self.block > 0

    def fit(self, part: Part) -> FitResult:
        _check(part)
        own, to_next = part.once(own_columns), self.layout == "next gap"
        sets = part.once(_sets, self.layout == "apart")
        paths, converged = zip(*(part.once(_chain, one, to_next) for one in sets), strict=True)
        binned, course = part.once(_binned, to_next), part.once(_course, self.block)
        model = regime_model(own.columns, binned, paths, course, gap_to_next=to_next)
        notes, states = [f"regimes: {_sizes_in_words(model)}"], part.options.states
        if part.options.kind == "regimes" or not all(converged):
            notes.append(convergence_note(all(converged)))
        if states and min(chain.states for chain in model.chains) < states:
            notes.append(
                f"the other states of the {states} were left out, as no row came from them"
            )
        return with_marginals(FitResult(model, tuple(notes), (), all(converged)), own.named)

    def stand_in(self, part: Part, model: Model, rounds: int) -> Model:
        course = part.once(_course, self.block)
        if course is None or not isinstance(model, RegimeModel):
            return model
        return StandIn(model, model._rows_at_levels(course.even_levels(rounds)))


def _check(part: Part) -> None:
    rows, options = len(part.trace.values), part.options
    if options.states and options.states > (most := max(rows // _ROWS_PER_STATE, 1)):
        raise FitError(f"--states can be at most {most:,} for {rows:,} rows, not {options.states}")
    if options.kind == "regimes" and options.phases.general and not options.marginal:
        raise FitError("--phases sizes a phase-type --marginal; for hidden states, pass --states")


def _binned(part: Part, to_next: bool) -> list[Binned]:
    if to_next:
        gaps, *others = part.once(_binned, False)
        return [replace(gaps, codes=np.roll(gaps.codes, -1)), *others]
    trace = part.once(own_columns).trace
    pairs = zip(trace.values.T, trace.labels, strict=True)
    return [Binned.of(values, labelled=bool(labels)) for values, labels in pairs]


def _sets(part: Part, apart: bool) -> list[tuple[int, ...]]:
    return column_sets(part.once(_binned, False), apart=apart)


def _chain(part: Part, columns: tuple[int, ...], to_next: bool) -> tuple[Path, bool]:
    """The hidden states of these columns along the trace, and whether EM converged."""
    binned, lengths = part.once(_binned, to_next), part.trace.group_lengths
    seen, width = Observations.of([binned[i] for i in columns]), len(binned)
    weights = min(_MOST_WEIGHTS - _WEIGHTS_OF_A_MARGINAL * width, _WEIGHTS_OF_A_COLUMN * width)
    weights = max(int(part.share * weights), _FEWEST_WEIGHTS) * len(columns) // width
    stretches, fitted, held_out = split_stretches(lengths)
    grown = grow(seen, fitted, held_out, part.options.states, weights, part.progress)
    estimate = polished(seen, grown, stretches)
    along = thinned(stretches_of(lengths, _PATH_STRETCH), PATH_ROWS)
    states = seen.drawn_states(estimate.parameters, along)
    return Path.of(columns, rows_of(along), states, np.cumsum(lengths)), estimate.converged


def _longest_block(part: Part) -> int:
    rows, groups = len(part.trace.values), len(part.trace.group_lengths)
    return min(rows // FEWEST_BLOCKS, rows // groups, part.options.lags or rows)


def _course(part: Part, block: int) -> Course | None:
    """A part with fewer rows has as many blocks, and so swings as slowly as the others."""
    if not block or (longest := _longest_block(part)) < _BLOCKS[0]:
        return None
    block = int(np.clip(round(block * part.share), _BLOCKS[0], longest))
    return Course.of(part.once(own_columns).trace, block, part.options.lags)


def _sizes_in_words(model: RegimeModel) -> str:
    counts = []
    for number, chain in enumerate(model.chains):
        names = " and ".join(column.name for column in model.columns if column.chain == number)
        states = f"{chain.states} hidden state{'s' * (chain.states > 1)}"
        counts.append(states + f" for {names}" * (len(model.chains) > 1))
    if model.gap_to_next:
        counts.append("a state decides the gap after its event")
    if model.slow is not None:
        counts.append(f"{model.levels} slow levels that may change every {model.slow.block} rows")
    return "; ".join(counts)


def _best_regimes(ranked: Sequence[Plan]) -> tuple[Plan, Regimes]:
    """The best plan, and the best regimes so far, which may have lost to a simpler kind."""
    kinds = (plan.kind for plan in ranked if isinstance(plan.kind, Regimes))
    return ranked[0], next(kinds, Regimes())


def hidden_chains(ranked: Sequence[Plan], whole: Part) -> Iterator[Plan]:
    """The smallest layout: a chain for each loosely tied set of columns."""
    parts = [] if whole.options.states else ranked[0].parts(whole)
    apart = any(part.once(_sets, True) != part.once(_sets, False) for part in parts)
    yield ranked[0].of_kind(Regimes("apart" if apart else "together"))


def slow_chain(ranked: Sequence[Plan], whole: Part) -> Iterator[Plan]:
    """With the block that suits most traces, so that later choices are judged with long memory."""
    plan, kind = _best_regimes(ranked)
    if (block := min(_USUAL_BLOCK, _longest_block(whole))) >= _BLOCKS[0]:
        yield plan.of_kind(replace(kind, block=block))


def other_blocks(ranked: Sequence[Plan], whole: Part) -> Iterator[Plan]:
    """The three longest that the trace has room for. Lengths between them come no closer."""
    (plan, kind), longest = _best_regimes(ranked), _longest_block(whole)
    blocks = [block for block in reversed(_BLOCKS) if block <= longest]
    yield from (plan.of_kind(replace(kind, block=one)) for one in blocks[:3])


def joint_chains(ranked: Sequence[Plan], whole: Part) -> Iterator[Plan]:
    """One chain for all columns; and for the gap after an event, if that is more tied to them."""
    plan, kind = _best_regimes(ranked)
    yield plan.of_kind(replace(kind, layout="together"))
    parts = plan.parts(whole)
    timed = all(part.trace.has_gaps for part in parts)
    if timed and any(next_gap_is_tied(part.once(_binned, False)) for part in parts):
        yield plan.of_kind(replace(kind, layout="next gap"))
