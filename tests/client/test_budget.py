"""Rows that are fetched ahead hold no call open, and share a bounded amount of memory."""

import asyncio
import gc
import tracemalloc

import numpy as np
import pytest

from benchmarks.serving import dear_map
from phasestream_client import budget
from phasestream_server import sampling
from tests.serving import MODELS, eventually


def test_unread_streams_hold_no_call_open(connect, watched):
    address, metric = watched()
    client = connect(address)
    streams = [client.open("gaps", seed=4, stream=i) for i in range(3)]
    for stream in streams:
        stream.take(2_000_000)  # more is fetched ahead than gRPC would buffer
    eventually(lambda: client.idle(0.1) or metric("streams") == 0)
    sent = metric("rows_total")
    assert np.array_equal(
        streams[2].take(9), MODELS["gaps"].sample(2_000_009, seed=4, stream=2)[-9:]
    )
    assert metric("rows_total") == sent > 7_000_000


def test_streams_share_the_budget_and_lose_no_row_to_it(connect, server, monkeypatch):
    monkeypatch.setattr(budget, "_BUDGET_BYTES", 2**21)
    client, streams = connect(server), []
    tracemalloc.start()
    try:
        for number in range(40):
            streams.append(client.open("gaps", seed=4, stream=number))
            streams[-1].take(100_000)
        client.idle(0.3)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < 2**21 + 40 * 2**16 + 2**21  # ahead; each one's last batch; the first few's
    for number in 0, 20, 39:
        expected = MODELS["gaps"].sample(150_000, seed=4, stream=number)[100_000:]
        assert np.array_equal(streams[number].take(50_000), expected)


@pytest.fixture
def dear_server(watched, own_folder):
    dear_map(128).save(own_folder / "dear.json")
    return watched(models_dir=own_folder)


def test_few_fetches_run_ahead_and_dropped_streams_cancel_theirs(connect, dear_server, monkeypatch):
    monkeypatch.setattr("phasestream_client.feed._FIRST_FETCH_BYTES", 8)
    address, metric = dear_server
    client = connect(address)
    streams = [client.open("dear", seed=1, stream=i) for i in range(7)]
    client.idle(0.2)
    # From here on a fetch takes seconds, so the calls can be counted.
    monkeypatch.setattr("phasestream_client.feed._GROWTH", 10**6)
    gc.disable()
    try:
        for stream in streams:
            stream.take(7)
        eventually(lambda: client.idle(0.05) or metric("streams") == budget.FETCHES_AHEAD)
        assert len(streams[-1].take(100)) == 100  # its fetch was still in the queue
        del streams, stream
        eventually(lambda: client.idle(0.05) or metric("streams") == 0, 3)
    finally:
        gc.enable()
    assert metric('calls_total{code="CANCELLED",method="StreamVariates"}') > budget.FETCHES_AHEAD


def test_reader_outlives_its_stream(client):
    read = client.open("gaps", seed=4).reader("gap")
    gc.collect()
    assert [read() for _ in range(5000)] == MODELS["gaps"].sample(5000, seed=4)[:, 0].tolist()


def test_seek_may_take_longer_than_the_retry_timeout(connect, serve, monkeypatch):
    monkeypatch.setattr(sampling, "_REPORT_SECONDS", 0.1)
    monkeypatch.setattr(sampling, "_SEEK_PIECE_BYTES", 8000)
    monkeypatch.setattr(sampling.Lane, "run", slowly(sampling.Lane.run))
    stream = connect(serve(), retry_timeout=1).open("gaps", seed=4, position=40_000)
    assert stream.next_row() == tuple(MODELS["gaps"].sample(40_001, seed=4)[-1])


def slowly(run):
    async def slow(*arguments):
        await asyncio.sleep(0.04)
        return await run(*arguments)

    return slow
