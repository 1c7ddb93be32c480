"""Tables from arrays and data frames, and from the files that NumPy writes."""

import dataclasses
import math
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.source import Source, check_bytes, check_rows
from phasestream_fitting.reading.table import Table, damage_reported, held_table, listed
from phasestream_fitting.reading.text.lines import PADDING
from phasestream_fitting.trace import TraceError, folded

_CHUNK_ROWS = 2**17  # columns are converted a chunk at a time, in little memory
_WIDEST = 1000  # columns


def as_cells(values: Any) -> pa.ChunkedArray:
    """Any column as numbers, dates, durations or trimmed text, in chunks of bounded size."""
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        values = _from_python(values)
    chunks = values.chunks if isinstance(values, pa.ChunkedArray) else [values]
    parts = [c[i : i + _CHUNK_ROWS] for c in chunks for i in range(0, len(c), _CHUNK_ROWS)]
    return pa.chunked_array([_usual_type(part) for part in parts] or [pa.nulls(0)])


def _from_python(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        if values.dtype.kind == "c":
            return pa.nulls(len(values))
        if values.dtype.kind == "f" and values.dtype.itemsize not in (4, 8):
            values = values.astype(np.float64)
        if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] in "YMWDhm":
            values = values.astype(f"{values.dtype.kind}8[s]")
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # objects of several types
        return pa.array([None if v is None else str(v) for v in values], pa.string())


def _usual_type(chunk: pa.Array) -> pa.Array:
    types = pa.types
    if types.is_dictionary(chunk.type):
        chunk = chunk.dictionary_decode()
    kind = chunk.type
    if types.is_date(kind):
        return pc.cast(chunk, pa.timestamp("ms"))
    if types.is_float16(kind):
        return pc.cast(chunk, pa.float64())
    if types.is_integer(kind) or types.is_floating(kind):
        return chunk
    if types.is_timestamp(kind) or types.is_duration(kind):
        return chunk
    try:
        return pc.utf8_trim(pc.cast(chunk, pa.string()), PADDING)
    except pa.ArrowException:  # lists, records and bytes hold nothing to fit
        return pa.nulls(len(chunk), pa.string())


def array_table(origin: str, form: str, array: np.ndarray[Any, Any]) -> Table:
    """A vector is one column; a matrix or a structured array has one row for each event."""
    array = np.asarray(array) if isinstance(array, np.matrix) else array
    if array.dtype.names:
        return named_table(origin, form, {name: array[name].ravel() for name in array.dtype.names})
    if array.dtype.kind == "c":
        raise TraceError(f"{origin} holds complex numbers")
    if array.ndim == 0 or sum(length > 1 for length in array.shape) > 2:
        raise TraceError(f"{origin} has the shape {array.shape}, not that of a vector or matrix")
    if not array.size:
        raise TraceError(f"{origin} has no rows of data")
    array = array.squeeze()
    array = array.reshape(len(array) if array.ndim else 1, -1)
    notes = []
    if array.shape[1] > max(len(array), 64):
        array = array.T
        notes = ["took each row of the wide matrix as a column"]
    if array.shape[1] > _WIDEST:
        raise TraceError(f"{origin} has {array.shape[1]:,} columns; the limit is {_WIDEST:,}")
    columns = [as_cells(array[:, i]) for i in range(array.shape[1])]
    table = held_table(origin, form, [""] * len(columns), columns)
    return dataclasses.replace(table, notes=notes)


