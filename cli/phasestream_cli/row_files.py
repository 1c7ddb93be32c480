"""Writes blocks of rows as CSV, JSON Lines, Parquet or NumPy's format."""

import contextlib
import csv
import io
import json
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.errors import PhasestreamError
from phasestream.files import atomic_write

FORMATS = "csv", "jsonl", "parquet", "npy"
_SPOOLED_ROWS = 2**17  # read back at a time, and in a row group of Parquet


class Field(NamedTuple):
    name: str
    unit: str
    labels: Sequence[str]  # empty for numbers


def write_table(
    blocks: Iterator[Floats],
    fields: Sequence[Field],
    output: Path | None,
    form: str,
    *,
    rows: int | None,
    header: bool,
) -> None:
    """Write a file atomically, or to standard output. `rows` is None if not known in advance."""
    if form == "csv" and output is None:
        write_text(_csv_text(blocks, fields, header), None)
        return
    with atomic_write(output) if output else contextlib.nullcontext(sys.stdout.buffer) as file:
        if form == "csv":
            # Excel reads UTF-8 only after a byte-order mark; plain ASCII needs none.
            texts = (text for f in fields for text in (f.name * header, *f.labels))
            if not all(map(str.isascii, texts)):
                file.write("\ufeff".encode())
            file.writelines(text.encode() for text in _csv_text(blocks, fields, header))
        elif form == "jsonl":
            file.writelines(text.encode() for text in _json_text(blocks, fields))
        elif form == "npy" and rows is not None:
            _write_npy(file, blocks, (rows, len(fields)))
        else:
            # Beside the output, as the usual temporary folder may be small or in memory.
            folder = output.resolve().parent if output and not _is_special(output) else None
            with tempfile.TemporaryFile(dir=folder) as spool:
                rows, whole = _spool(blocks, spool, len(fields))
                again = _read_back(spool, len(fields))
                if form == "npy":
                    _write_npy(file, again, (rows, len(fields)))
                else:
                    _write_parquet(file, again, fields, whole)


def write_text(lines: Iterator[str], output: Path | None) -> None:
    if output is None:
        sys.stdout.writelines(lines)
        return
    with atomic_write(output) as file:
        file.writelines(line.encode() for line in lines)


def _is_special(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _spool(blocks: Iterator[Floats], spool: BinaryIO, columns: int) -> tuple[int, list[bool]]:
    """A file's first bytes must give the number of rows, or which columns hold whole numbers."""
    rows, whole = 0, np.ones(columns, bool)
    for block in blocks:
        rows += len(block)
        whole &= ((block == np.rint(block)) & (np.abs(block) < 2.0**63)).all(axis=0)
        spool.write(block.tobytes())
    return rows, (whole & (rows > 0)).tolist()


def _read_back(spool: BinaryIO, columns: int) -> Iterator[Floats]:
    spool.seek(0)
    while data := spool.read(8 * columns * _SPOOLED_ROWS):
        yield np.frombuffer(data).reshape(-1, columns)


def _write_npy(file: BinaryIO, blocks: Iterator[Floats], shape: tuple[int, int]) -> None:
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    file.writelines(block.astype("<f8", copy=False).tobytes() for block in blocks)


def _write_parquet(
    file: BinaryIO, blocks: Iterator[Floats], fields: Sequence[Field], whole: Sequence[bool]
) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    schema = pa.schema(
        pa.field(
            field.name,
            pa.string() if field.labels else pa.int64() if is_whole else pa.float64(),
            nullable=False,
            metadata={"unit": field.unit} if field.unit else None,
        )
        for field, is_whole in zip(fields, whole, strict=True)
    )
    with parquet.ParquetWriter(file, schema) as writer:
        for block in blocks:
            columns = []
            for values, field, is_whole in zip(block.T, fields, whole, strict=True):
                numbers = pa.array(values.astype(np.int64 if is_whole else np.float64))
                columns.append(pa.array(field.labels).take(numbers) if field.labels else numbers)
            writer.write_table(pa.table(columns, schema=schema))


def _cells(
    blocks: Iterator[Floats], fields: Sequence[Field], quoted: Callable[[str], str]
) -> Iterator[Iterator[tuple[str, ...]]]:
    """Each block's rows as text. Numbers read back exactly, and whole ones have no point."""
    labels = [list(map(quoted, field.labels)) for field in fields]
    for block in blocks:
        columns = [
            [texts[int(v)] for v in values]
            if texts
            else [repr(v).removesuffix(".0") if v < 1e16 else _huge(v) for v in values]
            for values, texts in zip(block.T.tolist(), labels, strict=True)
        ]
        yield zip(*columns, strict=True)


def _huge(value: float) -> str:
    """Stamps in nanoseconds pass 10^16, where `repr` turns to exponents, after 116 days."""
    return str(int(value)) if value < 2**63 else repr(value)


def _text_cell(text: str) -> str:
    """A CSV field that a spreadsheet shows as text, and never runs as a formula."""
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")):
        text = "'" + text
    field = io.StringIO()
    # Some spreadsheets also split at semicolons and tabs.
    risky = ";" in text or "\t" in text
    csv.writer(field, quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerow([text])
    return field.getvalue().removesuffix("\r\n")


def _csv_text(blocks: Iterator[Floats], fields: Sequence[Field], header: bool) -> Iterator[str]:
    if header:
        yield ",".join(_text_cell(field.name) for field in fields) + "\n"
    for rows in _cells(blocks, fields, _text_cell):
        yield "".join(",".join(row) + "\n" for row in rows)


def _json_text(blocks: Iterator[Floats], fields: Sequence[Field]) -> Iterator[str]:
    def finite(block: Floats) -> Floats:
        if not np.isfinite(block).all():
            raise PhasestreamError("a value is too large for a number, and JSON has no infinity")
        return block

    keys = (json.dumps(field.name).replace("%", "%%") for field in fields)
    line = "{" + ", ".join(f"{key}: %s" for key in keys) + "}\n"
    for rows in _cells(map(finite, blocks), fields, json.dumps):
        yield "".join(line % row for row in rows)
