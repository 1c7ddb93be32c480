"""What the C++ and the Node client must both do, seen through their `pull` programs."""

import contextlib
import itertools
import re
import shutil
import socket
import time
from types import SimpleNamespace

import grpc
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import phasestream_client
from benchmarks.serving import ServerProcess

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

    def warnings(*words):
        return workshop.run(*command, *words).stderr

    return SimpleNamespace(rows=rows, error=error, warnings=warnings)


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
        (["pair", 1, 1, 0, "--load=0"], "positive and finite"),
        (["pair", 1, 1, 0, "--load", 2], "'--load' lacks =VALUE"),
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


@pytest.fixture
def start_both(cpp, node):
    """Starts both clients, so that they share the servers that a test starts and kills."""
    with contextlib.ExitStack() as stack:

        def start(*words, **variables):
            for command in COMMANDS.values():
                client = stack.enter_context(cpp.start(*command, *words, **variables))
                stack.callback(client.kill)
                client.lines = []
                yield client

        yield lambda *words, **variables: list(start(*words, **variables))


def read_lines(clients, count=None):
    for client in clients:
        client.lines += itertools.islice(client.stdout, count)


def test_values_survive_two_server_kills(start_both, models, tmp_path):
    models["pair"].save(tmp_path / "pair.json")
    with ServerProcess(tmp_path) as first:
        address = first.address
        clients = start_both("pair", 400_000, 2**63 + 5, 3, server=address)
        # The full pipe holds a client back, so it needs each of the three servers.
        read_lines(clients, 100)
    with ServerProcess(tmp_path, listen=address):
        read_lines(clients, 30_000)
    with ServerProcess(tmp_path, listen=address):
        read_lines(clients)
    expected = models["pair"].sample(400_000, seed=2**63 + 5, stream=3)
    for client in clients:
        assert client.wait() == 0
        assert_array_equal(parsed(client.lines), expected)


def test_a_stream_keeps_its_model_and_is_never_continued_on_another(start_both, models, tmp_path):
    models["pair"].save(tmp_path / "m.json")
    with ServerProcess(tmp_path, "--reload-seconds", 0.05) as first:
        address = first.address
        clients = start_both("m", 10**7, 1, 0, server=address)
        read_lines(clients, 1)
        models["gaps"].save(tmp_path / "m.json")
        with phasestream_client.connect(address) as watcher:
            while watcher.model("m").digest != models["gaps"].digest:
                time.sleep(0.05)
        read_lines(clients, 30_000)
    with ServerProcess(tmp_path, listen=address):
        read_lines(clients)
    for client in clients:
        assert client.wait() == 1
        assert "cannot get row" in client.stderr.read()
        assert len(client.lines) > 30_000
        assert_array_equal(parsed(client.lines), models["pair"].sample(len(client.lines), seed=1))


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
    assert "TLS" not in message
    assert 2 <= len(counting.requests) <= 8


def test_a_server_that_is_starting_gets_longer_than_the_connect_timeout(pull, counting):
    counting.delay = 1.2
    assert len(pull.rows("m", 5, 1, 0, server=counting.address, connect_timeout=1)) == 5


def test_a_model_that_is_loading_gets_longer_than_the_connect_timeout(pull, counting):
    answers = []

    def lookup(request, context, model):
        answers.append(time.monotonic())
        if answers[-1] < answers[0] + 2:
            context.abort(grpc.StatusCode.UNAVAILABLE, "loading")

    counting.lookup = lookup
    assert len(pull.rows("m", 5, 1, 0, server=counting.address, connect_timeout=1)) == 5


def test_a_model_may_have_more_than_4_mib_of_labels(pull, counting):
    counting.lookup = lambda request, context, model: model.columns[0].labels.append("x" * 2**23)
    assert len(pull.rows("m", 5, 1, 0, server=counting.address)) == 5


def test_a_reply_that_is_too_large_is_not_retried_or_blamed_on_tls(pull, counting):
    counting.lookup = lambda request, context, model: model.columns[0].labels.append("x" * 2**26)
    message = pull.error("m", 5, 1, 0, server=counting.address)
    assert "larger than max" in message
    assert not re.search("TLS|within", message)


@pytest.mark.parametrize("setting", ["--load=2", "--start=08:00"])
def test_a_server_too_old_for_settings_gives_an_error_and_no_rows(pull, counting, setting):
    assert "too old" in pull.error("m", 5, 1, 0, setting, server=counting.address)


def test_a_load_of_1_needs_no_new_server(pull, counting):
    assert len(pull.rows("m", 5, 1, 0, "--load=1", server=counting.address)) == 5


@pytest.mark.parametrize("end", [1, 512, 513, 2560, 3000])  # 512 and 2560 end a block
def test_a_stream_that_ends_gives_all_its_rows(pull, counting, end):
    counting.end = end
    assert_array_equal(pull.rows("m", 10**6, 1, 0, server=counting.address)[:, 0], range(end))


def test_the_blocks_of_a_slow_model_do_not_grow(pull, counting):
    counting.fault = lambda call, context, batch: time.sleep(0.15)
    pull.rows("m", 513, 1, 0, server=counting.address)
    assert [request.rows for request in counting.requests[:2]] == [512, 512]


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


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("pair", {"load": 1.1}),
        ("shop", {"start": "Mon 12:00"}),
        ("shop", {"load": 3, "start": "0"}),
    ],
)
def test_load_and_start_give_the_cores_rows(pull, models, name, settings):
    rows = pull.rows(name, 2000, 1, 0, *(f"--{key}={value}" for key, value in settings.items()))
    assert_array_equal(rows, models[name].sample(2000, seed=1, **settings))


@pytest.mark.parametrize(("name", "message"), [("shop", "noon"), ("pair", "clock")])
def test_a_start_that_the_server_refuses_is_named(pull, name, message):
    assert message in pull.error(name, 1, 1, 0, "--start=noon")


def test_a_schedule_gives_its_batches_and_whole_numbers_to_the_end(pull, models):
    rows = pull.rows("sale", 10**6, 1, 0, "--load=10")
    assert_array_equal(rows, models["sale"].sample(10**4, seed=1, load=10))
    assert 1000 < np.sum(rows[:, 0] == 0) < len(rows) < 10**4
    assert_array_equal(rows, np.round(rows))


def test_identities_arrive_exactly_and_cannot_be_scaled(pull, models):
    assert_array_equal(pull.rows("flows", 3000, 1, 0), models["flows"].sample(3000, seed=1))
    assert "identities, which cannot be scaled" in pull.error("flows", 1, 1, 0, "flow=2")


def test_only_a_scale_that_stretches_a_clock_gives_a_warning(pull):
    assert re.search("stretches its day.* load", pull.warnings("shop", 1, 1, 0, "gap=0.5"))
    assert pull.warnings("shop", 1, 1, 0, "gap=1", "size=2") == ""
    assert pull.warnings("pair", 1, 1, 0, "gap=0.5") == ""
