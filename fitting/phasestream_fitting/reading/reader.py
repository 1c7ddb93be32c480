"""The two ways to a trace: from files, and from arrays and data frames."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, Unpack

from phasestream_fitting.reading.date_questions import DateEvidence
from phasestream_fitting.reading.options import Keywords, Options, checked_options
from phasestream_fitting.trace import Trace, TraceError

if TYPE_CHECKING:
    from phasestream_fitting.reading.table import Table

FilePath = str | os.PathLike[str]
_Result = TypeVar("_Result")


def read_trace(paths: FilePath | Iterable[FilePath], **options: Unpack[Keywords]) -> Trace:
    """Read one or several trace files, in any supported format; "-" is standard input.

    Each keyword is a flag of `phasestream fit`, such as `time="TIMESTAMP"`, `columns=[2, 3]` or
    `drop_invalid=True`. Each file is a group of its own. `Trace.notes` says what was taken and
    left out. Raises `TraceError` if a file is invalid or ambiguous.
    """
    from phasestream_fitting.reading.formats.detection import file_tables

    checked = checked_options(options)
    files = [os.fspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    with file_tables(files, checked) as tables:
        return _settled(lambda given: _files_trace(tables(given), given), checked)


def with_settled_dates(read: Callable[[Options], _Result], options: Options) -> tuple[_Result, str]:
    """The result of `read` with dates that all its files agree on, and the question left open."""
    evidence = options.evidence
    try:
        result = read(options)
    except TraceError:  # which a wrong guess may have caused
        if not evidence.better_order():
            evidence.open_question(options.time_zone)
            raise
    if order := evidence.better_order():
        fresh = DateEvidence(evidence.needs_date)
        options = dataclasses.replace(options, date_order=order, evidence=fresh)
        return with_settled_dates(read, options)
    return result, evidence.open_question(options.time_zone)


def _settled(read: Callable[[Options], Trace], options: Options) -> Trace:
    if options.repeats or options.running_total is not None:
        raise TraceError("--repeats and --running-total go with a table's --counts")
    trace, question = with_settled_dates(read, options)
    if not question or trace.timeline.origin == "none":
        return trace
    timeline = dataclasses.replace(trace.timeline, origin="time of day", question=question)
    note = f"the weekday is not known, as {question}"
    return dataclasses.replace(trace, timeline=timeline, notes=(*trace.notes, note))


def _files_trace(tables: "Generator[Table, None, None]", options: Options) -> Trace:
    import pyarrow as pa

    from phasestream_fitting.reading.assembly import table_trace
    from phasestream_fitting.reading.conditions import NoMatchError
    from phasestream_fitting.reading.identities import Roster
    from phasestream_fitting.reading.pooling import pooled
    from phasestream_fitting.reading.source import check_rows

    traces: list[Trace] = []
    origins, unmatched, rows, roster = [], {}, 0, Roster()
    with contextlib.closing(tables):
        for table in tables:
            try:
                trace, chosen = table_trace(table, options, roster)
            except NoMatchError as error:
                unmatched[table.origin] = str(error)
                continue
            options = options if traces else chosen
            traces.append(trace)
            origins.append(table.origin)
            del table
            pa.default_memory_pool().release_unused()
            rows += len(trace.values)
            check_rows(origins[0] if len(traces) == 1 else "the set of files", rows, options)
    if not traces:
        raise NoMatchError(unmatched.popitem()[1])
    return dataclasses.replace(
        pooled(traces, origins),
        files=tuple(_printable(os.path.basename(origin)) for origin in origins),
        notes=(
            *_pooled_notes(traces, origins),
            *(f"{_printable(os.path.basename(name))}: no row meets --where" for name in unmatched),
        ),
    )


def _printable(name: str) -> str:
    """A file's name need not be valid in the system's encoding."""
    return name.encode(errors="surrogateescape").decode(errors="replace")


def _pooled_notes(traces: Sequence[Trace], origins: Sequence[str]) -> tuple[str, ...]:
    """Each different note once, after the names of the files that it is about."""
    about: dict[str, list[str]] = {}
    for trace, origin in zip(traces, origins, strict=True):
        for note in dict.fromkeys(trace.notes):
            if len(traces) > 3:
                note = re.sub(r"^read [\d,]+ rows? as", "read as", note)
            about.setdefault(note, []).append(_printable(os.path.basename(origin)))
    return tuple(
        f"{names[0]}{f' and {len(names) - 1:,} more' * (len(names) > 1)}: {note}"
        for note, names in about.items()
    )


def as_trace(
    data: Any, *, names: Sequence[str] | None = None, **options: Unpack[Keywords]
) -> Trace:
    """Make a trace of an array, a list, a mapping of columns or a data frame.

    A vector is gaps. In a matrix, the first column is gaps, as in `Model.sample`, unless one
    rises like time stamps. Columns with names, their own or `names`, are chosen as in a file: one
    named gap is gaps. `time=`, `gaps=` and `columns=` settle it, by name or by number from 1.
    Values other than gaps may be negative. A `Trace` is returned as it is, a list of them becomes
    one with the groups of all, and paths are read.
    """
    if isinstance(data, Trace):
        return data
    are_paths = isinstance(data, list | tuple) and all(isinstance(p, os.PathLike) for p in data)
    if isinstance(data, str | os.PathLike) or (are_paths and len(data)):
        if names is not None:
            raise TraceError("names are for arrays; a file's columns have their own")
        return read_trace(data, **options)

    from phasestream_fitting.reading.assembly import table_trace
    from phasestream_fitting.reading.formats.arrays import data_table
    from phasestream_fitting.reading.identities import Roster
    from phasestream_fitting.reading.pooling import pooled

    if isinstance(data, list | tuple) and data and all(isinstance(part, Trace) for part in data):
        whole = pooled(data, [f"trace {i}" for i in range(1, len(data) + 1)], are_strangers=True)
        return dataclasses.replace(whole, files=tuple(f for part in data for f in part.files))

    try:
        table, checked = data_table(data, names), checked_options(options)
        return _settled(
            lambda given: table_trace(table, given, Roster(), is_array=True)[0], checked
        )
    except TraceError as error:
        raise TraceError(_with_keywords(str(error))) from None


def _with_keywords(message: str) -> str:
    """The message with `--sort` as `sort=True`, and `--time 1` as `time=1`."""

    def keyword(match: re.Match[str]) -> str:
        name, value = match[1].replace("-", "_"), match[2] or ""
        if name not in Keywords.__annotations__:
            return match[0]
        if Keywords.__annotations__[name] is bool:
            return f"{name}=True"
        return f"{name}={repr(value) if value.islower() else value}"

    return re.sub(r"--([a-z-]+)(?: (\d+|COL|dmy|mdy|ymd|point|comma)\b)?", keyword, message)
