"""Wraps the fit of a trace whose rows have classes or relations.

The inner model gets the gap and the columns that depend on other rows. `structure` decides what
each column is drawn given, `carriers` which are passed on, and `calibration` makes the cases.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from phasestream.classes.parts import ClassColumn
from phasestream.classes.process import ClassModel
from phasestream.limits import ModelLimits
from phasestream.model import Model
from phasestream_fitting.classes.calibration import Calibration
from phasestream_fitting.classes.carriers import carried
from phasestream_fitting.classes.structure import Plan, Table
from phasestream_fitting.classes.timing import Calendar, is_shared, timing_splits, under_even_clock
from phasestream_fitting.classes.tree import Candidate
from phasestream_fitting.column_options import for_columns
from phasestream_fitting.kinds import KINDS
from phasestream_fitting.measures.class_means import broken_size, worth_naming
from phasestream_fitting.measures.wording import listed
from phasestream_fitting.options import Fit, FitOptions
from phasestream_fitting.result import FitResult, Progress
from phasestream_fitting.trace import Trace

_MOST_NAMED = 12  # relations


def fit_with_classes(
    inner: Fit, trace: Trace, options: FitOptions, progress: Progress
) -> FitResult:
    """Calls `inner` once. A column whose marginal the options name is left to it."""
    width = len(trace.names)
    plain = width - trace.has_gaps < 2 and not (trace.has_gaps and any(trace.labels))
    if plain or not KINDS[options.kind].chooses or width > ModelLimits().max_columns:
        return inner(trace, options, progress)
    progress("looking for classes and relations")
    table = Table(trace, named := _named_columns(trace, options))
    shared = any(is_shared(trace, table.columns[i]) for i in table.drawn)
    if not (table.classes or table.relations or shared):
        return inner(trace, options, progress)
    calendar = Calendar.expected(trace) if options.wanted_cycle != "none" else None
    # Splits by gaps keep the mix of classes only if the model's gaps are like the trace's.
    splits_by = partial(timing_splits, trace, with_gaps=not options.spread and 0 not in named)
    plans = table.plans(splits_by(calendar))
    kept = sorted({*table.fixed, *carried(table, plans)}) or [plans[0].index]
    targets = {plan.index: plan.target for plan in plans}
    values = np.column_stack([targets.get(i, table.columns[i]) for i in kept])
    part = replace(
        trace.of_columns(kept),
        values=values,
        timeline=trace.timeline,
        has_first_rows=trace.has_first_rows,
    )
    result = inner(part, for_columns(options, trace, kept), progress)

    progress("fitting the classes")
    model = replace(result.model, fit={})  # type: ignore[type-var]
    model, plans = _timed(model, table, plans, calendar, splits_by)
    calibration = Calibration(table, model)
    made = {i: calibration.copy(i) for i in table.fixed}
    made |= {plan.index: calibration.part(plan) for plan in plans}
    parts = [made[i] for i in range(width)]
    notes = (*_notes(table, parts, calibration), *result.notes)
    if not any(one.cases for one in parts):
        return replace(result, notes=notes)
    return replace(result, model=ClassModel(model, parts, fit=result.model.fit), notes=notes)


def _timed(
    model: Model,
    table: Table,
    plans: list[Plan],
    expected: Calendar | None,
    splits_by: Callable[[Calendar | None], list[Candidate]],
) -> tuple[Model, list[Plan]]:
    """The plans for the clock that the inner model turned out to have, or a clock for the plans.

    How a carried column goes with the gaps is left to the inner model, and a number's hours to its
    clock.
    """
    trace, clock = table.trace, model.clock
    calendar = Calendar.of(clock, trace) if clock else expected
    timing, kept = splits_by(calendar), [trace.names.index(one.name) for one in model.columns]
    if afresh := bool(calendar and not (expected and calendar.covers(expected, _spans(plans)))):
        anew = table.plans(timing)
        plans = [old if old.index in kept else new for old, new in zip(plans, anew, strict=True)]

    def replanned(plan: Plan) -> Plan:
        kinds = ["time"] * bool(trace.labels[plan.index] or not clock)
        kinds += ["batch"] * is_shared(trace, plan.target)
        return table.as_carried(
            plan, [one for one in timing if one.split.of in kinds], kept, afresh=afresh
        )

    plans = [replanned(plan) if plan.index in kept else plan for plan in plans]
    if calendar and not clock and (spans := _spans(plans)):
        model = under_even_clock(model, trace, calendar, max(spans))
    return model, plans


def _spans(plans: Sequence[Plan]) -> set[float]:
    """After which the plans' splits of the time repeat."""
    return {one.split.every for plan in plans for one in plan.tree.splits if one.split.every}


def _named_columns(trace: Trace, options: FitOptions) -> set[int]:
    choices = options.marginal, options.coupling, options.shapes, options.phases, options.bin_width
    named = {trace.column_index(name) for one in choices for name, _ in one.named}
    if options.marginal.general is not None:
        named |= {i for i, labels in enumerate(trace.labels) if not labels}
    return named


def _notes(table: Table, parts: Sequence[ClassColumn], calibration: Calibration) -> Iterator[str]:
    names = table.trace.names
    columns = [calibration.block.columns[name] for name in names]
    relations = worth_naming(table.relations)
    kept = [one.words for one in relations if broken_size(one, one.broken(columns).mean()) <= 1]
    yield from (f"as in the trace, {words}" for words in kept[:_MOST_NAMED])
    if len(kept) > _MOST_NAMED:
        yield f"and {len(kept) - _MOST_NAMED} more such relations hold; validate lists them"
    for part in parts:
        if splits := list(dict.fromkeys(map(str, part.given))):
            yield f"{part.name} depends on {listed(splits)}"
    if shared := [part.name for part in parts if part.holds is not None and part.holds[0] == 1]:
        yield f"the events of a batch share their {listed(shared)}"
