"""A server's life: listen, load the models, serve, drain."""

import asyncio
import contextlib
import logging
import os
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from pathlib import Path

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import start_http_server

from phasestream_server.addresses import Address, bind, free_address
from phasestream_server.catalogue import Catalogue
from phasestream_server.errors import StartError
from phasestream_server.folder import Folder
from phasestream_server.handlers import SERVICE_NAME, variate_handlers
from phasestream_server.logs import log
from phasestream_server.metrics import Metrics
from phasestream_server.security import TokenCheck, read_token, tls_credentials
from phasestream_server.service import Service
from phasestream_server.settings import Settings
from phasestream_server.workers import Workers

_GRACE_SECONDS = 1.0  # for calls to finish; then those with stalled readers are cut
_OPTIONS = [
    ("grpc.so_reuseport", 0),  # or two servers would share a port: grpc/grpc#17298
    ("grpc.max_receive_message_length", 2**20),
    # Pings find clients that vanished, which frees their streams.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),  # recent releases of gRPC go by this one
    ("grpc.http2.max_pings_without_data", 0),
    # Clients ping every 20 s, which the defaults would punish.
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
    # By default, a burst of over 1,000 new calls is cancelled in part.
    ("grpc.server.max_pending_requests", 20_000),
    ("grpc.server.max_pending_requests_hard_limit", 30_000),
]


def _models_folder(path: Path | None) -> Path:
    if path is None:
        from phasestream.bundled import FOLDER

        return FOLDER
    if path.is_file():
        raise StartError(f"{path} is a file; give the folder that holds the model files")
    os.listdir(path)  # raises if it is missing or closed to us
    return path


