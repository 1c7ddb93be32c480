"""The blocking client."""

import time
from typing import Self

import grpc

from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client import checkpoints
from phasestream_client.channel import BlockingFeed, Channel
from phasestream_client.connection import Attempts, Connection, File, configure, reason
from phasestream_client.cursor import Cursor, Scale, first_place
from phasestream_client.errors import UnavailableError
from phasestream_client.info import ModelInfo, from_message
from phasestream_client.requests import model_request, resume_request, resumed
from phasestream_client.stream import Stream, started
from phasestream_client.wire import CHECK_HEALTH, GET_MODEL, LIST_MODELS, SERVING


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
        self._channel = Channel(connection)
        self._answered = False

    def models(self) -> list[ModelInfo]:
        """The models that are served, without their labels."""
        reply = pb.ListModelsResponse.FromString(self._call(LIST_MODELS, b""))
        return [from_message(model) for model in reply.models]

    def model(self, name: str) -> ModelInfo:
        """The model that is served under this name."""
        return from_message(self._get_model(model_request(name)).model)

    def open(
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
    ) -> Stream:
        """A stream at row `position`.

        `scale` maps the names of columns to factors that multiply them. `load` multiplies the
        arrival rate, and leaves a day its length. `start` is the time on the model's clock at which
        the stream begins: text such as "Mon 08:00", or a number in the unit of the gaps.
        """
        info = self.model(model)
        place = first_place(info, seed, stream, position, generator, scale, load, start)
        return started(self, info, place)

    def resume(
        self, checkpoint: bytes, *, model: str | None = None, scale: Scale | None = None
    ) -> Stream:
        """The stream that a checkpoint continues. Its model's name and its scale may be changed."""
        saved = checkpoints.decode(checkpoint)
        cursor = resumed(saved, self._get_model(resume_request(saved, model)), scale)
        return started(self, cursor.model, cursor.origin)

    def check_health(self, *, wait: float = 0.0) -> None:
        """Raise UnavailableError unless the server is ready, or gets so within `wait` seconds."""
        connection, deadline = self._channel.connection, time.monotonic() + wait
        while True:
            try:
                timeout = min(connection.connect_timeout, 1e6)
                if self._channel.call(CHECK_HEALTH, b"", timeout).startswith(SERVING):
                    return
                problem = "it is starting or stopping"
            except grpc.RpcError as error:
                problem = reason(error)
            if time.monotonic() >= deadline:
                raise UnavailableError(f"{connection.address} is not ready: {problem}")
            time.sleep(0.05)

    def close(self) -> None:
        """Close the connection. Its streams can fetch no more."""
        self._channel.closed = True
        self._channel.disconnect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[type["Client"], tuple[Connection]]:
        return Client, (self._channel.connection,)

    def _get_model(self, request: pb.GetModelRequest) -> pb.GetModelResponse:
        return pb.GetModelResponse.FromString(self._call(GET_MODEL, request.SerializeToString()))

    def _call(self, method: str, request: bytes) -> bytes:
        attempts = Attempts(self._channel.connection, self._answered)
        while True:
            try:
                reply = self._channel.call(method, request, attempts.timeout())
                self._answered = True
                return reply
            except grpc.RpcError as error:
                time.sleep(attempts.pause_after(error))

    def _feed(self, cursor: Cursor) -> BlockingFeed:
        return BlockingFeed(self._channel, cursor)
