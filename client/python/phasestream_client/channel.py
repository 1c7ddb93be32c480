"""The blocking client's gRPC channel, and the short-lived threads that drain its calls for rows."""

import atexit
import functools
import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any

import grpc

from phasestream_client.budget import FETCHES_AHEAD, Budget
from phasestream_client.connection import Attempts, Connection
from phasestream_client.cursor import Block, Cursor, Mark
from phasestream_client.errors import ClientError
from phasestream_client.feed import RemoteFeed, Wait
from phasestream_client.fetch import Fetch
from phasestream_client.wire import STREAM_VARIATES

_CHANNELS: weakref.WeakSet["Channel"] = weakref.WeakSet()
# Held to open or close a channel, to start a call, and to change a budget or a queue. It is never
# held while a reply is awaited.
_LOCK = threading.RLock()


@functools.cache
def _keep_grpc_running() -> grpc.Channel:
    """A channel that is never used. gRPC shuts down, in a thread, when its last channel is closed,
    and a child that is forked during that hangs."""
    return grpc.insecure_channel("unix:unused")


def _before_fork() -> None:
    """Close every channel: gRPC cannot prepare for a fork while it serves a call (grpc/grpc#13873).

    To the streams, in parent and child alike, this is one more cut connection.
    """
    _LOCK.acquire()
    for channel in list(_CHANNELS):
        channel.disconnect()


def _after_fork_in_child() -> None:
    for channel in list(_CHANNELS):
        channel.forget_threads()
    _LOCK.release()


@atexit.register
def _before_exit() -> None:
    """A thread that is inside gRPC when the interpreter ends can crash it."""
    for channel in list(_CHANNELS):
        channel.disconnect()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_LOCK.release, after_in_child=_after_fork_in_child
    )


def _spawn(work: Callable[[], None]) -> None:
    threading.Thread(target=work, name="phasestream-fetch", daemon=True).start()


class Channel:
    def __init__(self, connection: Connection) -> None:
        self.connection, self.budget = connection, Budget()
        self.closed = False
        self._opened: grpc.Channel | None = None
        self._queue: deque[Fetch] = deque()
        self._threads_ahead = 0  # they work through the queue
        self._started: dict[Fetch, threading.Event] = {}  # each event tells a reader of news

    def call(self, method: str, request: bytes, timeout: float | None) -> bytes:
        """One try at a unary call."""
        with _LOCK:
            start: Any = self._open().unary_unary(method).future
            call = start(request, timeout=timeout, metadata=self.connection.metadata)
        reply: bytes = call.result()
        return reply

    def queue(self, fetch: Fetch) -> None:
        self._queue.append(fetch)
        if self._threads_ahead < FETCHES_AHEAD:
            _spawn(self._run_queue)
            self._threads_ahead += 1

    def wait(self, fetch: Fetch, timeout: float | None) -> None:
        with _LOCK:
            if self._claim(fetch):
                _spawn(lambda: self._run(fetch, timeout))
            news = self._started.get(fetch)
        while news and not fetch.ready:
            news.wait(1.0)  # Windows would not hear Ctrl-C in an endless wait
            news.clear()

    def disconnect(self) -> None:
        """Returns once no thread of ours is inside gRPC. Readers fetch the missing rows anew."""
        with _LOCK:
            self._queue.clear()
            opened, self._opened = self._opened, None
            if opened:
                opened.close()
            started, deadline = list(self._started), time.monotonic() + 5
            for fetch in started:
                if not fetch.cancel:
                    fetch.drop()  # so that its thread begins no call
            while any(fetch.cancel for fetch in started) and time.monotonic() < deadline:
                time.sleep(0.001)

    def forget_threads(self) -> None:
        self._threads_ahead = 0
        self._started.clear()

    def _open(self) -> grpc.Channel:
        if self.closed:
            raise ClientError("the client is closed")
        if self._opened is None:
            address, options = self.connection.address, self.connection.options()
            if credentials := self.connection.credentials():
                self._opened = grpc.secure_channel(address, credentials, options)
            else:
                self._opened = grpc.insecure_channel(address, options)
            _CHANNELS.add(self)
            _keep_grpc_running()
        return self._opened

    def _claim(self, fetch: Fetch) -> bool:
        if fetch.started or fetch.dropped:
            return False
        fetch.started, self._started[fetch] = True, threading.Event()
        return True

    def _run_queue(self) -> None:
        while True:
            with _LOCK:
                if not self._queue:
                    self._threads_ahead -= 1
                    return
                if not self._claim(fetch := self._queue.popleft()):
                    continue
            self._run(fetch, Attempts(self.connection, answered_before=True).timeout())

    def _run(self, fetch: Fetch, timeout: float | None) -> None:
        news = self._started[fetch]
        try:
            with _LOCK:
                if fetch.dropped:
                    return
                start: Any = self._open().unary_stream(STREAM_VARIATES)
                call = start(fetch.request, timeout=timeout, metadata=self.connection.metadata)
                fetch.cancel = call.cancel
            if not fetch.dropped:
                for reply in call:
                    fetch.receive(reply)
                    news.set()
        except Exception as error:
            fetch.error = error.with_traceback(None)
        finally:
            if fetch.cancel:
                fetch.cancel()
            fetch.ended, fetch.cancel = True, None
            del self._started[fetch]
            news.set()


class BlockingFeed:
    def __init__(self, channel: Channel, cursor: Cursor) -> None:
        self._channel, self._feed = channel, RemoteFeed(channel, cursor)

    def read(self, mark: Mark, wanted: int) -> Block:
        steps = self._feed.steps(mark, wanted)
        try:
            while True:
                with _LOCK:
                    step = next(steps)
                if isinstance(step, Block):
                    return step
                if isinstance(step, Wait):
                    self._channel.wait(*step)
                else:
                    time.sleep(step)
        finally:
            steps.close()

    def close(self) -> None:
        self._feed.close()
