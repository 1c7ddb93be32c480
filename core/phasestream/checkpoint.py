"""A position in a stream, as bytes. docs/reproducibility.md gives the layout."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from phasestream.engine import State
from phasestream.errors import CheckpointError

_MAGIC = b"PHSC"
# magic, version, generator, digest, seed, stream, position, count of words, count of reals
_HEADER = struct.Struct("<4sHH32sQQQII")
# Version 2 goes on with load and start. Only a stream with such settings has it, so a reader of
# version 1 alone refuses exactly those checkpoints that it would misread.
_SETTINGS = struct.Struct("<dd")
_DEFAULT_START = -1.0
_CHECKSUM = struct.Struct("<I")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    digest: str
    generator: int
    seed: int
    stream: int
    position: int
    state: State
    load: float = 1.0
    start: float | None = None

    def to_bytes(self) -> bytes:
        words, reals = self.state
        key = (self.generator, bytes.fromhex(self.digest), self.seed, self.stream)
        version = 1 if self.load == 1 and self.start is None else 2
        header = _HEADER.pack(_MAGIC, version, *key, self.position, len(words), len(reals))
        if version == 2:
            header += _SETTINGS.pack(
                self.load, _DEFAULT_START if self.start is None else self.start
            )
        body = header + words.astype("<u8").tobytes() + reals.astype("<f8").tobytes()
        return body + _CHECKSUM.pack(zlib.crc32(body))


def read_checkpoint(data: bytes) -> Checkpoint:
    """Parse untrusted bytes. `Model.resume` checks the state against the model."""
    if len(data) < _HEADER.size + _CHECKSUM.size or data[:4] != _MAGIC:
        raise CheckpointError("these bytes are not a phasestream checkpoint")
    _, version, generator, digest, seed, stream, position, words, reals = _HEADER.unpack_from(data)
    if version not in (1, 2):
        raise CheckpointError(
            f"the checkpoint has format version {version}, and this release reads versions "
            "1 and 2; upgrade phasestream"
        )
    first = _HEADER.size + (version == 2) * _SETTINGS.size
    end = first + 8 * (words + reals)
    if len(data) != end + _CHECKSUM.size:
        raise CheckpointError("the checkpoint is damaged: it has the wrong length")
    if _CHECKSUM.unpack_from(data, end)[0] != zlib.crc32(data[:end]):
        raise CheckpointError("the checkpoint is damaged: its checksum does not match")
    state = State(
        np.frombuffer(data, "<u8", words, first).astype(np.uint64),
        np.frombuffer(data, "<f8", reals, first + 8 * words).astype(np.float64),
    )
    load, start = _SETTINGS.unpack_from(data, _HEADER.size) if version == 2 else (1.0, None)
    settings = load, None if start == _DEFAULT_START else start
    return Checkpoint(digest.hex(), generator, seed, stream, position, state, *settings)
