"""The seven RPCs. Each returns its reply or raises a Refusal; handlers.py does the rest."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, TypeAlias

import grpc
from google.protobuf.unknown_fields import UnknownFieldSet
from grpc import StatusCode

from phasestream.checkpoint import read_checkpoint
from phasestream.sampler import Sampler
from phasestream.v1 import variate_service_pb2 as pb
from phasestream_server.catalogue import Catalogue
from phasestream_server.errors import Refusal, quoted
from phasestream_server.folder import Entry
from phasestream_server.metrics import Metrics
from phasestream_server.sampling import Drawn, Report, Seeks, check_room, draw
from phasestream_server.sessions import Session, Sessions
from phasestream_server.settings import Settings
from phasestream_server.streaming import SMALL_BATCH_BYTES, Streams
from phasestream_server.workers import Lane, Workers

Context: TypeAlias = "grpc.aio.ServicerContext[bytes, bytes]"

_INLINE_START_SECONDS = 0.5e-3  # mostly Python, which a thread would not speed up
_LONGEST_START = 100  # characters
_NO_SOURCE = "the request has no source; give a key or a checkpoint"


def _position(
    request: pb.StreamVariatesRequest | pb.CreateSessionRequest | pb.DrawRequest, at: Sampler
) -> int:
    return request.position if request.HasField("position") else at.position


class Service:
    def __init__(
        self, settings: Settings, catalogue: Catalogue, workers: Workers, metrics: Metrics
    ) -> None:
        self._settings, self._catalogue, self._workers = settings, catalogue, workers
        self._rows_sent = metrics.rows
        self._unread_draw_bytes = 0
        self.sessions = Sessions(settings.max_sessions, settings.session_idle_seconds)
        self.streams = Streams(workers, settings.max_streams, settings.max_buffer_bytes)
        self.seeks = Seeks(workers, settings)
        self.stopping = False

    def check_running(self) -> None:
        if self.stopping:
            raise Refusal(StatusCode.UNAVAILABLE, "the server is shutting down")

    async def list_models(self, request: pb.ListModelsRequest, _: Context) -> pb.ListModelsResponse:
        return pb.ListModelsResponse(models=[e.listing for e in await self._catalogue.entries()])

    async def get_model(self, request: pb.GetModelRequest, _: Context) -> pb.GetModelResponse:
        at = read_checkpoint(request.checkpoint) if request.checkpoint else None
        digest = at.digest if at else request.model_digest
        if request.model_digest not in ("", digest):
            raise Refusal(StatusCode.INVALID_ARGUMENT, "the checkpoint is not for model_digest")
        if not (request.model or digest):
            raise Refusal(StatusCode.INVALID_ARGUMENT, "the request names no model")
        entry = await self._catalogue.find(
            request.model, digest, accept_retired=request.accept_retired
        )
        if not request.model:
            for other in self._catalogue.namesakes(digest):
                if other.info.columns != entry.info.columns:
                    raise Refusal(
                        StatusCode.INVALID_ARGUMENT,
                        f"{quoted(entry.info.name)} and {quoted(other.info.name)} both have this "
                        "content, with other column names or units; say which model is meant",
                    )
        if at is None:
            return pb.GetModelResponse(model=entry.info)
        sampler = entry.model.resume(request.checkpoint)
        return pb.GetModelResponse(
            model=entry.info,
            key=_key(entry, sampler),
            position=at.position,
            settings=_settings(sampler),
        )

    async def _start(
        self, entry: Entry, key: pb.StreamKey, settings: pb.StreamSettings | None
    ) -> Sampler:
        """A sampler at row 0."""
        given = _given(settings)
        start = partial(entry.model.sampler, key.seed, key.stream, generator=key.generator, **given)
        seconds = entry.pace.start_seconds(given.get("load", 1.0))
        if seconds < _INLINE_START_SECONDS:
            return start()
        return await Lane(self._workers).run(start, seconds)

    async def _open(
        self,
        request: pb.StreamVariatesRequest | pb.CreateSessionRequest,
        report: Report | None = None,
    ) -> tuple[Entry, Sampler]:
        """A sampler at the row that a request with a key or a checkpoint asks for."""
        find = partial(self._catalogue.find, accept_retired=request.accept_retired)
        key = request.key if request.HasField("key") else request.key_with_settings.key
        if request.HasField("checkpoint"):
            entry = await find("", read_checkpoint(request.checkpoint).digest)
            sampler = entry.model.resume(request.checkpoint)
        elif key.model:
            # Rows are the same under any name, so a stream outlasts the renaming of its file.
            nameless = request.accept_retired and isinstance(request, pb.StreamVariatesRequest)
            held = self._catalogue.holder(key.model_digest) if nameless else None
            entry = held or await find(key.model, key.model_digest)
            sampler = await self._start(entry, key, request.key_with_settings.settings)
        elif request.WhichOneof("source"):
            raise Refusal(StatusCode.INVALID_ARGUMENT, "the key names no model")
        else:
            raise Refusal(StatusCode.INVALID_ARGUMENT, _NO_SOURCE)
        position = _position(request, sampler)
        origin = self.seeks.origin([sampler], position)
        origin = origin or await self._start(entry, _key(entry, sampler), _settings(sampler))
        return entry, await self.seeks.seek(entry, origin, position, report)

    async def _take_over(
        self,
        session: Session,
        request: pb.StreamVariatesRequest | pb.DrawRequest,
        report: Report | None = None,
    ) -> Sampler:
        """With the session's lock held: end its stream, and find the row that is asked for."""
        self.sessions.get(session.id)  # it may have been deleted while this call waited
        entry, position = session.entry, _position(request, session.sampler)
        check_room(position, request.rows or 1)
        origin = self.seeks.origin([session.sampler, session.previous], position)
        session.reader = None
        origin = origin or await self._start(
            entry, _key(entry, session.sampler), _settings(session.sampler)
        )
        return await self.seeks.seek(entry, origin, position, report)

    async def stream_variates(self, request: pb.StreamVariatesRequest, context: Context) -> None:
        async def write(drawn: Drawn) -> None:
            self.check_running()
            self._rows_sent.inc(drawn.rows)
            await context.write(drawn.reply)

        async def report(at: Sampler) -> None:
            self.check_running()
            if request.report_seek:
                seek = pb.SeekProgress(position=at.position, checkpoint=at.checkpoint())
                await context.write(pb.StreamVariatesResponse(seek=seek).SerializeToString())

        with self.streams.holding(1):
            if request.HasField("session_id"):
                await self._stream_session(request, write, report)
            else:
                entry, sampler = await self._open(request, report)
                with self.streams.holding(entry.places - 1):
                    await self.streams.send(entry, sampler, request.rows, request.batch_rows, write)

    async def _stream_session(
        self,
        request: pb.StreamVariatesRequest,
        write: Callable[[Drawn], Awaitable[None]],
        report: Report,
    ) -> None:
        session = self.sessions.get(request.session_id)
        async with session.lock:
            sampler = await self._take_over(session, request, report)
            session.reader = reader = object()

        async def advance_and_write(drawn: Drawn) -> None:
            self.sessions.get(session.id)
            if session.reader is not reader:
                raise Refusal(StatusCode.ABORTED, "a later call has taken over this session")
            session.advance(drawn)
            await write(drawn)

        try:
            await self.streams.send(
                session.entry, sampler, request.rows, request.batch_rows, advance_and_write
            )
        finally:
            self.sessions.touch(session)
            if session.reader is reader:
                session.reader = None

    async def create_session(
        self, request: pb.CreateSessionRequest, _: Context
    ) -> pb.CreateSessionResponse:
        self.sessions.check_room()  # before any seek
        session = self.sessions.create(*await self._open(request))
        return pb.CreateSessionResponse(session=self._describe(session), model=session.entry.info)

    async def get_session(self, request: pb.GetSessionRequest, _: Context) -> pb.GetSessionResponse:
        session = self.sessions.get(request.session_id)
        return pb.GetSessionResponse(session=self._describe(session), model=session.entry.info)

    async def draw(self, request: pb.DrawRequest, context: Context) -> bytes:
        session = self.sessions.get(request.session_id)
        most = session.entry.info.max_batch_rows
        if not 1 <= request.rows <= most:
            raise Refusal(
                StatusCode.INVALID_ARGUMENT,
                f"a Draw on this model takes 1 to {most} rows (--max-batch-bytes), not "
                f"{request.rows}; StreamVariates sends any number",
            )
        async with session.lock:
            self._hold_until_read(request.rows * session.entry.row_bytes, context)
            sampler = await self._take_over(session, request)
            drawn = await draw(self._workers, session.entry, sampler, request.rows)
            session.advance(drawn)
        self.sessions.touch(session)
        self._rows_sent.inc(drawn.rows)
        return drawn.reply

    def _hold_until_read(self, size: int, context: Context) -> None:
        if size <= SMALL_BATCH_BYTES:
            return
        if self._unread_draw_bytes >= self._settings.max_buffer_bytes:
            raise Refusal(
                StatusCode.RESOURCE_EXHAUSTED,
                "too many large replies are unread (--max-buffer-bytes); try again later",
            )

        def release(_: object) -> None:
            self._unread_draw_bytes -= size

        self._unread_draw_bytes += size
        context.add_done_callback(release)  # type: ignore[arg-type]

    async def delete_session(
        self, request: pb.DeleteSessionRequest, _: Context
    ) -> pb.DeleteSessionResponse:
        self.sessions.delete(request.session_id)
        return pb.DeleteSessionResponse()

    def _describe(self, session: Session) -> pb.Session:
        return pb.Session(
            id=session.id,
            key=_key(session.entry, session.sampler),
            position=session.sampler.position,
            checkpoint=session.sampler.checkpoint(),
            idle_seconds=self._settings.session_idle_seconds,
            settings=_settings(session.sampler),
        )


