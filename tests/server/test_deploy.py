import contextlib
import shutil
import socket
import subprocess

import grpc
import numpy as np
import pytest
import yaml

from benchmarks import chaos
from benchmarks.serving import HAPROXY, HAPROXY_CFG, Balancer, ServerProcess
from phasestream.v1 import variate_service_pb2 as pb
from phasestream.v1.variate_service_pb2_grpc import VariateServiceStub
from phasestream_client import connect
from tests.serving import MODELS, eventually, rows_of, streamed

needs_haproxy = pytest.mark.skipif(not HAPROXY, reason="haproxy is not installed")


@contextlib.contextmanager
def balancer(replicas, *config, **env):
    with Balancer(replicas, *config, **env) as running:
        with connect(running.address) as client:
            client.check_health(wait=30)
        yield running


@needs_haproxy
def test_rows_survive_every_kind_of_fault_behind_the_balancer():
    outcome = chaos.run(faults=3)  # it raises if a value is wrong
    assert outcome.rows > 100 * chaos.STREAMS
    assert outcome.client_megabytes < 300


@needs_haproxy
def test_unread_calls_behind_the_balancer_hold_up_no_other(server):
    key = pb.StreamKey(model="gaps", seed=1)
    with balancer([server, server]) as proxy, grpc.insecure_channel(proxy.address) as channel:
        stub = VariateServiceStub(channel)
        unread = [stub.StreamVariates(pb.StreamVariatesRequest(key=key)) for _ in range(4)]
        for _ in range(10):
            request = pb.StreamVariatesRequest(key=key, rows=300_000)
            assert len(rows_of(streamed(stub, request))) == 300_000
        assert not any(call.done() for call in unread)


@needs_haproxy
def test_balancer_takes_more_than_a_hundred_calls_on_a_connection(server):
    with balancer([server, server]) as proxy:
        host, port = proxy.address.split(":")
        with socket.create_connection((host, int(port))) as connection:
            connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0")
            frame = connection.recv(1024)
    body = frame[9 : 9 + int.from_bytes(frame[:3])]  # of its SETTINGS
    settings = {body[i + 1]: int.from_bytes(body[i + 2 : i + 6]) for i in range(0, len(body), 6)}
    assert settings[3] >= 4096  # MAX_CONCURRENT_STREAMS


@needs_haproxy
@pytest.mark.parametrize("env", [{}, {"FOLLOW_DNS": "1"}])
def test_balancer_asks_dns_about_replicas_only_if_told_to(server, tmp_path, env):
    """DNS would not know a name from /etc/hosts, and HAProxy would then drop the replica."""
    with socket.socket(type=socket.SOCK_DGRAM) as dns:
        dns.bind(("127.0.0.1", 0))
        dns.settimeout(10 if env else 0.5)
        config, own = tmp_path / "haproxy.cfg", f"nameserver own 127.0.0.1:{dns.getsockname()[1]}"
        config.write_text(HAPROXY_CFG.read_text().replace("parse-resolv-conf", own))
        named, question = "ipv4@" + server.replace("127.0.0.1", "localhost"), b""
        with balancer([named, named], config, **env), contextlib.suppress(TimeoutError):
            question = dns.recv(512)
    assert (b"localhost" in question) == bool(env)


@needs_haproxy
def test_affinity_keeps_sessions_on_their_replicas(server, serve, connect_stub):
    with balancer([server, serve()]) as proxy:
        stub = connect_stub(proxy.address)
        for seed in range(8):
            metadata = [("phasestream-affinity", f"run-{seed}")]
            request = pb.CreateSessionRequest(key=pb.StreamKey(model="gaps", seed=seed))
            session = stub.CreateSession(request, metadata=metadata).session.id
            draw = pb.DrawRequest(session_id=session, rows=2)
            rows = rows_of([stub.Draw(draw, metadata=metadata).batch for _ in range(4)])
            assert np.array_equal(rows, MODELS["gaps"].sample(8, seed=seed))


@needs_haproxy
def test_balancer_drops_a_draining_replica_and_keeps_a_ready_one(server, folder):
    with (
        ServerProcess(folder, "--shutdown-delay-seconds", 60) as draining,
        balancer([server, draining.address]) as proxy,
    ):
        draining.process.terminate()
        eventually(lambda: not proxy.is_up(1))
        assert draining.process.poll() is None
        assert "replica1 is DOWN" not in proxy.log
        assert "timeout" not in proxy.log  # it went by the answer, and did not wait for another


def test_kubernetes_manifests_fit_the_schemas_and_each_other(root):
    from kubernetes_validate import validate

    files = sorted((root / "deploy/kubernetes").glob("*.yaml"))
    kinds = {each["kind"]: each for each in (yaml.safe_load(file.read_text()) for file in files)}
    for manifest in kinds.values():
        validate(manifest, "1.35", strict=True)
    pod = kinds["Deployment"]["spec"]["template"]
    assert kinds["Service"]["spec"]["selector"] == pod["metadata"]["labels"]
    assert (
        kinds["PodDisruptionBudget"]["spec"]["selector"] == kinds["Deployment"]["spec"]["selector"]
    )
    target = kinds["HorizontalPodAutoscaler"]["spec"]["scaleTargetRef"]
    assert target["name"] == kinds["Deployment"]["metadata"]["name"]
    (container,) = pod["spec"]["containers"]
    env = {each["name"]: each["value"] for each in container["env"]}
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        assert env["PHASESTREAM_HEALTH_LISTEN"].endswith(f":{container[probe]['grpc']['port']}")


def test_compose_file_is_valid(root):
    if not shutil.which("docker-compose"):
        pytest.skip("docker-compose is not installed")
    command = ["docker-compose", "-f", root / "deploy/compose.yaml", "config"]
    services = yaml.safe_load(subprocess.run(command, capture_output=True, check=True).stdout)
    assert set(services["services"]) == {"balancer", "replica1", "replica2"}
