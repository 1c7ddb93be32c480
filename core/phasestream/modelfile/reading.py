"""From untrusted bytes to a checked model. Nothing in a file is ever run."""

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import resources
from typing import Any

import jsonschema
import numpy as np

from phasestream.column import Column
from phasestream.errors import ModelError
from phasestream.gaussian.process import GaussianModel
from phasestream.gaussian.varma import Varma
from phasestream.limits import ModelLimits
from phasestream.marginals import parametric
from phasestream.marginals.discrete import Categorical, DiscretePhaseType
from phasestream.marginals.empirical import Empirical
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.johnson import Johnson
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.phase_type import PhaseType
from phasestream.markovian.process import MarkovianArrivalProcess
from phasestream.model import Model
from phasestream.modelfile.writing import FORMAT_VERSION

_MARGINALS: tuple[type[Marginal], ...] = (
    HyperErlang,
    PhaseType,
    DiscretePhaseType,
    Categorical,
    Empirical,
    Johnson,
    parametric.Exponential,
    parametric.Gamma,
    parametric.Lognormal,
    parametric.Normal,
    parametric.Uniform,
    parametric.Weibull,
)
FAMILIES: dict[str, Callable[..., Marginal]] = {kind.family: kind for kind in _MARGINALS}
_DEFAULT_LIMITS = ModelLimits()
_STRING = re.compile(r'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)


def load(path: str | os.PathLike[str], *, limits: ModelLimits = _DEFAULT_LIMITS) -> Model:
    """Read a model file. Any fault raises a `ModelError` that names the file and the place."""
    with _within(os.fspath(path)):
        try:
            with open(path, "rb") as file:
                data = file.read(limits.max_bytes + 1)
        except OSError as error:
            raise ModelError(error.strerror) from None
        return loads(data, limits=limits)


def loads(data: bytes | str, *, limits: ModelLimits = _DEFAULT_LIMITS) -> Model:
    """Read the content of a model file."""
    if len(data) > limits.max_bytes:
        raise ModelError(f"the model file is larger than the limit of {limits.max_bytes:,} bytes")
    document = _parse(data if isinstance(data, str) else _decode(data), limits.max_depth)
    _check_version(document)
    error = jsonschema.exceptions.best_match(_validator().iter_errors(document))
    if error is not None:
        raise ModelError(_explain(error))
    _check_sizes(document, limits)
    try:
        with np.errstate(all="ignore"):
            return _build(document)
    except (ArithmeticError, np.linalg.LinAlgError):
        raise ModelError("the model's parameters are too extreme to compute with") from None


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None


def _decode(data: bytes) -> str:
    """UTF-8, -16 or -32; failing that Windows-1252, which Notepad calls ANSI."""
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        # Windows-1252 would garble the names and labels that are in UTF-8.
        readable = data.decode(errors="ignore")
        if not readable.isascii() and readable.lstrip("\ufeff \t\r\n").startswith("{"):
            line = error.object.count(b"\n", 0, error.start) + 1
            raise ModelError(
                f"line {line} is not UTF-8, though other text in the file is"
            ) from None
        return data.decode("cp1252", errors="replace")


def _parse(text: str, max_depth: int) -> Any:
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if not text.strip():
        raise ModelError("the model file is empty")
    marks = np.frombuffer(_STRING.sub("", text).encode(errors="replace"), np.uint8) | 0x20
    depths = np.cumsum((marks == ord("{")).astype(np.int32) - (marks == ord("}")))  # [ and ] too
    if depths.max(initial=0) > max_depth and text.lstrip()[0] in "{[":
        raise ModelError(f"the model file nests deeper than the limit of {max_depth} levels")
    try:
        return json.loads(text, object_pairs_hook=_unique_keys, parse_constant=_no_constant)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ModelError(f"not a JSON model file: {error.msg} ({place})") from None
    except ModelError:
        raise
    except (ValueError, RecursionError):
        raise ModelError("the model file holds a number or a list too large to read") from None


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document = {}
    for key, value in pairs:
        if key in document:
            raise ModelError(f"the key {key[:60]!r} is given twice")
        document[key] = value
    return document


def _no_constant(name: str) -> float:
    raise ModelError(f"numbers must be finite, but the file holds {name}")


def _check_version(document: Any) -> None:
    if not isinstance(document, dict) or "format_version" not in document:
        raise ModelError("not a phasestream model file: it has no format_version")
    version = document["format_version"]
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ModelError(
            f"the file has format_version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade phasestream"
        )


@cache
def _validator() -> Any:
    schema = json.loads(
        resources.files("phasestream.modelfile").joinpath("schema.json").read_bytes()
    )
    standard = jsonschema.Draft202012Validator

    def items(validator: Any, wanted: Any, instance: Any, parent: Any) -> Any:
        """Passes a list of numbers in one step, which is a hundred times as fast."""
        numbers = isinstance(instance, list) and set(map(type, instance)) <= {int, float}
        if not (numbers and wanted == {"type": "number"}):
            yield from standard.VALIDATORS["items"](validator, wanted, instance, parent)

    del schema["$schema"]  # it would bring back the standard class
    return jsonschema.validators.extend(standard, {"items": items})(schema)


def _explain(error: Any) -> str:
    message, shown = error.message, repr(error.instance)
    if len(shown) > 60:
        message = message.replace(shown, shown[:57] + "...")
    place = error.json_path.removeprefix("$").removeprefix(".")
    return f"{place}: {message[:400]}" if place else message[:400]


def _check_sizes(document: dict[str, Any], limits: ModelLimits) -> None:
    base, columns = document.get("base", {}), document.get("columns", [])
    p, q, modes = (len(base.get(key, [])) for key in ("ar", "ma", "decays"))
    marginals = [column.get("marginal", {}) for column in columns]
    phases = [len(marginal.get(key, [])) for marginal in marginals for key in ("alpha", "rates")]
    for what, size, limit in (
        ("number of columns", len(columns), limits.max_columns),
        ("base order", max(p, q, modes), limits.max_order),
        ("number of base states", len(columns) * (max(p, q) + modes), limits.max_states),
        ("number of phases", max([*phases, len(document.get("d0", []))]), limits.max_phases),
    ):
        if size > limit:
            raise ModelError(f"the {what} is {size:,}, above the limit of {limit:,}")
    k = len(columns)
    if isinstance(base.get("covariance"), list) and len(base["covariance"]) != k:
        raise ModelError(f"base: covariance must be {k} by {k}, for a model of {k} columns")


def _build(document: dict[str, Any]) -> Model:
    notes = {"generator": document.get("generator", 1), "fit": document.get("fit", {})}
    if document["kind"] == "map":
        column = document.get("columns", [{}])[0]
        return MarkovianArrivalProcess(d0=document["d0"], d1=document["d1"], **column, **notes)
    columns = []
    for entry in document["columns"]:
        with _within(f"column {entry['name'][:60]}"):
            parameters = dict(entry["marginal"])
            marginal = FAMILIES[parameters.pop("family")](**parameters)
            columns.append(Column(**(entry | {"marginal": marginal})))
    with _within("base"):
        base = Varma(**({"covariance": np.eye(len(columns))} | document.get("base", {})))
    return GaussianModel(columns, base, **notes)
