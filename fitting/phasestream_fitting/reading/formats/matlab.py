"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from phasestream_fitting.reading.formats.arrays import chosen_variables
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.source import Source, check_bytes, check_rows
from phasestream_fitting.reading.table import Table, damage_reported

Array = np.ndarray[Any, Any]

_COMPRESSED = 15  # the type miCOMPRESSED of a data element


def is_version_4(start: bytes) -> bool:
    """Such a file has no signature, but its first matrix has a recognisable header."""
    for order, machine in (("<", 0), (">", 1000)) if len(start) > 20 else ():
        kind, rows, columns, is_complex, length = struct.unpack_from(order + "5i", start)
        is_named = 1 < length <= 64 and start[20 : 19 + length].decode("latin-1").isidentifier()
        if 0 <= kind - machine <= 52 and min(rows, columns) > 0 and is_complex in (0, 1):
            return is_named
    return False


def _check_unpacked_size(source: Source, options: Options) -> None:
    """A compressed variable starts with its unpacked length, so this unpacks next to nothing."""
    order = "<" if source.start(128)[126:] == b"IM" else ">"
    position, total = 128, 0
    while position + 8 <= source.size:
        source.file.seek(position)
        kind, length = struct.unpack(order + "II", source.file.read(8))
        position += 8 + length
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(source.file.read(min(length, 4096)), 8)
            length = struct.unpack(order + "II", tag)[1]
        total += length
    check_bytes(source.name, total, options)


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The arrays in a variable; those in a struct are called like "trace.gaps"."""
    if not isinstance(value, np.ndarray) or type(value).__name__ == "MatlabOpaque":
        return
    if value.dtype.names:
        for field in value.dtype.names:
            inner = value[field].item() if value.size == 1 else value[field]
            yield from _arrays(f"{name}.{field}", inner)
    elif value.dtype.kind in "biuf":
        yield name, value
    elif value.dtype.kind == "U":
        yield name, np.char.strip(value)
    elif value.dtype.kind == "O" and all(np.size(cell) <= 1 for cell in value.flat):
        cells = [np.asarray(cell).item() if np.size(cell) else None for cell in value.flat]
        yield name, np.array(cells, dtype=object).reshape(value.shape)
    elif value.dtype.kind == "O":
        for i, cell in enumerate(value.flat, 1):
            yield from _arrays(f"{name}{{{i}}}", cell)


def matlab_table(source: Source, options: Options) -> Table:
    import scipy.io

    with damage_reported(source.name, "a MATLAB file"):
        if not is_version_4(source.start(128)):
            _check_unpacked_size(source, options)
        source.file.seek(0)
        content = scipy.io.loadmat(source.file)
        named = [(name, value) for name, value in content.items() if not name.startswith("__")]
        variables = dict(pair for name, value in named for pair in _arrays(name, value))
    return chosen_variables(source.name, "a MATLAB file", variables, options)


def hdf5_table(source: Source, options: Options) -> Table:
    import h5py

    is_matlab = source.start(6) == b"MATLAB"
    form = "a MATLAB file" if is_matlab else "an HDF5 file"
    datasets: dict[str, Any] = {}

    def visit(path: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not path.startswith("#") and item.shape:
            is_own = not item.external and not item.is_virtual  # others name further files
            is_numeric = item.dtype.kind in "biuf" or item.dtype.names
            is_text = item.attrs.get("MATLAB_class") == b"char"
            is_object = "MATLAB_object_decode" in item.attrs or "MATLAB_empty" in item.attrs
            if is_own and is_numeric and not is_text and not is_object:
                datasets[path.replace("/", ".")] = item

    with damage_reported(source.name, form), h5py.File(source.file, "r") as file:
        file.visititems(visit)
        check_bytes(source.name, sum(item.nbytes for item in datasets.values()), options)
        check_rows(source.name, max((max(d.shape) for d in datasets.values()), default=0), options)
        # MATLAB stores a matrix column by column.
        variables = {name: item[()].T if is_matlab else item[()] for name, item in datasets.items()}
    return chosen_variables(source.name, form, variables, options)
