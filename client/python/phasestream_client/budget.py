"""The memory that one client's streams share for the rows that they fetch ahead."""

from collections import OrderedDict, deque

from phasestream_client.fetch import Fetch

FETCHES_AHEAD = 4  # calls that run at once with no reader waiting for them
LARGEST_FETCH_BYTES = 32 * 2**20
_BUDGET_BYTES = 32 * 2**20  # the threads' memory allocators hold up to four times as much
_USUAL_BATCH_BYTES = 2**20  # what a server sends at most, if it may choose
_SMALL_BATCH_BYTES = 2**16


class Budget:
    """Rows can be fetched again, so those of streams that have long been unread make room.

    Threads that share it need a lock, except for `count` and `release`.
    """

    def __init__(self) -> None:
        self._held: OrderedDict[Fetch, int] = OrderedDict()  # bytes; the longest unread first
        self._held_bytes = self._streams = 0
        # Finalizers run at any moment, so they only leave notes.
        self._released: deque[Fetch] = deque()
        self._counts: deque[int] = deque()

    def count(self, streams: int) -> None:
        """Note that streams were opened, or closed if the number is negative."""
        self._counts.append(streams)

    def release(self, fetch: Fetch) -> None:
        self._released.append(fetch)

    def allowance(self) -> tuple[int, int]:
        """The most bytes for a new fetch, and for a batch of it (0: as the server chooses).

        A stream that is not being read keeps its last batch, so batches are limited too.
        """
        while self._counts:
            self._streams += self._counts.popleft()
        while self._released:
            self._held_bytes -= self._held.pop(self._released.popleft(), 0)
        share = _BUDGET_BYTES // max(2 * self._streams - 1, 1)  # leaves room for a fast stream
        batch = 0 if share // 2 >= _USUAL_BATCH_BYTES else max(share // 2, _SMALL_BATCH_BYTES)
        return max(share, (_BUDGET_BYTES - self._held_bytes) // 2), batch

    def hold(self, fetch: Fetch, size: int) -> None:
        self._held_bytes += size
        for _ in range(len(self._held)):
            if self._held_bytes <= _BUDGET_BYTES:
                break
            oldest = next(iter(self._held))
            if oldest.awaited:
                self.touch(oldest)
            else:
                oldest.drop()
                self._held_bytes -= self._held.pop(oldest)
        self._held[fetch] = size

    def touch(self, fetch: Fetch) -> None:
        if fetch in self._held:
            self._held.move_to_end(fetch)
