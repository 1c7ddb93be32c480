import time

import numpy as np
import pytest

from phasestream.v1 import variate_service_pb2 as pb
from tests.serving import MODELS, refused, rows_of, streamed

KEY = pb.StreamKey(model="gaps", seed=8)
EXPECTED = MODELS["gaps"].sample(400_000, seed=8)


def create(stub, **fields):
    return stub.CreateSession(pb.CreateSessionRequest(**(fields or {"key": KEY}))).session.id


def draw(stub, session, rows, position=None):
    return stub.Draw(pb.DrawRequest(session_id=session, rows=rows, position=position)).batch


def state(stub, session):
    return stub.GetSession(pb.GetSessionRequest(session_id=session)).session


def test_draws_and_streams_advance_one_cursor(stub):
    session = create(stub)
    batches = [draw(stub, session, 1), draw(stub, session, 70_000)]
    batches += streamed(stub, pb.StreamVariatesRequest(session_id=session, rows=150_000))
    batches.append(draw(stub, session, 9))
    assert np.array_equal(rows_of(batches), EXPECTED[:220_010])
    now = state(stub, session)
    assert (now.position, now.key.model_digest) == (220_010, MODELS["gaps"].digest)
    moved = create(stub, checkpoint=now.checkpoint)
    assert np.array_equal(rows_of([draw(stub, moved, 5)]), EXPECTED[220_010:220_015])


def test_retried_draw_returns_the_same_rows_without_a_seek(serve, connect_stub):
    stub = connect_stub(serve(max_seek_rows=0))
    session = create(stub)
    draw(stub, session, 1000)
    first = draw(stub, session, 50, position=1000)
    assert first == draw(stub, session, 50, position=1000) == draw(stub, session, 50, position=1000)
    with refused("OUT_OF_RANGE"):
        draw(stub, session, 50, position=500)
    assert np.array_equal(rows_of([first, draw(stub, session, 50)]), EXPECTED[1000:1100])


def test_concurrent_draws_share_out_the_rows(stub):
    request = pb.DrawRequest(session_id=create(stub), rows=10_000)
    calls = [stub.Draw.future(request) for _ in range(40)]
    batches = sorted((call.result().batch for call in calls), key=lambda batch: batch.position)
    assert np.array_equal(rows_of(batches), EXPECTED)


def test_draw_takes_a_session_over_from_a_stalled_stream(stub):
    session = create(stub)
    call = stub.StreamVariates(pb.StreamVariatesRequest(session_id=session, batch_rows=1000))
    batches = [next(call).batch]
    taken = draw(stub, session, 10)
    with refused("ABORTED"):
        batches.extend(reply.batch for reply in call)
    rows = rows_of([*batches, taken])
    assert np.array_equal(rows, MODELS["gaps"].sample(len(rows), seed=8))
    assert state(stub, session).position == len(rows)


def test_deleted_session_is_gone_for_every_call(stub):
    session = create(stub)
    call = stub.StreamVariates(pb.StreamVariatesRequest(session_id=session))
    next(call)
    stub.DeleteSession(pb.DeleteSessionRequest(session_id=session))
    for attempt in (
        lambda: list(call),
        lambda: state(stub, session),
        lambda: draw(stub, session, 1),
    ):
        with refused("NOT_FOUND"):
            attempt()


def test_cancelled_seek_leaves_the_session_where_it_was(serve, connect_stub):
    stub = connect_stub(serve(max_seek_rows=2**60))
    session = create(stub)
    with refused("DEADLINE_EXCEEDED"):
        stub.Draw(pb.DrawRequest(session_id=session, rows=1, position=2**50), timeout=0.1)
    assert np.array_equal(rows_of([draw(stub, session, 3)]), EXPECTED[:3])


def test_session_ids_are_128_random_bits(stub):
    ids = np.array([list(bytes.fromhex(create(stub))) for _ in range(64)], np.uint8)
    ones = np.unpackbits(ids, axis=1).sum(axis=0)
    assert len(ones) == 128
    assert 4 < ones.min() <= ones.max() < 60


def test_sessions_are_limited_and_expire_when_idle(serve, connect_stub):
    stub = connect_stub(serve(max_sessions=2, session_idle_seconds=1.5))
    used, idle = create(stub), create(stub)
    with refused("RESOURCE_EXHAUSTED", "--max-sessions"):
        create(stub)
    for _ in range(8):
        time.sleep(0.2)
        draw(stub, used, 1)
    with refused("NOT_FOUND"):
        draw(stub, idle, 1)
    assert state(stub, create(stub)).position == 0


@pytest.mark.parametrize("rows", [0, 2**20, 2**64 - 1])
def test_draw_of_no_rows_or_too_many_is_refused(stub, rows):
    with refused("INVALID_ARGUMENT", "1 to 393216 rows"):
        draw(stub, create(stub), rows)
