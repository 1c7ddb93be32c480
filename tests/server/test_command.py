"""`phasestream serve`, `pull`, `models` and `health`, as an operator runs them."""

import argparse
import json
import os
import signal
import socket
import subprocess
import sys

import grpc
import numpy as np
import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import phasestream_server
from benchmarks.serving import ServerProcess
from phasestream.bundled import FOLDER
from phasestream.v1 import variate_service_pb2 as pb
from phasestream_cli import serve as serve_command
from phasestream_client import UnavailableError, connect
from phasestream_server.errors import StartError
from phasestream_server.folder import Folder
from tests.serving import MODELS, eventually, free_address, refused, streamed


def one_line(done):
    assert done.returncode in (1, 2)
    (line,) = done.stderr.splitlines()
    return line


@pytest.mark.parametrize("suffix", ["npy", "csv"])
def test_pull_writes_what_sample_writes(cli, server, folder, tmp_path, suffix):
    rows = ["-n", 100_000 if suffix == "npy" else 50, "--seed", 2**64 - 1, "--stream", 3, "-o"]
    cli("pull", "packets", "--server", server, *rows, tmp_path / f"a.{suffix}")
    cli("sample", folder / "packets.json", *rows, tmp_path / f"b.{suffix}")
    assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()


def test_pull_scales_columns_by_name_or_number(cli, server, tmp_path):
    scale, output = ["--scale", "gap=0.5", "--scale", "2=8"], tmp_path / "rows.npy"
    cli("pull", "packets", "--server", server, "-n", 9, "--seed", 1, *scale, "-o", output)
    assert np.array_equal(np.load(output), MODELS["packets"].sample(9, seed=1) * [0.5, 8, 1])


def test_failed_pull_gives_one_line_and_no_file(cli, server, closed_port, tmp_path):
    words = ["pull", "nothing", "-n", 5, "--seed", 1, "-o", tmp_path / "rows.npy", "--server"]
    assert "no model 'nothing'" in one_line(cli(*words, server, check=False))
    done = cli(*words, closed_port, "--connect-timeout", 0.1, check=False)
    assert f"cannot reach {closed_port}" in one_line(done)
    assert not list(tmp_path.iterdir())


def test_models_and_health(cli, server, closed_port):
    env = {**os.environ, "PHASESTREAM_SERVER": server}
    assert "gap [s], size [B], place" in cli("models", env=env).stdout
    listed = json.loads(cli("models", "--json", env=env).stdout)
    assert listed[2]["columns"][2]["labels"] == ["Zürich", "Oslo"]
    assert cli("health", env=env).stdout == "ready\n"
    assert "not ready" in one_line(cli("health", "--server", closed_port, env=env, check=False))


@pytest.mark.parametrize("words", ["models", "pull gaps -n 1 --seed 1", "serve --help"])
def test_command_loads_no_compiler(server, words):
    command = [sys.executable, "-X", "importtime", "-m", "phasestream_cli", *words.split()]
    env = {**os.environ, "PHASESTREAM_SERVER": server}
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    modules = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in modules
    assert not modules & {"numba", "llvmlite", "scipy"}


def test_bad_start_gives_one_line(cli, server, folder, tmp_path):
    def start(*words, **env):
        words = ["serve", "--listen", "127.0.0.1:0", *words]
        return one_line(cli(*words, check=False, env={**os.environ, **env}))

    assert "address is in use" in start(folder, "--listen", server)
    assert "No such file" in start(tmp_path / "nothing")
    assert "at most 4000000" in start("--max-batch-bytes", "5e6")
    assert "(from PHASESTREAM_MAX_STREAMS)" in start(PHASESTREAM_MAX_STREAMS="many")


def test_every_flag_is_a_variable_and_is_documented(monkeypatch, root):
    def parser():
        serve_command.configure(made := argparse.ArgumentParser(add_help=False))
        return made

    page = (root / "docs/operating.md").read_text("utf-8")
    for action in parser()._actions:
        text = {"log_level": "error", "log_format": "json"}.get(action.dest, "77")
        with monkeypatch.context() as patch:
            patch.setenv(f"PHASESTREAM_{action.dest.upper()}", text)
            assert str(getattr(parser().parse_args([]), action.dest)) in (text, "77.0")
        assert all(f"`{flag}`" in page for flag in action.option_strings)


@pytest.mark.parametrize("listen", ["50051", ":0", "::1:0", "127.0.0.1:99999", "127.0.0.1:x"])
def test_malformed_address_is_explained(serve, listen):
    with pytest.raises(StartError, match="write HOST:PORT"):
        serve(listen=listen)


def test_unix_socket_serves_and_only_a_stale_one_is_replaced(serve, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind("socket")
    with connect(serve(listen="unix:socket")) as client:
        assert np.array_equal(client.open("map", seed=1).take(9), MODELS["map"].sample(9, seed=1))
    with pytest.raises(StartError, match="in use"):
        serve(listen="unix:socket")
    (tmp_path / "file").write_text("keep")
    with pytest.raises(StartError, match="not a socket"):
        serve(listen="unix:file")


def test_bundled_models_are_served_with_reflection():
    with phasestream_server.background() as address, connect(address) as client:
        names = [model.name for model in client.models()]
        with grpc.insecure_channel(address) as channel:
            reflected = ProtoReflectionDescriptorDatabase(channel)
            assert "phasestream.v1.VariateService" in reflected.get_services()
            assert reflected.FindFileContainingSymbol("phasestream.v1.Batch").message_type
    assert names
    assert names == sorted(path.stem for path in FOLDER.glob("*.json"))


def test_server_is_ready_only_once_loaded_and_holds_early_calls(serve, connect_stub, monkeypatch):
    address, early, scan = free_address(), [], Folder.scan

    def while_loading(folder):
        with connect(address) as client, pytest.raises(UnavailableError, match="starting"):
            client.check_health()
        early.append(connect_stub(address).ListModels.future(pb.ListModelsRequest()))
        return scan(folder)

    monkeypatch.setattr(Folder, "scan", while_loading)
    with connect(serve(listen=address)) as client:
        client.check_health()
    assert len(early[0].result().models) == 3


def test_sigterm_drains_and_exits_with_streams_open(folder, connect_stub):
    request = pb.StreamVariatesRequest(key=pb.StreamKey(model="gaps"), batch_rows=1)
    with ServerProcess(
        env={"PHASESTREAM_MODELS_DIR": str(folder), "PHASESTREAM_SHUTDOWN_DELAY_SECONDS": "1.5"}
    ) as running:
        stub = connect_stub(running.address)
        stalled = stub.StreamVariates(pb.StreamVariatesRequest(key=request.key))
        next(stalled)
        running.process.send_signal(signal.SIGTERM)
        eventually(lambda: "draining" in running.log)
        with connect(running.address) as client, pytest.raises(UnavailableError, match="stopping"):
            client.check_health()
        with refused("UNAVAILABLE", "shutting down"):
            streamed(stub, request)
        assert running.process.wait(timeout=15) == 0
        events = [json.loads(line) for line in running.log.splitlines()]
    assert [event["event"] for event in events[-3:]] == ["ready", "draining", "stopped"]
    assert {event["level"] for event in events} == {"info"}


def test_sigterm_does_not_wait_for_the_compiler(folder, tmp_path):
    with ServerProcess(folder, env={"NUMBA_CACHE_DIR": str(tmp_path)}) as running:
        eventually(lambda: "compiling" in running.log, seconds=60)
        running.process.send_signal(signal.SIGTERM)
        assert running.process.wait(timeout=15) == 0
        assert '"ready"' not in running.log
