import re

import grpc
import numpy as np
import pytest

import phasestream


@pytest.fixture(scope="module")
def program(cpp):
    return cpp.compile("scenarios.cc")


@pytest.fixture
def scenario(cpp, program):
    def run(name, **variables):
        return cpp.run(program, name, timeout=300, **variables).stdout.splitlines()

    return run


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


def test_a_checkpoint_keeps_load_and_start_in_a_form_that_older_clients_refuse(scenario, models):
    with_settings, without, period, *values = scenario("settings")
    assert (with_settings[-12:], without[-12:]) == ("checkpoint 2", "checkpoint 1")
    assert float(period) == 7 * 86_400_000
    gaps = models["shop"].sample(1000, seed=1, load=2, start="Mon 12:00")[:, 0]
    assert list(map(float, values)) == list(gaps[[299, 399, 555, 999]])


@pytest.mark.parametrize(("version", "load"), [(1, 1), (2, 2)])
def test_pinned_checkpoints_resume(cpp, program, root, models, version, load):
    """Each stands at row 300 with sizes scaled by 8. Never regenerate them."""
    file = root / f"tests/simulators/fixtures/cpp-{version}.checkpoint"
    row = np.loadtxt(cpp.shell(f'"{program}" resumes < "{file}"').stdout.splitlines())
    assert row == pytest.approx(models["pair"].sample(301, seed=1, load=load)[-1] * [1, 8], 1e-9)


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


def test_a_read_that_gave_up_can_be_tried_again(cpp, program, counting):
    def fault(call, context, batch):
        if batch.position >= 512:
            context.abort(grpc.StatusCode.UNAVAILABLE, "down")

    counting.fault = fault
    with cpp.start(program, "outage", server=counting.address, retry_timeout=0.5) as client:
        assert "PHASESTREAM_RETRY_TIMEOUT" in client.stdout.readline()
        counting.fault = lambda *_: None
        assert client.communicate("\n")[0] == "512\n"


def test_unread_streams_hold_up_no_other_behind_the_proxy(scenario, proxy, models):
    last, first = map(float, scenario("unread", server=proxy, retry_timeout=10))
    assert last == models["gaps"].sample(103_000, seed=1, stream=149)[-1, 0]
    assert first == models["gaps"].sample(3001, seed=1)[-1, 0]


def test_streams_that_are_left_unread_keep_to_the_budget(cpp, program):
    _, megabytes = cpp.measured(program, "hoards")
    assert megabytes < 130


def test_a_dropped_stream_cancels_the_call_that_fetches_ahead(cpp, program, counting):
    counting.fault = lambda call, context, batch: call == 3 and counting.hold(context)
    with cpp.start(program, "drops", server=counting.address) as client:
        assert counting.held.wait(30)
        print(file=client.stdin, flush=True)
        assert counting.cancelled.wait(10)


def test_a_model_that_is_loading_holds_up_no_other_thread(cpp, program, counting):
    counting.lookup = lambda request, context, _: request.model == "slow" and counting.hold(context)
    with cpp.start(program, "loading", server=counting.address) as client:
        assert counting.held.wait(30)
        assert client.communicate("\n", timeout=10)[0] == "0\n"


@pytest.mark.parametrize("end", [0, 700])
def test_a_read_after_the_end_throws_also_after_a_resume(scenario, counting, end):
    counting.end = end
    (printed,) = scenario("ends", server=counting.address)
    assert printed == f"{end} the schedule of model 'm' has ended, after {end} rows"


def test_last_rows_that_grpc_drops_before_the_end_are_fetched_again(cpp, counting):
    counting.end = 100
    counting.fault = lambda call, context, batch: call == 1 and counting.announce_end(context)
    printed = cpp.run("build/cpp/pull", "m", 1000, 1, 0, server=counting.address).stdout
    assert printed.split() == list(map(str, range(100)))


def test_the_channel_limits_the_wait_for_a_ping(cpp):
    traced = cpp.shell("GRPC_VERBOSITY=debug GRPC_TRACE=subchannel build/cpp/pull gaps 1 1 0")
    assert "grpc.http2.ping_timeout_ms=10000" in traced.stderr


def test_units_are_known_in_their_usual_spellings(cpp, program):
    seconds = {"ms": 1e-3, "\u00b5s": 1e-6, "Seconds": 1, "mins": 60, "h": 3600, "days": 86400}
    sizes = {"B": 1, "Bytes": 1, "KB": 1e3, "kB": 1e3, "KiB": 1024, "MB": 1e6, "GiB": 2**30}
    sizes |= {"b": 1 / 8, "bits": 1 / 8, "Kb": 125, "Mbit": 125_000, "kilobytes": 1e3}
    units = [*seconds, *sizes, "", "m", "Ms", "dB", "mb", "kbps", "tokens", "orbit"]
    with cpp.start(program, "units") as client:
        printed = np.loadtxt(client.communicate("\n".join(units))[0].splitlines())
    assert printed.tolist() == [[seconds.get(unit, 0), sizes.get(unit, 0)] for unit in units]
