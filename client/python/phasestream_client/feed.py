"""How a served stream gets its rows: what it asks for, when, and what it does after a fault.

Nothing here waits, so the blocking and the asyncio client share it.
"""

from collections.abc import Generator
from typing import NamedTuple, Protocol

import grpc

from phasestream_client.budget import LARGEST_FETCH_BYTES, Budget
from phasestream_client.connection import Attempts, Connection
from phasestream_client.cursor import Block, Cursor, Mark
from phasestream_client.errors import ClientError
from phasestream_client.fetch import Fetch
from phasestream_client.requests import stream_request

# Fetches grow, so that thousands of slow sources cost little and a fast one makes few.
_FIRST_FETCH_BYTES = 2**11
_GROWTH = 2


class Wait(NamedTuple):
    """Start `fetch` now, with this deadline, unless it has started. Then wait until it is ready."""

    fetch: Fetch
    timeout: float | None


class Fetcher(Protocol):
    """Runs one client's calls."""

    connection: Connection
    budget: Budget

    def queue(self, fetch: Fetch) -> None:
        """Start it when few enough others are running ahead."""


class RemoteFeed:
    def __init__(self, fetcher: Fetcher, cursor: Cursor) -> None:
        self._fetcher, self._budget = fetcher, fetcher.budget
        self._key, self._columns = cursor.origin.key, len(cursor.model.columns)
        self._fetch: Fetch | None = None
        self._bytes = _FIRST_FETCH_BYTES
        self._closed = False
        self._budget.count(1)

    def steps(self, mark: Mark, wanted: int) -> Generator[Wait | float | Block, None, None]:
        """Yields what to wait for, a fetch or some seconds, and at last rows from `mark` on.

        The caller closes the generator, above all if it is interrupted.
        """
        connection, seek_state = self._fetcher.connection, b""
        attempts = Attempts(connection, answered_before=True)
        while True:
            if self._closed:
                raise ClientError("the stream is closed")
            earlier = self._fetch is not None
            fetch = self._fetch or self._order(mark, wanted, seek_state)
            fetch.awaited = True
            try:
                yield Wait(fetch, attempts.timeout())
            except GeneratorExit:
                self._drop()
                raise
            block, fetch.awaited = fetch.take(), False
            if block and block.start.position == mark.position:
                break
            # An earlier fetch's outcome may be hours old, or for a read that was undone.
            telling = not (earlier or fetch.dropped)
            self._drop()
            if not telling:
                continue
            if fetch.seek_state:
                seek_state, attempts = fetch.seek_state, Attempts(connection, answered_before=True)
            if not isinstance(fetch.error, grpc.RpcError):
                raise fetch.error or fetch.mismatch()
            yield attempts.pause_after(fetch.error)
        self._budget.touch(fetch)
        if block.end.position == fetch.end:
            self._budget.release(fetch)
            self._fetcher.queue(self._order(block.end, wanted - len(block.rows), b""))
        yield block

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._budget.count(-1)
            self._drop()

    __del__ = close

    def _order(self, mark: Mark, wanted: int, seek_state: bytes) -> Fetch:
        """A fetch for `wanted` rows, which the reader is about to take, and more if it may."""
        row_bytes, (most, batch_bytes) = 8 * self._columns, self._budget.allowance()
        size = min(max(wanted * row_bytes, min(self._bytes, most)), LARGEST_FETCH_BYTES)
        rows = max(min(size // row_bytes, 2**64 - 1 - mark.position), 1)
        request = stream_request(self._key, mark.position, seek_state or mark.state)
        request.rows, request.batch_rows = rows, -(-batch_bytes // row_bytes)
        self._fetch = fetch = Fetch(request, mark, self._columns)
        self._budget.hold(fetch, rows * row_bytes)
        self._bytes = _GROWTH * size
        return fetch

    def _drop(self) -> None:
        fetch, self._fetch = self._fetch, None
        if fetch:
            fetch.drop()
            self._budget.release(fetch)
