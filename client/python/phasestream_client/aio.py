"""The asyncio client. Its methods are those of the blocking one, awaited."""

import asyncio
import contextlib
from typing import Self

import grpc
import numpy as np

from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client import checkpoints
from phasestream_client.async_channel import AsyncChannel, AsyncFeed
from phasestream_client.connection import Attempts, Connection, File, configure
from phasestream_client.cursor import Cursor, Floats, Scale, count, first_place
from phasestream_client.errors import ClientError, EndOfStreamError
from phasestream_client.info import ModelInfo, from_message
from phasestream_client.requests import model_request, resume_request, resumed
from phasestream_client.wire import GET_MODEL, LIST_MODELS


def connect_async(
    address: str | None = None,
    *,
    tls: bool | None = None,
    ca_file: File | None = None,
    cert_file: File | None = None,
    key_file: File | None = None,
    token_file: File | None = None,
    connect_timeout: float | None = None,
    retry_timeout: float | None = None,
) -> "AsyncClient":
    """As `connect`, for one event loop."""
    files = ca_file, cert_file, key_file, token_file
    return AsyncClient(configure(address, tls, *files, connect_timeout, retry_timeout))


class AsyncClient:
    """One connection, which any number of streams share. Get one from `connect_async`."""

    def __init__(self, connection: Connection) -> None:
        self._channel = AsyncChannel(connection)
        self._answered = False

    async def models(self) -> list[ModelInfo]:
        """As `Client.models`."""
        reply = pb.ListModelsResponse.FromString(await self._call(LIST_MODELS, b""))
        return [from_message(model) for model in reply.models]

    async def model(self, name: str) -> ModelInfo:
        """As `Client.model`."""
        return from_message((await self._get_model(model_request(name))).model)

    async def open(
        self,
        model: str,
        *,
        seed: int,
        stream: int = 0,
        position: int = 0,
        generator: int = 0,
        scale: Scale | None = None,
        load: float = 1.0,
        start: float | str | None = None,
    ) -> "AsyncStream":
        """As `Client.open`."""
        info = await self.model(model)
        place = first_place(info, seed, stream, position, generator, scale, load, start)
        return await self._started(Cursor(info, place))

    async def resume(
        self, checkpoint: bytes, *, model: str | None = None, scale: Scale | None = None
    ) -> "AsyncStream":
        """As `Client.resume`."""
        saved = checkpoints.decode(checkpoint)
        reply = await self._get_model(resume_request(saved, model))
        return await self._started(resumed(saved, reply, scale))

    async def close(self) -> None:
        """Close the connection. Its streams can fetch no more."""
        await self._channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def _started(self, cursor: Cursor) -> "AsyncStream":
        stream = AsyncStream(AsyncFeed(self._channel, cursor), cursor)
        with contextlib.suppress(EndOfStreamError):
            await stream._fetch(1)
        return stream

    async def _get_model(self, request: pb.GetModelRequest) -> pb.GetModelResponse:
        reply = await self._call(GET_MODEL, request.SerializeToString())
        return pb.GetModelResponse.FromString(reply)

    async def _call(self, method: str, request: bytes) -> bytes:
        attempts = Attempts(self._channel.connection, self._answered)
        while True:
            try:
                reply = await self._channel.call(method, request, attempts.timeout())
                self._answered = True
                return reply
            except grpc.RpcError as error:
                await asyncio.sleep(attempts.pause_after(error))


class AsyncStream:
    """Rows in order. Tasks that share a stream take turns, and a cancelled read takes no rows."""

    def __init__(self, feed: AsyncFeed, cursor: Cursor) -> None:
        self._feed, self._cursor = feed, cursor
        self._turn = asyncio.Lock()
        self._settled = cursor.block, cursor.position  # as it stood after the last whole read
        self._closed = False

    @property
    def model(self) -> ModelInfo:
        """The model that the rows come from."""
        return self._cursor.model

    @property
    def position(self) -> int:
        """The number of the next row."""
        return self._settled[1]

    async def take(self, rows: int) -> Floats:
        """As `Stream.take`."""
        out = rest = np.empty((count(rows, "rows"), len(self.model.columns)))
        async with self._turn:
            if self._closed:
                raise ClientError("the stream is closed")
            cursor = self._cursor
            try:
                while len(rest := cursor.read_into(rest)):
                    await self._fetch(len(rest))
            except EndOfStreamError:
                out = out[: len(out) - len(rest)]
            except BaseException:
                cursor.block, cursor.position = self._settled
                raise
            self._settled = cursor.block, cursor.position
        return out

    async def next_row(self) -> tuple[float, ...]:
        """The next row. Raises EndOfStreamError after the last one."""
        if not len(rows := await self.take(1)):
            raise EndOfStreamError.at(self.position)
        return tuple(rows[0].tolist())

    def checkpoint(self) -> bytes:
        """As `Stream.checkpoint`."""
        settled = Cursor(self.model, self._cursor.origin)
        settled.block = self._settled[0]
        return checkpoints.encode(settled.place(self.position))

    def close(self) -> None:
        """Stop fetching. `checkpoint` still works."""
        self._closed = True
        self._feed.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> tuple[float, ...]:
        try:
            return await self.next_row()
        except EndOfStreamError:
            raise StopAsyncIteration from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def _fetch(self, rows: int) -> None:
        cursor = self._cursor
        cursor.append(await self._feed.read(cursor.block.end, cursor.missing(rows)))
