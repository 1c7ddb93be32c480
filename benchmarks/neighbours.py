"""How long a cheap stream waits beside the dearest requests that the default limits allow."""

import contextlib
import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import grpc
import numpy as np

import phasestream as ps
import phasestream_client
from benchmarks.kinds import visits
from benchmarks.results import Figure, require
from benchmarks.serving import ServerProcess, chep, dear_map
from phasestream.v1 import variate_service_pb2 as pb
from phasestream.v1.variate_service_pb2_grpc import VariateServiceStub

SECONDS = 1.5  # beside each request
LIMIT = 0.25
DEAR, FAR = pb.StreamKey(model="dear"), 10**8
OPTIONS = [("grpc.max_receive_message_length", -1)]

_NUMBERS, _LARGEST_LOAD = itertools.count(), 0.99 * visits().largest_load

Begin = Callable[[VariateServiceStub], Any]  # starts a call, which has `result` and `cancel`


def _draw(stub: VariateServiceStub, **fields: Any) -> Any:
    session = stub.CreateSession(pb.CreateSessionRequest(key=DEAR)).session.id
    return stub.Draw.future(pb.DrawRequest(session_id=session, **fields))


def _stream(stub: VariateServiceStub, **fields: Any) -> Any:
    call: Any = stub.StreamVariates(pb.StreamVariatesRequest(**{"key": DEAR} | fields))
    return SimpleNamespace(cancel=call.cancel, result=lambda: sum(1 for _ in call))


def _crowded_visits(stub: VariateServiceStub, rows: int) -> Any:
    """A new stream each time, so that the server has none of its visits at hand."""
    key = pb.StreamKey(model="visits", stream=next(_NUMBERS))
    settings = pb.StreamSettings(load=_LARGEST_LOAD)
    return _stream(stub, key=None, key_with_settings={"key": key, "settings": settings}, rows=rows)


REQUESTS: dict[str, Begin] = {
    "the largest batches of a 512-phase MAP": lambda stub: _stream(stub, batch_rows=2**32 - 1),
    "its largest Draw": lambda stub: _draw(stub, rows=3 * 2**17),
    "its longest seek, in StreamVariates": lambda stub: _stream(stub, position=FAR),
    "the same in Draw": lambda stub: _draw(stub, rows=1, position=FAR),
    "the same in CreateSession": lambda stub: stub.CreateSession.future(
        pb.CreateSessionRequest(key=DEAR, position=FAR)
    ),
    "the start of a clock over that MAP": lambda stub: stub.CreateSession.future(
        pb.CreateSessionRequest(key=pb.StreamKey(model="clock"))
    ),
    "the start of visits at their largest load": lambda stub: _crowded_visits(stub, rows=1),
    "their rows": lambda stub: _crowded_visits(stub, rows=10**7),
    "GetModel with 7 MB of labels": lambda stub: stub.GetModel.future(
        pb.GetModelRequest(model="labels")
    ),
    "ListModels": lambda stub: stub.ListModels.future(pb.ListModelsRequest()),
}


@contextlib.contextmanager
def _repeating(begin: Begin, stub: VariateServiceStub, at_once: int) -> Iterator[None]:
    calls: dict[int, Any] = {}
    stopping = False

    def repeat(number: int) -> None:
        while not stopping:
            calls[number] = call = begin(stub)
            try:
                if not stopping:
                    call.result()
            except grpc.FutureCancelledError:
                pass
            except grpc.RpcError as error:
                require(error.code().name in ("CANCELLED", "OUT_OF_RANGE"), str(error))
            call.cancel()

    with ThreadPoolExecutor(at_once) as pool:
        running = [pool.submit(repeat, number) for number in range(at_once)]
        try:
            yield
        finally:
            stopping = True
            for call in list(calls.values()):
                call.cancel()
        for each in running:
            each.result()


def _longest_wait(client: phasestream_client.Client, until: Callable[[], bool]) -> float:
    """To open a stream and read 100,000 rows of it."""
    longest = 0.0
    for number in itertools.count():
        began = time.perf_counter()
        with client.open("cheap", seed=1, stream=number) as stream:
            stream.take(100_000)
        longest = max(longest, time.perf_counter() - began)
        if until():
            break
        time.sleep(0.02)
    return longest


def _after(seconds: float) -> Callable[[], bool]:
    end = time.monotonic() + seconds
    return lambda: time.monotonic() > end


def measure() -> Iterator[Figure]:
    labels = ps.Categorical(np.full(4096, 1 / 4096), labels=[f"{i:1700}" for i in range(4096)])
    models = {
        "cheap": chep(),
        "dear": (dear := dear_map()),
        "clock": ps.Clock([1, 2], period="day", inner=dear),
        "visits": visits(),
        "labels": ps.GaussianModel([ps.Column("place", labels)]),
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        for name, model in models.items():
            model.save(Path(folder, f"{name}.json"))
        address = stack.enter_context(ServerProcess(folder)).address
        client = stack.enter_context(phasestream_client.connect(address))
        stub = VariateServiceStub(stack.enter_context(grpc.insecure_channel(address, OPTIONS)))
        wait = _longest_wait(client, _after(SECONDS))
        yield Figure("longest time to open and read 100,000 cheap rows, alone", wait, "s")
        for name, begin in REQUESTS.items():
            with _repeating(begin, stub, 1):
                yield Figure(f"beside {name}", _longest_wait(client, _after(SECONDS)), "s", LIMIT)
        with contextlib.ExitStack() as crowd:
            for begin in list(REQUESTS.values())[1:5]:
                crowd.enter_context(_repeating(begin, stub, 8))
            wait = _longest_wait(client, _after(SECONDS))
        yield Figure("beside 32 of those draws and seeks at once", wait, "s")
        with _repeating(REQUESTS["their rows"], stub, 32):
            wait = _longest_wait(client, _after(SECONDS))
        yield Figure("beside 32 of those streams of visits at once", wait, "s")
        dear_map(511).save(Path(folder, "dear.json"))
        loading = stub.GetModel.future(pb.GetModelRequest(model="dear"))
        yield Figure("while a MAP's file is reloaded", _longest_wait(client, loading.done), "s")
