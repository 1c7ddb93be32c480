"""The examples in docs/grpc-api.md and docs/operating.md, on free ports."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from google.protobuf.json_format import Parse

import phasestream
from phasestream.bundled import FOLDER
from phasestream.v1 import variate_service_pb2 as pb
from tests.serving import CLOCKS, free_address, rows_of, streamed

# buf comes from PyPI and grpcurl does not. Both use reflection and protobuf's JSON.
GRPCURL_BY_BUF = """
grpcurl() { buf curl --protocol grpc --http2-prior-knowledge -d "$3" "http://$4/$5"; }
"""


def shell(script, address, folder):
    script = "trap 'jobs -p | xargs -r kill' EXIT\n" + script.replace("127.0.0.1:50051", address)
    command = ["bash", "-e", "-o", "pipefail", "-c", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_command_line_calls_give_the_samplers_rows(doc_blocks, serve, tmp_path):
    if not shutil.which("jq"):
        pytest.skip("jq is not installed")
    (script,) = doc_blocks("docs/grpc-api.md", "bash")
    prelude = "" if shutil.which("grpcurl") else GRPCURL_BY_BUF
    assert '"bellcore"' in shell(prelude + script, serve(models_dir=FOLDER), tmp_path)
    first, following, drawn = (
        json.loads((tmp_path / f"{name}.json").read_text())["batch"]["values"]
        for name in ("first", "next", "drawn")
    )
    expected = phasestream.load(FOLDER / "bellcore.json").sample(6, seed=2**64 - 1, stream=3)
    assert first + following == drawn == np.ravel(expected).tolist()


def test_settings_example_gives_the_samplers_rows(doc_blocks, clock_server, connect_stub):
    (text,) = doc_blocks("docs/grpc-api.md", "json")
    batches = streamed(connect_stub(clock_server), Parse(text, pb.StreamVariatesRequest()))
    assert np.array_equal(rows_of(batches), CLOCKS["shop"].sample(4, seed=1, load=2, start="08:00"))


def test_session_example_runs(doc_blocks, serve):
    (code,) = doc_blocks("docs/grpc-api.md", "python")
    exec(code.replace("127.0.0.1:50051", serve(models_dir=FOLDER)), names := {})
    assert names["session"].key.model == "bellcore"


@pytest.mark.usefixtures("certificates")  # skips without openssl
def test_operating_examples_run(doc_blocks, own_folder):
    plain, protected = doc_blocks("docs/operating.md", "bash")
    assert "packets" in shell(plain, free_address(), own_folder.parent)
    assert "gap,size\n" in shell(protected, free_address(), own_folder.parent)
