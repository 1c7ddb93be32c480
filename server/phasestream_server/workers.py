"""Shares the sampling threads among calls, by time.

Work comes in pieces of some milliseconds. A call has at most one thread, and there are more threads
than cores, so one call never holds up another, even if its cost was misjudged. When calls outnumber
the threads, each gets an equal share of the time: a cheap piece goes before a dear one.
"""

import asyncio
import contextlib
import heapq
import itertools
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeAlias, TypeVar

Result = TypeVar("Result")
Thread: TypeAlias = ThreadPoolExecutor  # of one thread, which keeps its pieces in order

_INLINE_SECONDS = 50e-6  # less than it costs to hand work to a thread
_LEAST_SECONDS = 200e-6  # what a piece costs the event loop


class Workers:
    """The threads, and the calls that wait for one. Lives on the event loop.

    Few pieces can end at once, so a reply never queues on the loop behind a thousand others.
    """

    def __init__(self, cores: int) -> None:
        self._threads = [ThreadPoolExecutor(1, "phasestream-sampler") for _ in range(2 * cores)]
        self._idle = list(self._threads)
        # A heap, by the virtual time at which each piece would end if all calls ran side by side.
        self.waiting: list[tuple[float, int, asyncio.Future[Thread]]] = []
        self._virtual_time = 0.0
        self._arrivals = itertools.count()

    def close(self) -> None:
        for thread in self._threads:
            thread.shutdown(wait=False, cancel_futures=True)

    async def acquire(self, seconds: float) -> Thread:
        if self._idle:
            return self._idle.pop()
        turn: asyncio.Future[Thread] = asyncio.get_running_loop().create_future()
        end = self._virtual_time + max(seconds, _LEAST_SECONDS)
        heapq.heappush(self.waiting, (end, next(self._arrivals), turn))
        try:
            return await turn
        except asyncio.CancelledError:
            if turn.done() and not turn.cancelled():
                self.release(turn.result())
            raise

    def release(self, thread: Thread) -> None:
        while self.waiting:
            self._virtual_time, _, turn = heapq.heappop(self.waiting)
            if not turn.cancelled():
                turn.set_result(thread)
                return
        self._idle.append(thread)


class Lane:
    """Runs one call's pieces in order. The next can be ordered before the last is done. Unless
    other calls are waiting, the thread then goes from one to the other without the event loop."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._thread: Thread | None = None
        self._unfinished = 0
        self._emptied: asyncio.Future[None] | None = None

    async def order(self, work: Callable[[], Result], seconds: float) -> asyncio.Future[Result]:
        """Queue `work`, which is expected to take so many seconds."""
        loop = asyncio.get_running_loop()
        if self._thread and self._workers.waiting:
            self._emptied = loop.create_future()
            await self._emptied
        if not self._thread and seconds < _INLINE_SECONDS:
            done: asyncio.Future[Result] = loop.create_future()
            done.set_result(work())
            return done
        self._thread = self._thread or await self._workers.acquire(seconds)
        self._unfinished += 1
        piece = self._thread.submit(work)
        result = asyncio.wrap_future(piece)

        def finish(_: Future[Result]) -> None:  # a cancelled call keeps its thread until here
            with contextlib.suppress(RuntimeError):  # the loop is closed
                loop.call_soon_threadsafe(self._finish)

        piece.add_done_callback(finish)
        return result

    async def run(self, work: Callable[[], Result], seconds: float) -> Result:
        return await (await self.order(work, seconds))

    def _finish(self) -> None:
        self._unfinished -= 1
        if self._thread and not self._unfinished:
            self._workers.release(self._thread)
            self._thread = None
            if self._emptied and not self._emptied.done():
                self._emptied.set_result(None)
