"""The models being served, found by name or by content. Lives on the event loop."""

import asyncio
import contextlib
import time
from collections import OrderedDict
from concurrent.futures import Executor

from grpc import StatusCode

from phasestream_server.errors import Refusal, quoted
from phasestream_server.folder import Entry, Folder

_MAX_RETIRED = 64
_SCAN_PATIENCE = 1.0  # seconds that a call waits for a scan before it goes by the last one


class Catalogue:
    def __init__(self, folder: Folder, reader: Executor, retired_seconds: float) -> None:
        self._folder, self._reader, self._retired_seconds = folder, reader, retired_seconds
        self._by_name: dict[str, Entry] = {}
        self._by_digest: dict[str, list[Entry]] = {}
        # Content that left the folder, with the time of its last use, oldest first.
        self._retired: OrderedDict[str, tuple[Entry, float]] = OrderedDict()
        self._scan_wanted = asyncio.Event()
        self._next_scan_done = asyncio.Event()

    def __len__(self) -> int:
        return len(self._by_name)

    async def scan(self) -> None:
        done, self._next_scan_done = self._next_scan_done, asyncio.Event()
        self._scan_wanted.clear()
        found = await asyncio.get_running_loop().run_in_executor(self._reader, self._folder.scan)
        before, self._by_name, self._by_digest = self._by_digest, dict(sorted(found.items())), {}
        for entry in self._by_name.values():
            self._by_digest.setdefault(entry.model.digest, []).append(entry)
        for digest in before.keys() - self._by_digest.keys():
            self._keep_retired(before[digest][0])
        oldest = time.monotonic() - self._retired_seconds
        for digest, (_, used) in list(self._retired.items()):
            if used < oldest or len(self._retired) > _MAX_RETIRED:
                del self._retired[digest]
        done.set()

    async def watch(self, interval: float) -> None:
        """Scan every `interval` seconds, and whenever a call asks for it."""
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(interval):
                    await self._scan_wanted.wait()
            await self.scan()

    async def _refresh(self) -> None:
        """Someone who has just saved a file must get that file, not the one before it."""
        self._scan_wanted.set()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_SCAN_PATIENCE):
                await self._next_scan_done.wait()

    def _keep_retired(self, entry: Entry) -> None:
        self._retired[entry.model.digest] = (entry, time.monotonic())
        self._retired.move_to_end(entry.model.digest)

    async def entries(self) -> list[Entry]:
        await self._refresh()
        return list(self._by_name.values())

    def namesakes(self, digest: str) -> list[Entry]:
        """The served models with this content. Their columns' names and units may differ."""
        return self._by_digest.get(digest, [])

    async def find(self, name: str, digest: str, *, accept_retired: bool = False) -> Entry:
        """The model with this name and content, of which one may be left empty."""
        if accept_retired and digest in self._by_digest:
            return self._by_digest[digest][0]
        if accept_retired and digest in self._retired:
            entry = self._retired[digest][0]
            self._keep_retired(entry)
            return entry
        await self._refresh()
        return self._served(name, digest)

    def _served(self, name: str, digest: str) -> Entry:
        if not name:
            if digest in self._by_digest:
                return self._by_digest[digest][0]
            raise Refusal(
                StatusCode.FAILED_PRECONDITION,
                f"no model served here has the content {quoted(digest[:12])}; "
                "put back the model file that the stream began with",
            )
        entry = self._by_name.get(name)
        if entry is None:
            names = [quoted(known) for known in list(self._by_name)[:8]]
            served = ", ".join(names) + (" and more" if len(self._by_name) > len(names) else "")
            raise Refusal(
                StatusCode.NOT_FOUND, f"no model {quoted(name)}; this server has {served or 'none'}"
            )
        if digest and digest != entry.model.digest:
            raise Refusal(
                StatusCode.FAILED_PRECONDITION,
                f"model {quoted(name)} has the content '{entry.model.digest[:12]}', not "
                f"{quoted(digest[:12])}; put back the model file that the stream began with",
            )
        return entry
