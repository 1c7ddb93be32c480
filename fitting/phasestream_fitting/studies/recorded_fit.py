"""How a model was fitted, read back from its file's notes: the options, and the trace's form."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from phasestream.batches.process import BatchModel
from phasestream.durations import EPOCH, seconds_in
from phasestream.model import Model
from phasestream_fitting.marginals.categories import SettledLabels
from phasestream_fitting.measures.anonymous import comparable, visits_in
from phasestream_fitting.options import FitOptions
from phasestream_fitting.result import FitError
from phasestream_fitting.trace import Timeline, Trace, TraceError

_ONE_TIMELINE = Trace(np.ones((1, 1)), ("gap",), ("",), ((),), True, (1,))


def recorded(model: Model, key: str) -> Mapping[str, Any]:
    """A part of the notes. People may have edited them, so all but an object counts as none."""
    part = model.fit.get(key)
    return part if isinstance(part, Mapping) else {}


def sampled_trace(model: Model, rows: int, seed: int) -> Trace:
    """A sample of the model, in the form of the trace that it was fitted to."""
    timeline, clock = Timeline(), model.clock
    if clock:
        scale = seconds_in(clock.unit)
        start = clock.start * scale - EPOCH if scale else clock.start
        timeline = Timeline("date" if scale else "none", (start,))
    source = comparable(model, _ONE_TIMELINE, anonymous=False)  # a closed loop's visits, merged
    columns, values = source.columns, source.sample(rows, seed=seed)
    timed = bool(clock) or isinstance(model, BatchModel) or columns[0].name == "gap"
    has_gaps = bool(recorded(model, "trace").get("has_gaps", timed)) and not columns[0].labels
    if has_gaps:  # a normal marginal can give negative ones
        values[:, 0] = np.maximum(values[:, 0], 0)
    names = tuple(column.name for column in columns)
    return Trace(
        values,
        names,
        tuple(column.unit for column in columns),
        tuple(SettledLabels(column.labels) for column in columns),
        has_gaps,
        (len(values),),
        sources=_sources(model, names),
        timeline=timeline,
        identities=model.identities,
    )


def recorded_options(model: Model) -> FitOptions:
    """Those of the first fit; for a model that was written by hand, the default's."""
    given = {"kind": model.fit.get("kind", "auto"), **recorded(model, "options")}
    for name, value in given.items():
        if isinstance(value, Mapping):
            given[name] = {None if key == "*" else key: one for key, one in value.items()}
    given["cycle"] = model.period or "none"
    if "visits" in model.fit:  # as the first fit chose them
        given["visits"] = model.fit["visits"]
    elif (visits := visits_in(model)) and visits.closed:
        given["visits"] = "whole"
    try:
        form = sampled_trace(model, 1, seed=0)
        if "marginal" in given:
            given["marginal"] = _marginals(model, form, given["marginal"])
        for value in given.values():
            for reference in value.keys() - {None} if isinstance(value, dict) else ():
                form.column_index(reference)
        return FitOptions.checked(given)
    except TraceError:
        raise FitError(
            "the model's options name a column by its number in the trace's file, and its notes "
            "do not say which that was; fit the trace again"
        ) from None
    except (ValueError, TypeError, AttributeError) as error:
        raise FitError(
            f'the model\'s notes are not those of a fit ({error}); remove the key "fit" from its '
            "file, and give --rows"
        ) from None


def _marginals(model: Model, form: Trace, option: Any) -> Any:
    """A distribution that the user gave is not in the notes, but the model still has it."""
    inner: Any = model
    while hasattr(inner, "inner"):  # a clock, and what is laid over one
        inner = inner.inner
    own = [*inner.columns, *(inner.events.columns if isinstance(inner, BatchModel) else ())]
    by_name = {column.name: column for column in (*model.columns, *own)}
    columns = [by_name[name] for name in form.names]

    def restored(reference: str | None, value: Any) -> Any:
        if not str(value).startswith("given "):
            return value
        if reference is not None:
            return columns[form.column_index(reference)].marginal
        named = {form.column_index(key) for key in by_column if key is not None}
        return next(c.marginal for i, c in enumerate(columns) if i not in named and not c.labels)

    by_column = option if isinstance(option, dict) else {None: option}
    marginals = {key: restored(key, value) for key, value in by_column.items()}
    return marginals if isinstance(option, dict) else marginals[None]


def _sources(model: Model, names: tuple[str, ...]) -> tuple[tuple[int, str], ...]:
    """Each column's number and name in the file. Earlier releases noted only one of the two."""
    notes = recorded(model, "trace")
    if len(sources := notes.get("sources") or ()) == len(names):
        return tuple((number, name) for number, name in sources)
    options = notes.get("options", {})
    first = options.get("time") or options.get("gaps")
    references = [*([first] if first else []), *options.get("columns", [])]
    references += range(len(references) + 1, len(names) + 1)
    return tuple(
        (one, name) if isinstance(one, int) else (0, str(one))
        for one, name in zip(references, names, strict=False)
    )
