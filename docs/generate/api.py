"""Writes docs/api.md from the signatures and docstrings of the public packages."""

import ast
import importlib
import inspect
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parent.parent / "api.md"
MODULES = (
    "phasestream",
    "phasestream_fitting",
    "phasestream_client",
    "phasestream_client.ciw",
    "phasestream_server",
)
INTRODUCTION = """\
# The Python API

Every public name is on this page; anything else may change between releases. The
[tutorial](tutorial.md) shows them in use. `Floats` is a NumPy array of `float64`, and a `Time` is a
number in the gap's unit, or text such as `"90min"` or `"Mon 08:00"`. A class that is
shown without a signature takes its listed fields as arguments, in that order.

<!-- Made from the docstrings by `make api`. -->
"""
HANDED_OUT = "AsyncClient", "AsyncStream", "Client", "Sampler", "Stream"  # users make none
WIDTH = 96
Definition = ast.FunctionDef | ast.AsyncFunctionDef


def parsed(thing: Any) -> tuple[Any, list[str]]:
    """Signatures come from the source, as `inspect` spells types differently in each Python."""
    source = textwrap.dedent(inspect.getsource(inspect.unwrap(thing)))
    return ast.parse(source).body[0], source.splitlines()


def argument(node: ast.arg, default: ast.expr | None = None, stars: str = "") -> str:
    kind = f": {ast.unparse(node.annotation)}" if node.annotation else ""
    return f"{stars}{node.arg}{kind}" + (f" = {ast.unparse(default)}" if default else "")


def signature(name: str, node: Definition) -> tuple[str, list[str], str]:
    """What stands before the arguments, the arguments, and what follows them."""
    given = node.args
    plain = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(plain) - len(given.defaults)) + given.defaults
    pairs = zip(plain, defaults, strict=True)
    parts = [argument(*pair) for pair in pairs if pair[0].arg not in ("self", "cls")]
    if given.vararg or given.kwonlyargs:
        parts.append(argument(given.vararg, stars="*") if given.vararg else "*")
    parts += map(argument, given.kwonlyargs, given.kw_defaults)
    if given.kwarg:
        parts.append(argument(given.kwarg, stars="**"))
    result = ast.unparse(node.returns) if node.returns else "None"
    prefix = "async " if isinstance(node, ast.AsyncFunctionDef) else ""
    return f"{prefix}{name}(", parts, ")" if result == "None" else f") -> {result}"


def code_block(opening: str, parts: list[str], closing: str) -> str:
    text = opening + ", ".join(parts) + closing
    if len(text) > WIDTH:
        lines = [""]
        for part in parts:
            if len(lines[-1]) + len(part) > WIDTH - 6:
                lines.append("")
            lines[-1] += f" {part},"
        text = "\n".join([opening, *(f"   {line}" for line in lines if line), closing])
    return f"```py\n{text}\n```"


def members(kind: type, public: list[object]) -> Iterator[tuple[str, str, str]]:
    """Name, form and description of each, with those of bases that have no section."""
    for base in kind.__mro__:
        if not base.__module__.startswith("phasestream") or (base in public and base is not kind):
            continue
        node, lines = parsed(base)
        for step, after in zip(node.body, [*node.body[1:], None], strict=True):
            if isinstance(step, ast.AnnAssign):
                name, text = ast.unparse(step.target), lines[step.lineno - 1].partition("  # ")[2]
                if isinstance(after, ast.Expr):  # an attribute's docstring
                    text = ast.literal_eval(after.value)
                default = step.value if isinstance(step.value, ast.Constant) else None
                yield name, argument(ast.arg(name, step.annotation), default), text
            elif isinstance(step, Definition):
                opening, parts, closing = signature(step.name, step)
                form = opening + ", ".join(parts) + closing
                decorators = " ".join(map(ast.unparse, step.decorator_list))
                if "property" in decorators:
                    form = f"{step.name}: {closing.removeprefix(') -> ')}"
                elif "classmethod" in decorators:
                    form = f"{kind.__name__}.{form}"
                yield step.name, form, ast.get_docstring(step) or ""


def class_section(kind: type, public: list[object]) -> Iterator[str]:
    node, _ = parsed(kind)
    for step in node.body:
        if (
            isinstance(step, ast.FunctionDef)
            and step.name == "__init__"
            and kind.__name__ not in HANDED_OUT
        ):
            yield code_block(*signature(kind.__name__, step))
    yield ast.get_docstring(node) or ""
    bases = [base for base in kind.__mro__[1:] if base in public]
    if bases:
        yield f"Base class: [`{bases[0].__name__}`](#{bases[0].__name__.lower()})."
    inherited = {name for base in bases for name, _, _ in members(base, public)}
    items: dict[str, str] = {}
    for name, form, text in members(kind, public):
        if not name.startswith("_") and (text or name not in inherited):
            description = f": {' '.join(text.split())}" if text else ""
            items.setdefault(name, f"- `{form}`{description}")
    yield "\n".join(items.values())


def exports(name: str) -> dict[str, Any]:
    module = importlib.import_module(name)
    own = [key for key, value in vars(module).items() if inspect.getmodule(value) is module]
    names = getattr(module, "__all__", [key for key in own if not key.startswith("_")])
    return {key: getattr(module, key) for key in sorted(names, key=str.lower)}


def paragraphs() -> Iterator[str]:
    yield INTRODUCTION.strip()
    public = [thing for module in MODULES for thing in exports(module).values()]
    for module in MODULES:
        yield f"## `{module}`"
        yield inspect.getdoc(importlib.import_module(module)) or ""
        yield ", ".join(f"[`{name}`](#{name.lower()})" for name in exports(module))
        for name, thing in exports(module).items():
            yield f"### `{name}`"
            if inspect.isclass(thing):
                yield from class_section(thing, public)
            else:
                node, _ = parsed(thing)
                yield code_block(*signature(name, node))
                yield ast.get_docstring(node) or ""


def page() -> str:
    return "\n\n".join(filter(None, paragraphs())) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
