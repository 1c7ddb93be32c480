"""A model as JSON, and its digest."""

import dataclasses
import hashlib
import json
from typing import Any

import numpy as np

from phasestream.gaussian.process import GaussianModel
from phasestream.gaussian.varma import Varma
from phasestream.marginals.marginal import Marginal
from phasestream.markovian.process import MarkovianArrivalProcess
from phasestream.model import Model

FORMAT_VERSION = 1
_LINE = 100


def marginal_document(marginal: Marginal) -> dict[str, Any]:
    """Parameters at their defaults are left out, so that adding one changes no digest."""
    document: dict[str, Any] = {"family": marginal.family}
    for field in dataclasses.fields(marginal):  # type: ignore[arg-type]
        value = getattr(marginal, field.name)
        if isinstance(value, np.ndarray):
            document[field.name] = value.tolist()
        elif value != field.default:
            document[field.name] = list(value) if isinstance(value, tuple) else value
    return document


def base_document(base: Varma) -> dict[str, Any]:
    document = {}
    for field in dataclasses.fields(base):
        array = getattr(base, field.name)
        if base.columns == 1:
            array = array[0, 0] if field.name == "covariance" else array.ravel()
        if array.size:
            document[field.name] = array.tolist()
    return document


def _values_document(model: Model) -> dict[str, Any]:
    """All that decides the values."""
    document: dict[str, Any] = {"kind": model.kind, "generator": model.generator}
    if isinstance(model, GaussianModel):
        columns = [
            {"coupling": column.coupling, "marginal": marginal_document(column.marginal)}
            | ({"blur": list(column.blur)} if column.blur else {})
            for column in model.columns
        ]
        return document | {"columns": columns, "base": base_document(model.base)}
    assert isinstance(model, MarkovianArrivalProcess)
    return document | {"columns": [{}], "d0": model.d0.tolist(), "d1": model.d1.tolist()}


def digest(model: Model) -> str:
    text = json.dumps(_values_document(model), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def dumps(model: Model) -> str:
    document = {"format_version": FORMAT_VERSION} | _values_document(model)
    document["columns"] = [
        {"name": column.name, "unit": column.unit} | entry
        for column, entry in zip(model.columns, document["columns"], strict=True)
    ]
    return readable_json(document | ({"fit": model.fit} if model.fit else {})) + "\n"


def readable_json(value: Any, indent: str = "") -> str:
    """JSON with a line for each key and each row of a matrix, not for each number."""
    text = json.dumps(value, ensure_ascii=False, allow_nan=False)
    text = text.encode(errors="backslashreplace").decode()  # lone surrogates, as JSON escapes
    if not isinstance(value, dict | list) or len(indent) + len(text) <= _LINE - 20:
        return text
    inner = indent + "  "
    if isinstance(value, dict):
        lines = [
            f"{readable_json(key)}: {readable_json(item, inner)}" for key, item in value.items()
        ]
    elif any(isinstance(item, dict | list | str) for item in value):
        lines = [readable_json(item, inner) for item in value]
    else:
        return text
    return f"{text[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{text[-1]}"
