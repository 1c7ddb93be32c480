"""The marginals that every kind in a search shares: each column's own, unless one is named."""

from typing import NamedTuple

from phasestream.gaussian.column import Column
from phasestream_fitting.column_options import own_or_named_columns
from phasestream_fitting.marginals.categories import with_ordered_categories
from phasestream_fitting.marginals.families import ColumnFit
from phasestream_fitting.plans import Part
from phasestream_fitting.trace import Trace


class OwnColumns(NamedTuple):
    trace: Trace  # with its labels counted in the order of `columns`
    columns: list[Column]
    named: list[ColumnFit]


def own_columns(part: Part) -> OwnColumns:
    trace = with_ordered_categories(part.trace)
    return OwnColumns(trace, *own_or_named_columns(trace, part.options, part.progress))
