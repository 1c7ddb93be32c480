"""What the C++ and the Node client must both do, seen through their `pull` programs."""

import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import grpc
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import phasestream_client
from benchmarks.serving import ServerProcess
from phasestream.v1 import variate_service_pb2 as pb
from phasestream.v1 import variate_service_pb2_grpc as rpc

COMMANDS = {"cpp": ["build/cpp/pull"], "node": ["node", "client/node/pull.js"]}


def parsed(lines):
    return np.loadtxt(lines, delimiter=",", ndmin=2)


@pytest.fixture(params=COMMANDS)
def pull(request):
    workshop, command = request.getfixturevalue(request.param), COMMANDS[request.param]

    def rows(*words, **variables):
        return parsed(workshop.run(*command, *words, **variables).stdout.splitlines())

    def error(*words, **variables):
        done = workshop.run(*command, *words, check=False, timeout=20, **variables)
        assert (done.returncode, done.stdout) == (1, "")
        return done.stderr.splitlines()[-1]

    return SimpleNamespace(rows=rows, error=error, start=partial(workshop.start, *command))


@pytest.mark.parametrize(("seed", "stream"), [(0, 0), (2**63 + 1, 7), (2**64 - 1, 2**64 - 2)])
def test_values_equal_pythons(pull, server, models, seed, stream):
    rows = pull.rows("pair", 30_000, seed, stream)
    with phasestream_client.connect(server) as client:
        assert_array_equal(rows, client.open("pair", seed=seed, stream=stream).take(30_000))
    assert_array_equal(rows, models["pair"].sample(30_000, seed=seed, stream=stream))


def test_columns_are_scaled_by_name_or_number(pull, models):
    rows = pull.rows("pair", 2000, 1, 0, "gap=0.001", "2=8")
    assert_array_equal(rows, models["pair"].sample(2000, seed=1) * [0.001, 8])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent", 1, 1, 0], "cannot get model 'absent'"),
        (["pair", 1, 1, 0, "3=2"], "no column '3'; it has gap, size"),
        (["pair", 1, 1, 0, "gap=0"], "positive and finite"),
        (["visits", 1, 1, 0, "place=2"], "text categories"),
        (["pair", 1, 2**64, 0], str(2**64)),
        (["pair", 1, -1, 0], "-1"),
    ],
)
def test_a_bad_request_is_named(pull, words, message):
    assert message in pull.error(*words)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"server": "127.0.0.1"}, "HOST:PORT"),
        ({"tls": "maybe"}, "PHASESTREAM_TLS"),
        ({"retry_timeout": "soon"}, "positive"),
        ({"token_file": "absent.txt"}, "absent.txt"),
        ({"token_file": "protos/buf.yaml"}, "one line of printable ASCII"),
        ({"ca_file": "protos"}, "cannot read"),
    ],
)
def test_a_bad_setting_is_named(pull, variables, message):
    assert message in pull.error("pair", 1, 1, 0, **variables)


def test_an_absent_server_is_reported(pull, unused_address):
    message = pull.error("pair", 1, 1, 0, server=unused_address, connect_timeout=0.2)
    assert unused_address in message
    assert "phasestream serve" in message


def test_a_port_that_never_answers_causes_no_hang(pull):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert "within 0.5 s" in pull.error("pair", 1, 1, 0, server=address, connect_timeout=0.5)


def test_values_survive_two_server_kills(pull, folder, models):
    with ServerProcess(folder) as first:
        address = first.address
        with pull.start("pair", 400_000, 2**63 + 5, 3, server=address) as client:
            # The full pipe holds the client back, so it needs each of the three servers.
            lines = [client.stdout.readline() for _ in range(100)]
            first.kill()
            with ServerProcess(folder, listen=address):
                lines += [client.stdout.readline() for _ in range(30_000)]
            with ServerProcess(folder, listen=address):
                lines += client.stdout.readlines()
            assert client.wait() == 0
    assert_array_equal(parsed(lines), models["pair"].sample(400_000, seed=2**63 + 5, stream=3))


def test_a_stream_keeps_its_model_and_is_never_continued_on_another(pull, models, tmp_path):
    models["pair"].save(tmp_path / "m.json")
    with ServerProcess(tmp_path, "--reload-seconds", 0.05) as first:
        address = first.address
        with pull.start("m", 10**7, 1, 0, server=address) as client:
            lines = [client.stdout.readline()]
            models["gaps"].save(tmp_path / "m.json")
            with phasestream_client.connect(address) as watcher:
                while watcher.model("m").digest != models["gaps"].digest:
                    time.sleep(0.05)
            lines += [client.stdout.readline() for _ in range(30_000)]
            assert lines[-1]
            first.kill()
            with ServerProcess(tmp_path, listen=address):
                lines += client.stdout.readlines()
            assert client.wait() == 1
            assert "cannot get row" in client.stderr.read()
    assert_array_equal(parsed(lines), models["pair"].sample(len(lines), seed=1))


