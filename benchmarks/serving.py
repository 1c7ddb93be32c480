"""A real `phasestream serve` in a process of its own, for benchmarks and tests."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from typing import Self

import phasestream


def chep() -> phasestream.Model:
    """A CHEP(10,5,2) for the server to serve."""
    gaps = phasestream.HyperErlang([0.35, 0.55, 0.1], [7, 2, 1], [22.0, 2.2, 0.26])
    base = phasestream.Varma(ar=[0.6, 0.15, 0.1, -0.05, 0.08], ma=[-0.4, 0.1])
    return phasestream.GaussianModel([phasestream.Column("gap", gaps)], base)


class ServerProcess:
    """Starts at once. `address` waits until it is ready."""

    def __init__(
        self, *arguments: object, listen: str = "127.0.0.1:0", env: Mapping[str, str] = {}
    ) -> None:
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        self._address = ""
        command = ["-m", "phasestream_cli", "serve", *map(str, arguments), "--listen", listen]
        self.process = subprocess.Popen(
            [sys.executable, *command],
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, **env},
        )

    @property
    def address(self) -> str:
        if not self._address and self.process.stdout:
            self._address = self.process.stdout.readline().removeprefix("listening on ").strip()
        if not self._address:
            raise RuntimeError(f"the server did not start:\n{self.log}")
        return self._address

    @property
    def log(self) -> str:
        self._log.seek(0)
        return self._log.read()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()
        self._log.close()
        if self.process.stdout:
            self.process.stdout.close()
