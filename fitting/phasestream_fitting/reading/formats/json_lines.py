"""JSON Lines, and JSON documents that list rows or columns.

Numbers stay text until their column is read, so that stamps keep all their digits.
"""

import dataclasses
import json
import re
import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream_fitting.reading.formats.arrays import as_cells
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.source import check_rows, count_lines
from phasestream_fitting.reading.table import (
    HEAD_ROWS,
    Cells,
    Table,
    counted,
    held_table,
    listed,
    quoted,
    tidy_names,
)
from phasestream_fitting.reading.text.delimited import LineNumbers
from phasestream_fitting.reading.text.encoding import Text
from phasestream_fitting.reading.text.lines import COMMENT, PADDING
from phasestream_fitting.trace import TraceError

Path = tuple[str | int, ...]  # to a value within a record

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_LARGEST_DOCUMENT = 64 * 2**20  # Python's objects take some twenty times as much
_DEEPEST = 5
_INVALID = object()
_HAR = "startedDateTime", "time", "response.content.size"  # of a browser's dozens of columns


def is_json(start: bytes) -> bool:
    first = re.search(rb"^[ \t]*(?![#;%/`\s]).*", start, re.M)
    pattern = rb'\s*(\{\s*("|\}|$)|\[\s*([\[{"]|$|[-\d.eE+]+\s*(,|\]\s*$)))'
    return bool(first and re.match(pattern, first[0]))


def _decoded(line: str) -> Any:
    try:
        return _DECODER.decode(line)
    except (ValueError, RecursionError):
        return _INVALID


def _records(blocks: Iterator[bytes]) -> Iterator[tuple[list[Any], list[str], list[int]]]:
    """For each block its records, with their lines and the numbers of those."""
    passed = 0
    for block in blocks:
        lines = [line.strip(PADDING + "\x1e") for line in block.decode().split("\n")[:-1]]
        rows = [
            i
            for i, line in enumerate(lines)
            if line and (line[0] in "{[" or not (COMMENT.match(line) or line.startswith("```")))
        ]
        texts = [lines[i] for i in rows]
        records = _decoded("[" + ",".join(texts) + "]")
        if records is _INVALID or len(records) != len(texts):
            records = [_decoded(line.removesuffix(",")) for line in texts]
        if rows:
            yield records, texts, [passed + i for i in rows]
        passed += len(lines)


def _paths(record: Any, path: Path = ()) -> Iterator[Path]:
    if isinstance(record, dict) and len(path) < _DEEPEST:
        for key, value in record.items():
            yield from _paths(value, (*path, key))
    elif isinstance(record, list) and not path:
        yield from ((i,) for i in range(len(record)))
    elif record is not _INVALID:
        yield path


def _column(records: Sequence[Any], path: Path) -> pa.Array:
    values = records
    for key in path:
        if isinstance(key, str):
            values = [v.get(key) if type(v) is dict else None for v in values]
        else:
            values = [v[key] if type(v) is list and key < len(v) else None for v in values]
    try:
        cells = pa.array(values, pa.string())
    except (pa.ArrowException, UnicodeError):  # booleans, lists and halves of surrogate pairs
        texts = [None if v is None or v is _INVALID else _spelled(v) for v in values]
        cells = pa.array(texts, pa.string())
    return pc.utf8_trim(cells, PADDING)


def _spelled(value: Any) -> str:
    return (
        (value if isinstance(value, str) else json.dumps(value)).encode(errors="replace").decode()
    )


def _columns_of(records: Sequence[Any], origin: str) -> tuple[list[Path], list[str]]:
    """Where the records have values, and the names of those columns."""
    paths = list(dict.fromkeys(path for record in records for path in _paths(record)))
    paths = [path for path in paths if path] or paths
    if not paths:
        raise TraceError(f"{origin} has no rows of data")
    if len(paths) > 1000:
        raise TraceError(f"{origin} has more than 1,000 different keys; write one event a line")
    return paths, tidy_names([".".join(k for k in path if isinstance(k, str)) for path in paths])


