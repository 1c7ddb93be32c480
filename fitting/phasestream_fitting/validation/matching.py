"""Reading a trace as the models' fit did, and lining its columns and labels up with theirs."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from phasestream.arrays import Floats
from phasestream.column import PlainColumn
from phasestream.errors import ModelError
from phasestream.model import Model
from phasestream.text_table import printable
from phasestream_fitting.measures.anonymous import comparable
from phasestream_fitting.measures.wording import listed
from phasestream_fitting.reading import as_trace
from phasestream_fitting.reading.options import overridden
from phasestream_fitting.trace import Trace, TraceError, folded

Reader = Callable[[Mapping[str, Any]], Trace]  # reads the trace, with these options as defaults


def named_models(models: Mapping[str, Model] | Model) -> dict[str, Model]:
    named = {"model": models} if isinstance(models, Model) else models
    if not (named and isinstance(named, Mapping)) or not all(
        isinstance(model, Model) for model in named.values()
    ):
        raise ModelError("pass one model, or a dictionary of one or more models by name")
    return {str(name): model for name, model in named.items()}


def reader(data: Any, models: Mapping[str, Model], given: Mapping[str, Any]) -> Reader:
    """For a trace, an array, a frame or paths."""

    def read(recorded: Mapping[str, Any]) -> Trace:
        record = _record(models)
        rows = None if given else _bare_rows(data, next(iter(models.values())))
        # The array that was fitted is read as it was then; any other may be a model's sample.
        fitted = rows is not None and not record.get("files") and record.get("rows") == len(rows)
        if rows is None or (recorded and fitted):
            return as_trace(data, **overridden(recorded, given))
        columns = next(iter(models.values())).columns
        names, units = zip(*((column.name, column.unit) for column in columns), strict=True)
        gaps = (names[0] == "gap" or not record) and not columns[0].labels and rows[:, 0].min() >= 0
        return Trace(rows, names, units, ((),) * len(names), bool(gaps), (len(rows),))

    return read


def _bare_rows(data: Any, model: Model) -> Floats | None:
    """`data`, if it is an array of numbers that is laid out like the model's own rows."""
    if not isinstance(data, np.ndarray | list):
        return None
    try:
        rows = np.asarray(data)
    except ValueError:
        return None
    if rows.dtype.kind not in "iuf" or rows.ndim not in (1, 2) or not rows.size:
        return None
    rows = rows.reshape(len(rows), -1)
    if rows.shape[1] != len(model.columns) or any(_rises(column) for column in rows.T):
        return None
    return np.asarray(rows, dtype=np.float64)


def _rises(column: Floats) -> bool:
    """As time stamps do."""
    ups, downs = np.sum(column[1:] > column[:-1]), np.sum(column[1:] < column[:-1])
    return bool(ups > 4 * downs + 3)


def _record(models: Mapping[str, Model]) -> Mapping[str, Any]:
    """How the first model that says so had its trace read. One with identities goes first."""
    for model in sorted(models.values(), key=lambda model: not model.identities):
        record = model.fit.get("trace")
        if isinstance(record, Mapping) and isinstance(record.get("options"), Mapping):
            return record
    return {}


def matching_trace(models: Mapping[str, Model], read: Reader) -> Trace:
    """The trace with the models' columns, and with all of their labels in the first's order.

    Rows that `sample` or `pull` wrote are in the model's layout, whatever the fitted file's was.
    """
    record = _record(models)
    try:
        trace = _matched(models, read(record.get("options", {})))
    except TraceError:
        if generated := _generated(models, read, record):
            return generated
        raise
    if _are_arrays(trace.files) and not _are_arrays(record.get("files")):
        return _generated(models, read, record) or trace
    return trace


def _are_arrays(files: Any) -> bool:
    return isinstance(files, list | tuple) and {str(file)[-4:] for file in files} == {".npy"}


def _generated(
    models: Mapping[str, Model], read: Reader, record: Mapping[str, Any]
) -> Trace | None:
    """The trace read without the fit's options, if it then looks like a model's own rows."""
    columns = (column for model in models.values() for column in model.columns)
    signed = any(column.marginal.cdf(-1e-300) > 0 for column in columns)
    if not (signed or record.get("options")):
        return None
    try:
        trace = _matched(models, read({"allow_negative": True} if signed else {}))
    except TraceError:
        return None
    fitted = trace.files and list(trace.files) == record.get("files")
    if fitted or trace.options.get("time") or _rises(trace.values[:, 0]):
        return None
    note = "read as a model's own rows, not with the options of the fit"
    return dataclasses.replace(trace, notes=(*trace.notes, note))


