"""The asyncio client's gRPC channel, and the tasks that drain its calls for rows."""

import asyncio
import contextlib
from collections import deque
from typing import Any

import grpc

from phasestream_client.budget import FETCHES_AHEAD, Budget
from phasestream_client.connection import Attempts, Connection
from phasestream_client.cursor import Block, Cursor, Mark
from phasestream_client.errors import ClientError
from phasestream_client.feed import RemoteFeed, Wait
from phasestream_client.fetch import Fetch
from phasestream_client.wire import STREAM_VARIATES


class AsyncChannel:
    def __init__(self, connection: Connection) -> None:
        self.connection, self.budget = connection, Budget()
        self._closed = False
        self._opened: grpc.aio.Channel | None = None
        self._queue: deque[Fetch] = deque()
        self._ahead: set[Fetch] = set()
        # Each event tells a reader of news.
        self._started: dict[Fetch, tuple[asyncio.Task[None], asyncio.Event]] = {}

    async def call(self, method: str, request: bytes, timeout: float | None) -> bytes:
        """One try at a unary call."""
        start: Any = self._open().unary_unary(method)
        reply: bytes = await start(request, timeout=timeout, metadata=self.connection.metadata)
        return reply

    def queue(self, fetch: Fetch) -> None:
        self._queue.append(fetch)
        self._run_queue()

    async def wait(self, fetch: Fetch, timeout: float | None) -> None:
        self._start(fetch, timeout)
        while not fetch.ready:
            news = self._started[fetch][1]
            await news.wait()
            news.clear()

    async def close(self) -> None:
        self._closed = True
        self._queue.clear()
        if self._opened:
            await self._opened.close(None)
        if self._started:
            await asyncio.wait([task for task, _ in self._started.values()])

    def _open(self) -> grpc.aio.Channel:
        if self._closed:
            raise ClientError("the client is closed")
        if self._opened is None:
            address, options = self.connection.address, self.connection.options()
            if credentials := self.connection.credentials():
                self._opened = grpc.aio.secure_channel(address, credentials, options)
            else:
                self._opened = grpc.aio.insecure_channel(address, options)
        return self._opened

    def _run_queue(self) -> None:
        while self._queue and len(self._ahead) < FETCHES_AHEAD:
            fetch = self._queue.popleft()
            if self._start(fetch, Attempts(self.connection, answered_before=True).timeout()):
                self._ahead.add(fetch)

    def _start(self, fetch: Fetch, timeout: float | None) -> bool:
        if fetch.started or fetch.dropped:
            return False
        loop, news = asyncio.get_running_loop(), asyncio.Event()
        task = loop.create_task(self._run(fetch, timeout, news))

        def cancel() -> None:
            with contextlib.suppress(RuntimeError):  # the loop is closed
                loop.call_soon_threadsafe(task.cancel)

        def end(_: object) -> None:
            if task.cancelled() and not fetch.dropped:  # the client or the loop is closing
                self._queue.clear()
                fetch.drop()
            fetch.ended, fetch.cancel = True, None
            del self._started[fetch]
            self._ahead.discard(fetch)
            news.set()
            self._run_queue()

        task.add_done_callback(end)
        fetch.started, fetch.cancel, self._started[fetch] = True, cancel, (task, news)
        return True

    async def _run(self, fetch: Fetch, timeout: float | None, news: asyncio.Event) -> None:
        call = None
        try:
            start: Any = self._open().unary_stream(STREAM_VARIATES)
            call = start(fetch.request, timeout=timeout, metadata=self.connection.metadata)
            while isinstance(reply := await call.read(), bytes):
                fetch.receive(reply)
                news.set()
        except Exception as error:
            fetch.error = error.with_traceback(None)
        finally:
            if call:
                call.cancel()


class AsyncFeed:
    def __init__(self, channel: AsyncChannel, cursor: Cursor) -> None:
        self._channel, self._feed = channel, RemoteFeed(channel, cursor)

    async def read(self, mark: Mark, wanted: int) -> Block:
        with contextlib.closing(self._feed.steps(mark, wanted)) as steps:
            while not isinstance(step := next(steps), Block):
                await (self._channel.wait(*step) if isinstance(step, Wait) else asyncio.sleep(step))
        return step

    def close(self) -> None:
        self._feed.close()
