"""Compiled kernels on disk, each in a file named for its fingerprint.

numba's own cache notices a change only in a kernel's own file, so it would run old code after an
upgrade. Here a file never changes its meaning: releases, checkouts and processes can share a
folder. Whatever goes wrong with a file, the kernel is compiled instead.
"""

import contextlib
import hashlib
import logging
import pickle
from pathlib import Path
from typing import Any

from numba.core import caching, compiler, config, serialize, sigutils
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

from phasestream.files import atomic_write
from phasestream.kernels.fingerprint import UnknownDependency, fingerprint

_KEPT = 64  # files of one kernel, for its argument types, processors and versions
_CHECKSUM = hashlib.sha256().digest_size
_SETTINGS = (  # of numba, which change the code that it makes
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
_ARRAYS = "numba.np.arrayobj"
_log = logging.getLogger("phasestream.compiler")


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Stands in for the cache of one numba dispatcher."""

    def __init__(self, dispatcher: Any, maker: object) -> None:
        self._dispatcher, self._function, self._maker = dispatcher, dispatcher.py_func, maker
        self._stem = f"{self._function.__module__}.{self._function.__name__.strip('<>')}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that loading needs of the half second that a refresh takes
        for path in self._paths(signature, context):
            try:
                content = path.read_bytes()
                checksum, payload = content[:_CHECKSUM], content[_CHECKSUM:]
                if checksum == _checksum(path, payload):  # damaged machine code would crash
                    return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
            except Exception as error:  # unpickling can raise anything
                _log.debug("cannot read %s: %s", path, error)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        *parts, environments = result._reduce()
        # Those of numba's array functions hold nothing, and loading one would import its module.
        needed = [one for one in environments if one.consts or one.globals["__name__"] != _ARRAYS]
        payload = serialize.dumps((*parts, tuple(needed)))
        for path in self._paths(signature, result.target_context):
            try:
                with atomic_write(path) as file:
                    file.write(_checksum(path, payload) + payload)
            except OSError as error:
                _log.debug("cannot write %s: %s", path, error)
            else:
                self._prune(path.parent)
                return

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        settings = [repr(getattr(config, name, None)) for name in _SETTINGS]
        processor = context.codegen().magic_tuple()
        arguments, _ = sigutils.normalize_signature(signature)
        try:
            key = fingerprint(self._dispatcher, arguments, processor, settings, self._maker)
        except UnknownDependency as error:
            _log.debug("%s is not cached, as it uses %s", self._stem, error)
            return []
        return [folder / f"{self._stem}-{key[:32]}.kernel" for folder in self._folders()]

    def _folders(self) -> list[Path]:
        if config.CACHE_DIR:
            return [Path(config.CACHE_DIR, "phasestream")]
        users = AppDirs(appname="numba", appauthor=False).user_cache_dir
        beside = Path(self._function.__code__.co_filename).with_name("__pycache__")
        return [beside, Path(users, "phasestream")]

    def _prune(self, folder: Path) -> None:
        with contextlib.suppress(OSError):  # another process may be pruning too
            files = sorted(folder.glob(f"{self._stem}-*.kernel"), key=lambda f: -f.stat().st_mtime)
            for file in files[_KEPT:]:
                file.unlink()


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()
