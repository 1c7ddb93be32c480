"""From untrusted bytes to a checked model. Nothing in a file is ever run."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import jsonschema
import numpy as np

from phasestream.documents import FORMAT_VERSION, Document, Place
from phasestream.errors import ModelError, within
from phasestream.kinds import KINDS
from phasestream.limits import ModelLimits, Size
from phasestream.model import Model
from phasestream.modelfile.schema import whole_schema

_DEFAULT_LIMITS = ModelLimits()
_FULL_MODELS = 2  # as batches have; the models of a clock's shifts share that much room
_STRING = re.compile(r'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)


def load(path: str | os.PathLike[str], *, limits: ModelLimits = _DEFAULT_LIMITS) -> Model:
    """Read a model file. Any fault raises a `ModelError` that names the file and the place."""
    with within(os.fspath(path)):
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
    schema = whole_schema()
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


def _inner_places(document: Document) -> list[Place]:
    return list(KINDS[document["kind"]]._inner_places(document))


def _models_in(document: Document) -> Iterator[Document]:
    yield document
    for _, holder, key in _inner_places(document):
        yield from _models_in(holder[key])


def _check_sizes(document: Document, limits: ModelLimits) -> None:
    models, total = list(_models_in(document)), 0.0
    _largest_share([Size("number of models in the file", len(models), limits.max_models)])
    for model in models:
        share = _largest_share(KINDS[model["kind"]]._sizes(model, limits))
        total += 0 if _inner_places(model) else share
    if total > _FULL_MODELS:
        raise ModelError(
            f"the inner models together are as large as {total:.3g} models at the limits, "
            f"and may be as large as {_FULL_MODELS}"
        )


def _largest_share(sizes: Iterable[Size]) -> float:
    """Of a limit, which no size may pass."""
    share = 0.0
    for what, size, limit, costly in sizes:
        if size > limit:
            raise ModelError(f"the {what} is {size:,}, above the limit of {limit:,}")
        share = max(share, costly * size / max(limit, 1))
    return share


def _build(document: Document) -> Model:
    own = {
        key: value for key, value in document.items() if key not in ("$schema", "format_version")
    }
    for name, holder, key in _inner_places(own):
        with within(name):
            holder[key] = _build(holder[key])
    kind, generator, fit = own.pop("kind"), own.pop("generator", 1), own.pop("fit", {})
    return KINDS[kind]._from_parameters(own, generator, fit)
