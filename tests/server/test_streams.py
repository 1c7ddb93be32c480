import numpy as np
import pytest

from phasestream.v1 import variate_service_pb2 as pb
from phasestream_server.wire import batch_reply
from tests.serving import MODELS, refused, rows_of, streamed

KEY = pb.StreamKey(model="packets", seed=2**63 + 5, stream=2**64 - 1)
EXPECTED = MODELS["packets"].sample(5000, seed=KEY.seed, stream=KEY.stream)


@pytest.mark.parametrize("rows", [1, 15, 16, 2047, 2048, 300_000])
def test_reply_has_the_bytes_that_protobuf_would_write(rows):
    values = np.random.default_rng(1).normal(size=(rows, 1))
    batch = pb.Batch(position=2**40, columns=1, values=values[:, 0], checkpoint=b"x" * 200)
    reply = batch_reply(2**40, values, b"x" * 200)
    assert reply == pb.StreamVariatesResponse(batch=batch).SerializeToString()
    assert reply == pb.DrawResponse(batch=batch).SerializeToString()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("batch_rows", [0, 1, 7, 1000, 2**32 - 1])
def test_stream_equals_the_sampler_in_any_batch_sizes(stub, name, batch_rows):
    rows = 300 if batch_rows in (1, 7) else 100_001
    key = pb.StreamKey(model=name, seed=3, stream=4)
    batches = streamed(stub, pb.StreamVariatesRequest(key=key, rows=rows, batch_rows=batch_rows))
    assert np.array_equal(rows_of(batches), MODELS[name].sample(rows, seed=3, stream=4))
    sizes = [len(batch.values) // batch.columns for batch in batches]
    assert [batch.position for batch in batches] == [0, *np.cumsum(sizes)[:-1]]
    assert not batch_rows or set(sizes[:-1]) <= {batch_rows}


def test_endless_stream_starts_small_and_grows(stub):
    call = stub.StreamVariates(pb.StreamVariatesRequest(key=KEY))
    batches = [next(call).batch for _ in range(12)]
    call.cancel()
    assert len(batches[0].values) < 200 < 20_000 < len(batches[-1].values)
    assert np.array_equal(rows_of(batches)[:5000], EXPECTED)


def test_checkpoint_continues_on_a_second_server(stub, serve, connect_stub):
    first = streamed(stub, pb.StreamVariatesRequest(key=KEY, rows=1234))
    request = pb.StreamVariatesRequest(checkpoint=first[-1].checkpoint, rows=5000 - 1234)
    assert np.array_equal(rows_of(first + streamed(connect_stub(serve()), request)), EXPECTED)


@pytest.mark.parametrize("position", [0, 999, 1000, 4000])
def test_position_may_lie_before_or_after_a_checkpoint(stub, position):
    checkpoint = streamed(stub, pb.StreamVariatesRequest(key=KEY, rows=1000))[-1].checkpoint
    request = pb.StreamVariatesRequest(checkpoint=checkpoint, position=position, rows=10)
    assert np.array_equal(rows_of(streamed(stub, request)), EXPECTED[position : position + 10])


def test_first_rows_are_stationary_and_streams_are_uncorrelated(stub):
    model, count = MODELS["gaps"], 1500
    calls = (
        pb.StreamVariatesRequest(key=pb.StreamKey(model="gaps", seed=1, stream=i), rows=2)
        for i in range(count)
    )
    rows = np.array([rows_of(streamed(stub, call))[:, 0] for call in calls])
    limits = np.array([0.2, 0.5, 1.0, 3.0, 6.0])
    shares = model.columns[0].marginal.cdf(limits)
    error = (rows[:, :1] <= limits).mean(axis=0) - shares
    assert (abs(error) < 3.5 * np.sqrt(shares * (1 - shares) / count)).all()
    assert np.corrcoef(rows.T)[0, 1] == pytest.approx(model.correlations([1]).item(), abs=0.1)
    assert abs(np.corrcoef(rows[:-1, 0], rows[1:, 0])[0, 1]) < 3.5 / np.sqrt(count)


def test_models_are_described(stub):
    listed = stub.ListModels(pb.ListModelsRequest()).models
    assert [(m.name, m.kind) for m in listed] == [(n, MODELS[n].kind) for n in sorted(MODELS)]
    info, model = stub.GetModel(pb.GetModelRequest(model="packets")).model, MODELS["packets"]
    assert (info.digest, info.process, info.generator) == (model.digest, model.process, 1)
    assert [(c.name, c.unit) for c in info.columns] == [("gap", "s"), ("size", "B"), ("place", "")]
    assert list(info.columns[2].labels) == ["Zürich", "Oslo"]
    assert info.columns[1].mean == pytest.approx(np.exp(6.125))
    assert info.columns[2].variance == pytest.approx(0.16)


@pytest.mark.parametrize(
    ("fields", "code", "text"),
    [
        ({}, "INVALID_ARGUMENT", "no source"),
        ({"key": {"model": "nothing"}}, "NOT_FOUND", "'gaps', 'map', 'packets'"),
        ({"key": {"model": "é" * 50_000}}, "NOT_FOUND", "..."),
        ({"key": {"model": "gaps", "generator": 99}}, "INVALID_ARGUMENT", "version 99"),
        ({"key": {"model": "gaps", "model_digest": "0" * 64}}, "FAILED_PRECONDITION", "content"),
        ({"key": {"model": "gaps"}, "position": 2**64 - 1}, "OUT_OF_RANGE", "--max-seek-rows"),
        ({"checkpoint": b""}, "INVALID_ARGUMENT", "not a phasestream checkpoint"),
        ({"session_id": "nothing"}, "NOT_FOUND", "no such session"),
    ],
)
def test_bad_request_gets_its_status(stub, fields, code, text):
    with refused(code, text):
        streamed(stub, pb.StreamVariatesRequest(rows=1, **fields))
