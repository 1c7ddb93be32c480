"""JSON documents: their digest, and their text for people."""

import hashlib
import json
from typing import Any

Document = dict[str, Any]
Place = tuple[str, Document, str]  # its name in a message, and the object and key that hold it

FORMAT_VERSION = 1
_LINE = 100


def digest_of(document: Document) -> str:
    text = json.dumps(document, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def brief(value: Any) -> str:
    """A number, or the ends of a list, on one line."""
    if not isinstance(value, list):
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    if len(value) <= 10:
        return ", ".join(map(brief, value))
    return f"{brief(value[:3])}, ..., {brief(value[-2:])} ({len(value)} in all)"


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
