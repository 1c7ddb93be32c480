"""Parquet files, of which only the columns in use are unpacked."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from phasestream_fitting.reading.formats.arrays import as_cells
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.source import Source, check_bytes, check_rows
from phasestream_fitting.reading.table import (
    HEAD_ROWS,
    Cells,
    Table,
    damage_reported,
    tidy_names,
)
from phasestream_fitting.trace import TraceError


def parquet_table(source: Source, options: Options) -> Table:
    origin = source.name
    with damage_reported(origin, "Parquet"):
        file = pq.ParquetFile(pa.PythonFile(source.file, "r"))
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        check_rows(origin, file.metadata.num_rows, options)
        check_bytes(origin, sum(group.total_byte_size for group in groups), options)
        if not file.metadata.num_rows:
            raise TraceError(f"{origin} has no rows of data")
        head = _flat(next(file.iter_batches(HEAD_ROWS)))
    names = head.column_names

    def batches(wanted: Sequence[int]) -> Iterator[pa.Table]:
        size = 0
        for batch in file.iter_batches(columns=[names[i] for i in wanted], use_threads=False):
            size += batch.nbytes  # a dictionary-coded column grows beyond its declared size
            check_bytes(origin, size, options)
            yield _flat(batch)

    def fetch(wanted: Sequence[int]) -> Cells:
        with damage_reported(origin, "Parquet"):
            whole = pa.concat_tables(batches(wanted))
            return Cells({i: as_cells(whole.column(names[i])) for i in wanted})

    return Table(origin, "Parquet", tidy_names(names), [as_cells(c) for c in head.columns], fetch)


def _flat(batch: pa.RecordBatch) -> pa.Table:
    """With the fields of records as columns like "request.size"."""
    table = pa.Table.from_batches([batch])
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table
