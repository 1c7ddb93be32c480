"""One client reads 200 streams through HAProxy, while its two replicas are killed, frozen and
restarted. `python -m benchmarks.chaos FAULTS` makes a run of another length."""

import contextlib
import hashlib
import itertools
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import phasestream
import phasestream_client
from benchmarks.kinds import every_kind
from benchmarks.results import Figure, require
from benchmarks.serving import Balancer, ServerProcess, eventually, free_address, peak_megabytes

STREAMS, READERS = 200, 8
SHIFT_SECONDS = 5  # then another third of the streams goes unread
LARGEST_READ_ROWS = 50_000

Span = tuple[float, float]  # from and to, on the monotonic clock


class Key(NamedTuple):
    model: str
    stream: int
    load: float
    start: str | None


class Reading(NamedTuple):
    rows: list[int]  # of each stream
    hashes: list[bytes]
    slow_reads: list[Span]
    megabytes: float


@dataclass(frozen=True)
class Outcome:
    rows: int
    longest_wait: float
    longest_wait_unfrozen: float  # less the time during which a replica was frozen
    client_megabytes: float


def _read(address: str, keys: list[Key], started: Path, stop: Path) -> Reading:
    """The client, in a process of its own that loads no sampler."""
    hashes = [hashlib.sha256() for _ in keys]
    slow_reads: list[Span] = []

    def read_own(first: int) -> None:
        choices = random.Random(first)
        while not stop.exists():
            number = choices.randrange(first, len(keys), READERS)
            began = time.monotonic()
            if (number + int(began / SHIFT_SECONDS)) % 3:
                rows = streams[number].take(int(LARGEST_READ_ROWS ** choices.random()))
                if (ended := time.monotonic()) > began + 0.05:
                    slow_reads.append((began, ended))
                hashes[number].update(rows.data)
                time.sleep(0.02)  # leaves the replicas time to start

    with phasestream_client.connect(address) as client, ThreadPoolExecutor(READERS) as pool:
        streams = [
            client.open(key.model, seed=1, stream=key.stream, load=key.load, start=key.start)
            for key in keys
        ]
        started.touch()
        list(pool.map(read_own, range(READERS)))
    digests, rows = [each.digest() for each in hashes], [stream.position for stream in streams]
    return Reading(rows, digests, slow_reads, peak_megabytes(os.getpid()))


class _Replicas(contextlib.ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder, self._addresses = folder, [free_address(), free_address()]
        self.freezes: list[Span] = []

    def start(self) -> str:
        self._servers = [self._serve(0), self._serve(1)]
        self._balancer = self.enter_context(Balancer([each.address for each in self._servers]))
        return self._balancer.address

    def _serve(self, which: int) -> ServerProcess:
        # Small batches, so that a fault lands among those of one call.
        arguments = self._folder, "--max-batch-bytes", 32_000
        return self.enter_context(ServerProcess(*arguments, listen=self._addresses[which]))

    def restart(self, which: int, by: signal.Signals) -> None:
        with self._servers[which] as server:
            server.process.send_signal(by)
            server.process.wait()
        self._servers[which] = self._serve(which)
        require(self._servers[which].address, "the replica came back")
        eventually(lambda: self._balancer.is_up(which), 60)

    def freeze(self, which: int, seconds: float | None) -> None:
        """None: until the balancer has noticed."""
        process, began = self._servers[which].process, time.monotonic()
        process.send_signal(signal.SIGSTOP)
        if seconds is None:
            eventually(lambda: not self._balancer.is_up(which), 60)
        time.sleep(seconds or 1)
        process.send_signal(signal.SIGCONT)
        self.freezes.append((began, time.monotonic()))
        eventually(lambda: self._balancer.is_up(which), 60)


def _disturb(replicas: _Replicas, faults: int) -> Iterator[None]:
    choices = random.Random(1)
    for fault in range(faults):
        time.sleep(choices.uniform(0.2, 0.8))
        which = choices.randrange(2)
        if fault % 3 == 1:
            replicas.freeze(which, None if fault % 12 == 1 else choices.uniform(0.2, 3))
        else:
            replicas.restart(which, signal.SIGTERM if fault % 3 else signal.SIGKILL)
        yield


def _check(model: "phasestream.Model", key: Key, rows: int, digest: bytes) -> None:
    sampler, expected = (
        model.sampler(1, key.stream, load=key.load, start=key.start),
        hashlib.sha256(),
    )
    for first in range(0, rows, 2**16):
        expected.update(sampler.take(min(2**16, rows - first)).data)
    require(expected.digest() == digest, f"every value of {key} is the sampler's")


def run(faults: int) -> Outcome:
    models = every_kind()
    keys = [
        Key(name, i, 1 + i % 2, None if models[name].stationary or i % 4 < 2 else "08:00")
        for i, name in zip(range(STREAMS), itertools.cycle(models))
    ]
    with tempfile.TemporaryDirectory() as name, _Replicas(folder := Path(name)) as replicas:
        for model in models:
            models[model].save(folder / f"{model}.json")
        started, stop = folder / "started", folder / "stop"
        pool = replicas.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
        client = pool.submit(_read, replicas.start(), keys, started, stop)
        try:
            eventually(lambda: started.exists() or client.done(), 120)
            for _ in _disturb(replicas, faults):
                if client.done():
                    break
        finally:
            stop.touch()
        reading = client.result()
    for key, rows, digest in zip(keys, reading.rows, reading.hashes, strict=True):
        _check(models[key.model], key, rows, digest)
    waits, unfrozen = [0.0], [0.0]
    for began, ended in reading.slow_reads:
        frozen = sum(max(min(ended, to) - max(began, since), 0) for since, to in replicas.freezes)
        waits.append(ended - began)
        unfrozen.append(ended - began - frozen)
    return Outcome(sum(reading.rows), max(waits), max(unfrozen), reading.megabytes)


def measure(faults: int = 200) -> Iterator[Figure]:
    outcome = run(faults)
    yield Figure(f"rows read and checked over {faults} faults", outcome.rows / 1e6, "million")
    yield Figure("longest read while no replica was frozen", outcome.longest_wait_unfrozen, "s", 5)
    yield Figure("longest read of all", outcome.longest_wait, "s")
    yield Figure("the client's peak memory", outcome.client_megabytes, "MB", at_most=300)


if __name__ == "__main__":
    print(*measure(*map(int, sys.argv[1:2])), sep="\n")