def _matched(models: Mapping[str, Model], trace: Trace) -> Trace:
    """A model without identities may stand beside one that has them."""
    first_name = min(models, key=lambda name: not models[name].identities)
    trace = _with_identities(trace, models[first_name])
    models = {name: comparable(model, trace, anonymous=False) for name, model in models.items()}
    first = models[first_name]
    is_lone = len(trace.names) == len(first.columns) == 1 and not trace.labels[0]
    if is_lone and first.columns[0].name == "gap" and not trace.has_gaps:
        # Release 1.1 took any single column for gaps.
        trace = dataclasses.replace(trace, names=("gap",), has_gaps=bool(trace.values.min() >= 0))
    trace = _reordered(trace, first)
    anonymous = [i for i, one in enumerate(first.columns) if one.name not in first.identities]
    placed: dict[str, dict[int, PlainColumn]] = {}
    for name, model in ({first_name: first} | models).items():
        wanted = [column.name for column in model.columns]
        places = range(len(trace.names)) if model.identities or model is first else anonymous
        if not _alike(wanted, tuple(trace.names[i] for i in places)):
            advice = "choose the trace's with --time, --gaps and --columns"
            if model is not first:
                advice = f"validate it apart from {first_name}"
            raise TraceError(
                printable(
                    f"{name} has {_columns(wanted)}, but the trace was read with "
                    f"{_columns(trace.names)}; {advice}"
                )
            )
        placed[name] = dict(zip(places, model.columns, strict=True))
    for i in range(len(trace.names)):
        trace = _labelled(trace, i, {name: own[i] for name, own in placed.items() if i in own})
    names = [
        column.name if _unnamed(name) and column.name not in trace.names else name
        for name, column in zip(trace.names, first.columns, strict=True)
    ]
    identities = tuple(name for i, name in enumerate(names) if i not in anonymous)
    return _with_units(dataclasses.replace(trace, names=tuple(names), identities=identities), first)


def _with_identities(trace: Trace, model: Model) -> Trace:
    """The model's identities are the trace's too, even if it was read without saying so."""
    wanted = set(map(folded, model.identities))
    names = tuple(name for name in trace.names if folded(name) in wanted)
    labels = (
        () if name in names else own for name, own in zip(trace.names, trace.labels, strict=True)
    )
    return dataclasses.replace(trace, identities=names, labels=tuple(labels))


def _with_units(trace: Trace, model: Model) -> Trace:
    """A column whose unit the file does not show has the model's."""
    units = [unit or column.unit for unit, column in zip(trace.units, model.columns, strict=True)]
    if trace.seconds_per_unit:
        return dataclasses.replace(trace, units=(trace.units[0], *units[1:]))
    trace = dataclasses.replace(trace, units=tuple(units))
    starts = tuple(start * (trace.seconds_per_unit or 1.0) for start in trace.timeline.starts)
    return dataclasses.replace(trace, timeline=dataclasses.replace(trace.timeline, starts=starts))


def _columns(names: list[str] | tuple[str, ...]) -> str:
    return f"the column{'s' * (len(names) > 1)} {listed(names, 12)}"


def _unnamed(name: str) -> bool:
    return bool(re.fullmatch(r"column\d+", name))


def _alike(wanted: list[str], names: tuple[str, ...]) -> bool:
    """Names that the reader made up, `gap` among them, stand for any."""
    return len(wanted) == len(names) and all(
        folded(a) == folded(b) or _unnamed(a) or _unnamed(b) or (i == 0 and b == "gap")
        for i, (a, b) in enumerate(zip(wanted, names, strict=True))
    )


def _reordered(trace: Trace, model: Model) -> Trace:
    """If the trace has the model's columns in another order."""
    wanted, names = [folded(c.name) for c in model.columns], [folded(n) for n in trace.names]
    if wanted == names or sorted(wanted) != sorted(set(names)) or len(wanted) != len(names):
        return trace
    order = [names.index(name) for name in wanted]
    return dataclasses.replace(
        trace,
        values=trace.values[:, order],
        names=tuple(trace.names[i] for i in order),
        units=tuple(trace.units[i] for i in order),
        labels=tuple(trace.labels[i] for i in order),
        has_gaps=trace.has_gaps and order[0] == 0,
        sources=(),
    )


def _labelled(trace: Trace, i: int, columns: Mapping[str, PlainColumn]) -> Trace:
    known = tuple(dict.fromkeys(label for column in columns.values() for label in column.labels))
    if not known and not trace.labels[i]:
        return trace
    if numeric := [name for name, column in columns.items() if not column.labels]:
        other = "the trace" if trace.labels[i] else "another model"
        message = f"column {trace.names[i]} holds numbers in {numeric[0]}, but labels in {other}"
        raise TraceError(printable(message))
    if not trace.labels[i]:
        trace = _numbers_as_labels(trace, i, next(iter(columns.values())).labels)
    return trace.recoded(i, tuple(dict.fromkeys(known + trace.labels[i])))


def _numbers_as_labels(trace: Trace, i: int, labels: tuple[str, ...]) -> Trace:
    """Generated arrays hold the indices of labels; a text file holds the labels themselves."""
    numbers, codes = np.unique(trace.values[:, i], return_inverse=True)
    indices = np.isin(numbers, np.arange(len(labels))).all()
    texts = tuple(f"{number:.17g}" for number in numbers[: len(labels) + 1])
    spelled = set(texts) <= set(labels)
    from_array = not trace.files or _are_arrays(trace.files)
    if indices and (from_array or not spelled):
        texts = tuple(labels[int(number)] for number in numbers)
    elif not spelled:
        raise TraceError(
            printable(
                f"column {trace.names[i]} holds labels in the model, but other numbers in the "
                "trace; if they are labels too, name the column in --labels"
            )
        )
    values = trace.values.copy()
    values[:, i] = codes
    relabelled = (*trace.labels[:i], texts, *trace.labels[i + 1 :])
    has_gaps = trace.has_gaps and i > 0
    return dataclasses.replace(trace, values=values, labels=relabelled, has_gaps=has_gaps)
