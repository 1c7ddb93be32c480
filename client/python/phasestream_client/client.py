"""The blocking client."""

import contextlib
import functools
import os
import threading
import time
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, TypeVar

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from phasestream.v1 import variate_service_pb2 as pb
from phasestream.v1.variate_service_pb2_grpc import VariateServiceStub
from phasestream_client import checkpoints
from phasestream_client.connection import Attempts, Connection, File, configure, reason
from phasestream_client.cursor import Cursor, Floats, Mark, Scale, first_place
from phasestream_client.errors import ClientError, UnavailableError
from phasestream_client.info import ModelInfo, from_message
from phasestream_client.requests import Calls, model_request, resume_request, resumed
from phasestream_client.stream import Stream, started
from phasestream_client.wire import STREAM_VARIATES

if TYPE_CHECKING:
    from grpc import _CallIterator

Reply = TypeVar("Reply")

_CLIENTS: weakref.WeakSet["Client"] = weakref.WeakSet()
_CHANNELS = threading.RLock()  # held to open or close a channel, or to start a call on one


@functools.cache
def _keep_grpc_running() -> grpc.Channel:
    """A channel that is never used. gRPC shuts down, in a thread, when its last channel is closed,
    and a child that is forked during that hangs."""
    return grpc.insecure_channel("unix:unused")


def _before_fork() -> None:
    """Close every channel: gRPC cannot prepare for a fork while it serves a call (grpc/grpc#13873).

    To the streams, in parent and child alike, this is one more cut connection.
    """
    _CHANNELS.acquire()
    for client in list(_CLIENTS):
        client._disconnect()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_CHANNELS.release, after_in_child=_CHANNELS.release
    )


def connect(
    address: str | None = None,
    *,
    tls: bool | None = None,
    ca_file: File | None = None,
    cert_file: File | None = None,
    key_file: File | None = None,
    token_file: File | None = None,
    connect_timeout: float | None = None,
    retry_timeout: float | None = None,
) -> "Client":
    """A client for the server at `HOST:PORT` or `unix:PATH`. Its first call makes the connection.

    An argument that is left out comes from its variable: PHASESTREAM_SERVER for the address,
    PHASESTREAM_CA_FILE for `ca_file`, and so on. Any of the three PEM files turns TLS on. The
    first call fails after `connect_timeout` seconds (5) with no server; later ones after
    `retry_timeout` seconds (120) with no progress.
    """
    files = ca_file, cert_file, key_file, token_file
    return Client(configure(address, tls, *files, connect_timeout, retry_timeout))


