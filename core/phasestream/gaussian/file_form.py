"""A Gaussian model's columns and base, as the model file holds them."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from phasestream.documents import Document
from phasestream.errors import ModelError, within
from phasestream.gaussian.column import Column
from phasestream.gaussian.varma import Varma
from phasestream.limits import ModelLimits, Size
from phasestream.marginals.file_form import marginal_document, most_phases, read_marginal


def column_document(column: Column) -> Document:
    document = {"coupling": column.coupling, "marginal": marginal_document(column.marginal)}
    return document | ({"blur": list(column.blur)} if column.blur else {})


def base_document(base: Varma) -> Document:
    document = {}
    for field in dataclasses.fields(base):
        array = getattr(base, field.name)
        if base.columns == 1:
            array = array[0, 0] if field.name == "covariance" else array.ravel()
        if array.size:
            document[field.name] = array.tolist()
    return document


def sizes(document: Document, limits: ModelLimits) -> Iterator[Size]:
    base, columns = document.get("base", {}), document["columns"]
    p, q, modes = (len(base.get(key, [])) for key in ("ar", "ma", "decays"))
    k = len(columns)
    yield Size("number of columns", k, limits.max_columns)
    yield Size("base order", max(p, q, modes), limits.max_order)
    yield Size("number of base states", k * (max(p, q) + modes), limits.max_states)
    yield Size("number of phases", most_phases(c["marginal"] for c in columns), limits.max_phases)
    if isinstance(base.get("covariance"), list) and len(base["covariance"]) != k:
        raise ModelError(f"base: covariance must be {k} by {k}, for a model of {k} columns")


def read_column(entry: Document) -> Column:
    with within(f"column {entry['name'][:60]}"):
        return Column(**(entry | {"marginal": read_marginal(entry["marginal"])}))


def read_base(document: Document, columns: int) -> Varma:
    with within("base"):
        return Varma(**({"covariance": np.eye(columns)} | document))
