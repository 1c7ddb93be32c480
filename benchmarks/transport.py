"""What the server and the Python client add to the cost of sampling."""

import asyncio
import multiprocessing
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import grpc
import numpy as np

import phasestream
import phasestream_client
from benchmarks.results import Comparison, Figure, best_seconds, require
from benchmarks.serving import ServerProcess, chep
from phasestream.arrays import Floats

ROWS = 2**25
BLOCK = 2**18  # rows in one `take`
SPAWN = multiprocessing.get_context("spawn")


def _serve_bytes(pipe: Connection) -> None:
    """The peer: grpc.aio sends ROWS values as one ready-made message, over and over."""

    async def send(request: bytes, context: Any) -> None:
        message = np.random.default_rng(1).bytes(8 * int(request))
        for _ in range(ROWS // int(request)):
            await context.write(message)

    async def serve() -> None:
        methods: dict[str, Any] = {"Send": grpc.unary_stream_rpc_method_handler(send)}
        server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("Peer", methods)])
        port = server.add_insecure_port("127.0.0.1:0")
        await server.start()
        pipe.send(port)
        await server.wait_for_termination()

    asyncio.run(serve())


def _last_block(take: Callable[[int], Floats]) -> Floats:
    for _ in range(ROWS // BLOCK):
        block = take(BLOCK)
    return block


def _pull(address: str, stream: int = 0) -> Floats:
    with phasestream_client.connect(address) as client:
        return _last_block(client.open("chep", seed=1, stream=stream).take)


def _receive_bytes(address: str, batch_values: int) -> None:
    with grpc.insecure_channel(address) as channel:
        send: Any = channel.unary_stream("/Peer/Send")
        replies = send(b"%d" % batch_values)
        require(sum(map(len, replies)) == 8 * ROWS, "the peer sent as many bytes")


def _one_stream(address: str, model: phasestream.Model) -> Iterator[Comparison | Figure]:
    def sample() -> Floats:
        return _last_block(model.sampler(1).take)

    require(np.array_equal(_pull(address), sample()), "the served rows are the sampler's")
    ours, theirs = SPAWN.Pipe()
    peer = SPAWN.Process(target=_serve_bytes, args=(theirs,), daemon=True)
    peer.start()
    try:
        receive = partial(_receive_bytes, f"127.0.0.1:{ours.recv()}")
        peers = [partial(receive, 2**power) for power in (15, 16, 17, 18)]
        served, sampler, *wire = best_seconds(partial(_pull, address), sample, *peers)
    finally:
        peer.kill()
    yield Figure("the sampler alone", 1e9 * sampler / ROWS, "ns a row")
    yield Figure("grpc.aio, ready-made bytes, best batch size", 1e9 * min(wire) / ROWS, "ns a row")
    slower = max(sampler, min(wire))
    work = "one stream over gRPC into NumPy"
    yield Comparison(work, "the slower", served, slower, 0.33, ROWS, aim=0.8)


def _one_value(address: str, model: phasestream.Model) -> Comparison:
    values, last = 3_000_000, []

    def served() -> None:
        with phasestream_client.connect(address) as client:
            gap = client.open("chep", seed=1).reader("gap")
            for _ in range(values):
                value = gap()
        last.append(value)

    def exponential() -> None:
        gap = random.expovariate
        for _ in range(values):
            value = gap(1.0)
        require(value >= 0, "the peer drew values")

    ours, theirs = best_seconds(served, exponential)
    require(set(last) == {model.sample(values, seed=1)[-1, 0]}, "the values are the sampler's")
    return Comparison("one value at a time", "random.expovariate", ours, theirs, 1.0, values)


def _two_streams(address: str) -> Comparison:
    with ProcessPoolExecutor(2, SPAWN) as pool:
        together, in_turn = best_seconds(
            lambda: list(pool.map(_pull, [address] * 2, [0, 1])),
            lambda: [pool.submit(_pull, address, stream).result() for stream in (0, 1)],
            repeats=3,
        )
    work = "two served streams at once, clients on the same cores"
    return Comparison(work, "one after the other", together, in_turn, None, 2 * ROWS)


def _commands(address: str) -> Iterator[Figure]:
    for words in ["models"], ["pull", "chep", "-n", "1", "--seed", "1"]:
        command = [sys.executable, "-m", "phasestream_cli", *words, "--server", address]
        run = partial(subprocess.run, command, check=True, capture_output=True)
        yield Figure(f"`phasestream {words[0]}`, start to finish", best_seconds(run)[0], "s")


def measure() -> Iterator[Comparison | Figure]:
    model = chep()
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "chep.json"))
        with ServerProcess(folder) as server:
            yield from _one_stream(server.address, model)
            yield _one_value(server.address, model)
            yield _two_streams(server.address)
            yield from _commands(server.address)