def _key(entry: Entry, sampler: Sampler) -> pb.StreamKey:
    return pb.StreamKey(
        model=entry.info.name,
        seed=sampler.seed,
        stream=sampler.stream,
        model_digest=entry.model.digest,
        generator=sampler.generator,
    )


def _settings(sampler: Sampler) -> pb.StreamSettings | None:
    if sampler.load == 1 and sampler.start is None:
        return None
    settings = pb.StreamSettings(load=sampler.load)
    if sampler.start is not None:
        settings.start_time = sampler.start
    return settings


def _given(settings: pb.StreamSettings | None) -> dict[str, Any]:
    """The settings as keywords of `Model.sampler`."""
    if settings is None:
        return {}
    if len(UnknownFieldSet(settings)):  # protobuf would ignore them, and the values would be wrong
        raise Refusal(
            StatusCode.INVALID_ARGUMENT,
            "this server is too old to know one of the stream's settings; upgrade it",
        )
    if len(settings.start_text) > _LONGEST_START:
        raise Refusal(StatusCode.INVALID_ARGUMENT, f"{quoted(settings.start_text)} is not a time")
    start = settings.WhichOneof("start")
    return {
        "load": settings.load if settings.HasField("load") else 1.0,
        "start": getattr(settings, start) if start else None,
    }
