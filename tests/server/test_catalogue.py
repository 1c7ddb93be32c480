import dataclasses
import logging
import os

import numpy as np
import pytest

from phasestream import ModelLimits
from phasestream.v1 import variate_service_pb2 as pb
from tests.serving import MODELS, OTHER, eventually, refused, rows_of, streamed

KEY = pb.StreamKey(model="gaps", seed=2)


@pytest.fixture
def stub(serve, own_folder, connect_stub):
    return connect_stub(serve(models_dir=own_folder))


def digests(stub):
    return {model.name: model.digest for model in stub.ListModels(pb.ListModelsRequest()).models}


def refusals(caplog):
    return [record.fields for record in caplog.records if record.msg == "model file refused"]


def test_added_changed_and_removed_files_take_effect_at_once(stub, own_folder):
    OTHER.save(own_folder / "新しい model.json")
    OTHER.save(own_folder / "gaps.json")
    (own_folder / "map.json").unlink()
    assert digests(stub) == {
        "新しい model": OTHER.digest,
        "gaps": OTHER.digest,
        "packets": MODELS["packets"].digest,
    }


def test_folder_is_watched_without_any_call(serve, own_folder, caplog):
    caplog.set_level(logging.INFO, "phasestream.server")
    serve(models_dir=own_folder, reload_seconds=0.05)
    (own_folder / "map.json").unlink()
    assert eventually(lambda: "model removed" in caplog.messages)


def test_broken_file_is_logged_once_and_displaces_nothing(stub, own_folder, caplog):
    before, text = digests(stub), OTHER.dumps()
    (own_folder / "gaps.json").write_text(text[: len(text) // 2])
    assert digests(stub) == digests(stub) == before
    assert [(r["file"], r["serving_previous"]) for r in refusals(caplog)] == [("gaps.json", True)]
    (own_folder / "gaps.json").write_text(text)
    assert digests(stub)["gaps"] == OTHER.digest


def test_odd_entries_of_the_folder_do_no_harm(stub, own_folder):
    before = digests(stub)
    os.mkfifo(own_folder / "pipe.json")
    (own_folder / "folder.json").mkdir()
    (own_folder / "dangling.json").symlink_to("nothing")
    (own_folder / "notes.txt").write_text("hello")
    OTHER.save(own_folder / ".hidden.json")
    (own_folder / "linked.json").symlink_to("map.json")
    assert digests(stub) == {**before, "linked": before["map"]}


def test_folder_that_vanishes_keeps_its_models(stub, own_folder):
    before = digests(stub)
    own_folder.rename(own_folder.with_name("elsewhere"))
    assert digests(stub) == before


def test_open_streams_and_sessions_keep_their_model(stub, own_folder):
    call = stub.StreamVariates(pb.StreamVariatesRequest(key=KEY, rows=10**6))
    batches = [next(call).batch]
    session = stub.CreateSession(pb.CreateSessionRequest(key=KEY)).session.id
    OTHER.save(own_folder / "gaps.json")
    assert digests(stub)["gaps"] == OTHER.digest
    expected = MODELS["gaps"].sample(10**6, seed=2)
    assert np.array_equal(rows_of(batches + [reply.batch for reply in call]), expected)
    drawn = stub.Draw(pb.DrawRequest(session_id=session, rows=9)).batch
    assert np.array_equal(rows_of([drawn]), expected[:9])


def test_checkpoint_for_content_that_is_gone_is_refused(stub, own_folder):
    checkpoint = streamed(stub, pb.StreamVariatesRequest(key=KEY, rows=5))[-1].checkpoint
    OTHER.save(own_folder / "gaps.json")
    request = pb.StreamVariatesRequest(checkpoint=checkpoint, rows=5)
    with refused("FAILED_PRECONDITION", "put back"):
        streamed(stub, request)
    with refused("FAILED_PRECONDITION"):
        stub.CreateSession(pb.CreateSessionRequest(checkpoint=checkpoint))
    MODELS["gaps"].save(own_folder / "renamed.json")
    assert np.array_equal(rows_of(streamed(stub, request)), MODELS["gaps"].sample(10, seed=2)[5:])


def test_retired_content_is_dropped_when_no_stream_uses_it(serve, own_folder, connect_stub):
    stub = connect_stub(serve(models_dir=own_folder, session_idle_seconds=1e-9))
    checkpoint = streamed(stub, pb.StreamVariatesRequest(key=KEY, rows=5))[-1].checkpoint
    (own_folder / "gaps.json").unlink()
    assert "gaps" not in digests(stub)
    with refused("FAILED_PRECONDITION"):
        streamed(stub, pb.StreamVariatesRequest(checkpoint=checkpoint, rows=1, accept_retired=True))


def test_files_with_one_digest_keep_their_own_names(stub, own_folder):
    model = MODELS["gaps"]
    column = dataclasses.replace(model.columns[0], name="think", unit="ms")
    dataclasses.replace(model, columns=[column]).save(own_folder / "a-twin.json")
    assert digests(stub)["a-twin"] == model.digest
    for name, first in [("gaps", "gap"), ("a-twin", "think")]:
        key = pb.StreamKey(model=name, model_digest=model.digest)
        assert stub.CreateSession(pb.CreateSessionRequest(key=key)).model.columns[0].name == first
    with refused("INVALID_ARGUMENT", "say which model"):
        stub.GetModel(pb.GetModelRequest(checkpoint=model.sampler(1).checkpoint()))


def test_model_names_never_reach_the_file_system(stub, own_folder):
    outside = own_folder.parent / "outside.json"
    OTHER.save(outside)
    for name in ["../outside", str(outside), str(outside.with_suffix("")), "./gaps", "gaps\0"]:
        with refused("NOT_FOUND"):
            stub.GetModel(pb.GetModelRequest(model=name))


@pytest.mark.parametrize(
    "limit", [{"max_columns": 2}, {"max_states": 2}, {"max_depth": 3}, {"max_bytes": 100}]
)
def test_model_over_a_limit_is_not_served(serve, connect_stub, caplog, limit):
    assert "packets" not in digests(connect_stub(serve(model_limits=ModelLimits(**limit))))
    assert "packets.json" in [refusal["file"] for refusal in refusals(caplog)]
