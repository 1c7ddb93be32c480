"""Seeded, resumable streams of variates, from a phasestream server or a model in this process."""

from phasestream_client.aio import AsyncClient, AsyncStream, connect_async
from phasestream_client.client import Client, connect
from phasestream_client.errors import ClientError, EndOfStreamError, RefusedError, UnavailableError
from phasestream_client.info import ClockInfo, ColumnInfo, ModelInfo
from phasestream_client.local import open_local, resume_local
from phasestream_client.stream import Stream

__all__ = [
    "AsyncClient",
    "AsyncStream",
    "Client",
    "ClientError",
    "ClockInfo",
    "ColumnInfo",
    "EndOfStreamError",
    "ModelInfo",
    "RefusedError",
    "Stream",
    "UnavailableError",
    "connect",
    "connect_async",
    "open_local",
    "resume_local",
]
