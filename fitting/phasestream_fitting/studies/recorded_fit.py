"""How a model was fitted, read back from its file's notes: the options, and the trace's form."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from phasestream.arrays import Floats
from phasestream.batches.process import BatchModel
from phasestream.clock.process import Clock
from phasestream.durations import EPOCH, seconds_in
from phasestream.model import Model
from phasestream_fitting.marginals.categories import SettledLabels
from phasestream_fitting.options import FitOptions
from phasestream_fitting.result import FitError
from phasestream_fitting.trace import Timeline, Trace, TraceError


def recorded(model: Model, key: str) -> Mapping[str, Any]:
    """A part of the notes. People may have edited them, so all but an object counts as none."""
    part = model.fit.get(key)
    return part if isinstance(part, Mapping) else {}


def as_fitted_trace(model: Model, rows: Floats) -> Trace:
    """These rows of the model's, in the form of the trace that it was fitted to."""
    columns, timeline = model.columns, Timeline()
    if isinstance(model, Clock):
        scale = seconds_in(model.unit)
        start = model.start * scale - EPOCH if scale else model.start
        timeline = Timeline("date" if scale else "none", (start,))
    timed = isinstance(model, Clock | BatchModel) or (
        columns[0].name == "gap" and not columns[0].labels
    )
    has_gaps = bool(recorded(model, "trace").get("has_gaps", timed))
    if has_gaps:  # a normal marginal can give negative ones
        rows[:, 0] = np.maximum(rows[:, 0], 0)
    return Trace(
        rows,
        tuple(column.name for column in columns),
        tuple(column.unit for column in columns),
        tuple(SettledLabels(column.labels) for column in columns),
        has_gaps,
        (len(rows),),
        sources=_sources(model),
        timeline=timeline,
    )


def recorded_options(model: Model) -> FitOptions:
    """Those of the first fit; for a model that was written by hand, the default's."""
    given = {"kind": model.fit.get("kind", "auto"), **recorded(model, "options")}
    for name, value in given.items():
        if isinstance(value, Mapping):
            given[name] = {None if key == "*" else key: one for key, one in value.items()}
    form = as_fitted_trace(model, np.zeros((1, len(model.columns))))
    try:
        if "marginal" in given:
            given["marginal"] = _marginals(model, form, given["marginal"])
        for value in given.values():
            for reference in value.keys() - {None} if isinstance(value, dict) else ():
                form.column_index(reference)
    except TraceError:
        raise FitError(
            "the model's options name a column by its number in the trace's file, and its notes "
            "do not say which that was; fit the trace again"
        ) from None
    if isinstance(model, Clock) and given.get("cycle", "auto") == "auto" and model.period:
        given["cycle"] = model.period
    elif not isinstance(model, Clock):
        given["cycle"] = "none"
    return FitOptions.checked(given)


def _marginals(model: Model, form: Trace, option: Any) -> Any:
    """A distribution that the user gave is not in the notes, but the model still has it."""
    inner = model.inner if isinstance(model, Clock) else model
    columns = list(inner.columns)
    if isinstance(inner, BatchModel):
        columns[0] = inner.events.columns[0]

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


def _sources(model: Model) -> tuple[tuple[int, str], ...]:
    """Each column's number and name in the file. Earlier releases noted only one of the two."""
    notes, names = recorded(model, "trace"), [column.name for column in model.columns]
    if len(sources := notes.get("sources") or ()) == len(names):
        return tuple((number, name) for number, name in sources)
    options = notes.get("options", {})
    first = options.get("time") or options.get("gaps")
    references = [*([first] if first else []), *options.get("columns", []), *names][: len(names)]
    return tuple(
        (one, name) if isinstance(one, int) else (0, str(one))
        for one, name in zip(references, names, strict=True)
    )
