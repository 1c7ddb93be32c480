"""OMNeT++ vector files: the rows of many vectors, between lines that declare them."""

import dataclasses
import re

from phasestream_fitting.reading.options import Options, split_condition
from phasestream_fitting.reading.table import Table, listed
from phasestream_fitting.reading.text.encoding import Text
from phasestream_fitting.reading.text.pattern import pattern_table
from phasestream_fitting.trace import TraceError

_DECLARATION = re.compile(rb"^vector +(\d+) +(.*?)(?: +(E?TV))? *$", re.M)


def is_vector_file(start: bytes) -> bool:
    return bool(re.match(rb"\s*version \d+\s+run ", start))


def vector_table(text: Text, options: Options) -> Table:
    origin = text.source.name
    declared = [
        found
        for block in text.blocks()
        if b"vector" in block
        for found in _DECLARATION.findall(block)
    ]
    if not declared:
        raise TraceError(f"{origin} holds results of OMNeT++, but no vectors; name a .vec file")
    has_events = any(columns == b"ETV" for _, _, columns in declared)
    event = r"(?:(?P<event>\d+)\s+)?" if has_events else ""  # each vector may lack it
    pattern = rf"^(?P<vector>\d+)\s+{event}(?P<time>\S+)\s+(?P<value>\S+)\s*$"
    table = pattern_table(text, pattern, options)
    time = table.names.index("time")
    table = dataclasses.replace(
        table, form="OMNeT++ vectors", units={time: "s"}, usual=(time, time + 1)
    )
    conditions = [split_condition(condition)[0] for condition in options.where]
    if len(declared) > 1 and 0 not in table.find([*conditions, *options.group_by]):
        shown = [f"{number.decode()} ({name.decode()!r})" for number, name, _ in declared]
        raise TraceError(
            f"{origin} holds the vectors {listed(shown, 12)}; choose one with --where "
            f"vector={declared[0][0].decode()}, or pass --group-by vector"
        )
    return table