class Client:
    """One connection, which any number of streams and threads share. Get one from `connect`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._answered = self._closed = False
        self._opened: tuple[grpc.Channel, VariateServiceStub] | None = None

    def models(self) -> list[ModelInfo]:
        """The models that are served, without their labels."""
        reply = self._call(lambda stub: stub.ListModels, pb.ListModelsRequest())
        return [from_message(model) for model in reply.models]

    def model(self, name: str) -> ModelInfo:
        return from_message(self._call(lambda stub: stub.GetModel, model_request(name)).model)

    def open(
        self,
        model: str,
        *,
        seed: int,
        stream: int = 0,
        position: int = 0,
        generator: int = 0,
        scale: Scale | None = None,
    ) -> Stream:
        """A stream at row `position`. `scale` maps columns to the factors that multiply them."""
        info = self.model(model)
        return started(self, info, first_place(info, seed, stream, position, generator, scale))

    def resume(
        self, checkpoint: bytes, *, model: str | None = None, scale: Scale | None = None
    ) -> Stream:
        """The stream that a checkpoint continues. Its model's name and its scale may be changed."""
        saved = checkpoints.decode(checkpoint)
        reply = self._call(lambda stub: stub.GetModel, resume_request(saved, model))
        cursor = resumed(saved, reply, scale)
        return started(self, cursor.model, cursor.origin)

    def check_health(self, *, wait: float = 0.0) -> None:
        """Raise UnavailableError unless the server is ready, or gets so within `wait` seconds."""
        connection, deadline = self._connection, time.monotonic() + wait
        timeout = min(connection.connect_timeout, 1e6)
        while True:
            with _CHANNELS:
                stub: Any = health_pb2_grpc.HealthStub(self._channel()[0])
                call = stub.Check.future(health_pb2.HealthCheckRequest(), timeout=timeout)
            try:
                reply = call.result()
                if reply.status == reply.SERVING:
                    return
                problem = "it is starting or stopping"
            except grpc.RpcError as error:
                problem = reason(error)
            if time.monotonic() >= deadline:
                raise UnavailableError(f"{connection.address} is not ready: {problem}")
            time.sleep(0.05)

    def close(self) -> None:
        """Close the connection. Its streams can fetch no more."""
        self._closed = True
        self._disconnect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[type["Client"], tuple[Connection]]:
        return Client, (self._connection,)

    def _disconnect(self) -> None:
        with _CHANNELS:
            opened, self._opened = self._opened, None
            if opened:
                opened[0].close()

    def _channel(self) -> tuple[grpc.Channel, VariateServiceStub]:
        """The caller holds _CHANNELS until it has started its call."""
        if self._closed:
            raise ClientError("the client is closed")
        if self._opened is None:
            address, options = self._connection.address, self._connection.options()
            if credentials := self._connection.credentials():
                channel = grpc.secure_channel(address, credentials, options)
            else:
                channel = grpc.insecure_channel(address, options)
            self._opened = channel, VariateServiceStub(channel)
            _CLIENTS.add(self)
            _keep_grpc_running()
        return self._opened

    def _call(
        self,
        method: "Callable[[VariateServiceStub], grpc.UnaryUnaryMultiCallable[Any, Reply]]",
        request: object,
    ) -> Reply:
        attempts, metadata = Attempts(self._connection, self._answered), self._connection.metadata
        while True:
            with _CHANNELS:
                start = method(self._channel()[1]).future
                call = start(request, timeout=attempts.timeout(), metadata=metadata)
            try:
                reply = call.result()
                self._answered = True
                return reply
            except grpc.RpcError as error:
                time.sleep(attempts.pause_after(error))

    def _feed(self, cursor: Cursor) -> "_RemoteFeed":
        return _RemoteFeed(self, Calls(cursor))


class _RemoteFeed:
    """Keeps one call ahead of the reader. gRPC buffers it, so no thread of ours is needed."""

    def __init__(self, client: Client, calls: Calls) -> None:
        self._client, self._calls = client, calls
        self._call: _CallIterator[bytes] | None = None

    def _start(self, mark: Mark, wanted: int, attempts: Attempts) -> "_CallIterator[bytes]":
        with _CHANNELS:
            method: Any = self._client._channel()[0].unary_stream(STREAM_VARIATES)
            call: _CallIterator[bytes] = method(
                self._calls.request(mark, wanted),
                timeout=attempts.timeout(),
                metadata=self._client._connection.metadata,
            )
        return call

    def read(self, mark: Mark, wanted: int) -> tuple[Floats, bytes]:
        connection = self._client._connection
        attempts = Attempts(connection, answered_before=True)
        if self._calls.position != mark.position:
            self.close()
        while True:
            # Until the batch is counted, an interruption must leave no half-read call behind.
            call, self._call = self._call or self._start(mark, wanted, attempts), None
            try:
                rows, state = self._calls.receive(next(call, b""))
                break
            except grpc.RpcError as error:
                time.sleep(attempts.pause_after(error))
            except BaseException:
                call.cancel()
                raise
        if self._calls.finished:
            after = Mark(self._calls.position, state)
            following = self._start(after, 0, Attempts(connection, answered_before=True))
            with contextlib.suppress(grpc.RpcError):
                next(call, None)  # its status, so that the call does not count as cancelled
            call = following
        self._call = call
        return rows, state

    def close(self) -> None:
        call, self._call = self._call, None
        if call:
            call.cancel()
