"""Shares the compiling of a first start with a second core.

numba compiles one function at a time in a process. The Gaussian-driven models need about half of
all kernels. So a second process samples those while the server loads the others, and the server
then finds their kernels in the cache.
"""

import contextlib
import os
import re
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import phasestream
from phasestream.cores import usable_cores
from phasestream.limits import ModelLimits

# The second process leaves large models alone, as it shares the server's memory.
_SMALL = ModelLimits(
    max_bytes=2**20, max_columns=8, max_phases=128, max_states=256, max_weights=2**19
)


def _kind(path: Path) -> bytes:
    """A guess from the file's first lines. A wrong one costs only time."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                found = re.search(rb'"kind":\s*"(\w+)"', file.read(256))
            return found[1] if found else b""
    return b""


def second_share(paths: Iterable[Path]) -> list[Path]:
    """The files for the second process, if the server has enough to compile meanwhile."""
    kinds = {path: _kind(path) for path in paths}
    if usable_cores() < 2 or set(kinds.values()) <= {b"gaussian", b"map", b""}:
        return []
    return sorted(path for path, kind in kinds.items() if kind == b"gaussian")


@contextlib.contextmanager
def shared_compiling(paths: Sequence[Path]) -> Iterator[None]:
    """For a block that loads `paths` last. Nothing is started unless it compiles a kernel."""
    if not paths:
        yield
        return
    from numba.core import event  # slow to import, so the port is bound first

    class Starter(event.Listener):  # type: ignore[misc]
        started = False

        def on_start(self, compilation: Any) -> None:
            if not self.started:
                self.started = True
                with contextlib.suppress(OSError):  # the server can do it alone
                    stack.callback(_stop, _start(paths))

        def on_end(self, compilation: Any) -> None:
            """Nothing to add."""

    with contextlib.ExitStack() as stack, event.install_listener("numba:compile", Starter()):
        yield


def _start(paths: Sequence[Path]) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *paths],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def _stop(process: subprocess.Popen[bytes]) -> None:
    with process:
        process.kill()


def _end_with_the_server() -> None:
    os.read(0, 1)  # returns when the server's end of the pipe closes, however the server ends
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    for path in sys.argv[1:]:
        with contextlib.suppress(Exception):  # the server will say what is wrong with the file
            phasestream.load(path, limits=_SMALL).sample(1, seed=0)
