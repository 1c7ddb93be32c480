from hypothesis import given
from hypothesis import strategies as st

from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client.wire import read_batch

batches = st.builds(
    pb.Batch,
    position=st.integers(0, 2**64 - 1),
    columns=st.integers(0, 200),
    values=st.lists(st.floats(allow_nan=False), max_size=40),
    checkpoint=st.binary(max_size=200),
)


# Protobuf allows a message in several pieces, and fields that a later release adds.
@given(st.lists(batches, min_size=1, max_size=2), st.sampled_from([b"", b"\x78\x01"]))
def test_reply_is_read_as_protobuf_reads_it(pieces, unknown_field):
    replies = [pb.StreamVariatesResponse(batch=piece).SerializeToString() for piece in pieces]
    reply = b"".join(replies) + unknown_field
    expected = pb.StreamVariatesResponse.FromString(reply).batch
    batch, values = read_batch(reply)
    assert values.tolist() == list(expected.values)
    for name in ("position", "columns", "checkpoint"):
        assert getattr(batch, name) == getattr(expected, name)


def test_values_are_not_copied():
    reply = pb.StreamVariatesResponse(batch={"position": 300, "columns": 1, "values": [0.5] * 99})
    assert read_batch(data := reply.SerializeToString())[1].base is data
