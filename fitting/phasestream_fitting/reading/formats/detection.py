"""Recognises a source's format by its content."""

import dataclasses
import os
import re
import zipfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext

from phasestream_fitting.reading.formats import (
    arrays,
    capture,
    json_lines,
    matlab,
    vectors,
    workload,
)
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.source import Source, opened
from phasestream_fitting.reading.table import Table, listed
from phasestream_fitting.reading.text.delimited import text_table
from phasestream_fitting.reading.text.encoding import Text, as_text
from phasestream_fitting.reading.text.pattern import pattern_table
from phasestream_fitting.trace import TraceError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


@contextmanager
def file_tables(
    paths: Sequence[str], options: Options
) -> Iterator[Callable[[Options], Generator[Table, None, None]]]:
    """A function that gives each file's table in turn, as often as it is called."""
    if not paths or paths.count("-") > 1:
        raise TraceError("name at least one trace file, and standard input at most once")
    with ExitStack() as stack:
        pipes: dict[str, Source] = {}  # which can be opened only once

        def tables(given: Options) -> Generator[Table, None, None]:
            for path in paths:
                if path not in pipes and (path == "-" or not os.path.isfile(path)):
                    pipes[path] = stack.enter_context(opened(path, options))
                with nullcontext(pipes[path]) if path in pipes else opened(path, options) as source:
                    yield _source_table(source, given)

        yield tables


def _source_table(source: Source, options: Options) -> Table:
    table = _binary_table(source, options)
    if table and options.pattern:
        raise TraceError(f"{source.name} is {table.form}, but --pattern reads text; use --where")
    table = table or _text_table(as_text(source, options), options)
    packed = f", compressed with {' and '.join(source.packings)}" * bool(source.packings)
    return dataclasses.replace(table, form=table.form + packed)


def _binary_table(source: Source, options: Options) -> Table | None:
    start = source.start(1024)
    if start.startswith(b"\x93NUMPY"):
        return arrays.npy_table(source, options)
    if start.startswith(b"PAR1") and not start[4:8].isalnum() and b"\x15" in start[4:6]:
        from phasestream_fitting.reading.formats.parquet import parquet_table

        return parquet_table(source, options)
    if start[:4] in capture.PCAP or (
        start[:4] == capture.PCAPNG and start[8:12] in capture.BYTE_ORDERS
    ):
        return capture.capture_table(source, options)
    if _HDF5 in (start[:8], start[512:520]):
        return matlab.hdf5_table(source, options)
    if start[124:128] in (b"\0\1IM", b"\1\0MI") or matlab.is_version_4(start):
        return matlab.matlab_table(source, options)
    if start.startswith((b"PK\x03\x04", _OLD_OFFICE)):
        return _container_table(source, options)
    if start[257:262] == b"ustar":
        raise TraceError(f"{source.name} is a tar archive; unpack it and name the files in it")
    return None


def _text_table(text: Text, options: Options) -> Table:
    if options.pattern:
        return pattern_table(text, options.pattern, options)
    source, top = text.source, text.start()[: 2**16]
    if re.search(rb"<log\b[^>]*\bxes[.-]", top) and top.lstrip().startswith(b"<"):
        raise TraceError(
            f"{source.name} is an event log in XES, which is not read; export it as CSV, for "
            "example with ProM or pm4py"
        )
    if re.match(rb"\s*<(!doctype|html|\?xml)", top, re.I):
        raise TraceError(f"{source.name} is a web page or XML, not a table; export it as CSV")
    if top.startswith(b"version https://git-lfs"):
        raise TraceError(f"{source.name} only points to a file in Git LFS; run 'git lfs pull'")
    if json_lines.is_json(top) and not options.separator:
        return json_lines.json_table(text, options)
    if vectors.is_vector_file(top):
        return vectors.vector_table(text, options)
    table = text_table(text, options)
    return workload.workload_table(table, top) if workload.is_workload(table, top) else table


def _container_table(source: Source, options: Options) -> Table:
    if source.start(2) == b"PK":
        names = zipfile.ZipFile(source.file).namelist()
        if all(name.endswith(".npy") for name in names):
            return arrays.npz_table(source, options)
        if not any(name.startswith("xl/") or name == "content.xml" for name in names):
            shown = listed([repr(name) for name in names])
            raise TraceError(
                f"{source.name} is an archive of {shown}; unpack it and name the files"
            )
    from phasestream_fitting.reading.formats.workbook import workbook_table

    return workbook_table(source, options)
