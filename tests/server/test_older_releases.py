"""Today's server with a client of release 1.0, and today's client with such a server.

Both are played from that release's contract, which fixtures/ holds as `buf build` wrote it.
"""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import numpy as np
import pytest
from google.protobuf import descriptor_pb2, message_factory

import phasestream_client as pc
from benchmarks.kinds import every_kind
from phasestream.kinds import KINDS
from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client.wire import GET_MODEL, STREAM_VARIATES
from tests.serving import CLOCKS

CONTRACT = Path(__file__).parent / "fixtures" / "contract-1.0.binpb"
MESSAGES = message_factory.GetMessages(
    descriptor_pb2.FileDescriptorSet.FromString(CONTRACT.read_bytes()).file
)


def old(name):
    return MESSAGES[f"phasestream.v1.{name}"]


def test_contract_has_only_grown(root):
    subprocess.run(["buf", "breaking", root / "protos", "--against", CONTRACT], check=True)


def test_old_client_reads_every_kind_of_model(serve, tmp_path):
    models = every_kind()
    assert {model.kind for model in models.values()} == set(KINDS)
    for name, model in models.items():
        model.save(tmp_path / f"{name}.json")
    with grpc.insecure_channel(serve(models_dir=tmp_path)) as channel:
        for name, model in models.items():
            reply = channel.unary_unary(GET_MODEL)(
                old("GetModelRequest")(model=name).SerializeToString()
            )
            info = old("GetModelResponse").FromString(reply).model
            key = {
                "model": name,
                "seed": 3,
                "model_digest": info.digest,
                "generator": info.generator,
            }
            source, values = {"key": key, "position": 50}, []
            for rows in 256, 5000:
                request = old("StreamVariatesRequest")(**source, rows=rows, accept_retired=True)
                for reply in channel.unary_stream(STREAM_VARIATES)(request.SerializeToString()):
                    batch = old("StreamVariatesResponse").FromString(reply).batch
                    # What those clients insist on.
                    assert batch.values
                    assert batch.columns == len(info.columns)
                    assert batch.position == 50 + len(values) // batch.columns
                    assert batch.checkpoint.startswith(b"PHSC\x01\x00")
                    source, values = {"checkpoint": batch.checkpoint}, [*values, *batch.values]
            assert np.array_equal(values, model.sample(5306, seed=3)[50:].ravel())


@pytest.fixture
def old_server(clock_server):
    """Passes on only what release 1.0 would understand of a request."""

    def stream_variates(request, context):
        known = old("StreamVariatesRequest").FromString(request)
        known.DiscardUnknownFields()
        if not known.WhichOneof("source"):
            message = "the request has no source; set key.model, for one"
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, message)
        return channel.unary_stream(STREAM_VARIATES)(known.SerializeToString())

    methods = {
        "GetModel": grpc.unary_unary_rpc_method_handler(
            lambda request, _: channel.unary_unary(GET_MODEL)(request)
        ),
        "StreamVariates": grpc.unary_stream_rpc_method_handler(stream_variates),
    }
    name = pb.DESCRIPTOR.services_by_name["VariateService"].full_name
    with grpc.insecure_channel(clock_server) as channel, ThreadPoolExecutor() as pool:
        server = grpc.server(pool, [grpc.method_handlers_generic_handler(name, methods)])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        yield f"127.0.0.1:{port}"
        server.stop(None).wait()


def test_old_server_refuses_settings_and_serves_a_stream_without_them(old_server):
    with pc.connect(old_server) as client:
        for settings in {"load": 2}, {"start": "08:00"}, {"start": 0}:
            with pytest.raises(pc.RefusedError, match="too old to know the settings"):
                client.open("shop", seed=1, **settings)
        rows = client.open("shop", seed=1, position=3).take(2000)
    assert np.array_equal(rows, CLOCKS["shop"].sample(2003, seed=1)[3:])
