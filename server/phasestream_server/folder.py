"""Reads a folder of model files. This is the only place where the server touches them."""

import contextlib
import copy
import hashlib
import logging
import os
import stat
import time
from collections import deque
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import phasestream
from phasestream.errors import ModelError, PhasestreamError
from phasestream.limits import ModelLimits
from phasestream.v1 import variate_service_pb2 as pb
from phasestream_server.compiling import second_share, shared_compiling
from phasestream_server.logs import log
from phasestream_server.pace import Pace

if TYPE_CHECKING:
    from phasestream.model import Model

_CLOCK_TICK = 2.0  # seconds; on some file systems two writes this close get the same time
_PLACE_BYTES = 16 * 2**10


@dataclass(frozen=True, eq=False)
class Entry:
    """A model that is ready to be sampled."""

    model: "Model"
    info: pb.ModelInfo
    listing: pb.ModelInfo  # the same without labels
    pace: Pace
    places: int  # that each of its streams and sessions takes of their limits

    @property
    def columns(self) -> int:
        return len(self.model.columns)

    @property
    def row_bytes(self) -> int:
        return 8 * self.columns


def _prepare(name: str, model: "Model", max_batch_bytes: int) -> Entry:
    if 8 * len(model.columns) > max_batch_bytes:
        raise ModelError(f"one row is larger than --max-batch-bytes {max_batch_bytes}")
    identities = model.identities
    columns = [
        pb.ColumnInfo(
            name=c.name, unit=c.unit, mean=mean, variance=variance, identity=c.name in identities
        )
        for c, mean, variance in zip(model.columns, model.means, model.variances, strict=True)
    ]
    listing = pb.ModelInfo(
        name=name,
        digest=model.digest,
        kind=model.kind,
        process=model.process,
        columns=columns,
        generator=model.generator,
        max_batch_rows=max_batch_bytes // (8 * len(columns)),
    )
    if clock := model.clock:
        timing = pb.ClockInfo(period=clock.period or 0, ends=clock.ends, start=clock.start)
        listing.clock.CopyFrom(timing)
    info = copy.deepcopy(listing)
    for described, column in zip(info.columns, model.columns, strict=True):
        described.labels.extend(column.labels)
    # Identities can make a stream's state several times as large as any other model's.
    places = len(model.sampler(0).checkpoint()) // _PLACE_BYTES + 1 if model.identities else 1
    return Entry(model, info, listing, Pace(model), places)


@dataclass(eq=False)
class ModelFile:
    path: Path
    stamp: tuple[int, ...] = ()  # empty: read it again
    content_hash: bytes = b""
    unloaded: deque[bytes] = field(default_factory=lambda: deque(maxlen=1))  # the latest content
    entry: Entry | None = None  # from the last content that loaded
    problem: str = ""


@dataclass
class Folder:
    """Remembers what it has read, so that only what changed is loaded.

    Looking for changes is quick, and loading one may take long. So one thread may `look` while
    others `load`, each a different file.
    """

    path: Path
    limits: ModelLimits
    max_batch_bytes: int
    _files: dict[str, ModelFile] = field(default_factory=dict)
    _unreadable: bool = False

    @property
    def broken_files(self) -> int:
        return sum(bool(file.problem) for file in list(self._files.values()))

    def entries(self) -> dict[str, Entry]:
        """The models by name. A file that does not load keeps its last good model."""
        return {each.info.name: each for file in list(self._files.values()) if (each := file.entry)}

    def scan(self) -> dict[str, Entry]:
        """Load all that has changed."""
        share = second_share(path for path in self.path.glob("*") if _is_model_file(path.name))
        with shared_compiling(share):
            for file in self.look(last={path.name for path in share}):
                self.load(file)
        return self.entries()

    def look(self, last: Container[str] = ()) -> Iterator[ModelFile]:
        """Forget the files that are gone, and give those that have new content."""
        try:
            found = {name for name in os.listdir(self.path) if _is_model_file(name)}
        except OSError as error:
            if not self._unreadable:
                log(logging.ERROR, "folder unreadable", folder=self.path, reason=error.strerror)
            self._unreadable = True
            return
        self._unreadable = False
        for name in self._files.keys() - found:
            if self._files.pop(name).entry:
                log(logging.INFO, "model removed", model=Path(name).stem)
        for name in sorted(found, key=lambda name: (name in last, name)):
            file = self._files.setdefault(name, ModelFile(self.path / name))
            with _logged_if_refused(file):
                if (content := self._read_if_changed(file)) is not None:
                    file.unloaded.append(content)
                    yield file

    def load(self, file: ModelFile) -> None:
        if not file.unloaded:  # an earlier load has taken the latest content
            return
        with _logged_if_refused(file):
            model = phasestream.loads(file.unloaded.pop(), limits=self.limits)
            file.entry, file.problem = _prepare(file.path.stem, model, self.max_batch_bytes), ""
            log(logging.INFO, "model loaded", model=file.path.stem, digest=model.digest)

    def _read_if_changed(self, file: ModelFile) -> bytes | None:
        path, stamp, content_hash = file.path, file.stamp, file.content_hash
        file.stamp, file.content_hash = (), b""  # after a failure here, the next scan tries again
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise ModelError("it is not a regular file")
        if status.st_size > self.limits.max_bytes:
            raise ModelError(f"it is larger than --max-model-bytes {self.limits.max_bytes}")
        now = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if now == stamp:
            file.stamp, file.content_hash = stamp, content_hash
            return None
        settled = abs(time.time() - status.st_ctime) > _CLOCK_TICK
        with path.open("rb") as opened:
            content = opened.read(status.st_size + 1)
        file.stamp, file.content_hash = now if settled else (), hashlib.sha256(content).digest()
        return None if file.content_hash == content_hash else content


@contextlib.contextmanager
def _logged_if_refused(file: ModelFile) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # whatever a file holds, the other models must go on
        expected = isinstance(error, PhasestreamError | OSError | UnicodeError)
        problem = str(error) or type(error).__name__
        if problem != file.problem:
            log(
                logging.ERROR,
                "model file refused",
                exc_info=not expected,
                file=file.path.name,
                reason=problem,
                serving_previous=file.entry is not None,
            )
        file.problem = problem


def _is_model_file(name: str) -> bool:
    return name.lower().endswith(".json") and not name.startswith(".")