class Counting(rpc.VariateServiceServicer):
    """Row i is the number i. `fault(call, context, batch)` may spoil each batch."""

    def __init__(self):
        self.fault, self.delay, self.requests = lambda *_: None, 0, []

    def GetModel(self, request, context):
        time.sleep(self.delay)
        model = pb.ModelInfo(name="m", digest="d", generator=1, columns=[{"name": "gap"}])
        return pb.GetModelResponse(model=model)

    def StreamVariates(self, request, context):
        self.requests.append(request)
        call, start = len(self.requests), int(request.checkpoint or 0)
        end = start + request.rows
        for first in range(start, end, 300):
            values = range(first, min(first + 300, end))
            batch = pb.Batch(position=first, columns=1, values=values)
            batch.checkpoint = str(values.stop).encode()
            self.fault(call, context, batch)
            yield pb.StreamVariatesResponse(batch=batch)


@pytest.fixture
def counting(unused_address):
    service, server = Counting(), grpc.server(ThreadPoolExecutor(4))
    rpc.add_VariateServiceServicer_to_server(service, server)
    server.add_insecure_port(unused_address)
    server.start()
    service.address = unused_address
    yield service
    server.stop(0).wait()


def test_calls_that_break_off_lose_and_repeat_nothing(pull, counting):
    codes = ["UNAVAILABLE", "RESOURCE_EXHAUSTED", "INTERNAL", "CANCELLED", "UNKNOWN"]

    def fault(call, context, batch):
        if call <= len(codes) and (call % 2 or batch.position >= 300):
            context.abort(grpc.StatusCode[codes[call - 1]], "broken")

    counting.fault = fault
    assert_array_equal(pull.rows("m", 5000, 1, 0, server=counting.address)[:, 0], range(5000))
    assert len(counting.requests) > len(codes)
    assert (counting.requests[0].key.model_digest, counting.requests[0].key.generator) == ("d", 1)


def test_rows_from_the_wrong_position_are_refused(pull, counting):
    counting.fault = lambda call, context, batch: setattr(batch, "position", batch.position + 1)
    assert "other rows than were asked for" in pull.error("m", 5, 1, 0, server=counting.address)


def test_retries_end_at_the_deadline(pull, counting):
    counting.fault = lambda call, context, batch: context.abort(grpc.StatusCode.UNAVAILABLE, "down")
    message = pull.error("m", 5, 1, 0, server=counting.address, retry_timeout=0.5)
    assert "cannot get row 0 of model 'm'" in message
    assert "within 0.5 s (down)" in message
    assert 2 <= len(counting.requests) <= 8


def test_a_server_that_is_starting_gets_longer_than_the_connect_timeout(pull, counting):
    counting.delay = 1.2
    assert len(pull.rows("m", 5, 1, 0, server=counting.address, connect_timeout=1)) == 5


@pytest.fixture(scope="module")
def secrets(need, workshop, tmp_path_factory):
    need("openssl", install="openssl")
    folder = tmp_path_factory.mktemp("secrets")
    for name in ("server", "client", "stranger"):
        workshop.shell(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
            f"-subj /CN={name} -addext subjectAltName=DNS:localhost "
            f"-keyout {name}.key -out {name}.pem",
            cwd=folder,
        )
    (folder / "token").write_text("a-token-for-these-tests\n")
    (folder / "windows-token").write_bytes(b"\xef\xbb\xbfa-token-for-these-tests\r\n")
    (folder / "wrong-token").write_text("another-token-altogether\n")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def guarded(folder, secrets):
    """Settings that a server with mutual TLS and a token accepts."""
    files = {"tls-cert": "server.pem", "tls-key": "server.key", "tls-client-ca": "client.pem"}
    flags = [f"--{flag}={secrets / file}" for flag, file in files.items()]
    with ServerProcess(folder, *flags, "--token-file", secrets / "token") as process:
        yield {
            "server": process.address.replace("127.0.0.1", "localhost"),
            "ca_file": secrets / "server.pem",
            "cert_file": secrets / "client.pem",
            "key_file": secrets / "client.key",
            "token_file": secrets / "windows-token",
        }


def test_mutual_tls_and_a_token_carry_the_same_values(pull, guarded, models):
    assert_array_equal(
        pull.rows("pair", 3000, 1, 0, **guarded), models["pair"].sample(3000, seed=1)
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"token_file": "wrong-token"}, "token"),
        ({"token_file": ""}, "token"),
        ({"ca_file": "stranger.pem"}, "TLS"),
        ({"cert_file": "", "key_file": ""}, "TLS"),
        ({"key_file": ""}, "key"),
        ({"key_file": "stranger.key"}, "TLS"),
        ({"ca_file": "", "cert_file": "", "key_file": ""}, "TLS"),
    ],
)
def test_wrong_credentials_are_reported(pull, guarded, secrets, changes, message):
    variables = guarded | {name: file and secrets / file for name, file in changes.items()}
    assert message in pull.error("pair", 1, 1, 0, connect_timeout=0.3, **variables)
