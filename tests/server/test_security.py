import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client import RefusedError, UnavailableError, connect
from phasestream_server.errors import StartError
from phasestream_server.settings import Settings
from tests.serving import MODELS, free_address, refused

EXPECTED = MODELS["gaps"].sample(1000, seed=1)


def pull(address, **options):
    with connect(address, connect_timeout=0.2, **options) as client:
        return client.open("gaps", seed=1).take(1000)


@pytest.fixture
def tls(certificates):
    return {"tls_cert": certificates / "server.pem", "tls_key": certificates / "server.key"}


def test_token_covers_every_rpc_but_health(serve, certificates):
    address = serve(token_file=certificates / "token")
    service = pb.DESCRIPTOR.services_by_name["VariateService"]
    assert len(service.methods) == 7
    with grpc.insecure_channel(address) as channel:
        for method in service.methods:
            call = channel.unary_stream(f"/{service.full_name}/{method.name}")
            for value in [None, "Bearer", "Bearer wrong", "only-for-this-test"]:
                with refused("UNAUTHENTICATED"):
                    next(call(b"", metadata=[("authorization", value)] if value else []))
        with refused("UNAUTHENTICATED"):
            ProtoReflectionDescriptorDatabase(channel).get_services()
        reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        assert reply.status == reply.SERVING
    assert np.array_equal(pull(address, token_file=certificates / "token"), EXPECTED)
    with pytest.raises(RefusedError, match="token is missing or wrong"):
        pull(address, token_file=certificates / "wrong-token")


def test_tls_server_is_reached_only_by_a_client_that_trusts_it(serve, certificates, tls):
    address = serve(**tls)
    assert np.array_equal(pull(address, ca_file=certificates / "server.pem"), EXPECTED)
    with pytest.raises(UnavailableError, match="without TLS"):
        pull(address)
    with pytest.raises(UnavailableError, match=r"(?i)certificate"):
        pull(address, ca_file=certificates / "stranger.pem")


def test_mutual_tls_admits_only_known_clients_and_health_has_its_port(serve, certificates, tls):
    health = free_address()
    address = serve(**tls, tls_client_ca=certificates / "client.pem", health_listen=health)

    def identity(name):
        return {"cert_file": certificates / f"{name}.pem", "key_file": certificates / f"{name}.key"}

    trust = {"ca_file": certificates / "server.pem"}
    assert np.array_equal(pull(address, **trust, **identity("client")), EXPECTED)
    for options in ({}, identity("stranger")):
        with pytest.raises(UnavailableError):
            pull(address, **trust, **options)
    with connect(health) as client:
        client.check_health()
    with pytest.raises(RefusedError, match="no phasestream server"):
        pull(health)


@pytest.mark.parametrize(
    ("files", "text"),
    [
        ({"tls_cert": "server.pem"}, "needs both"),
        ({"tls_client_ca": "client.pem"}, "needs both"),
        ({"tls_cert": "server.pem", "tls_key": "client.key"}, "not a PEM certificate and its"),
        ({"tls_cert": "server.pem", "tls_key": "server.key", "tls_client_ca": "token"}, "no PEM"),
        ({"token_file": "server.pem"}, "one token"),
    ],
)
def test_unusable_credentials_stop_the_start(serve, certificates, files, text):
    with pytest.raises(StartError, match=text):
        serve(**{name: certificates / file for name, file in files.items()})


def test_only_an_unprotected_server_beyond_loopback_warns(serve, certificates, tls, caplog):
    assert Settings().listen == "127.0.0.1:50051"
    token = {"token_file": certificates / "token"}
    serve()
    serve(listen="0.0.0.0:0", **tls, **token)
    assert not [message for message in caplog.messages if "loopback" in message]
    serve(listen="0.0.0.0:0", **token)
    assert "listening beyond loopback without TLS (--tls-cert)" in caplog.messages
