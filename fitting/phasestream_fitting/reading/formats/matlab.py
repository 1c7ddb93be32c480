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

_MATRIX, _COMPRESSED = 14, 15  # types of data elements
_TYPES = {*range(1, 8), 9, *range(12, 19)}
_PLAIN_CLASSES = range(4, 16)  # of matrices that hold characters or numbers
_SPARSE = 5


def is_version_4(start: bytes) -> bool:
    """Such a file has no signature, but its first matrix has a recognisable header."""
    for order, machine in (("<", 0), (">", 1000)) if len(start) > 20 else ():
        kind, rows, columns, is_complex, length = struct.unpack_from(order + "5i", start)
        is_named = 1 < length <= 64 and start[20 : 19 + length].decode("latin-1").isidentifier()
        if 0 <= kind - machine <= 52 and min(rows, columns) > 0 and is_complex in (0, 1):
            return is_named
    return False


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and content of each data element."""
    while len(data) >= 8:
        kind, length = struct.unpack_from(order + "II", data)
        start, end = 8, 8 + (length if kind == _COMPRESSED else (length + 7) // 8 * 8)
        if kind >> 16:  # up to four bytes share the tag
            kind, length, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        if kind not in _TYPES or start + length > min(end, len(data)):
            raise ValueError("it is damaged or cut off")
        yield kind, data[start : start + length]
        data = data[end:]


def _check_matrix(content: memoryview, order: str) -> None:
    parts = list(_elements(content, order))
    if not parts:
        return
    flags = struct.unpack_from(order + "I", parts[0][1])[0]
    if flags & 0xFF in _PLAIN_CLASSES:
        # Flags, at least two dimensions, a name, indices if sparse, values, and imaginary parts.
        needed = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & 0x800)
        is_nested = any(kind in (_MATRIX, _COMPRESSED) for kind, _ in parts)
        if len(parts) < needed or len(parts[0][1]) != 8 or len(parts[1][1]) < 8 or is_nested:
            raise ValueError("it is damaged")
    for kind, part in parts:
        if kind == _MATRIX:
            _check_matrix(part, order)


def _check_version_5(source: Source, options: Options) -> None:
    """SciPy's reader unpacks without a limit, and crashes on an element of an unknown type."""
    data = memoryview(source.start(source.size))
    order, total = "<" if bytes(data[126:128]) == b"IM" else ">", 0
    for kind, content in _elements(data[128:], order):
        if kind == _COMPRESSED:
            length = struct.unpack(
                order + "II", zlib.decompressobj().decompress(content[:4096], 8)
            )[1]
            check_bytes(source.name, total + length, options)
            unpacked = zlib.decompressobj().decompress(content, length + 16)
            content = next(_elements(memoryview(unpacked), order))[1]
        total += len(content)
        _check_matrix(content, order)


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
            _check_version_5(source, options)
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
