"""`phasestream inspect`: a model's parameters and exact statistics."""

import argparse
import math
from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any

import phasestream

if TYPE_CHECKING:
    from phasestream import Column, Model

_LAGS = (0, 1, 2, 3, 5, 10, 20, 100, 1_000, 10_000, 100_000)
_MOST_MATRIX_PHASES = 1024  # a marginal's matrix is spelled out up to this size


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.json", help="the model file")
    parser.add_argument("--json", action="store_true", help="print JSON, for other tools")


def run(args: argparse.Namespace) -> None:
    from phasestream.modelfile.writing import readable_json

    summary = _summary(phasestream.load(args.model))
    print(readable_json(summary) if args.json else "\n".join(map(_printable, _lines(summary))))


def _marginal(column: "Column") -> dict[str, Any]:
    from phasestream.modelfile.writing import marginal_document

    marginal, document = column.marginal, marginal_document(column.marginal)
    if phases := getattr(marginal, "phases", 0):
        document["phases"] = phases
        limit = 64 if marginal.family == "categorical" else _MOST_MATRIX_PHASES
        for name in ("alpha", "generator", "transitions") if phases <= limit else ():
            if hasattr(marginal, name):
                document[name] = getattr(marginal, name).tolist()
    return document


def _summary(model: "Model") -> dict[str, Any]:
    from phasestream.modelfile.writing import base_document

    moments = zip(*(model.moments(order).tolist() for order in (1, 2, 3)), strict=True)
    columns = [
        {"name": column.name, "unit": column.unit, "mean": own[0], "variance": variance}
        | {"moments": [value if math.isfinite(value) else None for value in own]}
        | ({"coupling": column.coupling} if model.kind == "gaussian" else {})
        | ({"blur": list(column.blur)} if column.blur else {})
        | {"marginal": _marginal(column)}
        for column, own, variance in zip(
            model.columns, moments, model.variances.tolist(), strict=True
        )
    ]
    summary: dict[str, Any] = {"kind": model.kind, "process": model.process, "digest": model.digest}
    summary |= {"generator": model.generator, "columns": columns}
    summary |= {"lags": list(_LAGS), "correlations": model.correlations(_LAGS).tolist()}
    if isinstance(model, phasestream.GaussianModel):
        pairs = combinations_with_replacement(range(len(columns)), 2)
        summary["base"] = base_document(model.base)
        summary["correlation_ranges"] = [
            {
                "columns": [columns[i]["name"], columns[j]["name"]],
                "range": list(model.correlation_range(i, j)),
            }
            for i, j in pairs
        ]
    elif isinstance(model, phasestream.MarkovianArrivalProcess):
        summary |= {"d0": model.d0.tolist(), "d1": model.d1.tolist(), "pi": model.pi.tolist()}
    return summary | {"fit": dict(model.fit)}


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    yield "{process}, generator {generator}, digest {digest:.12}".format(**summary)
    if credit := summary["fit"].get("credit"):
        yield str(credit)
    names = [column["name"] for column in summary["columns"]]
    for column in summary["columns"]:
        yield ""
        unit = f" [{column['unit']}]" if column["unit"] else ""
        yield "{name}{0}: mean {mean:.6g}, variance {variance:.6g}".format(unit, **column)
        marginal = dict(column["marginal"])
        yield f"  {marginal.pop('family')}" + (
            f", by {column['coupling']}" if "coupling" in column else ""
        )
        if "blur" in column:
            yield f"  blur: {_brief(column['blur'])}"
        for key, value in marginal.items():
            if key not in ("alpha", "generator", "transitions"):
                yield f"  {key}: {_brief(value)}"
    yield from ("", "Correlation with so many rows later")
    pairs = {f"{a}, then {b}": (i, j) for i, a in enumerate(names) for j, b in enumerate(names)}
    width = max(map(len, pairs)) + 2
    yield " " * width + "".join(f"{lag:>8}" for lag in _LAGS)
    for label, (i, j) in pairs.items():
        yield f"  {label}".ljust(width) + "".join(
            f"{at[i][j]:z8.4f}" for at in summary["correlations"]
        )
    if "correlation_ranges" in summary:
        yield from ("", "Reachable range of correlation")
        for pair in summary["correlation_ranges"]:
            yield "  {} and {}: {:z.4f} to {:z.4f}".format(*pair["columns"], *pair["range"])
    for key in ("d0", "d1") if "d0" in summary else ():
        yield from ("", key.upper())
        yield from ("".join(f"{rate:13.6g}" for rate in row) for row in summary[key])
    for key in "notes", "warnings":
        if (texts := summary["fit"].get(key)) and isinstance(texts, list):
            yield from ("", key.capitalize(), *(f"  {text}" for text in texts))


def _brief(value: Any) -> str:
    if not isinstance(value, list):
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    if len(value) <= 10:
        return ", ".join(map(_brief, value))
    return f"{_brief(value[:3])}, ..., {_brief(value[-2:])} ({len(value)} in all)"


def _printable(line: str) -> str:
    """A file's text must not send control codes to the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in line)