class Server:
    """Make it inside a running event loop."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._metrics = metrics = Metrics()
        self._folder = Folder(
            _models_folder(settings.models_dir), settings.model_limits, settings.max_batch_bytes
        )
        self._catalogue = Catalogue(self._folder, settings.session_idle_seconds)
        self._workers = Workers(settings.workers)
        self._service = Service(settings, self._catalogue, self._workers, metrics)
        self._health = health.aio.HealthServicer()
        self._open_for_calls = asyncio.Event()
        metrics.streams.set_function(lambda: self._service.streams.open)
        metrics.seeks.set_function(lambda: self._service.seeks.running)
        metrics.sessions.set_function(lambda: len(self._service.sessions))
        metrics.models.set_function(lambda: len(self._catalogue))
        metrics.broken_files.set_function(lambda: self._folder.broken_files)

    @property
    def loading(self) -> bool:
        """Whether a thread is loading a model, which cannot be interrupted."""
        return self._catalogue.loading

    async def run(self, stop: asyncio.Event, on_ready: Callable[[str], object]) -> None:
        """Serve until `stop` is set. `on_ready` gets the address once calls are answered."""
        await self._set_health(health_pb2.HealthCheckResponse.NOT_SERVING)
        earlier_tasks = asyncio.all_tasks()
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(self._catalogue.close)
            stack.callback(self._workers.close)
            address = await stack.enter_async_context(self._listening())
            serving = asyncio.create_task(self._serve(address, on_ready))
            stopped = asyncio.create_task(stop.wait())
            stack.callback(serving.cancel)
            stack.callback(stopped.cancel)
            await asyncio.wait([serving, stopped], return_when=asyncio.FIRST_COMPLETED)
            if serving.done():
                serving.result()
            log(logging.INFO, "draining", streams=self._service.streams.open)
            await self._health.enter_graceful_shutdown()
            await asyncio.sleep(self._settings.shutdown_delay_seconds)
            self._service.stopping = True
            self._open_for_calls.set()
        # gRPC's stop can return before the calls that it cut have ended. Closing the loop on them
        # would print tracebacks.
        if ending := asyncio.all_tasks() - earlier_tasks:
            await asyncio.wait(ending, timeout=1)
        log(logging.INFO, "stopped")

    async def _set_health(self, status: int) -> None:
        for name in ("", SERVICE_NAME):
            await self._health.set(name, status)

    async def _serve(self, address: Address, on_ready: Callable[[str], object]) -> None:
        await self._catalogue.open()
        if not self._catalogue:
            log(logging.WARNING, "no models yet", folder=self._folder.path)
        self._open_for_calls.set()
        await self._set_health(health_pb2.HealthCheckResponse.SERVING)
        log(logging.INFO, "ready", address=address, models=len(self._catalogue))
        on_ready(str(address))
        await asyncio.gather(self._catalogue.watch(self._settings.reload_seconds), self._expire())

    async def _expire(self) -> None:
        while True:
            await asyncio.sleep(1)
            self._service.sessions.expire()

    @contextlib.asynccontextmanager
    async def _listening(self) -> AsyncIterator[Address]:
        settings = self._settings
        credentials = tls_credentials(settings.tls_cert, settings.tls_key, settings.tls_client_ca)
        token = read_token(settings.token_file) if settings.token_file else None
        server = grpc.aio.server(
            handlers=[variate_handlers(self._service, self._open_for_calls, self._metrics)],
            interceptors=[TokenCheck(token, self._metrics)] if token else None,
            options=_OPTIONS,
        )
        names = [SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, server)
        async with contextlib.AsyncExitStack() as stack:
            address = await self._start(stack, server, settings.listen, credentials)
            others = {}
            if settings.health_listen:
                plain = grpc.aio.server(options=_OPTIONS)
                others["health"] = await self._start(stack, plain, settings.health_listen, None)
            if settings.metrics_listen:
                others["metrics"] = self._start_metrics(stack, settings.metrics_listen)
            log(logging.INFO, "starting", exc_info=False, address=address, **others)
            lacks = [] if credentials else ["TLS (--tls-cert)"]
            if not (token or settings.tls_client_ca):
                lacks.append("authentication (--token-file or --tls-client-ca)")
            if lacks and not address.local:
                log(logging.WARNING, f"listening beyond loopback without {' or '.join(lacks)}")
            yield address

    async def _start(
        self,
        stack: contextlib.AsyncExitStack,
        server: grpc.aio.Server,
        listen: str,
        credentials: grpc.ServerCredentials | None,
    ) -> Address:
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        address = bind(server, free_address(listen), credentials)
        await server.start()
        stack.push_async_callback(server.stop, _GRACE_SECONDS)
        return address

    def _start_metrics(self, stack: contextlib.AsyncExitStack, listen: str) -> Address:
        address = free_address(listen)
        if address.port is None:
            raise StartError("--metrics-listen takes HOST:PORT, not a Unix socket")
        http, _ = start_http_server(address.port, address.host.strip("[]"), self._metrics.registry)
        stack.callback(http.server_close)
        stack.push_async_callback(asyncio.to_thread, http.shutdown)
        return Address(address.host, http.server_port, address.local)


@contextlib.contextmanager
def background(models_dir: str | os.PathLike[str] | None = None) -> Iterator[str]:
    """Serve a folder, or the bundled examples, from a thread. Gives a free loopback address."""
    folder = None if models_dir is None else Path(models_dir)
    with serving_in_thread(Settings(models_dir=folder, listen="127.0.0.1:0")) as address:
        yield address


@contextlib.contextmanager
def serving_in_thread(settings: Settings) -> Iterator[str]:
    address: Future[str] = Future()
    loop, stop = asyncio.new_event_loop(), asyncio.Event()

    async def serve() -> None:
        try:
            await Server(settings).run(stop, address.set_result)
        except Exception as error:
            if address.done():
                raise
            address.set_exception(error)

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(serve())

    thread = threading.Thread(target=run, name="phasestream-server", daemon=True)
    thread.start()
    try:
        yield address.result()
    finally:
        with contextlib.suppress(RuntimeError):  # the loop is closed if the start failed
            loop.call_soon_threadsafe(stop.set)
        thread.join()
