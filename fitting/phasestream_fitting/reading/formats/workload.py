"""The Standard Workload Format of the Parallel Workloads Archive (Chapin et al., 1999)."""

import dataclasses
import datetime
import re
import zoneinfo
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from phasestream_fitting.reading.table import Cells, Table, counted

_FIELDS = {  # name: unit
    "job_number": "",
    "submit_time": "s",
    "wait_time": "s",
    "run_time": "s",
    "processors": "",
    "average_cpu_time": "s",
    "used_memory": "KB",
    "requested_processors": "",
    "requested_time": "s",
    "requested_memory": "KB",
    "status": "",
    "user": "",
    "group": "",
    "executable": "",
    "queue": "",
    "partition": "",
    "preceding_job": "",
    "think_time": "s",
}
_ALIASES = {  # the standard's longer names, and their usual short forms
    "job": 0,
    "job id": 0,
    "submit": 1,
    "wait": 2,
    "allocated processors": 4,
    "number of allocated processors": 4,
    "procs": 4,
    "average cpu time used": 5,
    "requested number of processors": 7,
    "user id": 11,
    "group id": 12,
    "executable number": 13,
    "queue number": 14,
    "partition number": 15,
    "preceding job number": 16,
    "think time from preceding job": 17,
}
_STATUS = list(_FIELDS).index("status")
_PARTIAL = pa.array(["2", "3", "4", "2.0", "3.0", "4.0"])  # such a job has a record of its own too
_SIGNS = rb"^\s*;\s*(Version|Computer|Installation|MaxJobs|MaxRecords|MaxProcs|UnixStartTime)\s*:"


def is_workload(table: Table, start: bytes) -> bool:
    """Whether a text table has the format's 18 fields, and its name, header or many -1."""
    if len(table.names) != len(_FIELDS) or "without a header" not in table.form:
        return False
    if re.search(r"\.swf\b", table.origin, re.I) or re.search(_SIGNS, start, re.M):
        return True
    return all(set(column.to_pylist()) == {"-1"} for column in table.head[16:])


def workload_table(table: Table, start: bytes) -> Table:
    header = dict(re.findall(r"^\s*;\s*(\w+)\s*:[ \t]*(\S+)", start.decode(errors="replace"), re.M))
    epoch = header.get("UnixStartTime", "")

    def fetch(wanted: Sequence[int]) -> Cells:
        cells = table.fetch(list(dict.fromkeys([*wanted, _STATUS])))
        is_partial = pc.is_in(cells.columns[_STATUS], _PARTIAL).to_numpy()
        cells.columns = {i: _with_missing(cells.columns[i]) for i in wanted}
        if not is_partial.any():
            return cells
        count = counted(int(is_partial.sum()), "record")
        cells.notes.append(f"left out {count} with status 2 to 4: parts of jobs that were paused")
        return cells.filtered(~is_partial)

    return dataclasses.replace(
        table,
        form="the Standard Workload Format",
        names=list(_FIELDS),
        aliases=_ALIASES,
        head=[_with_missing(column) for column in table.head],
        fetch=fetch,
        separator=",",
        units=dict(enumerate(_FIELDS.values())),
        usual=(1, 3, 4),
        missing="missing (-1)",
        epoch=float(epoch) if re.fullmatch(r"[0-9]{1,10}", epoch) else None,
        zone=_zone(header),
    )


def _zone(header: dict[str, str]) -> datetime.tzinfo | None:
    try:
        return zoneinfo.ZoneInfo(header["TimeZoneString"])
    except (KeyError, ValueError, OSError):
        try:  # older logs give only the seconds east of Greenwich
            return datetime.timezone(datetime.timedelta(seconds=int(header["TimeZone"])))
        except (KeyError, ValueError, OverflowError):
            return None


def _with_missing(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(pc.is_in(cells, pa.array(["-1", "-1.0", "-1.00"])), None, cells)
