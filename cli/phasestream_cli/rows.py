"""The arguments and output files that `sample` and `pull` share."""

import argparse
import csv
import io
import sys
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from phasestream.arrays import Floats
from phasestream.files import atomic_write

_BLOCK_VALUES = 2**18


def whole_number(text: str) -> int:
    """An unsigned 64-bit integer, which may be spelled `2e6` or `2_000_000`."""
    try:
        number = Decimal(text)
        if 0 <= number < 2**64 and number == int(number):
            return int(number)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 0 to 2^64 - 1")


def _output_path(text: str) -> Path:
    if Path(text).suffix.lower() not in (".npy", ".csv"):
        raise argparse.ArgumentTypeError(f"'{text}' must end in .npy or .csv")
    return Path(text)


def add_row_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-n", "--rows", type=whole_number, required=True, help="how many rows")
    add("--seed", type=whole_number, required=True, help="any number from 0 to 2^64 - 1")
    add("--stream", type=whole_number, default=0, help="replication or source number (default: 0)")
    add("-o", "--output", type=_output_path, help="a .npy or .csv file (default: CSV on stdout)")


def write_rows(
    take: Callable[[int], Floats],
    rows: int,
    names: Sequence[str],
    labels: Sequence[Sequence[str]],
    output: Path | None,
) -> None:
    """Write `rows` rows from `take`, block by block. `labels` is empty for a numeric column."""
    step = _BLOCK_VALUES // len(names)
    blocks = (take(min(step, rows - first)) for first in range(0, rows, step))
    if output is None:
        sys.stdout.writelines(_csv_text(blocks, names, labels))
        return
    with atomic_write(output) as file:
        if output.suffix.lower() == ".npy":
            header = {"descr": "<f8", "fortran_order": False, "shape": (rows, len(names))}
            np.lib.format.write_array_header_1_0(file, header)
            file.writelines(block.astype("<f8", copy=False).tobytes() for block in blocks)
        else:
            # Excel reads UTF-8 only after a byte-order mark; plain ASCII needs none.
            if not all(text.isascii() for texts in (names, *labels) for text in texts):
                file.write("\ufeff".encode())
            file.writelines(text.encode() for text in _csv_text(blocks, names, labels))


def _text_cell(text: str) -> str:
    """A CSV field that a spreadsheet shows as text, and never runs as a formula."""
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")):
        text = "'" + text
    field = io.StringIO()
    # Some spreadsheets also split at semicolons and tabs.
    risky = ";" in text or "\t" in text
    csv.writer(field, quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerow([text])
    return field.getvalue().removesuffix("\r\n")


def _csv_text(
    blocks: Iterator[Floats], names: Sequence[str], labels: Sequence[Sequence[str]]
) -> Iterator[str]:
    yield ",".join(map(_text_cell, names)) + "\n"
    cells = [[_text_cell(label) for label in column] for column in labels]
    for block in blocks:
        columns = [
            [texts[int(v)] for v in values]
            if texts
            else [repr(v).removesuffix(".0") for v in values]
            for values, texts in zip(block.T.tolist(), cells, strict=True)
        ]
        yield "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))
