"""No call makes another wait, however dear it is. Work is counted here; benchmarks/ times it."""

import asyncio
import threading
import time

import numpy as np
import pytest

import phasestream
from benchmarks.serving import dear_map
from phasestream.v1 import variate_service_pb2 as pb
from phasestream_server import catalogue, sampling
from phasestream_server.pace import Pace
from phasestream_server.workers import Lane, Workers
from tests.serving import MODELS, OTHER, eventually, refused, rows_of, streamed

DEAR, CHEAP = pb.StreamKey(model="dear", seed=1), pb.StreamKey(model="gaps", seed=1)
FAR = 10**8


@pytest.fixture(scope="module")
def dear():
    return dear_map(128)


@pytest.fixture
def start(watched, connect_stub, own_folder, dear):
    dear.save(own_folder / "dear.json")

    def start(**settings):
        address, metric = watched(models_dir=own_folder, workers=1, **settings)
        return connect_stub(address), metric

    return start


@pytest.fixture
def pieces(monkeypatch):
    """The processor seconds of each piece of work."""
    seconds, fill = [], Pace.fill
    monkeypatch.setattr(Pace, "fill", lambda *a: seconds.append(took := fill(*a)) or took)
    return seconds


def session(stub):
    return stub.CreateSession(pb.CreateSessionRequest(key=DEAR)).session.id


SEEKS = {
    "stream": lambda stub: stub.StreamVariates(pb.StreamVariatesRequest(key=DEAR, position=FAR)),
    "session": lambda stub: stub.CreateSession.future(
        pb.CreateSessionRequest(key=DEAR, position=FAR)
    ),
    "draw": lambda stub: stub.Draw.future(
        pb.DrawRequest(session_id=session(stub), rows=1, position=FAR)
    ),
}
BATCHES = {
    "large batch": lambda stub: stub.StreamVariates(
        pb.StreamVariatesRequest(key=DEAR, batch_rows=2**32 - 1)
    ),
    "large draw": lambda stub: stub.Draw.future(
        pb.DrawRequest(session_id=session(stub), rows=393_216)
    ),
}


@pytest.mark.parametrize("name", SEEKS | BATCHES)
def test_dear_request_is_worked_in_short_pieces_and_stops_when_cancelled(start, pieces, name):
    stub, _ = start()
    call = (SEEKS | BATCHES)[name](stub)
    eventually(lambda: pieces)
    call.cancel()
    assert streamed(stub, pb.StreamVariatesRequest(key=CHEAP, rows=1))
    before = len(pieces)
    time.sleep(0.3)
    assert len(pieces) <= before + 2
    assert max(pieces) < 0.25  # the whole of any of these requests takes over a second


def test_draw_in_many_pieces_gives_the_samplers_rows(start, pieces, dear):
    stub, _ = start()
    batch = stub.Draw(pb.DrawRequest(session_id=session(stub), rows=40_000, position=20_000)).batch
    assert len(pieces) > 4
    assert np.array_equal(rows_of([batch]), dear.sample(60_000, seed=1)[20_000:])


@pytest.mark.parametrize("name", SEEKS)
def test_seeks_of_every_call_share_one_limit(start, name):
    stub, metric = start(max_seeks=1, max_seek_seconds=1e9)
    first = SEEKS[name](stub)
    eventually(lambda: metric("seeks") == 1)
    for seek in SEEKS.values():
        assert seek(stub).code().name == "RESOURCE_EXHAUSTED"
    assert streamed(stub, pb.StreamVariatesRequest(key=DEAR, position=10, rows=1))
    first.cancel()
    eventually(lambda: metric("seeks") == 0)


def test_seek_that_would_take_too_long_is_refused_early(start, pieces):
    stub, _ = start(max_seek_seconds=0.05)
    for seek in SEEKS.values():
        call = seek(stub)
        assert (call.code().name, "--max-seek-seconds" in call.details()) == ("OUT_OF_RANGE", True)
    assert sum(pieces) < 0.6


