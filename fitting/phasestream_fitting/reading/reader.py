"""The two ways to a trace: from files and from arrays."""

import gzip
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from phasestream_fitting.trace import Trace, TraceError


def read_trace(paths: Any, **options: Any) -> Trace:
    path = Path(paths if isinstance(paths, str | os.PathLike) else paths[0])
    if path.suffix == ".npy":
        return as_trace(np.load(path), **options)
    data = path.read_bytes()
    text = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode()
    lines = [line for line in text.splitlines() if line and line[0] not in "#;"]
    separator = "," if "," in lines[0] else None
    names = lines.pop(0).split(separator) if lines[0][0].isalpha() else []
    dated = {0: lambda cell: np.datetime64(cell, "us").astype(np.int64) / 1e6}
    table = np.loadtxt(lines, delimiter=separator, converters=dated if ":" in lines[0] else None)
    return as_trace(table, names=names, **options)


def as_trace(data: Any, *, names: Sequence[str] = (), **options: Any) -> Trace:
    if isinstance(data, Trace):
        return data
    table = np.asarray(data, dtype=np.float64).reshape(len(data), -1)
    names = list(names) or [f"column{i + 1}" for i in range(table.shape[1])]

    def find(column: Any) -> int:
        if column not in names and not str(column).isdigit():
            raise TraceError(f"there is no column {column!r}")
        return names.index(column) if column in names else int(column) - 1

    first = find(options.get("time") or options.get("gaps") or 1)
    others = [find(c) for c in options.get("columns") or range(1, len(names) + 1)]
    taken = [first, *(i for i in others if i != first)]
    values = table[:, taken]
    if options.get("time"):
        values = np.column_stack([np.diff(values[:, 0]), values[1:, 1:]])
    width = len(taken)
    named = ("gap", *(names[i] for i in taken[1:]))
    sources = tuple((i + 1, names[i]) for i in taken)
    return Trace(
        values, named, ("",) * width, ((),) * width, True, (len(values),), (), options, (), sources
    )
