"""Whatever a server is sent or finds in its folder, it gives a valid reply or a clear refusal."""

import json
import logging
import struct
import zlib

import grpc
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from phasestream import ModelLimits
from phasestream.v1 import variate_service_pb2 as pb
from phasestream_server.folder import Folder
from tests.serving import MODELS, rows_of, streamed

METHODS = list(pb.DESCRIPTOR.services_by_name["VariateService"].methods)
FINAL = {"INVALID_ARGUMENT", "NOT_FOUND", "FAILED_PRECONDITION", "OUT_OF_RANGE"}
many = settings(max_examples=150, suppress_health_check=list(HealthCheck))

names = st.sampled_from(sorted(MODELS))
words = st.integers(0, 2**64 - 1)
positions = st.none() | st.integers(0, 3000) | st.integers(2**30, 2**64 - 1)
keys = st.builds(
    pb.StreamKey,
    model=names | names | st.text(),
    seed=words,
    stream=words,
    model_digest=st.sampled_from(["", "", "", "x", MODELS["gaps"].digest]),
    generator=st.sampled_from([0, 0, 1, 2, 2**32 - 1]),
)


def answer(call):
    """What `call` returns, or None after a clear refusal."""
    try:
        return call()
    except grpc.RpcError as error:
        code, details = error.code().name, error.details()
    assert code in FINAL, details
    assert 10 < len(details) < 1500
    assert "\n" not in details
    return None


@many
@given(keys, positions, st.integers(1, 40), st.integers(0, 2**32 - 1))
def test_any_stream_request(stub, key, position, rows, batch_rows):
    request = pb.StreamVariatesRequest(key=key, position=position, rows=rows, batch_rows=batch_rows)
    batches, first = answer(lambda: streamed(stub, request)), position or 0
    model = MODELS.get(key.model)
    valid = model and key.model_digest in ("", model.digest) and key.generator < 2 and first < 2**30
    assert bool(batches) == bool(valid)
    if batches:
        expected = model.sample(first + rows, seed=key.seed, stream=key.stream)[first:]
        assert np.array_equal(rows_of(batches), expected)


@settings(suppress_health_check=list(HealthCheck))
@given(names, st.lists(st.tuples(positions, st.integers(0, 50) | st.just(2**63)), max_size=8))
def test_any_draws_on_a_session(stub, name, draws):
    key = pb.StreamKey(model=name, seed=1)
    session = stub.CreateSession(pb.CreateSessionRequest(key=key)).session.id
    expected, cursor = MODELS[name].sample(4000, seed=1), 0
    for position, rows in draws:
        request = pb.DrawRequest(session_id=session, rows=rows, position=position)
        reply = answer(lambda request=request: stub.Draw(request))
        first = cursor if position is None else position
        assert bool(reply) == (0 < rows <= 50 and first < 2**30)
        if reply:
            cursor = first + rows
            assert np.array_equal(rows_of([reply.batch]), expected[first:cursor])


@many
@given(st.sampled_from(METHODS), st.binary())
def test_any_bytes_as_a_request(server, method, message):
    with grpc.insecure_channel(server) as channel:
        call = channel.unary_stream(f"/phasestream.v1.VariateService/{method.name}")
        reply = answer(lambda: next(call(message, timeout=30)))
    assert reply is None or method.name == "ListModels"


patches = st.binary(min_size=1, max_size=8) | st.floats().map(struct.Struct("<d").pack)
patches |= st.sampled_from([bytes(32), b"\xff" * 8])


@many
@given(names, st.data(), patches, st.booleans())
def test_any_change_to_a_checkpoint(stub, name, data, patch, right_checksum):
    good = MODELS[name].sampler(5).checkpoint()
    at = data.draw(st.integers(0, len(good) // 4 - 2)) * 4
    body = (good[:at] + patch + good[at + len(patch) :])[: len(good) - 4]
    changed = body + (struct.pack("<I", zlib.crc32(body)) if right_checksum else good[-4:])
    request = pb.StreamVariatesRequest(checkpoint=changed, rows=200)
    if batches := answer(lambda: streamed(stub, request)):
        assert right_checksum or changed == good
        rows = rows_of(batches)
        assert len(rows) == 200
        assert (np.isfinite(rows) & (rows >= 0)).all()


def places(node):
    for index in node if isinstance(node, dict) else range(len(node)):
        yield node, index
        if isinstance(node[index], dict | list):
            yield from places(node[index])


leaves = st.floats() | st.floats(-2, 2) | st.integers(-3, 2**70) | st.text(max_size=3) | st.none()


@many
@given(names, st.data(), st.recursive(leaves, lambda inner: st.lists(inner, max_size=3)))
def test_any_change_to_a_model_file(tmp_path, caplog, name, data, value):
    caplog.clear()
    document = json.loads(MODELS[name].dumps())
    found = list(places(document))
    node, index = found[data.draw(st.integers(0, len(found) - 1))]
    node[index] = value
    (tmp_path / "changed.json").write_text(json.dumps(document))
    entries = Folder(tmp_path, ModelLimits(), 2**20).scan()
    errors = [record for record in caplog.records if record.levelno >= logging.ERROR]
    assert len(entries) + len(errors) == 1
    if entries:
        assert np.isfinite(entries["changed"].model.sample(100, seed=1)).all()
    elif errors[0].exc_info:
        pytest.fail(f"not a clear refusal: {errors[0].exc_info[1]!r}")
