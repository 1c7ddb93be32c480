import re

import numpy as np
import pytest

import phasestream
from benchmarks.serving import ServerProcess


@pytest.fixture(scope="module")
def program(cpp):
    return cpp.compile("scenarios.cc")


@pytest.fixture
def scenario(cpp, program):
    return lambda name: cpp.run(program, name, timeout=300).stdout.splitlines()


def test_the_docs_example_builds_with_pkg_config_and_with_cmake(cpp, doc_blocks, folder, tmp_path):
    (tmp_path / "main.cc").write_text(doc_blocks("docs/cpp.md", "cpp")[0])
    (tmp_path / "CMakeLists.txt").write_text(doc_blocks("docs/cpp.md", "cmake")[0])
    printed = cpp.shell(doc_blocks("docs/cpp.md", "sh")[1], cwd=tmp_path).stdout
    rows = phasestream.load(folder / "bellcore.json").sample(3, seed=1)
    assert printed == "".join(f"{gap / 2:g} s, {size:g} bytes\n" for gap, size in rows)
    cpp.shell('cmake -B b -DCMAKE_PREFIX_PATH="$HOME/.local"; cmake --build b', cwd=tmp_path)
    assert cpp.run(tmp_path / "b/main").stdout == printed


def test_the_header_brings_in_neither_grpc_nor_protobuf(cpp):
    headers = cpp.shell('g++ -std=c++17 -M "$HOME/.local/include/phasestream/client.h"').stdout
    assert "stdexcept" in headers
    assert not re.search("grpc|protobuf|absl", headers)


def test_thousands_of_streams_share_one_connection_and_little_memory(cpp, program, models):
    printed, megabytes = cpp.measured(program, "many")
    *values, sockets = map(float, printed.split())
    assert len(set(values)) == 2000
    for i in range(0, 2000, 111):
        assert values[i] == models["pair"].sample(1300, seed=1, stream=i)[-1, 0]
    assert sockets == 1
    assert megabytes < 200


def test_threads_can_share_a_client(scenario, models):
    expected = [models["gaps"].sample(200_000, seed=1, stream=i)[-1, 0] for i in range(8)]
    assert list(map(float, scenario("threads"))) == expected


def test_a_checkpoint_keeps_position_and_scale_within_and_between_blocks(scenario, models):
    positions, values = np.loadtxt(scenario("checkpoints")).T
    assert list(positions) == [0, 1, 255, 256, 257, 1280, 100_000]
    gaps = models["pair"].sample(101_000, seed=1)[:, 0] * 0.1
    assert list(values) == list(gaps[positions.astype(int) + 299])


def test_mistakes_throw(scenario):
    causes = ["no column of index 2", "damaged", "damaged", "damaged", "moved from"]
    for cause, message in zip(causes, scenario("mistakes"), strict=True):
        assert cause in message


def test_a_forked_child_is_told_so_and_the_parent_goes_on(scenario, models):
    old_stream, new_client, status, value = scenario("forks")
    assert "fork before" in old_stream
    assert "fork before" in new_client
    assert status == "0"
    assert float(value) == models["gaps"].sample(101_000, seed=1)[-1, 0]


def test_exit_is_clean_while_a_block_is_on_its_way(scenario, models):
    assert float(*scenario("exits")) == models["gaps"].sample(200_000, seed=1)[-1, 0]


def test_a_read_that_gave_up_can_be_tried_again(cpp, program, folder, models, unused_address):
    with ServerProcess(folder, listen=unused_address) as first:
        client = cpp.start(program, "outage", server=first.address, retry_timeout=2)
        assert client.stdout.readline() == "open\n"
    with client:
        print(file=client.stdin, flush=True)
        assert "PHASESTREAM_RETRY_TIMEOUT" in client.stdout.readline()
        with ServerProcess(folder, listen=unused_address) as second:
            assert second.address
            assert float(client.communicate("\n")[0]) == models["gaps"].sample(1, seed=1)[0, 0]
