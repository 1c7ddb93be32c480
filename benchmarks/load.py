"""One server with 10,000 sessions and 1,000 open streams, of which 100 are not being read. Then
one with 10,000 open streams, of which none is. Then the first again, with visits and 1,000
sessions."""

import asyncio
import contextlib
import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import grpc
import numpy as np
import psutil

import phasestream
from benchmarks.kinds import visits
from benchmarks.results import Figure, require
from benchmarks.serving import ServerProcess, chep, peak_megabytes
from phasestream.v1 import variate_service_pb2 as pb
from phasestream.v1.variate_service_pb2_grpc import VariateServiceStub

if TYPE_CHECKING:
    from phasestream.v1.variate_service_pb2_grpc import VariateServiceAsyncStub

SESSIONS, STREAMS, CONNECTIONS = 10_000, 1000, 10
STALLED_STREAMS = 10_000
PROBE_SECONDS = 15
OPTIONS = [("grpc.use_local_subchannel_pool", 1)]  # a connection for each channel


def _key(number: int) -> pb.StreamKey:
    return pb.StreamKey(model="served", seed=1, stream=number)


def _draw_milliseconds(address: str, seconds: float) -> list[float]:
    """Runs in its own process, so that it does not queue behind the load's event loop."""
    times = []
    with grpc.insecure_channel(address) as channel:
        stub = VariateServiceStub(channel)
        session = stub.CreateSession(pb.CreateSessionRequest(key=_key(0))).session.id
        end = time.perf_counter() + seconds
        while (start := time.perf_counter()) < end:
            stub.Draw(pb.DrawRequest(session_id=session, rows=16))
            times.append(1000 * (time.perf_counter() - start))
            time.sleep(0.005)
    return times


async def _create_sessions(stub: "VariateServiceAsyncStub", count: int) -> list[str]:
    ids = []
    for first in range(0, count, 100):
        requests = [pb.CreateSessionRequest(key=_key(first + i)) for i in range(100)]
        replies = await asyncio.gather(*map(stub.CreateSession, requests))
        ids += [reply.session.id for reply in replies]
    return ids


async def _check_sessions(
    stub: "VariateServiceAsyncStub", ids: list[str], model: phasestream.Model
) -> None:
    for first in range(0, len(ids), 100):
        requests = [pb.DrawRequest(session_id=each, rows=8) for each in ids[first : first + 100]]
        for number, reply in enumerate(await asyncio.gather(*map(stub.Draw, requests)), first):
            expected = model.sample(8, seed=1, stream=number).ravel()
            require(np.array_equal(reply.batch.values, expected), "every session is correct")


