"""Puts the JSON Schema together from the part in each kind's folder.

`python -m phasestream.modelfile.schema` rewrites the published schema.json beside this file.
"""

import json
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any

from phasestream.documents import FORMAT_VERSION, readable_json
from phasestream.files import atomic_write
from phasestream.kinds import KINDS
from phasestream.marginals.file_form import FAMILIES

PUBLISHED = Path(__file__).with_name("schema.json")
_COMMON = {
    "$schema": {"type": "string"},
    "format_version": {"const": FORMAT_VERSION},
    "generator": {
        "description": "The generator version that streams use by default.",
        "type": "integer",
        "minimum": 1,
        "default": 1,
    },
    "fit": {"description": "Free notes on how the model was made.", "type": "object"},
}
_ARRAYS = {
    "vector": {"type": "array", "items": {"type": "number"}},
    "matrix": {"type": "array", "items": {"$ref": "#/$defs/vector"}},
}


def whole_schema() -> dict[str, Any]:
    """A part holds definitions by name; the one named after its kind lists the kind's own keys."""
    definitions: dict[str, Any] = {"model": _one_of("kind", KINDS, _COMMON)}
    for name, kind in KINDS.items():
        part = _part(kind.__module__.rpartition(".")[0])
        part[name]["properties"] |= dict.fromkeys(["kind", *_COMMON], True)
        definitions |= part
    definitions |= {"marginal": _one_of("family", FAMILIES, {})} | _part("phasestream.marginals")
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "phasestream model file",
        "required": ["format_version"],
        "$ref": "#/$defs/model",
        "$defs": definitions | _ARRAYS,
    }


def _part(package: str) -> dict[str, Any]:
    return dict(json.loads(resources.files(package).joinpath("schema.json").read_bytes()))


def _one_of(key: str, names: Iterable[str], common: dict[str, Any]) -> dict[str, Any]:
    """An object whose `key` names the definition that it must meet."""
    cases = [
        {
            "if": {"required": [key], "properties": {key: {"const": name}}},
            "then": {"$ref": f"#/$defs/{name}"},
        }
        for name in names
    ]
    properties = {key: {"enum": list(names)}} | common
    return {"type": "object", "required": [key], "properties": properties, "allOf": cases}


if __name__ == "__main__":
    with atomic_write(PUBLISHED) as file:
        file.write(f"{readable_json(whole_schema())}\n".encode())
