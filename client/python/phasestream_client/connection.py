"""How to reach a server: its address, the credentials, and how long to keep trying."""

import math
import os
import random
import re
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import grpc
from grpc import StatusCode

from phasestream_client.errors import ClientError, EndOfStreamError, RefusedError, UnavailableError

File: TypeAlias = str | os.PathLike[str]

_PASSING = {
    StatusCode.UNAVAILABLE,
    StatusCode.RESOURCE_EXHAUSTED,
    # How a broken connection can look, above all through a proxy.
    StatusCode.CANCELLED,
    StatusCode.DEADLINE_EXCEEDED,
    StatusCode.INTERNAL,
    StatusCode.UNKNOWN,
}
_NO_SOURCE = "the request has no source"  # how an old server sees a key with settings
_JITTER = random.SystemRandom()  # the `random` module's own state belongs to the simulation


@dataclass(frozen=True)
class Connection:
    address: str
    tls: tuple[bytes | None, bytes | None, bytes | None] | None = field(repr=False)  # CA, key, cert
    metadata: tuple[tuple[str, str], ...] = field(repr=False)
    connect_timeout: float
    retry_timeout: float

    def credentials(self) -> grpc.ChannelCredentials | None:
        return grpc.ssl_channel_credentials(*self.tls) if self.tls else None

    def options(self) -> list[tuple[str, int | str]]:
        local = self.address.startswith(("127.", "localhost:", "[::1]:", "unix:"))
        return [
            ("grpc.keepalive_time_ms", 20_000),
            ("grpc.keepalive_timeout_ms", 10_000),
            ("grpc.http2.ping_timeout_ms", 10_000),
            ("grpc.http2.max_pings_without_data", 0),
            ("grpc.initial_reconnect_backoff_ms", 100),
            ("grpc.max_reconnect_backoff_ms", 1000),
            # In spite of its name, this is how long one attempt to connect may take.
            ("grpc.min_reconnect_backoff_ms", int(1000 * min(max(self.connect_timeout, 1), 20))),
            ("grpc.dns_min_time_between_resolutions_ms", 1000),
            ("grpc.lb_policy_name", "round_robin"),  # over the replicas behind one DNS name
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.enable_http_proxy", int(not local)),
            ("grpc.max_receive_message_length", 64 * 2**20),  # a model may have many labels
        ]


def _variable(name: str) -> str | None:
    return os.environ.get(f"PHASESTREAM_{name.upper()}") or None


def _read(path: File | None, name: str, marker: bytes = b"") -> bytes | None:
    path = path or _variable(name)
    if path is None:
        return None
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise ClientError(f"cannot read {path}: {error.strerror}") from None
    if marker not in content:
        raise ClientError(f"{path} holds no PEM {marker.decode().lower()}")
    return content


def _seconds(value: float | None, name: str, default: float) -> float:
    given = value if value is not None else _variable(name) or default
    try:
        if float(given) > 0:
            return float(given)
    except (TypeError, ValueError):
        pass
    raise ClientError(f"{name} must be a number of seconds above 0, not {given!r}")


def configure(
    address: str | None,
    tls: bool | None,
    ca_file: File | None,
    cert_file: File | None,
    key_file: File | None,
    token_file: File | None,
    connect_timeout: float | None,
    retry_timeout: float | None,
) -> Connection:
    """What is None comes from its PHASESTREAM_* variable, or else has its default."""
    address = address or _variable("server") or "127.0.0.1:50051"
    if not re.fullmatch(r"unix:.+|(dns://[^/]*/)?[^/\s]+:\d{1,5}", address):
        raise ClientError(f"'{address}' is not a server's address: write HOST:PORT or unix:PATH")
    files = (
        _read(ca_file, "ca_file", b"CERTIFICATE"),
        _read(key_file, "key_file", b"PRIVATE KEY"),
        _read(cert_file, "cert_file", b"CERTIFICATE"),
    )
    if (files[1] is None) != (files[2] is None):
        raise ClientError("mutual TLS needs both a certificate file and a key file")
    if tls is None:
        tls = any(files) or (_variable("tls") or "0").lower() not in ("0", "false", "no", "off")
    metadata = []
    if (token := _read(token_file, "token_file")) is not None:
        token = token.removeprefix(b"\xef\xbb\xbf").strip()
        if not re.fullmatch(rb"[!-~]{1,4096}", token):
            raise ClientError("the token file must hold one word of printable ASCII")
        metadata.append(("authorization", f"Bearer {token.decode()}"))
    return Connection(
        address,
        files if tls else None,
        tuple(metadata),
        _seconds(connect_timeout, "connect_timeout", 5.0),
        _seconds(retry_timeout, "retry_timeout", 120.0),
    )


def reason(error: grpc.RpcError) -> str:
    """A failure in one line, without gRPC's account of the addresses that it tried."""
    text = " ".join((error.details() or error.code().name).split())
    return re.sub(r"^.*last error: (\w+: )?((ipv[46]|unix):\S+ )?", "", text)


def _marks_end(error: grpc.RpcError) -> bool:
    metadata: Any = error.trailing_metadata() or ()
    return any(key == "phasestream-end" for key, _ in metadata)


class Attempts:
    """The tries at one reply: backs off between them, and gives up at a deadline."""

    def __init__(self, connection: Connection, answered_before: bool) -> None:
        self._connection, self._answered_before = connection, answered_before
        self._start, self._backoff = time.monotonic(), 0.01

    def timeout(self) -> float | None:
        """The deadline for a call that starts now. A starting server holds it until it is ready."""
        left = self._connection.retry_timeout - (time.monotonic() - self._start)
        return None if left == math.inf else min(max(left, 1.0), 1e6)

    def pause_after(self, error: grpc.RpcError) -> float:
        """Seconds to wait before the next try. Raises if there is to be none."""
        connection, code = self._connection, error.code()
        if code is StatusCode.UNIMPLEMENTED:
            raise RefusedError(
                f"{connection.address} is no phasestream server", code.name
            ) from None
        if code is StatusCode.OUT_OF_RANGE and _marks_end(error):
            raise EndOfStreamError(reason(error)) from None
        if code is StatusCode.INVALID_ARGUMENT and reason(error).startswith(_NO_SOURCE):
            raise RefusedError(
                f"the server at {connection.address} is too old to know the settings load and "
                "start; upgrade it",
                code.name,
            ) from None
        if code not in _PASSING:
            raise RefusedError(reason(error), code.name) from None
        waited = time.monotonic() - self._start
        limit = connection.retry_timeout if self._answered_before else connection.connect_timeout
        if waited < limit:
            self._backoff = min(2 * self._backoff, 1.0)
            return min(self._backoff * _JITTER.uniform(0.5, 1.0), limit - waited)
        if self._answered_before:
            raise UnavailableError(
                f"gave up on {connection.address} after {waited:.3g} s: {reason(error)}"
            ) from None
        raise UnavailableError(
            f"cannot reach {connection.address} ({reason(error)}); check that `phasestream serve` "
            f"listens there, {'with' if connection.tls else 'without'} TLS"
        ) from None
