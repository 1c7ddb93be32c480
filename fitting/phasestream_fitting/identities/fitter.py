"""Gives a fit the trace's identity columns. It is the outermost wrapper.

One column may have visits, which then decide when events come. Unless the user asks for them or a
column grows within them, they must do about as well as identities laid over the plain fit, in the
queues too. Each other column is laid over the model so far.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from phasestream.arrays import Integers
from phasestream.durations import duration
from phasestream.errors import ModelError
from phasestream.identities.population import MOST_CHANGED
from phasestream.identities.process import MOST_COLUMNS, Identified
from phasestream.model import Model
from phasestream_fitting.identities.cutting import closeness, usual_pause
from phasestream_fitting.identities.habits import Habits, Persistence, in_model_order, persistence
from phasestream_fitting.identities.overlay import lay_over
from phasestream_fitting.identities.trials import MOST_ROWS, Trial
from phasestream_fitting.identities.visits import fit_visits
from phasestream_fitting.measures.anonymous import (
    groups_are_identities,
    visits_in,
    without_identities,
)
from phasestream_fitting.measures.identities import dense_codes, previous_rows
from phasestream_fitting.measures.queues import STANDARD_QUEUES, Queues
from phasestream_fitting.options import Fit, FitOptions, flag
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.trace import Trace

_CLOSE_QUEUES = 0.06  # a queue distance that costs as much as a miss of the identities
_GOOD_VISITS = 1.5  # a cost at which the plain fit is not tried
_VISITS_MARGIN = 0.75  # of cost; only visits keep their pace at another load


def fit_with_identities(
    inner: Fit, trace: Trace, options: FitOptions, progress: Progress
) -> FitResult:
    _check(trace, options)
    if not trace.identities:
        return inner(trace, options, progress)
    trace = _in_order_of_time(trace)
    codes = {
        name: dense_codes(trace.values[:, trace.names.index(name)]) for name in trace.identities
    }
    plain, traits = without_identities(trace), _traits(trace, codes)
    plain_options = replace(options, visits=None, duration=None)

    def fit_part(part: Trace, timed: bool) -> FitResult:
        own = plain_options if timed else replace(plain_options, cycle="none")
        return inner(part, own, progress)

    def habits_over(name: str, held: list[str], *models: Model) -> tuple[Habits, int]:
        """Beside the trace's columns that a model holds so far; and the new column's place."""
        part = trace.of_columns([i for i, one in enumerate(trace.names) if one in held])
        found = {part.names.index(column): one for column, one in traits[name].items()}
        place = sum(one in held for one in trace.names[: trace.names.index(name)])
        values = in_model_order(part, *models)
        return Habits(values, codes[name], [bool(x) for x in part.labels], found), place

    def laid_over(result: FitResult, name: str) -> FitResult:
        progress(f"fitting the identities in {name}")
        held = [*plain.names, *result.model.identities]
        habits, place = habits_over(name, held, result.model)
        model = lay_over(result.model, habits, name, place, has_gaps=trace.has_gaps)
        return replace(result, model=model).recording(**result.model.fit)

    results, pause = [], None
    if trace.has_gaps and options.visits != "none":
        name, needed = _visitor(trace, codes, traits)
        own_clocks = groups_are_identities(trace) == name
        if own_clocks and options.cycle not in (None, "auto", "none"):
            raise FitError(f"--cycle needs a common clock, but each {name} has its own")
        needed |= bool(options.duration) or options.visits not in (None, "auto")
        chooses = options.visits in (None, "auto")
        pause = (
            math.inf
            if own_clocks and chooses
            else _pause(plain, codes[name], options, needed=needed)
        )
    if pause is not None:
        progress(f"fitting the visits of {name}")
        habits, place = habits_over(name, list(plain.names))
        lasting = plain.column_index(options.duration[0]) + 1 if options.duration else None
        settings = {"column": name, "place": place + 1, "duration": lasting}
        results = [fit_visits(fit_part, plain, habits, pause, settings, has_starts=not own_clocks)]
        cost = partial(_cost, Trial(habits, has_gaps=True), plain, place)
        if not needed and (own := cost(results[0])) > _GOOD_VISITS:
            other = laid_over(inner(plain, plain_options, progress), name)
            results = [other] if cost(other) + _VISITS_MARGIN < own else results
    result = results[0] if results else inner(plain, plain_options, progress)
    for name in trace.identities:
        result = result if name in result.model.identities else laid_over(result, name)
    chosen = "none" if visits_in(result.model) is None else "whole" if pause == math.inf else pause
    result = replace(result, notes=(*result.notes, *_notes(result.model, codes)))
    return result.recording(visits=str(chosen))


def _check(trace: Trace, options: FitOptions) -> None:
    if len(trace.identities) > MOST_COLUMNS:
        raise FitError(f"--identity can name at most {MOST_COLUMNS} columns")
    if trace.identities and len(trace.names) == len(trace.identities):
        raise FitError("the trace has only identities; name its stamps or another column too")
    for name in "visits", "duration":
        if getattr(options, name) and not (trace.identities and trace.has_gaps):
            raise FitError(f"{flag(name)} needs --identity, and gaps from --time or --gaps")
    if options.duration and (options.visits == "none" or len(options.duration) > 1):
        raise FitError("--duration takes one column, and does not go with --visits none")
    if options.duration:
        index = trace.column_index(options.duration[0])
        if not index or trace.labels[index] or trace.names[index] in trace.identities:
            raise FitError("--duration must name a column of numbers from --columns")


def _in_order_of_time(trace: Trace) -> Trace:
    """Groups that are identities become one timeline if they have a common clock."""
    if not trace.has_first_rows or len(set(trace.timeline.starts)) < 2:
        return trace
    times = trace.local_times() / (trace.seconds_per_unit or 1.0)
    order = np.argsort(times, kind="stable")
    values, first = trace.values[order], min(trace.timeline.starts)
    values[:, 0] = np.diff(times[order], prepend=times[order[0]])
    timeline = replace(trace.timeline, starts=(first,), jumps=())
    return replace(
        trace, values=values, group_lengths=(len(values),), timeline=timeline, has_first_rows=False
    )


def _traits(trace: Trace, codes: dict[str, Integers]) -> dict[str, dict[str, Persistence]]:
    """For each identity column, the columns that it shapes. None is shaped by two."""
    found: dict[str, dict[str, Persistence]] = {name: {} for name in codes}
    previous = {name: previous_rows(own) for name, own in codes.items()}
    for i, column in enumerate(trace.names):
        if column not in codes and (i or not trace.has_gaps):
            of = partial(persistence, trace.values[:, i], is_text=bool(trace.labels[i]))
            each = {name: of(previous[name]) for name in codes}
            best = max(each, key=lambda name: each[name].strength)
            found[best][column] = each[best]
    ranked = {
        name: sorted(own.items(), key=lambda x: -x[1].strength) for name, own in found.items()
    }
    return {name: dict(own[:MOST_CHANGED]) for name, own in ranked.items()}


def _visitor(
    trace: Trace, codes: dict[str, Integers], traits: dict[str, dict[str, Persistence]]
) -> tuple[str, bool]:
    """The identity column that is likeliest to have visits, and whether it must have them."""
    growing = (name for name, own in traits.items() if any(one.grows for one in own.values()))
    if name := groups_are_identities(trace) or next(growing, None):
        return name, True
    gaps = trace.values[:MOST_ROWS, 0]
    return max(codes, key=lambda name: closeness(gaps, codes[name][:MOST_ROWS])), False


def _pause(trace: Trace, codes: Integers, options: FitOptions, *, needed: bool) -> float | None:
    if options.visits == "whole":
        return math.inf
    if options.visits not in (None, "auto"):
        try:
            return duration(options.visits, trace.units[0], "--visits")
        except ModelError as error:
            raise FitError(str(error)) from None
    rows = min(len(codes), MOST_ROWS)
    head = trace if rows == len(codes) else trace.part([(0, rows)])
    pause = usual_pause(head, dense_codes(codes[:rows].astype(float)), needed=needed)
    return math.inf if pause is None and options.duration else pause


def _cost(trial: Trial, trace: Trace, place: int, result: FitResult) -> float:
    runs = trial.runs(result.model, times=3)
    queues = Queues(trace, STANDARD_QUEUES).distance([np.delete(run, place, 1) for run in runs])
    return trial.cost(runs, place) + queues / _CLOSE_QUEUES


def _notes(model: Model, codes: dict[str, Integers]) -> list[str]:
    notes: list[str] = []
    while isinstance(model, Identified):
        said = "; ".join(line.strip() for line in model.population.lines(model.inner.columns))
        count = codes[model.column].max() + 1
        notes.insert(0, f"{model.column}: {count:,} identities in the trace. In the model: {said}")
        model = model.inner
    return notes
