"""Models with identities or visits, which cost the server more to start and to hold."""

import threading

import numpy as np
import pytest

import phasestream as ps
import phasestream_client as pc
from benchmarks.kinds import visits
from phasestream.v1 import variate_service_pb2 as pb
from phasestream.visits.engine import VisitEngine
from phasestream.visits.recent import BLOCKS
from phasestream_server.pace import Pace
from tests.serving import OTHER, refused

VISITS = visits()
POOLS = {"cohorts": [{"pools": [{"size": 9}] * 1024}]}
WIDE = ps.IdentityModel(ps.IdentityModel(OTHER, POOLS, column="who"), POOLS, column="what")


@pytest.fixture
def start(serve, tmp_path):
    for name, model in ("visits", VISITS), ("wide", WIDE):
        model.save(tmp_path / f"{name}.json")
    return lambda **settings: serve(models_dir=tmp_path, **settings)


def test_a_stream_names_its_identities_and_refuses_to_scale_them(start):
    with pc.connect(start()) as client:
        for stream in client.open("visits", seed=1), pc.open_local(VISITS, seed=1):
            assert [column.identity for column in stream.model.columns] == [False, False, True]
        with pytest.raises(pc.ClientError, match="'user' holds identities"):
            client.open("visits", seed=1, scale={"user": 2})


def test_visits_are_never_drawn_on_the_event_loop(start, monkeypatch):
    client, threads, draw = pc.connect(start()), set(), VisitEngine._draw

    def watched(*arguments, **options):
        threads.add(threading.current_thread().name.rstrip("_0"))
        return draw(*arguments, **options)

    with client, monkeypatch.context() as patch:
        patch.setattr(VisitEngine, "_draw", watched)
        saved = client.open("visits", seed=1, load=30, position=1).checkpoint()
        BLOCKS.clear()
        rows = client.resume(saved).take(5)
    assert threads == {"phasestream-sampler"}
    assert np.array_equal(rows, VISITS.sample(6, seed=1, load=30)[1:])


def test_a_replay_does_not_count_as_the_cost_of_its_few_rows(monkeypatch):
    pace, sampler = Pace(VISITS), VISITS.sampler(1)
    before, replay = pace.row_seconds, VISITS.replay_seconds()
    times = iter([0, 0.9 * replay, 0, replay + 1])
    monkeypatch.setattr("time.thread_time", times.__next__)
    pace.fill(sampler, np.empty((1, 3)))
    assert pace.row_seconds == before
    pace.fill(sampler, np.empty((10, 3)))
    assert pace.row_seconds == pytest.approx(0.1)


@pytest.mark.parametrize("load", [2 * VISITS.largest_load, 1e308, float("nan"), -1])
def test_a_load_that_visits_cannot_take_is_refused(start, connect_stub, load):
    source = {"key": {"model": "visits"}, "settings": {"load": load}}
    with refused("INVALID_ARGUMENT", "load"):
        connect_stub(start()).CreateSession(pb.CreateSessionRequest(key_with_settings=source))


def test_a_large_state_takes_more_of_the_limits(start, connect_stub):
    stub = connect_stub(start(max_sessions=3, max_streams=3))
    wide, small = (pb.StreamKey(model=name) for name in ("wide", "visits"))
    session = stub.CreateSession(pb.CreateSessionRequest(key=wide)).session
    assert 2**14 < len(session.checkpoint) < 2**15
    with refused("RESOURCE_EXHAUSTED", "--max-sessions"):
        stub.CreateSession(pb.CreateSessionRequest(key=wide))
    stub.CreateSession(pb.CreateSessionRequest(key=small))
    stub.DeleteSession(pb.DeleteSessionRequest(session_id=session.id))
    stub.CreateSession(pb.CreateSessionRequest(key=wide))

    next(held := stub.StreamVariates(pb.StreamVariatesRequest(key=wide)))
    with refused("RESOURCE_EXHAUSTED", "--max-streams"):
        next(stub.StreamVariates(pb.StreamVariatesRequest(key=wide)))
    held.cancel()
