"""What `phasestream inspect` shows of any model. Each kind adds its own details."""

import math
from collections.abc import Iterator
from typing import Any

from phasestream.classes.statistics import by_class, class_lines
from phasestream.documents import Document, brief
from phasestream.marginals.file_form import marginal_document
from phasestream.marginals.marginal import Marginal
from phasestream.model import Model
from phasestream.naming import in_words
from phasestream.text_table import text_table

_LAGS = (0, 1, 2, 3, 5, 10, 20, 100, 1_000, 10_000, 100_000)
_MOST_MATRIX_PHASES = 1024  # a marginal's matrix is spelled out up to this size
_MATRICES = "alpha", "generator", "transitions"


def summary(model: Model) -> Document:
    """Parameters and statistics, for other tools. A wrapper's holds those of its inner models."""
    classes = by_class(model)
    return _summary(model) | ({"by_class": classes} if classes else {})


def _summary(model: Model) -> Document:
    details = model._details()
    extras = details.pop("columns", [{}] * len(model.columns))
    moments = zip(*(model.moments(order).tolist() for order in (1, 2, 3)), strict=True)
    columns = [
        {"name": column.name, "unit": column.unit, "mean": own[0], "variance": variance}
        | {"moments": [value if math.isfinite(value) else None for value in own]}
        | extra
        | {"marginal": _marginal(column.marginal)}
        for column, own, variance, extra in zip(
            model.columns, moments, model.variances.tolist(), extras, strict=True
        )
    ]
    found: Document = {"kind": model.kind, "process": model.process, "digest": model.digest}
    found |= {"generator": model.generator, "columns": columns}
    found |= {"lags": list(_LAGS), "correlations": model.correlations(_LAGS).tolist()}
    for _, holder, key in model._inner_places(details):
        holder[key] = _summary(holder[key])
    return found | details | {"fit": dict(model.fit)}


def lines(model: Model) -> Iterator[str]:
    """The summary, for people."""
    found = summary(model)
    yield "{process}, generator {generator}, digest {digest:.12}".format(**found)
    yield f"In words: {in_words(model)}"
    if credit := model.fit.get("credit"):
        yield str(credit)
    for column in found["columns"]:
        yield from _column_lines(column)
    for entry in found.get("by_class", ()):
        yield from class_lines(entry)
    yield from ("", "Correlation with so many rows later")
    names = [column.name for column in model.columns]
    pairs = {f"{a}, then {b}": (i, j) for i, a in enumerate(names) for j, b in enumerate(names)}
    rows = [
        [label, *(f"{at[i][j]:z.4f}" for at in found["correlations"])]
        for label, (i, j) in pairs.items()
    ]
    yield from text_table([["", *map(str, _LAGS)], *rows], indent="  ").splitlines()
    yield from model._detail_lines(found)
    for key in "notes", "warnings":
        if (texts := model.fit.get(key)) and isinstance(texts, list):
            yield from ("", key.capitalize(), *(f"  {text}" for text in texts))


def _marginal(marginal: Marginal) -> Document:
    document = marginal_document(marginal)
    if phases := getattr(marginal, "phases", 0):
        document["phases"] = phases
        limit = 64 if marginal.family == "categorical" else _MOST_MATRIX_PHASES
        for name in _MATRICES if phases <= limit else ():
            if hasattr(marginal, name):
                document[name] = getattr(marginal, name).tolist()
    return document


def _column_lines(column: Document) -> Iterator[str]:
    unit = f" [{column['unit']}]" if column["unit"] else ""
    yield from ("", "{name}{0}: mean {mean:.6g}, variance {variance:.6g}".format(unit, **column))
    marginal: dict[str, Any] = dict(column["marginal"])
    yield f"  {marginal.pop('family')}"
    hidden = {"name", "unit", "mean", "variance", "moments", "marginal", *_MATRICES}
    for key, value in (marginal | column).items():
        if key not in hidden:
            yield f"  {key}: {brief(value)}"
