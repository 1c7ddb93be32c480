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


class Workers:
    """Draws, streams and seeks have their own threads, so that none queues behind another."""

    def __init__(self, threads: int) -> None:
        self._draws = ThreadPoolExecutor(threads, "phasestream-draw")
        self._streams = ThreadPoolExecutor(threads, "phasestream-stream")
        self._seeks = ThreadPoolExecutor(threads, "phasestream-seek")
        # Streams take turns. If all could finish a batch at once, a Draw would wait on the event
        # loop behind every one of them.
        self._turns = asyncio.Semaphore(2 * threads)

    def close(self) -> None:
        for pool in (self._draws, self._streams, self._seeks):
            pool.shutdown(wait=False, cancel_futures=True)

    async def draw(self, entry: Entry, sampler: Sampler, rows: int) -> Drawn:
        return await self._run(self._draws, entry, sampler, rows)

    async def stream_batch(self, entry: Entry, sampler: Sampler, rows: int) -> Drawn:
        async with self._turns:
            return await self._run(self._streams, entry, sampler, rows)

    @staticmethod
    async def _run(pool: ThreadPoolExecutor, entry: Entry, sampler: Sampler, rows: int) -> Drawn:
        if rows * entry.row_seconds < _INLINE_SECONDS:
            return _draw(sampler, rows)
        return await asyncio.get_running_loop().run_in_executor(pool, _draw, sampler, rows)

    async def seek(self, entry: Entry, origin: Sampler, position: int) -> Sampler:
        if origin.position == position:
            return origin
        sampler, step = origin.copy(), int(_SEEK_STEP_SECONDS / entry.row_seconds) + 1
        while rows := min(step, position - sampler.position):
            await asyncio.get_running_loop().run_in_executor(self._seeks, sampler.skip, rows)
        return sampler
