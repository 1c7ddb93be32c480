"""Runs samplers off the event loop.

Work is done on a copy of its sampler, so a cancelled call leaves no cursor half moved.
"""

import asyncio
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from grpc import StatusCode

from phasestream.sampler import Sampler
from phasestream_server.errors import Refusal
from phasestream_server.folder import Entry
from phasestream_server.wire import batch_reply

LAST_POSITION = 2**64 - 1
_INLINE_SECONDS = 50e-6  # less than it costs to hand work to a thread
_SEEK_STEP_SECONDS = 0.01  # a cancelled seek stops within this time


class Drawn(NamedTuple):
    reply: bytes
    before: Sampler
    after: Sampler


def _draw(sampler: Sampler, rows: int) -> Drawn:
    after = sampler.copy()
    values = after.take(rows)
    return Drawn(batch_reply(sampler.position, values, after.checkpoint()), sampler, after)


def seek_origin(known: Sequence[Sampler], position: int, max_rows: int) -> Sampler:
    """The nearest sampler at or before `position`: one of `known`, or else one at row 0."""
    behind = [sampler for sampler in known if sampler.position <= position]
    origin = max(behind, key=lambda sampler: sampler.position, default=None)
    first = origin.position if origin else 0
    if position - first > max_rows:
        raise Refusal(
            StatusCode.OUT_OF_RANGE,
            f"row {position} is {position - first} rows on from row {first}, and this server "
            f"seeks at most {max_rows} (--max-seek-rows); continue from a nearer checkpoint",
        )
    key = known[0]
    return origin or key.model.sampler(key.seed, key.stream, generator=key.generator)


def check_room(position: int, rows: int) -> None:
    if position + rows > LAST_POSITION:
        raise Refusal(StatusCode.OUT_OF_RANGE, "a stream ends after 2^64 - 1 rows")


class Lane:
    """One thread, which samples its batches in the order in which they were ordered."""

    def __init__(self) -> None:
        self.thread = ThreadPoolExecutor(1, "phasestream-stream")
        self.backlog = 0


class Workers:
    """Draws, streams and seeks have their own threads, so that none queues behind another."""

    def __init__(self, threads: int) -> None:
        self._draws = ThreadPoolExecutor(threads, "phasestream-draw")
        self._seeks = ThreadPoolExecutor(threads, "phasestream-seek")
        self.lanes = [Lane() for _ in range(threads)]
        # Streams take turns. If all could finish a batch at once, a Draw would wait on the event
        # loop behind every one of them.
        self.turns = asyncio.Semaphore(2 * threads)

    def close(self) -> None:
        for pool in (self._draws, self._seeks, *(lane.thread for lane in self.lanes)):
            pool.shutdown(wait=False, cancel_futures=True)

    async def draw(self, entry: Entry, sampler: Sampler, rows: int) -> Drawn:
        if rows * entry.row_seconds < _INLINE_SECONDS:
            return _draw(sampler, rows)
        return await asyncio.get_running_loop().run_in_executor(self._draws, _draw, sampler, rows)

    async def seek(self, entry: Entry, origin: Sampler, position: int) -> Sampler:
        if origin.position == position:
            return origin
        sampler, step = origin.copy(), int(_SEEK_STEP_SECONDS / entry.row_seconds) + 1
        while rows := min(step, position - sampler.position):
            await asyncio.get_running_loop().run_in_executor(self._seeks, sampler.skip, rows)
        return sampler


class Batches:
    """One stream's batches. The next can be ordered before the last is done, and its thread then
    goes from one to the other without waiting for the event loop."""

    def __init__(self, workers: Workers, entry: Entry, sampler: Sampler) -> None:
        self._workers, self._entry, self._sampler = workers, entry, sampler
        self._lane = workers.lanes[0]
        self._unfinished = 0  # while there are any, only the lane may touch the sampler

    async def order(self, rows: int) -> asyncio.Future[Drawn]:
        loop = asyncio.get_running_loop()
        if not self._unfinished and rows * self._entry.row_seconds < _INLINE_SECONDS:
            batch: asyncio.Future[Drawn] = loop.create_future()
            batch.set_result(self._next(rows))
            return batch
        await self._workers.turns.acquire()
        if not self._unfinished:
            self._lane = min(self._workers.lanes, key=lambda lane: lane.backlog)
        self._unfinished += 1
        self._lane.backlog += 1
        batch = loop.run_in_executor(self._lane.thread, self._next, rows)
        batch.add_done_callback(self._finish)
        return batch

    def _next(self, rows: int) -> Drawn:
        drawn = _draw(self._sampler, rows)
        self._sampler = drawn.after
        return drawn

    def _finish(self, _: object) -> None:
        self._unfinished -= 1
        self._lane.backlog -= 1
        self._workers.turns.release()