async def _read_stream(
    stub: "VariateServiceAsyncStub",
    number: int,
    model: phasestream.Model,
    opened: asyncio.Barrier,
    finish: asyncio.Event,
) -> int:
    """Check every value. A stalled reader asks for large batches, and wakes only at the end."""
    stalls, sampler, batches_left = number < STREAMS // 10, model.sampler(1, number), 4
    request = pb.StreamVariatesRequest(key=_key(number), batch_rows=2**17 if stalls else 0)
    call = stub.StreamVariates(request)
    async for reply in call:
        batch = reply.batch
        expected = sampler.take(len(batch.values) // batch.columns).ravel()
        require(np.array_equal(batch.values, expected), "every stream is correct")
        if batch.position == 0:
            await opened.wait()
            if stalls:
                await finish.wait()
        if finish.is_set() and not (batches_left := batches_left - 1):
            call.cancel()
            break
    require(batches_left == 0, "every stream lasted to the end")
    return sampler.position


async def _under_load(
    server: ServerProcess, model: phasestream.Model, sessions: int
) -> list[Figure]:
    process, peak, loop = psutil.Process(server.process.pid), 0, asyncio.get_running_loop()

    async def watch_memory() -> None:
        nonlocal peak
        while True:
            peak = max(peak, process.memory_info().rss)
            await asyncio.sleep(0.1)

    async with contextlib.AsyncExitStack() as stack:
        pool = stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
        idle = await loop.run_in_executor(pool, _draw_milliseconds, server.address, 2)
        stack.callback(asyncio.create_task(watch_memory()).cancel)
        stubs = []
        for _ in range(CONNECTIONS):
            channel = grpc.aio.insecure_channel(server.address, OPTIONS)
            stack.push_async_callback(channel.close, None)
            stubs.append(VariateServiceStub(channel))
        ids = await _create_sessions(stubs[0], sessions)
        opened, finish = asyncio.Barrier(STREAMS + 1), asyncio.Event()
        async with asyncio.TaskGroup() as group:
            readers = [
                group.create_task(_read_stream(stubs[i % CONNECTIONS], i, model, opened, finish))
                for i in range(STREAMS)
            ]
            await opened.wait()
            start = time.perf_counter()
            busy = await loop.run_in_executor(
                pool, _draw_milliseconds, server.address, PROBE_SECONDS
            )
            finish.set()
        rate = sum(reader.result() for reader in readers) / (time.perf_counter() - start)
        await _check_sessions(stubs[0], ids, model)
    return [
        Figure("the server's peak memory under load", peak / 1e6, "MB", at_most=1000),
        Figure("values streamed and checked", rate / 1e6, "million a second"),
        Figure("a Draw of 16 rows on an idle server, median", float(np.median(idle)), "ms"),
        Figure("under load, median", float(np.median(busy)), "ms"),
        Figure("under load, 99th percentile", float(np.percentile(busy, 99)), "ms"),
    ]


async def _open_and_abandon(server: ServerProcess) -> list[Figure]:
    """Rounds of 500 sessions and 200 streams, whose client then drops its connection."""
    process, sizes = psutil.Process(server.process.pid), []
    for _ in range(30):
        channel = grpc.aio.insecure_channel(server.address, OPTIONS)
        stub = VariateServiceStub(channel)
        await _create_sessions(stub, 500)
        calls = [stub.StreamVariates(pb.StreamVariatesRequest(key=_key(i))) for i in range(200)]
        await asyncio.gather(*(call.read() for call in calls))
        await channel.close(None)
        await asyncio.sleep(0.2)
        sizes.append(process.memory_info().rss / 1e6)
    early, late = float(np.median(sizes[5:10])), float(np.median(sizes[-5:]))
    return [
        Figure("memory in rounds 6 to 10 of opening and abandoning", early, "MB"),
        Figure("memory in rounds 26 to 30, as a multiple of that", late / early, at_most=1.05),
    ]


async def _all_stalled(server: ServerProcess, model: phasestream.Model) -> Figure:
    """Each stream asks for the largest batches and stops after one, which costs the most."""
    process, options = psutil.Process(server.process.pid), [*OPTIONS, ("grpc.http2.bdp_probe", 0)]
    async with contextlib.AsyncExitStack() as stack:
        calls = []
        for first in range(0, STALLED_STREAMS, 1000):
            channel = grpc.aio.insecure_channel(server.address, options)
            stack.push_async_callback(channel.close, None)
            stub = VariateServiceStub(channel)
            for number in range(first, first + 1000):
                request = pb.StreamVariatesRequest(key=_key(number), batch_rows=2**32 - 1)
                calls.append(stub.StreamVariates(request))
            replies: list[Any] = await asyncio.gather(*(call.read() for call in calls[first:]))
            for number, reply in enumerate(replies, first):
                expected = model.sample(8, seed=1, stream=number)[:, 0]
                require(np.array_equal(reply.batch.values[:8], expected), "every stream is correct")
        while await asyncio.to_thread(process.cpu_percent, 1.0) > 5:
            pass  # until every stream has filled its buffers
        require(not any(call.done() for call in calls), "every stream is open")
        peak = peak_megabytes(process.pid)
    return Figure("peak memory with 10,000 open streams, none being read", peak, "MB", at_most=1500)


def measure() -> Iterator[Figure]:
    model = chep()
    with tempfile.TemporaryDirectory() as folder, asyncio.Runner() as runner:
        model.save(Path(folder, "served.json"))
        with ServerProcess(folder) as server:
            yield from runner.run(_under_load(server, model, SESSIONS))
        with ServerProcess(folder, "--session-idle-seconds", 0.5) as server:
            yield from runner.run(_open_and_abandon(server))
        with ServerProcess(folder) as server:
            yield runner.run(_all_stalled(server, model))
        (model := visits()).save(Path(folder, "served.json"))
        with ServerProcess(folder) as server:
            for figure in runner.run(_under_load(server, model, SESSIONS // 10)):
                yield replace(figure, what=f"with visits: {figure.what}")
