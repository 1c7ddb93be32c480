"""Reads a batch's values where they lie in the reply, which saves protobuf's two copies."""

import numpy as np

from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client.cursor import Floats

LIST_MODELS = "/phasestream.v1.VariateService/ListModels"
GET_MODEL = "/phasestream.v1.VariateService/GetModel"
STREAM_VARIATES = "/phasestream.v1.VariateService/StreamVariates"
# gRPC's health check, whose request is empty. Its stubs would be one more package to install.
CHECK_HEALTH, SERVING = "/grpc.health.v1.Health/Check", b"\x08\x01"
_BATCH, _POSITION, _COLUMNS, _VALUES = b"\x0a", b"\x08", b"\x10", b"\x1a"  # the fields' tags


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The number at `at`, and where it ends."""
    number = shift = 0
    for end, byte in enumerate(data[at : at + 10], at + 1):
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            return number, end
    return 0, len(data)


def read_batch(reply: bytes) -> tuple[pb.Batch, Floats]:
    """The batch in a StreamVariatesResponse, and its values. Other layouts go to protobuf whole."""
    length, start = _varint(reply, 1)
    if reply.startswith(_BATCH) and start + length == len(reply):
        at = start
        while reply.startswith((_POSITION, _COLUMNS), at):
            _, at = _varint(reply, at + 1)
        size, first = _varint(reply, at + 1)
        if reply.startswith(_VALUES, at) and size % 8 == 0 and first + size <= len(reply):
            batch = pb.Batch.FromString(reply[start:at] + reply[first + size :])
            if not batch.values:
                return batch, np.frombuffer(reply, "<f8", size // 8, first)
    batch = pb.StreamVariatesResponse.FromString(reply).batch
    return batch, np.array(batch.values, np.float64)
