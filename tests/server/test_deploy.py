import contextlib
import os
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import yaml

from benchmarks.serving import ServerProcess
from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client import connect
from tests.serving import MODELS, eventually, free_address, rows_of


@contextlib.contextmanager
def balancer(root, tmp_path, replicas):
    """HAProxy with the published configuration. Gives its address, and a reader of its log."""
    program = shutil.which("haproxy", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if not program:
        pytest.skip("haproxy is not installed")
    address, log = free_address(), tmp_path / "haproxy.log"
    env = {"BALANCER_LISTEN": address, "REPLICA_1": replicas[0], "REPLICA_2": replicas[1]}
    command = [program, "-db", "-f", root / "deploy/haproxy.cfg"]
    with log.open("w") as file, subprocess.Popen(command, env=env, stderr=file) as process:
        try:
            with connect(address) as client:
                client.check_health(wait=30)
            yield address, log.read_text
        finally:
            process.kill()


def test_rows_survive_ten_kills_behind_the_balancer(root, folder, tmp_path, cli):
    addresses, done, blocks = [free_address(), free_address()], threading.Event(), []

    def pull(address):
        with connect(address, retry_timeout=60) as client:
            stream = client.open("gaps", seed=7)
            while not done.wait(0.02):  # slower than the replicas, so a call is always open
                blocks.append(stream.take(10_000))

    with contextlib.ExitStack() as stack:

        def start(address):  # small batches, so that a kill lands among them
            replica = ServerProcess(folder, "--max-batch-bytes", 80_000, listen=address)
            return stack.enter_context(replica)

        replicas = [start(address) for address in addresses]
        assert [replica.address for replica in replicas] == addresses
        address, log = stack.enter_context(balancer(root, tmp_path, addresses))
        pulling = stack.enter_context(ThreadPoolExecutor()).submit(pull, address)
        stack.callback(done.set)
        for turn in range(10):
            which, before = turn % 2, len(blocks)
            eventually(lambda n=before + 5: len(blocks) > n or pulling.done())
            replicas[which].kill()
            eventually(
                lambda i=which: log().rfind(f"{i + 1} is DOWN") > log().rfind(f"{i + 1} is UP")
            )
            replicas[which] = start(addresses[which])
            assert replicas[which].address
            eventually(
                lambda i=which: log().rfind(f"{i + 1} is UP") > log().rfind(f"{i + 1} is DOWN")
            )
        done.set()
        pulling.result()
    rows, expected = np.concatenate(blocks), tmp_path / "rows.npy"
    cli("sample", folder / "gaps.json", "-n", len(rows), "--seed", 7, "-o", expected)
    assert np.array_equal(rows, np.load(expected))
    expected.unlink()


def test_affinity_keeps_sessions_on_their_replicas(root, tmp_path, server, serve, connect_stub):
    with balancer(root, tmp_path, [server, serve()]) as (address, _):
        stub = connect_stub(address)
        for seed in range(8):
            metadata = [("phasestream-affinity", f"run-{seed}")]
            request = pb.CreateSessionRequest(key=pb.StreamKey(model="gaps", seed=seed))
            session = stub.CreateSession(request, metadata=metadata).session.id
            draw = pb.DrawRequest(session_id=session, rows=2)
            rows = rows_of([stub.Draw(draw, metadata=metadata).batch for _ in range(4)])
            assert np.array_equal(rows, MODELS["gaps"].sample(8, seed=seed))


def test_balancer_drops_a_draining_replica_and_keeps_a_ready_one(root, tmp_path, server, folder):
    with (
        ServerProcess(folder, "--shutdown-delay-seconds", 60) as draining,
        balancer(root, tmp_path, [server, draining.address]) as (_, log),
    ):
        draining.process.terminate()
        eventually(lambda: "replica2 is DOWN" in log())
        assert draining.process.poll() is None
        assert "replica1 is DOWN" not in log()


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
