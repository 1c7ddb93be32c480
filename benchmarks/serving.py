"""A real `phasestream serve` and HAProxy, in processes of their own, for benchmarks and tests."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

import phasestream

HAPROXY = shutil.which("haproxy", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
HAPROXY_CFG = Path(__file__).resolve().parent.parent / "deploy" / "haproxy.cfg"

Result = TypeVar("Result")


def chep() -> "phasestream.Model":
    """A CHEP(10,5,2) for the server to serve."""
    gaps = phasestream.HyperErlang([0.35, 0.55, 0.1], [7, 2, 1], [22.0, 2.2, 0.26])
    base = phasestream.Varma(ar=[0.6, 0.15, 0.1, -0.05, 0.08], ma=[-0.4, 0.1])
    return phasestream.GaussianModel([phasestream.Column("gap", gaps)], base)


def dear_map(phases: int = 512) -> "phasestream.Model":
    """A MAP that takes almost as many steps for a row as it has phases, which is the most."""
    moves = np.random.default_rng(1).uniform(size=(phases, phases))
    np.fill_diagonal(moves, 0)
    moves = np.round(moves * phases / moves.sum(axis=1, keepdims=True), 3)
    return phasestream.MarkovianArrivalProcess(
        moves - np.diag(moves.sum(axis=1) + 1), np.eye(phases)
    )


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def eventually(condition: Callable[[], Result], seconds: float = 20) -> Result:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("the condition never came true")
        time.sleep(0.02)
    return result


class LoggedProcess:
    def __init__(self, command: Sequence[str], env: Mapping[str, str]) -> None:
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=self._log, text=True, env=env
        )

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


class ServerProcess(LoggedProcess):
    """Starts at once. `address` waits until it is ready."""

    def __init__(
        self, *arguments: object, listen: str = "127.0.0.1:0", env: Mapping[str, str] = {}
    ) -> None:
        command = ["-m", "phasestream_cli", "serve", *map(str, arguments), "--listen", listen]
        super().__init__(
            [sys.executable, *command], {"OPENBLAS_NUM_THREADS": "1", **os.environ, **env}
        )
        self._address = ""

    @property
    def address(self) -> str:
        if not self._address and self.process.stdout:
            self._address = self.process.stdout.readline().removeprefix("listening on ").strip()
        if not self._address:
            raise RuntimeError(f"the server did not start:\n{self.log}")
        return self._address


class Balancer(LoggedProcess):
    """HAProxy in front of two replicas, by default with the published configuration."""

    def __init__(self, replicas: Sequence[str], config: Path = HAPROXY_CFG, **env: str) -> None:
        if not HAPROXY:
            raise RuntimeError("haproxy is not installed")
        self.address = free_address()
        env |= {"BALANCER_LISTEN": self.address, "REPLICA_1": replicas[0], "REPLICA_2": replicas[1]}
        super().__init__([HAPROXY, "-db", "-f", str(config)], env)

    def is_up(self, replica: int) -> bool:
        """Whether it sends calls to replica 0 or 1."""
        log, name = self.log, f"replica{replica + 1}"
        return log.rfind(f"{name} is UP") >= log.rfind(f"{name} is DOWN")


def peak_megabytes(pid: int) -> float:
    """The most memory that a running process has had. For Linux."""
    fields = dict(
        line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    return 1024 * int(fields["VmHWM"].split()[0]) / 1e6
