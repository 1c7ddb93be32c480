"""Cursors that the server keeps for its clients."""

import asyncio
import secrets
import time
from collections import OrderedDict
from dataclasses import dataclass, field

from grpc import StatusCode

from phasestream.sampler import Sampler
from phasestream_server.errors import Refusal
from phasestream_server.folder import Entry
from phasestream_server.sampling import Drawn


@dataclass(slots=True, eq=False)
class Session:
    id: str
    entry: Entry
    sampler: Sampler
    previous: Sampler  # where the latest batch began, so that repeating it needs no seek
    used: float = field(default_factory=time.monotonic)
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    reader: object | None = None  # stands for the one stream that may move this session

    def advance(self, drawn: Drawn) -> None:
        self.previous, self.sampler = drawn.before, drawn.after


class Sessions:
    def __init__(self, limit: int, idle_seconds: float) -> None:
        self._limit, self._idle_seconds = limit, idle_seconds
        self._sessions: OrderedDict[str, Session] = OrderedDict()  # least recently used first
        self._places = 0

    def __len__(self) -> int:
        return len(self._sessions)

    def check_room(self, places: int = 1) -> None:
        self.expire()
        if self._places + places > self._limit:
            raise Refusal(
                StatusCode.RESOURCE_EXHAUSTED,
                f"this server has reached its limit of {self._limit} sessions (--max-sessions); "
                "delete some, or use StreamVariates, which needs none",
            )

    def create(self, entry: Entry, sampler: Sampler) -> Session:
        self.check_room(entry.places)
        self._places += entry.places
        session = Session(secrets.token_hex(16), entry, sampler, sampler)
        self._sessions[session.id] = session
        return session

    def get(self, session_id: str) -> Session:
        """Find a session, and restart its idle time."""
        self.expire()
        session = self._sessions.get(session_id)
        if session is None:
            raise Refusal(
                StatusCode.NOT_FOUND,
                "no such session: it was deleted, was idle for too long, or is on another "
                "server; create a new one from the last checkpoint",
            )
        self.touch(session)
        return session

    def touch(self, session: Session) -> None:
        if session.id in self._sessions:
            session.used = time.monotonic()
            self._sessions.move_to_end(session.id)

    def delete(self, session_id: str) -> None:
        self._end(self.get(session_id))

    def _end(self, session: Session) -> None:
        del self._sessions[session.id]
        self._places -= session.entry.places

    def expire(self) -> None:
        oldest = time.monotonic() - self._idle_seconds
        while self._sessions and (session := next(iter(self._sessions.values()))).used < oldest:
            if session.reader or session.lock.locked():
                self.touch(session)
            else:
                self._end(session)
