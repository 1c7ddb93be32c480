"""The asyncio client. Its methods are those of the blocking one, awaited."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

import grpc
import numpy as np

from phasestream.v1 import variate_service_pb2 as pb
from phasestream.v1.variate_service_pb2_grpc import VariateServiceStub
from phasestream_client import checkpoints
from phasestream_client.connection import Attempts, Connection, File, configure
from phasestream_client.cursor import Cursor, Floats, Scale, count, first_place
from phasestream_client.errors import ClientError
from phasestream_client.info import ModelInfo, from_message
from phasestream_client.requests import Calls, model_request, resume_request, resumed
from phasestream_client.wire import STREAM_VARIATES

if TYPE_CHECKING:
    from phasestream.v1.variate_service_pb2_grpc import VariateServiceAsyncStub

Reply = TypeVar("Reply")
Call: TypeAlias = "grpc.aio.UnaryStreamCall[bytes, bytes]"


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
        self._connection = connection
        self._answered = self._closed = False
        self._opened: tuple[grpc.aio.Channel, VariateServiceAsyncStub] | None = None

    async def models(self) -> list[ModelInfo]:
        reply = await self._call(lambda stub: stub.ListModels, pb.ListModelsRequest())
        return [from_message(model) for model in reply.models]

    async def model(self, name: str) -> ModelInfo:
        reply = await self._call(lambda stub: stub.GetModel, model_request(name))
        return from_message(reply.model)

    async def open(
        self,
        model: str,
        *,
        seed: int,
        stream: int = 0,
        position: int = 0,
        generator: int = 0,
        scale: Scale | None = None,
    ) -> "AsyncStream":
        info = await self.model(model)
        place = first_place(info, seed, stream, position, generator, scale)
        return await self._started(Cursor(info, place))

    async def resume(
        self, checkpoint: bytes, *, model: str | None = None, scale: Scale | None = None
    ) -> "AsyncStream":
        saved = checkpoints.decode(checkpoint)
        reply = await self._call(lambda stub: stub.GetModel, resume_request(saved, model))
        return await self._started(resumed(saved, reply, scale))

    async def close(self) -> None:
        self._closed = True
        if self._opened:
            await self._opened[0].close(None)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def _started(self, cursor: Cursor) -> "AsyncStream":
        stream = AsyncStream(self, cursor)
        await stream._fetch(1)
        return stream

    def _channel(self) -> "tuple[grpc.aio.Channel, VariateServiceAsyncStub]":
        if self._closed:
            raise ClientError("the client is closed")
        if self._opened is None:
            address, options = self._connection.address, self._connection.options()
            if credentials := self._connection.credentials():
                channel = grpc.aio.secure_channel(address, credentials, options)
            else:
                channel = grpc.aio.insecure_channel(address, options)
            self._opened = channel, VariateServiceStub(channel)
        return self._opened

    async def _call(
        self,
        method: "Callable[[VariateServiceAsyncStub], grpc.aio.UnaryUnaryMultiCallable[Any, Reply]]",
        request: object,
    ) -> Reply:
        attempts, metadata = Attempts(self._connection, self._answered), self._connection.metadata
        while True:
            try:
                call = method(self._channel()[1])
                reply = await call(request, timeout=attempts.timeout(), metadata=metadata)
                self._answered = True
                return reply
            except grpc.RpcError as error:
                await asyncio.sleep(attempts.pause_after(error))


async def _next_reply(call: Call) -> bytes:
    try:
        reply = await call.read()
    except asyncio.CancelledError:
        task = asyncio.current_task()
        if task and task.cancelling():
            raise
        raise ClientError("the stream or its client is closed") from None  # only the call was
    return reply if isinstance(reply, bytes) else b""


class AsyncStream:
    """Rows in order. Tasks that share a stream take turns, and a cancelled read takes no rows."""

    def __init__(self, client: AsyncClient, cursor: Cursor) -> None:
        self._client, self._cursor, self._calls = client, cursor, Calls(cursor)
        self._call: Call | None = None  # runs ahead of the reader
        self._turn = asyncio.Lock()
        self._settled = cursor.block, cursor.position  # as it stood after the last whole read
        self._closed = False

    @property
    def model(self) -> ModelInfo:
        return self._cursor.model

    @property
    def position(self) -> int:
        return self._settled[1]

    async def take(self, rows: int) -> Floats:
        out = rest = np.empty((count(rows, "rows"), len(self.model.columns)))
        async with self._turn:
            self._check_open()
            cursor = self._cursor
            try:
                while len(rest := cursor.read_into(rest)):
                    await self._fetch(len(rest))
            except BaseException:
                cursor.block, cursor.position = self._settled
                raise
            self._settled = cursor.block, cursor.position
        return out

    async def next_row(self) -> tuple[float, ...]:
        return tuple((await self.take(1))[0].tolist())

    def checkpoint(self) -> bytes:
        settled = Cursor(self.model, self._cursor.origin)
        settled.block = self._settled[0]
        return checkpoints.encode(settled.place(self.position))

    def close(self) -> None:
        self._closed = True
        self._drop_call()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> tuple[float, ...]:
        return await self.next_row()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._closed:
            raise ClientError("the stream is closed")

    def _drop_call(self) -> None:
        if self._call:
            self._call.cancel()
        self._call = None

    def _start(self, wanted: int, attempts: Attempts) -> Call:
        self._check_open()
        method: Any = self._client._channel()[0].unary_stream(STREAM_VARIATES)
        call: Call = method(
            self._calls.request(self._cursor.block.end, wanted),
            timeout=attempts.timeout(),
            metadata=self._client._connection.metadata,
        )
        self._call = call
        return call

    async def _fetch(self, rows: int) -> None:
        cursor, connection = self._cursor, self._client._connection
        attempts = Attempts(connection, answered_before=True)
        if self._calls.position != cursor.block.end.position:
            self._drop_call()
        while True:
            call = self._call or self._start(cursor.missing(rows), attempts)
            try:
                cursor.append(*self._calls.receive(await _next_reply(call)))
                break
            except grpc.RpcError as error:
                self._drop_call()
                await asyncio.sleep(attempts.pause_after(error))
            except BaseException:
                self._drop_call()
                raise
        if self._calls.finished:
            self._start(0, Attempts(connection, answered_before=True))
            with contextlib.suppress(grpc.RpcError):
                await _next_reply(call)  # its status, so that the call does not count as cancelled
