"""The models being served, found by name or by content. Lives on the event loop."""

import asyncio
import contextlib
import time
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor

from grpc import StatusCode

from phasestream_server.errors import Refusal, quoted
from phasestream_server.folder import Entry, Folder, ModelFile

_MAX_RETIRED = 64
_LOADERS = 2  # one slow file delays no other, and few take their memory at once
_PATIENCE_SECONDS = 30.0  # for a file to load; then a call gets UNAVAILABLE


class Catalogue:
    def __init__(self, folder: Folder, retired_seconds: float) -> None:
        self._folder, self._retired_seconds = folder, retired_seconds
        self._looker = ThreadPoolExecutor(1, "phasestream-folder")
        self._loaders = ThreadPoolExecutor(_LOADERS, "phasestream-loader")
        self._by_name: dict[str, Entry] = {}
        self._by_digest: dict[str, list[Entry]] = {}
        # Models that left the folder, by name and digest, with their last use, oldest first.
        self._retired: OrderedDict[tuple[str, str], tuple[Entry, float]] = OrderedDict()
        self._loading: dict[str, asyncio.Task[None]] = {}  # each name's latest load
        self._opened = False
        self._look_wanted = asyncio.Event()
        self._next_look_done = asyncio.Event()

    def __len__(self) -> int:
        return len(self._by_name)

    @property
    def loading(self) -> bool:
        return not self._opened or bool(self._loading)

    async def open(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._looker, self._folder.scan)
        self._index()
        self._opened = True

    def close(self) -> None:
        for load in self._loading.values():
            load.cancel()
        for pool in self._looker, self._loaders:
            pool.shutdown(wait=False, cancel_futures=True)

    async def watch(self, interval: float) -> None:
        """Look for changed files every `interval` seconds, and whenever a call asks for it."""
        loop = asyncio.get_running_loop()
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(interval):
                    await self._look_wanted.wait()
            done, self._next_look_done = self._next_look_done, asyncio.Event()
            self._look_wanted.clear()
            changed = await loop.run_in_executor(self._looker, lambda: list(self._folder.look()))
            for file in changed:
                earlier = self._loading.get(file.path.stem)
                self._loading[file.path.stem] = asyncio.create_task(self._load(file, earlier))
            self._index()
            done.set()

    async def _load(self, file: ModelFile, earlier: asyncio.Task[None] | None) -> None:
        if earlier:
            await earlier
        await asyncio.get_running_loop().run_in_executor(self._loaders, self._folder.load, file)
        self._index()
        if self._loading[file.path.stem] is asyncio.current_task():
            del self._loading[file.path.stem]

    def _index(self) -> None:
        before, self._by_name = self._by_name, dict(sorted(self._folder.entries().items()))
        self._by_digest = {}
        for entry in self._by_name.values():
            self._by_digest.setdefault(entry.model.digest, []).append(entry)
            self._retired.pop((entry.info.name, entry.model.digest), None)
        for name, entry in before.items():
            if name not in self._by_name or self._by_name[name].model.digest != entry.model.digest:
                self._keep_retired(entry)
        oldest = time.monotonic() - self._retired_seconds
        for key, (_, used) in list(self._retired.items()):
            if used < oldest or len(self._retired) > _MAX_RETIRED:
                del self._retired[key]

    def _keep_retired(self, entry: Entry) -> None:
        key = entry.info.name, entry.model.digest
        self._retired[key] = entry, time.monotonic()
        self._retired.move_to_end(key)

    async def _refresh(self, name: str = "", digest: str = "") -> None:
        """Someone who has just saved a file must get that file, not the one before it.

        Waits for the loads that could change the answer for this name, or else this content.
        """
        busy = "reading its folder"
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                self._look_wanted.set()
                await self._next_look_done.wait()
                for loading, load in list(self._loading.items()):
                    if name in ("", loading) and not self._is_settled(name, digest):
                        busy = f"loading the model {quoted(loading)}"
                        await asyncio.wait([load])
        except TimeoutError:
            message = f"the server is still {busy}; try again later"
            raise Refusal(StatusCode.UNAVAILABLE, message) from None

    def _is_settled(self, name: str, digest: str) -> bool:
        holders = (entry.info.name for entry in self.namesakes(digest))
        return not name and any(holder not in self._loading for holder in holders)

    async def entries(self) -> list[Entry]:
        await self._refresh()
        return list(self._by_name.values())

    def namesakes(self, digest: str) -> list[Entry]:
        """The served models with this content. Their columns' names and units may differ."""
        return self._by_digest.get(digest, [])

    async def find(self, name: str, digest: str, *, accept_retired: bool = False) -> Entry:
        """The model with this name and content, of which one may be left empty."""
        if accept_retired and (entry := self.holder(digest, name)):
            return entry
        await self._refresh(name, digest)
        return self._served(name, digest)

    def holder(self, digest: str, name: str = "") -> Entry | None:
        """A model with this content, served or retired, and with this name if one is given."""
        for entry in self.namesakes(digest):
            if name in ("", entry.info.name):
                return entry
        for entry, _ in self._retired.values():
            if entry.model.digest == digest and name in ("", entry.info.name):
                self._keep_retired(entry)
                return entry
        return None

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
