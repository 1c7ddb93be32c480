"""Writes a reply's bytes directly: protobuf's Python API costs more a value than sampling does.

`StreamVariatesResponse` and `DrawResponse` both hold one `Batch`, as field 1.
"""

from phasestream.arrays import Floats
from phasestream.v1 import variate_service_pb2 as pb


def _field_header(number: int, length: int) -> bytes:
    """The tag and the length of a length-delimited field."""
    header = bytearray([number << 3 | 2])
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return bytes(header)


def batch_reply(position: int, rows: Floats, checkpoint: bytes) -> bytes:
    head = pb.Batch(position=position, columns=rows.shape[1]).SerializeToString()
    head += _field_header(pb.Batch.VALUES_FIELD_NUMBER, rows.nbytes)
    tail = _field_header(pb.Batch.CHECKPOINT_FIELD_NUMBER, len(checkpoint)) + checkpoint
    length = len(head) + rows.nbytes + len(tail)
    return b"".join([_field_header(1, length), head, rows.astype("<f8", copy=False).data, tail])
