"""What the blocking and the asyncio client ask a server, and how they read its replies."""

from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client.checkpoints import for_model
from phasestream_client.cursor import Cursor, Floats, Key, Mark, Place, Scale
from phasestream_client.errors import ClientError
from phasestream_client.info import from_message
from phasestream_client.wire import read_batch

# A stream is read in calls that grow, so that thousands of slow sources cost little memory and
# hold no call open, while a fast one pays for few.
_FIRST_CALL_VALUES = 2**8
_LARGEST_CALL_VALUES = 2**23


def model_request(name: str) -> pb.GetModelRequest:
    try:
        return pb.GetModelRequest(model=name)
    except (TypeError, ValueError):
        raise ClientError(f"a model's name is its file's stem, as text, not {name!r}") from None


def resume_request(saved: Place | bytes, name: str | None) -> pb.GetModelRequest:
    if isinstance(saved, bytes):
        request = model_request(name or "")
        request.checkpoint = saved
    else:
        request = model_request(name or saved.key.model)
        request.model_digest = saved.key.digest
    return request


def resumed(saved: Place | bytes, reply: pb.GetModelResponse, scale: Scale | None) -> Cursor:
    model = from_message(reply.model)
    if isinstance(saved, bytes):
        key = Key(model.name, model.digest, reply.key.seed, reply.key.stream, reply.key.generator)
        saved = Place(key, Mark(reply.position, saved), reply.position)
    return Cursor(model, for_model(saved, model, scale))


class Calls:
    """Sizes one stream's calls, and checks that their batches follow on."""

    def __init__(self, cursor: Cursor) -> None:
        self._key, self._columns = cursor.origin.key, len(cursor.model.columns)
        self._rows = max(_FIRST_CALL_VALUES // self._columns, 1)
        self.position = self._end = -1  # of the current call's next row, and after its last

    @property
    def finished(self) -> bool:
        return self.position >= self._end

    def request(self, mark: Mark, wanted: int) -> bytes:
        """The next call, for at least `wanted` rows from `mark` on."""
        rows = max(min(max(wanted, self._rows), 2**64 - 1 - mark.position), 1)
        self.position, self._end = mark.position, mark.position + rows
        request = pb.StreamVariatesRequest(rows=rows, accept_retired=True)
        if mark.state:
            request.checkpoint = mark.state
        else:
            name, digest, seed, stream, generator = self._key
            request.position = mark.position
            request.key.CopyFrom(
                pb.StreamKey(
                    model=name, model_digest=digest, seed=seed, stream=stream, generator=generator
                )
            )
        return request.SerializeToString()

    def receive(self, reply: bytes) -> tuple[Floats, bytes]:
        """A reply's rows and the state after them. An empty reply stands for the call's end."""
        batch, values = read_batch(reply)
        rows, rest = divmod(len(values), self._columns)
        if rest or not rows or (batch.position, batch.columns) != (self.position, self._columns):
            raise ClientError(f"the server's reply does not continue at row {self.position}")
        self.position += rows
        if self.finished:
            self._rows = min(2 * max(self._rows, rows), _LARGEST_CALL_VALUES // self._columns)
        return values.reshape(rows, -1), batch.checkpoint
