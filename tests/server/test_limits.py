import os
import signal
import sys
import time

import grpc
import numpy as np
import pytest

from benchmarks.serving import LoggedProcess
from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client.wire import STREAM_VARIATES
from phasestream_server.server import _OPTIONS
from phasestream_server.settings import LARGEST_BATCH_BYTES
from tests.serving import MODELS, eventually, refused, rows_of, settled, streamed

KEY = pb.StreamKey(model="gaps", seed=1)


@pytest.fixture
def start(watched, connect_stub):
    """As `watched`, with a stub in place of the address."""

    def start(**settings):
        address, metric = watched(**settings)
        return connect_stub(address), metric

    return start


def test_streams_are_limited_and_a_cancelled_one_frees_its_place(start):
    stub, metric = start(max_streams=2)
    calls = [stub.StreamVariates(pb.StreamVariatesRequest(key=KEY)) for _ in range(2)]
    for call in calls:
        next(call)
    with refused("RESOURCE_EXHAUSTED", "--max-streams"):
        streamed(stub, pb.StreamVariatesRequest(key=KEY, rows=1))
    calls[0].cancel()
    eventually(lambda: metric("streams") == 1)
    assert streamed(stub, pb.StreamVariatesRequest(key=KEY, rows=1))
    assert metric('calls_total{code="RESOURCE_EXHAUSTED",method="StreamVariates"}') == 1
    assert metric('calls_total{code="CANCELLED",method="StreamVariates"}') == 1
    assert (metric("models"), metric("sessions"), metric("broken_files")) == (3, 0, 0)


@pytest.mark.parametrize("limit", [100, LARGEST_BATCH_BYTES])
def test_batches_stay_within_the_limit_and_a_default_client_reads_them(serve, connect_stub, limit):
    most, key = limit // 24, pb.StreamKey(model="packets")
    request = pb.StreamVariatesRequest(key=key, rows=2 * most + 1, batch_rows=10**9)
    batches = streamed(connect_stub(serve(max_batch_bytes=limit)), request)
    assert [len(batch.values) // 3 for batch in batches] == [most, most, 1]


def test_seek_limit_counts_from_the_source(serve, connect_stub):
    stub = connect_stub(serve(max_seek_rows=100))
    first = streamed(stub, pb.StreamVariatesRequest(key=KEY, position=100, rows=900))
    with refused("OUT_OF_RANGE"):
        streamed(stub, pb.StreamVariatesRequest(key=KEY, position=101, rows=1))
    request = pb.StreamVariatesRequest(checkpoint=first[-1].checkpoint, position=1100, rows=1)
    assert rows_of(streamed(stub, request)) == MODELS["gaps"].sample(1101, seed=1)[-1]


def test_cancelled_seek_stops_computing(start):
    stub, metric = start(max_seek_rows=2**60)
    call = stub.StreamVariates(pb.StreamVariatesRequest(key=KEY, position=2**50))
    eventually(lambda: metric("streams") == 1)
    assert streamed(stub, pb.StreamVariatesRequest(key=KEY, position=10**5, rows=1))
    call.cancel()

    def idle():
        before = time.process_time()
        time.sleep(0.2)
        return time.process_time() - before < 0.02

    assert eventually(idle)


def test_stalled_readers_hold_bounded_memory_and_delay_no_one(start):
    stub, metric = start(max_buffer_bytes=2**22)
    request = pb.StreamVariatesRequest(key=KEY, batch_rows=2**17)
    stalled = [stub.StreamVariates(request) for _ in range(30)]
    eventually(lambda: metric("streams") == 30)
    # The budget, and for each reader its 64 KiB window and a small batch or two.
    assert 8 * settled(lambda: metric("rows_total")) < 2**22 + 30 * 2**17
    expected = MODELS["gaps"].sample(200_000, seed=1)
    other = streamed(stub, pb.StreamVariatesRequest(key=KEY, rows=200_000))
    assert np.array_equal(rows_of(other), expected)
    woken = rows_of([next(stalled[-1]).batch for _ in range(10)])[:200_000]
    assert np.array_equal(woken, expected[: len(woken)])


def test_frozen_client_loses_its_streams_once_a_ping_goes_unanswered(watched, monkeypatch):
    hurried = [(name, value // 50 if name.endswith("_ms") else value) for name, value in _OPTIONS]
    monkeypatch.setattr("phasestream_server.server._OPTIONS", hurried)
    address, metric = watched()
    request = pb.StreamVariatesRequest(key=KEY).SerializeToString()
    script = f"""if True:
        import grpc, time
        channel = grpc.insecure_channel({address!r}, [("grpc.http2.bdp_probe", 0)])
        call = channel.unary_stream({STREAM_VARIATES!r})({request!r})
        time.sleep(60)
    """
    with LoggedProcess([sys.executable, "-c", script], os.environ) as client:
        settled(lambda: metric("rows_total"))
        client.process.send_signal(signal.SIGSTOP)
        assert eventually(lambda: metric("streams") == 0)  # gRPC's own timeout is a minute


def test_unread_draws_are_limited_and_released(serve):
    with grpc.insecure_channel(serve(max_buffer_bytes=1), [("grpc.http2.bdp_probe", 0)]) as channel:

        def call(method, request):  # as a stream, a reply stays unread until it is asked for
            path = f"/phasestream.v1.VariateService/{method}"
            return channel.unary_stream(path)(request.SerializeToString())

        created = next(call("CreateSession", pb.CreateSessionRequest(key=KEY)))
        session = pb.CreateSessionResponse.FromString(created).session.id
        large = pb.DrawRequest(session_id=session, rows=300_000)
        unread = call("Draw", large)
        unread.initial_metadata()
        with refused("RESOURCE_EXHAUSTED", "--max-buffer-bytes"):
            next(call("Draw", large))
        assert next(call("Draw", pb.DrawRequest(session_id=session, rows=10)))
        unread.cancel()

        def accepted():
            try:
                return next(call("Draw", large))
            except grpc.RpcError:
                return None

        assert eventually(accepted)
