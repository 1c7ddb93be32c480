"""A trace's bytes: opened, unpacked and held to the size limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pyarrow as pa

from phasestream_fitting.reading.options import Options
from phasestream_fitting.trace import TraceError

_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
    "compress": rb"\x1f\x9d",
    "zip": rb"PK\x03\x04",
}
_DEEPEST = 4  # layers of compression
_IN_MEMORY = 32 * 2**20  # what unpacks to more goes to a temporary file
_LONGEST_LINE = 64 * 2**20
_STEP = 2**20


@dataclass(frozen=True)
class Source:
    name: str  # as messages call it
    file: IO[bytes]  # unpacked and seekable
    size: int
    packings: tuple[str, ...]  # from the outside in

    def start(self, size: int) -> bytes:
        self.file.seek(0)
        return self.file.read(size)


def check_bytes(name: str, size: int, options: Options) -> None:
    limit = options.max_bytes
    if size > limit:
        power = min((limit.bit_length() - 1) // 10, 4)
        shown = f"{limit / 1024**power:.4g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"
        raise TraceError(
            f"{name} is too large: its content exceeds the limit of {shown}; "
            "use a part of it, or raise --max-bytes"
        )


def check_rows(name: str, rows: int, options: Options) -> None:
    if rows > options.max_rows:
        raise TraceError(
            f"{name} is too large: it exceeds the limit of {options.max_rows:,} rows; "
            "use a part of it, or raise --max-rows"
        )


def check_line(name: str, length: int) -> None:
    if length > _LONGEST_LINE:
        raise TraceError(
            f"{name} is too large: a line exceeds the limit of 64 MiB; write one event a line"
        )


def count_lines(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, dtype=np.uint8) == ord("\n")))


class _Sink(io.RawIOBase):
    """Passes bytes on to a file, and stops as soon as they exceed a limit."""

    def __init__(self, file: IO[bytes], name: str, options: Options) -> None:
        self.file, self.origin, self.options = file, name, options
        self.size = self.lines = self.unbroken = 0
        self.is_text = True

    def write(self, data: Any) -> int:
        block = bytes(data)
        self.size += len(block)
        check_bytes(self.origin, self.size, self.options)
        self.is_text = self.is_text and (b"\0" not in block or block == bytes(len(block)))
        if self.is_text:
            self.unbroken = 0 if b"\n" in block or b"\r" in block else self.unbroken + len(block)
            check_line(self.origin, self.unbroken)
            self.lines += count_lines(block)
            check_rows(self.origin, self.lines // 2 - 1000, self.options)  # some are not rows
        return self.file.write(block)


@contextmanager
def opened(path: str, options: Options) -> Iterator[Source]:
    """The content of the file at `path`, or of standard input for "-"."""
    name = "standard input" if path == "-" else path
    if path != "-" and os.path.isdir(path):
        raise TraceError(f"{name} is a folder; name the files in it")
    with ExitStack() as stack:

        def copied(origin: IO[bytes], packing: str) -> IO[bytes]:
            copy = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))
            _unpack(origin, packing, _Sink(copy, name, options))
            return copy

        file: IO[bytes] = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        if path == "-" or not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            file = copied(file, "")
        packings: list[str] = []
        while True:
            size = file.seek(0, os.SEEK_END)
            check_bytes(name, size, options)
            packing = _packing(file, name, options)
            if not packing:
                break
            if len(packings) == _DEEPEST:
                raise TraceError(f"{name} is compressed more than {_DEEPEST} times; unpack it")
            packings.append(packing)
            file = copied(file, packing)
        if not size:
            raise TraceError(f"{name} is empty")
        yield Source(name, file, size, tuple(packings))


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    hidden = re.compile(r"^__MACOSX/|(^|/)\.DS_Store$|/$")
    return [member for member in archive.infolist() if not hidden.search(member.filename)]


def _packing(file: IO[bytes], name: str, options: Options) -> str:
    file.seek(0)
    start = file.read(16)
    packing = next((packing for packing, magic in _MAGIC.items() if re.match(magic, start)), "")
    if packing == "zip":
        try:
            members = _members(zipfile.ZipFile(file))
        except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
            raise TraceError(f"{name} is a damaged or cut-off zip file ({error})") from None
        check_bytes(name, sum(member.file_size for member in members), options)
        if len(members) != 1 or members[0].filename.endswith(".npy"):
            packing = ""  # workbooks and .npz files are formats of their own
    file.seek(0)
    return packing


def _unpack(file: IO[bytes], packing: str, sink: _Sink) -> None:
    try:
        if packing == "compress":
            import ncompress

            ncompress.decompress(file, sink)
        else:
            shutil.copyfileobj(_reader(file, packing), sink, _STEP)
    except TraceError:
        raise
    except (
        EOFError,
        OSError,
        RuntimeError,
        ValueError,
        lzma.LZMAError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        if getattr(error, "errno", None):  # the machine's trouble, such as a full disk
            raise
        raise TraceError(
            f"{sink.origin} is a damaged or cut-off {packing} file ({error})"
        ) from None


def _reader(file: IO[bytes], packing: str) -> Any:
    match packing:
        case "gzip":
            return gzip.GzipFile(fileobj=file, mode="rb")
        case "bzip2":
            return bz2.BZ2File(file)
        case "xz":
            return lzma.LZMAFile(file)
        case "zstd" | "lz4":
            return pa.CompressedInputStream(pa.PythonFile(file, "r"), packing)
        case "zip":
            archive = zipfile.ZipFile(file)
            return archive.open(_members(archive)[0])
    return file
