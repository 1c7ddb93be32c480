"""TLS, mutual TLS and the bearer token."""

import hmac
import re
import ssl
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import grpc

from phasestream_server.errors import StartError
from phasestream_server.metrics import Metrics

_HEALTH = "/grpc.health.v1.Health/"


def tls_credentials(
    cert: Path | None, key: Path | None, client_ca: Path | None
) -> grpc.ServerCredentials | None:
    if not (cert or key or client_ca):
        return None
    if not (cert and key):
        raise StartError("TLS needs both --tls-cert and --tls-key")
    pair = key.read_bytes(), cert.read_bytes()
    authorities = client_ca.read_bytes() if client_ca else None
    # gRPC would report a bad file only as a failure to bind.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(cert, key, password="")
    except ssl.SSLError:
        raise StartError(f"{cert} and {key} are not a PEM certificate and its plain key") from None
    try:
        if client_ca:
            context.load_verify_locations(client_ca)
    except ssl.SSLError:
        raise StartError(f"{client_ca} holds no PEM certificate") from None
    return grpc.ssl_server_credentials([pair], authorities, require_client_auth=bool(client_ca))


def read_token(path: Path) -> bytes:
    token = path.read_bytes().removeprefix(b"\xef\xbb\xbf").strip()
    if not re.fullmatch(rb"[!-~]{1,4096}", token):
        raise StartError(f"{path} must hold one token of printable ASCII, with no spaces")
    return token


class TokenCheck(grpc.aio.ServerInterceptor):
    """Lets a call through if it carries the token or asks about health."""

    def __init__(self, token: bytes, metrics: Metrics) -> None:
        self._token = token

        async def refuse(requests: object, context: "grpc.aio.ServicerContext[Any, Any]") -> None:
            metrics.calls.labels("any", "UNAUTHENTICATED").inc()
            await context.abort(
                grpc.StatusCode.UNAUTHENTICATED,
                "the server's token is missing or wrong; give it in --token-file or "
                "PHASESTREAM_TOKEN_FILE",
            )

        # A handler that streams both ways fits a call of any kind, and reads none of it.
        self._refuse: grpc.RpcMethodHandler[Any, Any] = grpc.stream_stream_rpc_method_handler(
            refuse
        )

    def _accepts(self, value: str | bytes) -> bool:
        scheme, _, token = (value.encode() if isinstance(value, str) else value).partition(b" ")
        return scheme.lower() == b"bearer" and hmac.compare_digest(token, self._token)

    async def intercept_service(
        self,
        continuation: "Callable[[grpc.HandlerCallDetails], Awaitable[Any]]",
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        metadata = handler_call_details.invocation_metadata or ()
        if handler_call_details.method.startswith(_HEALTH) or any(
            name == "authorization" and self._accepts(value) for name, value in metadata
        ):
            return await continuation(handler_call_details)
        return self._refuse
