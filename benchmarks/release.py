"""Release 1.0.0, taken from git, as a peer."""

import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
_COMMIT = "fa02cd0"
_PACKAGES = "core", "fitting", "server", "client/python", "cli"


@contextmanager
def released_tree() -> Iterator[Path]:
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", _COMMIT, *_PACKAGES])
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def environment(tree: Path) -> dict[str, str]:
    """For a Python process that imports phasestream from this tree."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / one) for one in _PACKAGES)}
