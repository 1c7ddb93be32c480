"""Binds the service to gRPC: parses requests, and turns every outcome into a status."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any

import grpc
from google.protobuf.message import DecodeError, Message
from grpc import StatusCode

from phasestream.errors import PhasestreamError
from phasestream.v1 import variate_service_pb2 as pb
from phasestream_server.errors import Refusal
from phasestream_server.logs import log
from phasestream_server.metrics import Metrics
from phasestream_server.service import Context, Service

SERVICE_NAME = pb.DESCRIPTOR.services_by_name["VariateService"].full_name

Method = Callable[[Any, Context], Awaitable[Message | bytes | None]]


def _outcome(name: str, error: Exception) -> tuple[StatusCode, str]:
    if isinstance(error, Refusal):
        return error.code, str(error)
    if isinstance(error, PhasestreamError):
        return StatusCode.INVALID_ARGUMENT, str(error)
    if isinstance(error, DecodeError):
        return StatusCode.INVALID_ARGUMENT, f"these bytes are not a {name}Request"
    if isinstance(error, grpc.aio.BaseError):  # a write found that the client had gone
        return StatusCode.CANCELLED, "the connection was lost"
    log(logging.ERROR, "call failed", exc_info=True, method=name)
    return StatusCode.INTERNAL, "the server failed; its log has the cause"


def variate_handlers(
    service: Service, ready: asyncio.Event, metrics: Metrics
) -> grpc.GenericRpcHandler:
    def bind(name: str, method: Method) -> Callable[[bytes, Context], Awaitable[bytes | None]]:
        parse = getattr(pb, f"{name}Request").FromString

        async def handle(request: bytes, context: Context) -> bytes | None:
            code, start = StatusCode.CANCELLED, time.perf_counter()
            try:
                await ready.wait()  # a client that was started with the server need not poll
                service.check_running()
                reply = await method(parse(request), context)
                code = StatusCode.OK
                if reply is not None:
                    metrics.call_seconds.labels(name).observe(time.perf_counter() - start)
                return reply.SerializeToString() if isinstance(reply, Message) else reply
            except Exception as error:
                code, reason = _outcome(name, error)
                metadata = error.metadata if isinstance(error, Refusal) else ()
                log(logging.DEBUG, "call refused", method=name, code=code.name, reason=reason)
            finally:
                metrics.calls.labels(name, code.name).inc()
            with contextlib.suppress(grpc.aio.InternalError):  # there is no one left to tell
                await context.abort(code, reason, metadata)
            return None

        return handle

    unary: dict[str, Method] = {
        "ListModels": service.list_models,
        "GetModel": service.get_model,
        "CreateSession": service.create_session,
        "GetSession": service.get_session,
        "Draw": service.draw,
        "DeleteSession": service.delete_session,
    }
    handlers: dict[str, grpc.RpcMethodHandler[Any, Any]] = {
        name: grpc.unary_unary_rpc_method_handler(bind(name, method))
        for name, method in unary.items()
    }
    handlers["StreamVariates"] = grpc.unary_stream_rpc_method_handler(
        bind("StreamVariates", service.stream_variates)
    )
    return grpc.method_handlers_generic_handler(SERVICE_NAME, handlers)