@pytest.mark.parametrize("report_seek", [False, True])
def test_seek_reports_its_progress_only_if_asked(start, dear, monkeypatch, report_seek):
    monkeypatch.setattr(sampling, "_REPORT_SECONDS", 0)
    request = pb.StreamVariatesRequest(key=DEAR, position=30_000, rows=1, report_seek=report_seek)
    *reports, last = start()[0].StreamVariates(request)
    assert (len(reports) > 1) == report_seek
    for report in reports[-1:]:
        sampler = dear.resume(report.seek.checkpoint)
        assert 0 < sampler.position == report.seek.position < 30_000
        assert sampler.take(30_001 - sampler.position)[-1] == last.batch.values


def test_cheap_piece_goes_before_the_dear_ones_that_wait():
    async def main():
        workers, order, gate = Workers(1), [], threading.Event()

        async def run(name, seconds):
            await Lane(workers).run(lambda: order.append(name) or gate.wait(), seconds)

        tasks = [asyncio.create_task(run("dear", 0.1)) for _ in range(20)]
        tasks.append(asyncio.create_task(run("cheap", 0.001)))
        await asyncio.sleep(0)
        tasks.pop(5).cancel()
        gate.set()
        await asyncio.gather(*tasks)
        workers.close()
        return order

    order = asyncio.run(main())
    assert len(order) == 20
    assert order.index("cheap") < 10


def test_pace_follows_a_stream_that_is_slower_than_its_trial(dear):
    pace = Pace(dear)
    measured, pace.row_seconds = pace.row_seconds, 5e-9
    pace.fill(dear.sampler(1), np.empty((10_000, 1)))
    assert pace.row_seconds > measured / 10


@pytest.fixture
def slow_file(monkeypatch):
    """The model OTHER loads only once this event is set."""
    gate, loads = threading.Event(), phasestream.loads

    def gated(content, **options):
        model = loads(content, **options)
        assert model.digest != OTHER.digest or gate.wait(30)
        return model

    monkeypatch.setattr(phasestream, "loads", gated, raising=False)
    yield gate
    gate.set()


def test_saved_model_is_served_at_once_while_another_file_loads(start, own_folder, slow_file):
    stub, _ = start()
    OTHER.save(own_folder / "a.json")
    MODELS["map"].save(own_folder / "gaps.json")
    assert stub.GetModel(pb.GetModelRequest(model="gaps")).model.digest == MODELS["map"].digest
    checkpoint = MODELS["packets"].sampler(1).checkpoint()
    assert streamed(stub, pb.StreamVariatesRequest(checkpoint=checkpoint, rows=1))
    with refused("NOT_FOUND"):
        stub.GetModel(pb.GetModelRequest(model="b"))


def test_model_that_is_loading_is_never_served_in_its_old_form(
    start, own_folder, slow_file, monkeypatch
):
    stub, _ = start()
    OTHER.save(own_folder / "gaps.json")
    waiting = [
        stub.GetModel.future(pb.GetModelRequest(model="gaps")),
        stub.GetModel.future(pb.GetModelRequest(model_digest=OTHER.digest)),
        stub.CreateSession.future(pb.CreateSessionRequest(key=CHEAP)),
    ]
    listing = stub.ListModels.future(pb.ListModelsRequest())
    time.sleep(1.2)
    monkeypatch.setattr(catalogue, "_PATIENCE_SECONDS", 0.2)
    with refused("UNAVAILABLE", "the server is still"):
        streamed(stub, pb.StreamVariatesRequest(key=CHEAP, rows=1))
    slow_file.set()
    assert {call.result().model.digest for call in waiting} == {OTHER.digest}
    assert OTHER.digest in {model.digest for model in listing.result().models}


def test_slow_load_does_not_overwrite_a_later_one(start, own_folder, slow_file):
    stub, _ = start()
    for model in OTHER, MODELS["map"]:
        model.save(own_folder / "gaps.json")
        stub.GetModel(pb.GetModelRequest(model="packets"))  # prompts a look
    slow_file.set()
    assert stub.GetModel(pb.GetModelRequest(model="gaps")).model.digest == MODELS["map"].digest
