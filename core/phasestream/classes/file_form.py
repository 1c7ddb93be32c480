"""The columns of a `ClassModel`, as the model file holds them."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from phasestream.classes.parts import Case, ClassColumn, Split
from phasestream.documents import Document
from phasestream.errors import within
from phasestream.limits import ModelLimits, Size

_MOST_SPLITS = 32
_CASES_PER_COLUMN = 512  # of the most columns that a model may have


def column_document(column: ClassColumn) -> Document:
    """With the long list of cases last. The model adds the name and the unit."""
    document = {k: v for k, v in _plain(column).items() if k not in ("name", "unit", "cases")}
    return document | ({"cases": _plain(column.cases)} if column.cases else {})


def _plain(value: Any) -> Any:
    """Fields at their defaults are left out, and whole numbers have no decimals."""
    if isinstance(value, np.ndarray):
        return [int(x) if x.is_integer() and abs(x) < 1e15 else x for x in value.tolist()]
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if not isinstance(value, Case | ClassColumn | Split):
        return value
    pairs = ((field.name, _plain(getattr(value, field.name))) for field in fields(value))
    return {name: item for name, item in pairs if item and (name, item) != ("of", "column")}


def without_names(entry: Document, places: Mapping[str, int], sources: Mapping[str, int]) -> None:
    """The digest knows a column by its place."""
    if "source" in entry:
        entry["source"] = sources[entry["source"]]
    for split in *entry.get("given", ()), *entry.get("tilts", ()):
        split["column"] = places.get(split.get("column"))
    entry["times"] = places.get(entry.get("times", ""))
    entry["plus"] = sorted((places[name], by) for name, by in entry.get("plus", {}).items())
    for key in "at_least", "at_most":
        entry[key] = sorted(places[name] for name in entry.get(key, ()))


def read_column(entry: Document) -> ClassColumn:
    with within(f"column {entry['name'][:60]}"):
        parts: Document = {"cases": []}
        for key in "given", "tilts":
            with within(key):
                parts[key] = [Split(**one) for one in entry.get(key, ())]
        for number, one in enumerate(entry.get("cases", ()), 1):
            with within(f"case {number}"):
                parts["cases"].append(Case(**{"when": ()} | one))
        return ClassColumn(**entry | parts)


def sizes(document: Document, limits: ModelLimits) -> Iterator[Size]:
    columns = document["columns"]
    yield Size("number of columns", len(columns), limits.max_columns)
    cases = sum(len(column.get("cases", ())) for column in columns)
    yield Size("number of cases", cases, _CASES_PER_COLUMN * limits.max_columns)
    splits = [len(one.get("given", ())) + len(one.get("tilts", ())) for one in columns]
    yield Size("number of one column's splits", max(splits), _MOST_SPLITS)
    labels = {column["name"]: len(column.get("labels", ())) for column in columns}
    links = sum(_links(column, labels) for column in columns)
    yield Size("number of classes that the cases tell apart", links, limits.max_weights)


def _links(column: Document, labels: Mapping[str, int]) -> int:
    given = column.get("given", ())
    counts = [len(one.get("cuts", ())) + 1 + labels.get(one.get("column"), 0) for one in given]
    whens = (tuple(case.get("when", ()))[: len(given)] for case in column.get("cases", ()))
    forks = {when[:depth] for when in whens for depth in range(len(when))}
    return sum(counts[len(fork)] for fork in forks)
