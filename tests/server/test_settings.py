"""A stream's load and start, clocks, and streams that end."""

import grpc
import numpy as np
import pytest

from phasestream.v1 import variate_service_pb2 as pb
from tests.serving import CLOCKS, MODELS, refused, rows_of, streamed

SALE, SALE_ROWS = pb.StreamKey(model="sale", seed=1), CLOCKS["sale"].sample(10**4, seed=1)


@pytest.fixture
def stub(clock_server, connect_stub):
    return connect_stub(clock_server)


def keyed(model, **settings):
    return {"key_with_settings": {"key": {"model": model, "seed": 1}, "settings": settings}}


@pytest.mark.parametrize(
    ("name", "sent", "meant"),
    [
        ("shop", {}, {}),
        ("shop", {"load": 2.5}, {"load": 2.5}),
        ("shop", {"start_text": "12:00"}, {"start": 43_200}),
        ("shop", {"start_time": 0, "load": 3}, {"start": 0, "load": 3}),
        ("map", {"load": 0.5}, {"load": 0.5}),
    ],
)
def test_settings_outlast_checkpoints_sessions_and_seeks_back(stub, name, sent, meant):
    expected = (CLOCKS | MODELS)[name].sample(3000, seed=1, **meant)
    first = streamed(stub, pb.StreamVariatesRequest(**keyed(name, **sent), rows=1000))
    checkpoint = first[-1].checkpoint
    rest = streamed(stub, pb.StreamVariatesRequest(checkpoint=checkpoint, rows=2000))
    assert np.array_equal(rows_of(first + rest), expected)
    back = streamed(stub, pb.StreamVariatesRequest(checkpoint=checkpoint, position=5, rows=9))
    assert np.array_equal(rows_of(back), expected[5:14])

    told = pb.StreamSettings(load=meant.get("load", 1), start_time=meant.get("start"))
    described = stub.GetModel(pb.GetModelRequest(checkpoint=checkpoint))
    for source in keyed(name, **sent), {"checkpoint": checkpoint}:
        session = stub.CreateSession(pb.CreateSessionRequest(**source, position=2000)).session
        for reply in session, described:
            assert reply.settings == told if meant else not reply.HasField("settings")
        for row in 2000, 7:
            batch = stub.Draw(pb.DrawRequest(session_id=session.id, rows=4, position=row)).batch
            assert np.array_equal(rows_of([batch]), expected[row : row + 4])


@pytest.mark.parametrize(
    ("source", "text"),
    [
        (keyed("shop", load=0), "load must be"),
        (keyed("shop", load=float("nan")), "load"),
        (keyed("shop", start_text="teatime"), "teatime"),
        (keyed("shop", start_text=""), "start"),
        (keyed("shop", start_text="é" * 50_000), "is not a time"),
        (keyed("shop", start_time=float("inf")), "start"),
        (keyed("gaps", start_text="08:00"), "no clock"),
        (keyed("", load=2), "names no model"),
    ],
)
def test_bad_setting_is_refused(stub, source, text):
    with refused("INVALID_ARGUMENT", text):
        streamed(stub, pb.StreamVariatesRequest(**source, rows=1))


def test_setting_of_a_later_release_is_refused_and_not_ignored(stub):
    request = pb.StreamVariatesRequest(**keyed("shop", load=2), rows=1)
    request.key_with_settings.settings.MergeFromString(b"\x78\x01")  # field 15
    with refused("INVALID_ARGUMENT", "too old"):
        streamed(stub, request)


def test_clocks_are_described(stub):
    models = stub.ListModels(pb.ListModelsRequest()).models
    assert {model.name: model.clock for model in models if model.HasField("clock")} == {
        "shop": pb.ClockInfo(period=86_400, start=21_600),
        "sale": pb.ClockInfo(ends=True),
    }


def ended(call):
    """The number of rows that the status of a call at a stream's end gives."""
    with pytest.raises(grpc.RpcError) as caught:
        call()
    assert caught.value.code().name == "OUT_OF_RANGE"
    return int(dict(caught.value.trailing_metadata())["phasestream-end"])


@pytest.mark.parametrize("fields", [{}, {"batch_rows": len(SALE_ROWS)}, {"rows": 10**4}])
def test_stream_sends_its_last_rows_and_then_says_that_it_has_ended(stub, fields):
    batches, call = [], stub.StreamVariates(pb.StreamVariatesRequest(key=SALE, **fields))
    assert ended(lambda: batches.extend(reply.batch for reply in call)) == len(SALE_ROWS)
    assert np.array_equal(rows_of(batches), SALE_ROWS)
    assert all(batch.values for batch in batches)


def test_draws_and_seeks_stop_at_the_end(stub):
    total = len(SALE_ROWS)
    assert len(rows_of(streamed(stub, pb.StreamVariatesRequest(key=SALE, rows=total)))) == total
    session = stub.CreateSession(pb.CreateSessionRequest(key=SALE, position=total - 3)).session
    draw = pb.DrawRequest(session_id=session.id, rows=10)
    assert np.array_equal(rows_of([stub.Draw(draw).batch]), SALE_ROWS[-3:])
    assert ended(lambda: stub.Draw(draw)) == total
    beyond = pb.CreateSessionRequest(key=SALE, position=total + 1)
    assert ended(lambda: stub.CreateSession(beyond)) == total
