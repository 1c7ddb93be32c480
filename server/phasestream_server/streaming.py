"""Sends one stream's batches, in bounded memory, and samples the next while one is sent."""

import asyncio
from collections.abc import Awaitable, Callable

from grpc import StatusCode

from phasestream.sampler import Sampler
from phasestream_server.errors import Refusal
from phasestream_server.folder import Entry
from phasestream_server.sampling import LAST_POSITION, Drawn, Workers, check_room

SMALL_BATCH_BYTES = 16 * 2**10  # a batch of this size is never held back for memory
_FIRST_BATCH_BYTES = 2**10
_USUAL_BATCH_BYTES = 2**20
_BATCH_SECONDS = 0.02  # of sampling, for a slow model


class Streams:
    """The open StreamVariates calls, which share a limit and a memory budget."""

    def __init__(self, workers: Workers, limit: int, buffer_bytes: int) -> None:
        self._workers, self._limit, self._buffer_bytes = workers, limit, buffer_bytes
        self.open = 0
        self._held_bytes = 0  # in batches that are being sampled or wait for their readers

    def __enter__(self) -> None:
        if self.open >= self._limit:
            raise Refusal(
                StatusCode.RESOURCE_EXHAUSTED,
                f"this server has its {self._limit} open streams (--max-streams); try again later",
            )
        self.open += 1

    def __exit__(self, *exception: object) -> None:
        self.open -= 1

    def _batch_rows(self, entry: Entry, asked: int, ceiling_bytes: int) -> int:
        rows = asked
        if not rows:
            share = max(self._buffer_bytes // (4 * self.open), SMALL_BATCH_BYTES)
            size = min(ceiling_bytes, share)
            rows = min(size // entry.row_bytes, int(_BATCH_SECONDS / entry.row_seconds))
        rows = min(rows, entry.info.max_batch_rows)
        if self._held_bytes + rows * entry.row_bytes > self._buffer_bytes:
            rows = min(rows, SMALL_BATCH_BYTES // entry.row_bytes)
        return max(rows, 1)

    async def send(
        self,
        entry: Entry,
        sampler: Sampler,
        rows: int,
        batch_rows: int,
        write: Callable[[Drawn], Awaitable[None]],
    ) -> None:
        """Pass `rows` rows to `write`, or all if it is 0. At most two batches are held."""
        end = sampler.position + rows if rows else LAST_POSITION
        check_room(sampler.position, rows or 1)
        ceiling = _USUAL_BATCH_BYTES if rows else _FIRST_BATCH_BYTES
        held: list[int] = []

        def begin(at: Sampler) -> asyncio.Task[Drawn] | None:
            count = min(self._batch_rows(entry, batch_rows, ceiling), end - at.position)
            if not count:
                return None
            held.append(count * entry.row_bytes)
            self._held_bytes += held[-1]
            return asyncio.create_task(self._workers.stream_batch(entry, at, count))

        upcoming = begin(sampler)
        try:
            while upcoming:
                drawn = await upcoming
                ceiling = min(2 * ceiling, _USUAL_BATCH_BYTES)
                upcoming = begin(drawn.after)
                await asyncio.sleep(0)  # so that its thread samples during the write
                await write(drawn)
                del drawn
                self._held_bytes -= held.pop(0)
        finally:
            self._held_bytes -= sum(held)
            if upcoming:
                upcoming.cancel()
