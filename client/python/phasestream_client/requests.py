"""What the blocking and the asyncio client ask a server, and how they read its replies."""

from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client.checkpoints import for_model
from phasestream_client.cursor import Cursor, Key, Mark, Place, Scale
from phasestream_client.errors import ClientError
from phasestream_client.info import from_message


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
    request.accept_retired = True
    return request


def resumed(saved: Place | bytes, reply: pb.GetModelResponse, scale: Scale | None) -> Cursor:
    model = from_message(reply.model)
    if isinstance(saved, bytes):
        seed, stream, generator = reply.key.seed, reply.key.stream, reply.key.generator
        given = reply.settings
        load = given.load if given.HasField("load") else 1.0
        start = given.start_time if given.HasField("start_time") else None
        key = Key(model.name, model.digest, seed, stream, generator, load, start)
        saved = Place(key, Mark(reply.position, saved), reply.position)
    return Cursor(model, for_model(saved, model, scale))


def stream_request(key: Key, position: int, state: bytes) -> pb.StreamVariatesRequest:
    """Asks for the rows from `position` on, which `state`, if there is one, is at or before."""
    request = pb.StreamVariatesRequest(position=position, accept_retired=True, report_seek=True)
    if state:
        request.checkpoint = state
        return request
    named = request.key_with_settings.key if key.has_settings else request.key
    named.model, named.model_digest = key.model, key.digest
    named.seed, named.stream, named.generator = key.seed, key.stream, key.generator
    if key.has_settings:
        settings = request.key_with_settings.settings
        settings.load = key.load
        if isinstance(key.start, str):
            settings.start_text = key.start
        elif key.start is not None:
            settings.start_time = key.start
    return request
