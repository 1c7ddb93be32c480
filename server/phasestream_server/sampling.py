"""Draws and seeks, in pieces that are limited by time.

Work is done on a copy of its sampler, so a cancelled call leaves no cursor half moved.
"""

import threading
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from grpc import StatusCode

from phasestream.arrays import Floats
from phasestream.sampler import Sampler
from phasestream_server.errors import Refusal
from phasestream_server.folder import Entry
from phasestream_server.settings import Settings
from phasestream_server.wire import batch_reply
from phasestream_server.workers import Lane, Workers

LAST_POSITION = 2**64 - 1
PIECE_SECONDS = 0.01  # a cancelled call stops within about this time
_SEEK_PIECE_BYTES = 2**19
_SHORT_SEEK_SECONDS = 0.1  # counts against no limit
_SEEK_TRIAL_SECONDS = 1.0  # after this, a seek's own speed tells how long it will take
_REPORT_SECONDS = 0.5

Report: TypeAlias = Callable[[Sampler], Awaitable[None]]


class Drawn(NamedTuple):
    """A batch. It has fewer rows than were asked for only if the stream ends in it."""

    reply: bytes
    before: Sampler
    after: Sampler

    @property
    def rows(self) -> int:
        return self.after.position - self.before.position


class _Scratch(threading.local):
    """Each thread's room for a batch. A new array for each would cost a page fault every 4 KiB."""

    values = np.empty(0)

    def array(self, rows: int, columns: int) -> Floats:
        if len(self.values) < rows * columns:
            self.values = np.empty(rows * columns)
        return self.values[: rows * columns].reshape(rows, columns)


_scratch = _Scratch()


def _drawn(before: Sampler, values: Floats, after: Sampler) -> Drawn:
    values = values[: after.position - before.position]
    return Drawn(batch_reply(before.position, values, after.checkpoint()), before, after)


def draw_at_once(entry: Entry, sampler: Sampler, rows: int) -> Drawn:
    after, values = sampler.copy(), _scratch.array(rows, entry.columns)
    entry.pace.fill(after, values)
    return _drawn(sampler, values, after)


async def draw(workers: Workers, entry: Entry, sampler: Sampler, rows: int) -> Drawn:
    lane, pace = Lane(workers), entry.pace
    after, values, filled = sampler.copy(), np.empty((rows, entry.columns)), 0
    while filled < rows and after.position == sampler.position + filled:
        piece = values[filled : filled + pace.rows_in(PIECE_SECONDS)]
        await lane.run(partial(pace.fill, after, piece), pace.seconds(after, len(piece)))
        filled += len(piece)
    if after.position == sampler.position:
        raise stream_end(after)
    return _drawn(sampler, values, after)


def stream_end(at: Sampler) -> Refusal:
    return Refusal(
        StatusCode.OUT_OF_RANGE,
        f"the stream has ended after {at.position} rows, at the end of its model's schedule",
        metadata=(("phasestream-end", str(at.position)),),
    )


def check_room(position: int, rows: int) -> None:
    if position + rows > LAST_POSITION:
        raise Refusal(StatusCode.OUT_OF_RANGE, "a stream ends after 2^64 - 1 rows")


class Seeks:
    """The seeks of all RPCs, which share their limits."""

    def __init__(self, workers: Workers, settings: Settings) -> None:
        self._workers, self._settings = workers, settings
        self.running = 0  # long ones

    def origin(self, known: Sequence[Sampler], position: int) -> Sampler | None:
        """The nearest of `known` at or before `position`. None: the seek must begin at row 0."""
        behind = [sampler for sampler in known if sampler.position <= position]
        origin = max(behind, key=lambda sampler: sampler.position, default=None)
        first, most = origin.position if origin else 0, self._settings.max_seek_rows
        if position - first > most:
            raise Refusal(
                StatusCode.OUT_OF_RANGE,
                f"row {position} is {position - first} rows on from row {first}, and this server "
                f"seeks at most {most} (--max-seek-rows); continue from a nearer checkpoint",
            )
        return origin

    async def seek(
        self, entry: Entry, origin: Sampler, position: int, report: Report | None = None
    ) -> Sampler:
        """A sampler at `position`. `report` is shown how far it has come, twice a second."""
        if origin.position == position:
            return origin
        long = (position - origin.position) * entry.pace.row_seconds > _SHORT_SEEK_SECONDS
        if long and self.running >= self._settings.max_seeks:
            raise Refusal(
                StatusCode.RESOURCE_EXHAUSTED,
                f"this server is busy with {self.running} long seeks (--max-seeks); "
                "try again later",
            )
        self.running += long
        try:
            return await self._seek(entry, origin, position, report)
        finally:
            self.running -= long

    async def _seek(
        self, entry: Entry, origin: Sampler, position: int, report: Report | None
    ) -> Sampler:
        lane, pace, sampler = Lane(self._workers), entry.pace, origin.copy()
        used, reported = 0.0, time.monotonic()

        def skip(rows: int) -> float:
            return pace.fill(sampler, _scratch.array(rows, entry.columns))

        while left := position - sampler.position:
            if used > min(_SEEK_TRIAL_SECONDS, self._settings.max_seek_seconds):
                self._check_time(used + left * used / (sampler.position - origin.position))
            if report and time.monotonic() - reported > _REPORT_SECONDS:
                await report(sampler)
                reported = time.monotonic()
            rows = min(left, pace.rows_in(PIECE_SECONDS), _SEEK_PIECE_BYTES // entry.row_bytes + 1)
            used += await lane.run(partial(skip, rows), pace.seconds(sampler, rows))
            if position - sampler.position > left - rows:
                raise stream_end(sampler)
        return sampler

    def _check_time(self, seconds: float) -> None:
        if seconds > (most := self._settings.max_seek_seconds):
            raise Refusal(
                StatusCode.OUT_OF_RANGE,
                f"reaching that row would take about {seconds:.3g} s, and this server seeks for at "
                f"most {most:g} s (--max-seek-seconds); continue from a nearer checkpoint",
            )
