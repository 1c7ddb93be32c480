"""A position in a stream, as bytes. docs/reproducibility.md gives the layout."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from phasestream.engine import State
from phasestream.errors import CheckpointError

_MAGIC = b"PHSC"
_VERSION = 1
# magic, version, generator, digest, seed, stream, position, count of words, count of reals
_HEADER = struct.Struct("<4sHH32sQQQII")
_CHECKSUM = struct.Struct("<I")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    digest: str
    generator: int
    seed: int
    stream: int
    position: int
    state: State

    def to_bytes(self) -> bytes:
        words, reals = self.state
        key = (self.generator, bytes.fromhex(self.digest), self.seed, self.stream)
        header = _HEADER.pack(_MAGIC, _VERSION, *key, self.position, len(words), len(reals))
        body = header + words.astype("<u8").tobytes() + reals.astype("<f8").tobytes()
        return body + _CHECKSUM.pack(zlib.crc32(body))


def read_checkpoint(data: bytes) -> Checkpoint:
    """Parse untrusted bytes. `Model.resume` checks the state against the model."""
    if len(data) < _HEADER.size + _CHECKSUM.size or data[:4] != _MAGIC:
        raise CheckpointError("these bytes are not a phasestream checkpoint")
    _, version, generator, digest, seed, stream, position, words, reals = _HEADER.unpack_from(data)
    if version != _VERSION:
        raise CheckpointError(
            f"the checkpoint has format version {version}, and this release reads version "
            f"{_VERSION}; upgrade phasestream"
        )
    end = _HEADER.size + 8 * (words + reals)
    if len(data) != end + _CHECKSUM.size:
        raise CheckpointError("the checkpoint is damaged: it has the wrong length")
    if _CHECKSUM.unpack_from(data, end)[0] != zlib.crc32(data[:end]):
        raise CheckpointError("the checkpoint is damaged: its checksum does not match")
    state = State(
        np.frombuffer(data, "<u8", words, _HEADER.size).astype(np.uint64),
        np.frombuffer(data, "<f8", reals, _HEADER.size + 8 * words).astype(np.float64),
    )
    return Checkpoint(digest.hex(), generator, seed, stream, position, state)
