"""Reads a folder of model files. This is the only place where the server touches them."""

import hashlib
import logging
import os
import stat
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import phasestream
from phasestream.errors import ModelError, PhasestreamError
from phasestream.limits import ModelLimits
from phasestream.v1 import variate_service_pb2 as pb
from phasestream_server.logs import log

if TYPE_CHECKING:
    from phasestream.model import Model

_CLOCK_TICK = 2.0  # seconds; on some file systems two writes this close get the same time


@dataclass(frozen=True, eq=False)
class Entry:
    """A model that is ready to be sampled."""

    model: "Model"
    info: pb.ModelInfo
    row_seconds: float  # measured; decides how work is cut up, never a value

    @property
    def row_bytes(self) -> int:
        return 8 * len(self.model.columns)


def _prepare(name: str, model: "Model", max_batch_bytes: int) -> Entry:
    if 8 * len(model.columns) > max_batch_bytes:
        raise ModelError(f"one row is larger than --max-batch-bytes {max_batch_bytes}")
    sampler = model.sampler(0)  # builds the tables, so that no call has to
    sampler.take(1)
    start = time.thread_time()
    sampler.take(1024)
    row_seconds = max((time.thread_time() - start) / 1024, 5e-9)
    columns = [
        pb.ColumnInfo(name=c.name, unit=c.unit, labels=c.labels, mean=mean, variance=variance)
        for c, mean, variance in zip(model.columns, model.means, model.variances, strict=True)
    ]
    info = pb.ModelInfo(
        name=name,
        digest=model.digest,
        kind=model.kind,
        process=model.process,
        columns=columns,
        generator=model.generator,
        max_batch_rows=max_batch_bytes // (8 * len(columns)),
    )
    return Entry(model, info, row_seconds)


@dataclass
class _File:
    stamp: tuple[int, ...] = ()  # empty: read it again
    content_hash: bytes = b""
    entry: Entry | None = None  # from the last content that loaded
    problem: str = ""


@dataclass
class Folder:
    """Remembers what it has read, so that a scan loads only what changed. For one thread."""

    path: Path
    limits: ModelLimits
    max_batch_bytes: int
    broken_files: int = 0
    _files: dict[str, _File] = field(default_factory=dict)
    _unreadable: bool = False

    def scan(self) -> dict[str, Entry]:
        """The models by name. A file that does not load keeps its last good model."""
        try:
            found = {name for name in os.listdir(self.path) if _is_model_file(name)}
        except OSError as error:
            if not self._unreadable:
                log(logging.ERROR, "folder unreadable", folder=self.path, reason=error.strerror)
            self._unreadable = True
        else:
            self._unreadable = False
            for name in self._files.keys() - found:
                if self._files.pop(name).entry:
                    log(logging.INFO, "model removed", model=Path(name).stem)
            for name in sorted(found):
                self._update(self.path / name, self._files.setdefault(name, _File()))
        self.broken_files = sum(bool(file.problem) for file in self._files.values())
        return {file.entry.info.name: file.entry for file in self._files.values() if file.entry}

    def _update(self, path: Path, file: _File) -> None:
        try:
            content = self._read_if_changed(path, file)
            if content is None:
                return
            model = phasestream.loads(content, limits=self.limits)
            file.entry = _prepare(path.stem, model, self.max_batch_bytes)
        except Exception as error:  # whatever a file holds, the other models must go on
            expected = isinstance(error, PhasestreamError | OSError | UnicodeError)
            problem = str(error) or type(error).__name__
            if problem != file.problem:
                log(
                    logging.ERROR,
                    "model file refused",
                    exc_info=not expected,
                    file=path.name,
                    reason=problem,
                    serving_previous=file.entry is not None,
                )
            file.problem = problem
        else:
            file.problem = ""
            log(logging.INFO, "model loaded", model=path.stem, digest=model.digest)

    def _read_if_changed(self, path: Path, file: _File) -> bytes | None:
        stamp, content_hash = file.stamp, file.content_hash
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


def _is_model_file(name: str) -> bool:
    return name.lower().endswith(".json") and not name.startswith(".")
