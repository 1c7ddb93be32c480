"""Spreadsheets. A sheet is read as a text table, so that titles and totals are found alike."""

import dataclasses
import datetime
import io
import re
import zipfile
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum

from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.source import Source
from phasestream_fitting.reading.table import Table, damage_reported, listed
from phasestream_fitting.reading.text.delimited import text_table
from phasestream_fitting.reading.text.encoding import Text
from phasestream_fitting.trace import TraceError, folded

_MOST_CELLS = 30_000_000  # the parser holds every cell of the rectangle in use, empty or not


def _check_extent(source: Source) -> None:
    archive = zipfile.ZipFile(source.file)
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            content = archive.read(name)
            filled = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>/]*>'
            last = re.findall(filled, content[-(2**16) :])[-1:]
            wide = re.findall(filled.replace(b"{1,3}", b"{2,3}"), content) or [(b"Z", b"1")]
            letters = max((cell[0] for cell in wide), key=lambda text: (len(text), text))
            width = sum((c - 64) * 26**i for i, c in enumerate(reversed(letters)))
            if last and width * int(last[0][1]) > _MOST_CELLS:
                raise TraceError(
                    f"{source.name} is too large: a sheet exceeds the limit of {_MOST_CELLS:,} "
                    "cells; save the table as CSV"
                )


def _spelled(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):
        return str(cell)
    text = re.sub(r"[\t\r\n]+", " ", str(cell))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _restore_durations(rows: list[list[Any]]) -> None:
    """Times of 24 hours or more arrive as dates in 1900, unless their format is like [h]:mm."""
    for i, cells in enumerate(zip(*rows, strict=False)):
        dates = {row: cell for row, cell in enumerate(cells) if isinstance(cell, datetime.date)}
        if all(date.year <= 1900 for date in dates.values()):
            for row, date in dates.items():
                stamp = datetime.datetime.fromisoformat(date.isoformat())
                is_after_leap_day = stamp >= datetime.datetime(1900, 3, 1)  # which Excel counts
                rows[row][i] = stamp - datetime.datetime(1899, 12, 31 - is_after_leap_day)


def workbook_table(source: Source, options: Options) -> Table:
    with damage_reported(source.name, "a workbook"):
        if source.start(2) == b"PK":
            _check_extent(source)
        source.file.seek(0)
        book = CalamineWorkbook.from_filelike(source.file)
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        name = _chosen_sheet(book, names, source.name, options.sheet)
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False)
    indent = sheet.start[1] if sheet.start else 0
    _restore_durations(rows)
    content = "".join("\t".join(map(_spelled, row[indent:])) + "\n" for row in rows).encode()
    text = Text(Source(source.name, io.BytesIO(content), len(content), ()), "utf-8")
    table = text_table(text, dataclasses.replace(options, separator="\t"), "row")
    notes = list(table.notes)
    if len(names) > 1 and not options.sheet:
        notes.append(f"read the sheet {name!r}, the only one with a table (see --sheet)")
    # Numbers that the sheet holds as such have a decimal point here, as beside commas.
    return dataclasses.replace(
        table, form=f"a workbook, sheet {name!r}", separator=",", notes=notes
    )


def _chosen_sheet(book: CalamineWorkbook, names: list[str], origin: str, wanted: str) -> str:
    shown = listed([repr(name) for name in names], 20)
    if wanted:
        found = [name for name in names if folded(name) == folded(wanted)]
        found = found or [name for i, name in enumerate(names, 1) if str(i) == wanted]
        if not found:
            raise TraceError(f"{origin} has no sheet {wanted!r}, only {shown}")
        return wanted if wanted in found else found[0]
    if len(names) == 1:
        return names[0]
    tables = []
    for name in names:
        rows = book.get_sheet_by_name(name).to_python(nrows=200)
        if sum(any(re.match(r"-?\d", str(cell)) for cell in row) for row in rows) > 2:
            tables.append(name)
    if len(tables) != 1:
        raise TraceError(f"{origin} has the sheets {shown}; choose one with --sheet")
    return tables[0]
