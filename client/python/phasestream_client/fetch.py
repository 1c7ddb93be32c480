"""One StreamVariates call, and the batches that it has brought and nobody has read yet."""

from collections import deque
from collections.abc import Callable

from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client.cursor import Block, Mark
from phasestream_client.errors import ClientError
from phasestream_client.wire import read_batch


class Fetch:
    """A thread or a task drains the call into `blocks`, whether or not the stream is being read.

    Replies that were left in gRPC would fill a proxy's buffers, and block the connection's other
    calls.
    """

    def __init__(self, request: pb.StreamVariatesRequest, start: Mark, columns: int) -> None:
        self.request = request.SerializeToString()
        self.end: int = start.position + request.rows
        self.blocks: deque[Block] = deque()
        self.seek_state = b""  # the furthest that the server has come towards the first row
        self.started = self.ended = self.dropped = False
        self.awaited = False  # a reader is waiting for it
        self.error: Exception | None = None
        self.cancel: Callable[[], object] | None = None  # set while the call runs
        self._next, self._columns = start, columns

    @property
    def ready(self) -> bool:
        """Whether a reader has anything to learn from it."""
        return bool(self.blocks) or self.ended or self.dropped

    def receive(self, reply: bytes) -> None:
        batch, values = read_batch(reply)
        if not len(values) and (seek := pb.StreamVariatesResponse.FromString(reply).seek).position:
            self.seek_state = seek.checkpoint
            return
        start, (rows, rest) = self._next, divmod(len(values), self._columns)
        follows = (batch.position, batch.columns) == (start.position, self._columns)
        if rest or not follows or not 0 < rows <= self.end - start.position:
            raise self.mismatch()
        self._next = Mark(start.position + rows, batch.checkpoint)
        if not self.dropped:
            self.blocks.append(Block(start, values.reshape(rows, -1), self._next))

    def mismatch(self) -> ClientError:
        return ClientError(f"the server's reply does not continue at row {self._next.position}")

    def take(self) -> Block | None:
        try:
            return self.blocks.popleft()
        except IndexError:  # another thread may drop the fetch at any time
            return None

    def drop(self) -> None:
        """Free its rows, and end its call. A finalizer may do this, so it takes no lock of ours."""
        self.dropped = True
        self.blocks.clear()
        if cancel := self.cancel:
            cancel()