def json_table(text: Text, options: Options) -> Table:
    origin = text.source.name
    first, lines, _ = next(_records(text.blocks()))
    whole = sum(isinstance(record, dict | list) for record in first)
    if len(first) == 1 or first[0] is _INVALID:
        is_lines = whole >= len(first) / 2 and lines[0].rstrip(" [{") and lines[0][-1] != "["
        if len(first) == 1 or not is_lines or lines[0].startswith("[{"):
            return _document_table(text, options)
    paths, names = _columns_of(first[: 10 * HEAD_ROWS], origin)

    def fetch(wanted: Sequence[int]) -> Cells:
        check_rows(origin, sum(map(count_lines, text.blocks())), options)
        chunks: dict[int, list[pa.Array]] = {i: [] for i in wanted}
        place, broken, damage = LineNumbers(), list[int](), ""
        for records, texts, numbers in _records(text.blocks()):
            bad = [i for i, record in enumerate(records) if record is _INVALID]
            if bad and not broken:
                damage = f"{quoted(texts[bad[0]])} is not valid JSON"
            broken += [place.rows + i for i in bad]
            place.extend(np.array(numbers))
            for i in wanted:
                chunks[i].append(_column(records, paths[i]))
        return Cells({i: pa.chunked_array(chunks[i]) for i in wanted}, place, broken, damage)

    head = [pa.chunked_array([_column(first[:HEAD_ROWS], path)]) for path in paths]
    return Table(origin, "JSON Lines", names, head, fetch, notes=text.notes)


def _document_table(text: Text, options: Options) -> Table:
    origin = text.source.name
    if text.source.size > _LARGEST_DOCUMENT:
        raise TraceError(f"{origin} exceeds the limit of 64 MiB for JSON; write it as JSON Lines")
    try:
        document = _DECODER.decode(b"".join(text.blocks()).decode())
    except json.JSONDecodeError as error:
        raise TraceError(f"{origin} line {error.lineno} is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise TraceError(f"{origin} is JSON that is nested too deeply") from None
    notes: list[str] = []
    if isinstance(document, dict):
        if "format_version" in document:
            raise TraceError(f"{origin} is a model file, not a trace")
        document, notes = _events_in(document, origin, options.sheet)
    check_rows(origin, len(document), options)
    paths, names = _columns_of(document, origin)
    table = held_table(origin, "JSON", names, [as_cells(_column(document, p)) for p in paths])
    usual = [names.index(name) for name in _HAR if name in names] * (_HAR[0] in names)
    return dataclasses.replace(
        table, notes=notes, usual=usual, units=dict.fromkeys(usual[1:2], "ms")
    )


def _lists(node: dict[str, Any], name: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Each list of records within an object, and each set of columns as records, with its name."""
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    columns = {k: v for k, v in lists.items() if not any(isinstance(x, dict | list) for x in v)}
    if columns and len({len(column) for column in lists.values()}) == 1:
        columns = lists
    if len({len(column) for column in columns.values()}) == 1:
        yield (
            name.rstrip("."),
            [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
        )
    else:
        yield from ((name + key, [{key: cell} for cell in cells]) for key, cells in columns.items())
    for key, value in node.items():
        if key in lists and key not in columns:
            yield name + key, value
        elif isinstance(value, dict) and name.count(".") < _DEEPEST:
            yield from _lists(value, f"{name}{key}.")


def _events_in(document: dict[str, Any], origin: str, wanted: str) -> tuple[list[Any], list[str]]:
    """The list that is by far the longest, or the one named; and a note on it."""
    found = dict(sorted(_lists(document), key=lambda item: -len(item[1])))
    if not found:
        raise TraceError(f"{origin} is JSON without a list of events")
    name, *others = found
    wanted = wanted or "log.entries" * ("log.entries" in found)  # in HAR, beside its pages
    rivals = [key for key in others if "." in name or "." not in key]  # the top level goes first
    if wanted not in found if wanted else rivals and 2 * len(found[rivals[0]]) > len(found[name]):
        shown = [f"{key or 'the top'} ({counted(len(rows), 'row')})" for key, rows in found.items()]
        raise TraceError(
            f"{origin} is JSON with the lists {listed(shown)}; choose one, as with --variable "
            f"{shlex.quote(name or others[0])}"
        )
    name = wanted or name
    return found[name], [f"took the list {name}" + " (see --variable)" * bool(others)] * bool(name)
