import copy
import itertools
import pickle
import sys
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import phasestream_client as pc
from tests.serving import MODELS, OTHER

MODEL = MODELS["packets"]
EXPECTED = MODEL.sample(100_000, seed=2**63 + 1, stream=9)
KEY = {"seed": 2**63 + 1, "stream": 9}


@pytest.fixture(params=["remote", "local"])
def ways(request, client):
    """The functions that open and resume a stream of the model `packets`."""
    if request.param == "remote":
        return lambda **options: client.open("packets", **options), client.resume
    return (
        lambda **options: pc.open_local(MODEL, **options),
        lambda checkpoint, **options: pc.resume_local(MODEL, checkpoint, **options),
    )


actions = st.sampled_from(["take", "rows", "iterate", "gap", "size", "resume", "copy"])


@settings(suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(actions, st.integers(0, 20) | st.integers(0, 5000)), max_size=12))
def test_all_ways_of_reading_share_one_exact_position(ways, steps):
    stream, position = ways[0](**KEY), 0
    for action, count in steps:
        expected = EXPECTED[position : position + count]
        if action == "take":
            assert np.array_equal(stream.take(count), expected)
        elif action == "rows":
            assert [stream.next_row() for _ in range(count)] == list(map(tuple, expected))
        elif action == "iterate":
            assert list(itertools.islice(stream, count)) == list(map(tuple, expected))
        elif action in ("gap", "size"):
            read = stream.reader(action)
            assert [read() for _ in range(count)] == expected[:, int(action == "size")].tolist()
        else:
            stream = ways[1](stream.checkpoint()) if action == "resume" else copy.deepcopy(stream)
            count = 0
        position += count
        assert stream.position == position


def test_one_value_costs_no_python_call(ways):
    read, calls = ways[0](**KEY).reader("gap"), []
    for _ in range(20_000):
        read()
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code.co_name))
    try:
        for _ in range(10_000):
            read()
    finally:
        sys.setprofile(None)
    assert 0 < calls.count("_lend") < 20
    assert len(calls) < 1000


def test_stream_opens_at_a_position(ways):
    stream = ways[0](**KEY, position=70_000)
    assert stream.next_row() == tuple(EXPECTED[70_000])
    assert np.array_equal(ways[1](stream.checkpoint()).take(999), EXPECTED[70_001:71_000])


def test_scale_is_kept_by_a_checkpoint_unless_replaced(ways):
    stream = ways[0](**KEY, scale={"gap": 0.3, "size": 8})
    assert np.array_equal(stream.take(500), EXPECTED[:500] * [0.3, 8, 1])
    assert ways[1](stream.checkpoint()).next_row() == tuple(EXPECTED[500] * [0.3, 8, 1])
    assert ways[1](stream.checkpoint(), scale={}).next_row() == tuple(EXPECTED[500])


def test_column_number_in_scale_keeps_its_meaning_and_gets_a_warning(ways):
    with pytest.warns(UserWarning, match="so 1 is 'size'.*write 'size'") as caught:
        stream = ways[0](**KEY, scale={1: 8})
    assert caught[0].filename == __file__
    assert stream.next_row() == tuple(EXPECTED[0] * [1, 8, 1])
    with pytest.warns(UserWarning, match="so 0 is 'gap'"):
        ways[1](stream.checkpoint(), scale={0: 2})
    with warnings.catch_warnings(action="error"):
        ways[1](stream.checkpoint())
        ways[0](**KEY, scale={"gap": 2})


def test_checkpoints_pass_between_server_process_and_sampler(ways, client):
    sampler = MODEL.sampler(**KEY)
    sampler.skip(77)
    stream = ways[1](sampler.checkpoint())
    stream.take(3)
    for resumed in client.resume(stream.checkpoint()), pc.resume_local(MODEL, stream.checkpoint()):
        assert (resumed.position, resumed.next_row()) == (80, tuple(EXPECTED[80]))


def test_pickle_continues_where_the_stream_stood(ways):
    stream = ways[0](**KEY)
    stream.next_row()
    assert np.array_equal(pickle.loads(pickle.dumps(stream)).take(999), EXPECTED[1:1000])
    assert stream.position == 1


def test_closed_stream_keeps_its_position_and_reads_nothing(ways):
    with ways[0](**KEY) as stream:
        read = stream.reader()
        read()
    for attempt in read, read, stream.next_row, lambda: stream.take(1):
        with pytest.raises(pc.ClientError, match="closed"):
            attempt()
    assert ways[1](stream.checkpoint()).next_row() == tuple(EXPECTED[1])


def test_local_and_served_models_are_described_alike(client):
    assert pc.open_local(MODEL, seed=1).model.columns == client.model("packets").columns
    assert [model.name for model in client.models()] == sorted(MODELS)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"seed": -1}, "seed must be a whole number"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"stream": 2**64}, "stream must be a whole number"),
        ({"generator": 9}, "version 9 is unknown"),
        ({"scale": 2.0}, "as in {'gap': 0.5}"),
        ({"scale": {"gaps": 2}}, "no column 'gaps'; it has 'gap', 'size', 'place'"),
        ({"scale": {"place": 2}}, "text categories"),
        ({"scale": {"gap": float("nan")}}, "above 0"),
    ],
)
def test_bad_argument_is_explained(ways, options, text):
    with pytest.raises(pc.ClientError) as caught:
        ways[0](**{**KEY, **options})
    assert text in str(caught.value)


@settings(suppress_health_check=list(HealthCheck))
@given(st.data(), st.binary(max_size=3))
def test_damaged_checkpoint_is_refused_or_harmless(ways, data, patch):
    stream = pc.open_local(MODEL, **KEY)
    stream.take(300)
    good = stream.checkpoint()
    at = data.draw(st.integers(0, len(good)))
    try:
        resumed = ways[1](good[:at] + patch + good[at + 1 :])
    except pc.ClientError:
        return
    assert resumed.next_row() == tuple(EXPECTED[300])


def test_checkpoint_for_another_model_is_refused(ways):
    for checkpoint in pc.open_local(OTHER, seed=1).checkpoint(), OTHER.sampler(1).checkpoint():
        with pytest.raises(pc.ClientError, match="content"):
            ways[1](checkpoint)