def named_table(origin: str, form: str, columns: Mapping[Any, Any]) -> Table:
    if any(isinstance(c, str) or not hasattr(c, "__len__") for c in columns.values()):
        raise TraceError(f"{origin}: each column must be a sequence of values")
    lengths = {str(name): len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        shown = listed([f"{name} has {length:,}" for name, length in lengths.items()])
        raise TraceError(f"{origin}: the columns differ in length: {shown}")
    return held_table(origin, form, list(columns), [as_cells(c) for c in columns.values()])


def data_table(data: Any, names: Sequence[str] | None) -> Table:
    """The table of an array, a list, a mapping of columns, or a pandas, Polars or Arrow frame."""
    origin = "the data"
    if hasattr(data, "iloc"):
        table = _pandas_table(origin, data.to_frame() if data.ndim == 1 else data)
    elif isinstance(data, Mapping):
        table = named_table(origin, "columns", data)
    elif hasattr(data, "__arrow_c_stream__") or isinstance(data, pa.Array):
        stream = data if isinstance(data, pa.Array) else pa.chunked_array(data)
        if pa.types.is_struct(stream.type):
            titles, parts = [field.name for field in stream.type], stream.flatten()
        else:
            titles, parts = [getattr(data, "name", "")], [stream]
        table = held_table(origin, "a data frame", titles, [as_cells(part) for part in parts])
    else:
        table = _sequence_table(origin, data)
    if names is None:
        return table
    if isinstance(names, str) or len(names) != len(table.names):
        raise TraceError(f"names must list one name for each of the {len(table.names)} columns")
    return dataclasses.replace(table, names=[str(name) for name in names])


def _pandas_table(origin: str, frame: Any) -> Table:
    names, columns = list(frame.columns), [frame.iloc[:, i] for i in range(frame.shape[1])]
    index = frame.index
    for level, name in enumerate(index.names):  # last, so that the columns keep their numbers
        values = index.get_level_values(level)
        if (name is not None or values.dtype.kind in "mM") and name not in names:
            names.append("index" if name is None else name)
            columns.append(values)
    if names[: frame.shape[1]] == list(range(frame.shape[1])):
        names[: frame.shape[1]] = [""] * frame.shape[1]
    return held_table(origin, "a data frame", names, [as_cells(column) for column in columns])


def _sequence_table(origin: str, data: Any) -> Table:
    if not hasattr(data, "__len__") and hasattr(data, "__iter__"):
        data = list(data)
    if isinstance(data, list | tuple) and data and isinstance(data[0], Mapping):
        keys = dict.fromkeys(key for row in data for key in row)
        return named_table(origin, "records", {key: [row.get(key) for row in data] for key in keys})
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise TraceError(f"{origin} has rows of different lengths") from None
    is_mixed = isinstance(data, list | tuple) and array.ndim == 2 and array.dtype.kind == "f"
    if is_mixed and (np.abs(array) > 2**53).any():  # floats would round stamps in nanoseconds
        array = np.array(data, dtype=object)
    return array_table(origin, "an array", array)


def chosen_variables(
    origin: str, form: str, variables: Mapping[str, np.ndarray[Any, Any]], options: Options
) -> Table:
    """The table in a file of named arrays: its only matrix, or its vectors of one length."""
    arrays = {name: array for name, array in variables.items() if array.size > 1}
    if options.sheet:
        wanted = folded(options.sheet)
        arrays = {
            name: array
            for name, array in arrays.items()
            if wanted in (folded(name), folded(name.rpartition(".")[0]))
        }
        arrays = {options.sheet: arrays[options.sheet]} if options.sheet in arrays else arrays
    vectors = {
        n: a.ravel() for n, a in arrays.items() if a.size == max(a.shape) and not a.dtype.names
    }
    short = {name.rpartition(".")[2]: vector for name, vector in vectors.items()}
    vectors = short if len(short) == len(vectors) else vectors
    mentioned = {folded(reference) for reference in options.references}
    lengths = {len(vector) for name, vector in vectors.items() if folded(name) in mentioned}
    if len(lengths) == 1:
        vectors = arrays = {name: v for name, v in vectors.items() if len(v) in lengths}
    if len(vectors) == len(arrays) and len({len(vector) for vector in vectors.values()}) == 1:
        return named_table(origin, form, vectors)
    if len(arrays) == 1:
        name, array = arrays.popitem()
        return array_table(origin, f"{form}, variable {name}", array)
    shapes = [f"{n} ({' by '.join(map(str, a.shape))})" for n, a in variables.items() if a.size > 1]
    if not shapes:
        raise TraceError(f"{origin} holds no vector or matrix; save tables and objects as arrays")
    absent = f"no array {options.sheet!r}, but " if options.sheet and not arrays else ""
    raise TraceError(f"{origin} holds {absent}{listed(shapes, 20)}; choose one with --variable")


def _load(file: Any, origin: str, options: Options) -> np.ndarray[Any, Any]:
    layout = np.lib.format
    is_old = layout.read_magic(file) == (1, 0)
    shape, _, dtype = (layout.read_array_header_1_0 if is_old else layout.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise TraceError(f"{origin} holds pickled objects, which could run code; save numbers")
    check_bytes(origin, math.prod(shape) * dtype.itemsize, options)
    check_rows(origin, max(shape, default=0), options)
    file.seek(0)
    return layout.read_array(file, allow_pickle=False)


def npy_table(source: Source, options: Options) -> Table:
    with damage_reported(source.name, "a NumPy array"):
        source.file.seek(0)
        array = _load(source.file, source.name, options)
    if source.file.read(1):
        raise TraceError(f"{source.name} has more after its first array; save one array in a file")
    return array_table(source.name, "a NumPy array", array)


def npz_table(source: Source, options: Options) -> Table:
    with damage_reported(source.name, "NumPy arrays"):
        archive = zipfile.ZipFile(source.file)
        variables = {
            name.removesuffix(".npy"): _load(archive.open(name), source.name, options)
            for name in archive.namelist()
        }
    return chosen_variables(source.name, "NumPy arrays", variables, options)
