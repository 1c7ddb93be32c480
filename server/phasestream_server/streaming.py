"""Sends one stream's batches, in bounded memory, and samples the next while one is sent."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from functools import partial

from grpc import StatusCode

from phasestream.sampler import Sampler
from phasestream_server.errors import Refusal
from phasestream_server.folder import Entry
from phasestream_server.sampling import (
    LAST_POSITION,
    PIECE_SECONDS,
    Drawn,
    check_room,
    draw_at_once,
    stream_end,
)
from phasestream_server.workers import Lane, Workers

SMALL_BATCH_BYTES = 16 * 2**10  # a batch of this size is never held back for memory
_FIRST_BATCH_BYTES = 2**10
# Larger ones are no faster, and a link that keeps breaking must carry a whole one to get anywhere.
_USUAL_BATCH_BYTES = 2**20
_LONGEST_BATCH_SECONDS = 0.1  # of sampling, however many rows a call asks for


class Streams:
    """The open StreamVariates calls, which share a limit and a memory budget."""

    def __init__(self, workers: Workers, limit: int, buffer_bytes: int) -> None:
        self._workers, self._limit, self._buffer_bytes = workers, limit, buffer_bytes
        self.open = 0
        self._held_bytes = 0  # in batches that are being sampled or wait for their readers

    @contextlib.contextmanager
    def holding(self, places: int) -> Iterator[None]:
        """Takes so many of the places that --max-streams allows."""
        if places and self.open + places > self._limit:
            raise Refusal(
                StatusCode.RESOURCE_EXHAUSTED,
                f"this server has reached its limit of {self._limit} open streams (--max-streams); "
                "try again later",
            )
        self.open += places
        try:
            yield
        finally:
            self.open -= places

    def _depth(self) -> int:
        """How many batches a stream may hold. Sampling ahead needs spare memory and threads."""
        return 1 if self._workers.waiting or self._held_bytes > self._buffer_bytes else 2

    def _batch_rows(self, entry: Entry, asked: int, ceiling_bytes: int) -> int:
        rows = asked
        if not rows:
            share = max(self._buffer_bytes // (4 * self.open), SMALL_BATCH_BYTES)
            size = min(ceiling_bytes, share)
            rows = min(size // entry.row_bytes, entry.pace.rows_in(PIECE_SECONDS))
        rows = min(rows, entry.info.max_batch_rows, entry.pace.rows_in(_LONGEST_BATCH_SECONDS))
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
        lane, ordered = Lane(self._workers), sampler.position
        upcoming: deque[asyncio.Future[Drawn]] = deque()
        held: deque[int] = deque()

        def next_batch(count: int) -> Drawn:
            nonlocal sampler  # only the lane touches it from here on
            drawn = draw_at_once(entry, sampler, count)
            sampler = drawn.after
            return drawn

        async def write_next() -> None:
            drawn = await upcoming.popleft()
            if drawn.rows:
                await write(drawn)
            if drawn.rows * entry.row_bytes < held[0]:
                raise stream_end(drawn.after)
            self._held_bytes -= held.popleft()

        try:
            while upcoming or ordered < end:
                while len(upcoming) < self._depth() and ordered < end:
                    count = min(self._batch_rows(entry, batch_rows, ceiling), end - ordered)
                    ordered, ceiling = ordered + count, min(2 * ceiling, _USUAL_BATCH_BYTES)
                    held.append(count * entry.row_bytes)
                    self._held_bytes += held[-1]
                    seconds = entry.pace.seconds(sampler, count)
                    upcoming.append(await lane.order(partial(next_batch, count), seconds))
                await write_next()
        finally:
            self._held_bytes -= sum(held)
            for batch in upcoming:
                batch.cancel()
