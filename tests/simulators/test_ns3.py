import gzip
import re
from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

EXAMPLE = "build/ns3/phasestream-bottleneck"


@pytest.fixture(scope="module")
def ns3(need, request, doc_blocks):
    """The workshop, with the ns-3 module installed."""
    need("pkg-config", packages=["ns3-core"], install="libns3-dev")
    workshop = request.getfixturevalue("cpp")
    assert "warning" not in workshop.shell(doc_blocks("docs/ns3.md", "sh")[0]).stderr
    return workshop


@pytest.fixture(scope="module")
def program(ns3):
    modules = "phasestream", "applications", "internet", "network", "core"
    return ns3.compile("ns3_scenarios.cc", " ".join(f"-lns3-{name}" for name in modules))


@pytest.fixture
def steps(ns3, program):
    """One list of numbers for each step that prints."""

    def run(*words):
        lines = ns3.run(program, *words).stdout.splitlines()
        return [[int(n) if n.isdigit() else float(n) for n in line.split()] for line in lines]

    return run


@pytest.fixture
def send(ns3, program):
    def run(model, step="send", *, mtu=65535, seconds=1000, **attributes):
        defaults = [f"default {name} {value}" for name, value in attributes.items()]
        printed = defaultdict(list)
        done = ns3.run(program, *defaults, f"mtu {mtu}", f"seconds {seconds}", f"{step} {model}")
        printed["warnings"] = done.stderr.splitlines()
        for line in done.stdout.splitlines():
            name, *numbers = line.split()
            printed[name].append(list(map(int, numbers)))
        return printed

    return run


def rows_of(model, key, count, **settings):
    return model.sample(count, seed=key[0], stream=key[1], **settings)


def test_a_variable_gives_its_keys_rows_scaled(steps, models):
    key, values, integers, gaps = steps(
        *("new Model=pair|Column=size|Scale=0.5", "key", "values 2000", "integers 100"),
        *("set Column gap", "set Scale 3", "values 10"),
    )
    rows = rows_of(models["pair"], key, 2110)
    assert_array_equal(values, rows[:2000, 1] * 0.5)
    assert_array_equal(integers, np.round(rows[2000:2100, 1] * 0.5))
    assert_array_equal(gaps, rows[2100:, 0] * 3)


def test_the_key_for_a_seed_run_and_stream_never_changes(steps):
    assert steps("new Stream=0", "key") == [[17643277982842720017, 10126061572260201657]]


def test_variables_never_share_a_sequence_by_accident(steps):
    unassigned = ["new Model=gaps", "values 1"] * 50
    assigned = [step for i in range(50) for step in (f"new Model=gaps|Stream={i}", "values 1")]
    assert len({value for (value,) in steps(*unassigned, *assigned)}) == 100


@pytest.mark.parametrize("stream", [-1, 5])
def test_a_variable_follows_seed_and_run(steps, stream):
    def values(seed, run):
        settings = f"global RngSeed {seed}", f"global RngRun {run}"
        return tuple(*steps(*settings, f"new Model=gaps|Stream={stream}", "values 3"))

    assert values(1, 1) == values(1, 1)
    assert len({values(1, 1), values(1, 2), values(2, 1)}) == 3


def test_assigning_a_stream_starts_its_sequence_even_if_the_number_is_the_same(steps):
    unassigned, first, again, next_run, fresh = steps(
        *("new Model=gaps", "values 3", "set Stream 5", "values 3", "set Stream 5", "values 3"),
        *("global RngRun 2", "set Stream 5", "values 3", "new Model=gaps|Stream=5", "values 3"),
    )
    assert unassigned != first == again != next_run == fresh


def test_one_stream_number_pairs_columns(steps, models):
    key, gaps, sizes = steps(
        *("new Model=pair|Stream=9", "key", "values 500"),
        *("new Model=pair|Stream=9|Column=size", "values 500"),
    )
    assert_array_equal(np.transpose([gaps, sizes]), rows_of(models["pair"], key, 500))


@pytest.mark.parametrize("step", ["send", "send6"])
def test_applications_wait_each_rows_gap_and_send_its_size(send, steps, models, step):
    printed = send("pair", step, MaxPackets=500, GapScale=0.5, SizeScale=2, Overhead=400)
    assert printed["streams"] == [[2]]
    for i in range(2):
        assert printed[f"key{i}"] == steps(f"new Stream={40 + i}", "key")
        milliseconds, sizes = rows_of(models["pair"], *printed[f"key{i}"], 500).T
        times, payloads = np.transpose(printed[f"sent{i}"])
        assert_allclose(np.diff(times, prepend=0), milliseconds * 0.5e6, rtol=0, atol=1)
        assert_array_equal(payloads, np.maximum(np.round(2 * sizes) - 400, 1))


def test_gaps_without_a_unit_are_seconds_between_start_and_stop(send, models):
    printed = send("gaps", PacketSize=100, StartTime="5s", StopTime="50s")
    due = 5 + np.cumsum(rows_of(models["gaps"], *printed["key0"], 1000))
    times, payloads = np.transpose(printed["sent0"])
    assert_allclose(times / 1e9, due[due < 50], rtol=0, atol=1e-6)
    assert set(payloads) == {100}


def test_units_are_converted_whatever_their_spelling(send, models):
    printed = send("spelled", MaxPackets=100, SizeScale=0.002)
    milliseconds, kilobytes = rows_of(models["spelled"], *printed["key0"], 100).T
    times, payloads = np.transpose(printed["sent0"])
    assert_allclose(np.diff(times, prepend=0), milliseconds * 1e6, rtol=0, atol=1)
    assert_array_equal(payloads, np.round(2 * kilobytes))
    assert printed["warnings"] == []


def test_unknown_units_are_taken_as_seconds_and_bytes_with_one_warning_each(send, models):
    printed = send("foreign", MaxPackets=100)
    gaps, sizes = rows_of(models["foreign"], *printed["key0"], 100).T
    times, payloads = np.transpose(printed["sent0"])
    assert_allclose(np.diff(times, prepend=0), gaps * 1e9, rtol=0, atol=1)
    assert_array_equal(payloads, np.round(sizes))
    of_gaps, of_sizes = printed["warnings"]
    assert re.search("'ticks'.* taken as seconds", of_gaps)
    assert re.search("'tokens'.* taken as bytes", of_sizes)


@pytest.mark.parametrize(("step", "headers"), [("send", 28), ("send6", 48)])
def test_fragmentation_is_reported_once_and_the_advice_ends_it(send, step, headers):
    def warnings(**attributes):
        return send("bellcore", step, mtu=1500, MaxPackets=2000, **attributes)["warnings"]

    (warning,) = warnings()
    assert re.search(f"fragments.* MTU of 1500 .*Overhead \\({headers + 18} for Ethernet", warning)
    assert warnings(Overhead=headers + 18) == []
    assert warnings(PacketSize=1500 - headers) == []
    assert len(warnings(PacketSize=1501 - headers)) == 1
    assert warnings(Protocol="ns3::TcpSocketFactory") == []


def test_a_variable_takes_a_load_and_a_start(steps, models):
    key, gaps = steps("new Model=shop|Load=2|Start=Mon_12:00", "key", "values 500")
    assert_array_equal(gaps, rows_of(models["shop"], key, 500, load=2, start="Mon 12:00")[:, 0])


def test_an_application_at_twice_the_load_keeps_to_opening_hours(send, models):
    printed = send("shop", seconds=86_400, Load=2, Start="Mon_06:00")
    rows = rows_of(models["shop"], *printed["key0"], 2000, load=2, start="Mon 06:00")
    seconds, due = np.array(printed["sent0"])[:, 0] / 1e9, np.cumsum(rows[:, 0]) / 1000
    assert_allclose(seconds, due[due < 86_400], rtol=0, atol=1e-6)
    assert 2 <= seconds[0] / 3600 < 2.5 < 10.5 < seconds[-1] / 3600 <= 11
    assert printed["warnings"] == []


def test_a_scale_that_stretches_the_day_gives_one_warning(ns3, program, send):
    (warning,) = send("shop", GapScale=0.5)["warnings"]
    assert re.search("stretches its day.* attribute Load", warning)
    late = ns3.run(program, "new Model=shop", "values 1", "set Scale 2", "values 9")
    assert late.stderr.splitlines() == [warning]
    assert ns3.run(program, "new Model=shop|Column=size|Scale=2", "values 1").stderr == ""


def test_an_application_sends_a_schedules_batches_and_stops_at_its_end(send, models):
    printed = send("sale")
    milliseconds, sizes = rows_of(models["sale"], *printed["key0"], 10_000).T
    assert_array_equal(printed["sent0"], np.transpose([np.cumsum(milliseconds) * 1e6, sizes]))
    assert np.sum(milliseconds == 0) > 50


@pytest.mark.parametrize(
    ("unit", "scale", "taken_as", "stretch"),
    [
        *((unit, 1, unit, 1) for unit in ("ns", "ms", "s", "min", "h")),
        ("ns", 1e-9, "s", 1),
        ("min", 60, "s", 1),
        ("h", 3600, "s", 1),
        ("s", 1e9, "ns", 1),
        ("s", 1 / 60, "min", 1),
        ("ms", 0.0005, "s", 0.5),
        ("s", 1000, "s", 1000),
        ("min", 0.5, "min", 0.5),
    ],
)
def test_no_event_follows_a_schedules_end_in_any_unit(
    steps, models, unit, scale, taken_as, stretch
):
    name = f"ends-{unit}"
    key, times = steps(f"new Model={name}|Scale={scale}", "key", "seconds 3e9", f"wait 1{taken_as}")
    seconds = np.cumsum(rows_of(models[name], key, 1000)) * 10 / models[name].end
    assert len(seconds) > 20
    assert_allclose(times[1:], stretch * seconds, rtol=1e-6, atol=1e-7)


def test_an_application_stops_at_the_end_in_any_unit(send, models):
    for name in "ends-ns", "ends-min":
        printed = send(name, PacketSize=1, GapScale=2)
        seconds = np.cumsum(rows_of(models[name], *printed["key0"], 1000)) * 10 / models[name].end
        assert_allclose(np.array(printed["sent0"])[:, 0], 2e9 * seconds, rtol=0, atol=100)


def flows_in_turn(flows, room):
    """The flows that need a port, if the one that has been silent longest makes room."""
    recent = []
    for flow in flows:
        if flow not in recent:
            yield flow
        recent = [*(other for other in recent if other != flow), flow][-room:]


@pytest.mark.parametrize(("step", "room"), [("send", 4096), ("send6", 4096), ("send", 50)])
def test_each_flow_has_a_port_of_its_own(send, models, step, room):
    printed = send("numbered", step, FlowColumn="flow", MaxFlows=room, MaxPackets=2000)
    flows = rows_of(models["numbered"], *printed["key0"], 2000)[:, 2].astype(int).tolist()
    assert [flow for flow, _ in printed["flow0"]] == list(flows_in_turn(flows, room))
    announced, users = printed["flow0"], {}
    for flow, (port,) in zip(flows, printed["from0"], strict=True):
        if users.get(port) != flow:
            assert announced.pop(0) == [flow, port]
            users[port] = flow
    assert len(users) == min(room, len(set(flows)))


def test_each_new_flow_makes_its_own_tcp_connection(send):
    options = {"Protocol": "ns3::TcpSocketFactory", "MaxFlows": 20, "MaxPackets": 200}
    printed = send("numbered", FlowColumn="flow", **options)
    ports = [port for _, port in printed["flow0"]]
    assert len(set(ports)) == len(ports) > 150
    assert {port for (port,) in printed["from0"]} == set(ports)


def test_a_server_too_old_for_settings_stops_the_simulation(ns3, program, counting):
    done = ns3.run(program, "new Model=m|Load=2", "values 1", check=False, server=counting.address)
    assert "too old" in done.stderr


def test_packets_that_tcp_has_no_room_for_are_traced(send):
    printed = send("pair", Protocol="ns3::TcpSocketFactory", MaxPackets=200, SizeScale=200)
    assert printed["sent0"]
    assert printed["refused0"]
    assert len(printed["sent0"] + printed["refused0"]) == 200


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["new Model=absent", "values 1"], "cannot get model 'absent'"),
        (["new Scale=1", "values 1"], "Model is not set"),
        (["new Model=pair|Column=mass", "values 1"], "no column 'mass'; it has gap, size"),
        (["new Model=gaps|Antithetic=true", "values 1"], "set Antithetic=false"),
        (["new Model=gaps", "values 1", "set Antithetic true", "values 1"], "Antithetic=false"),
        (["new Model=signed", "integers 100"], "does not fit in an unsigned"),
        (["new Model=gaps", "values 1", "set Load 2"], "Load before the first draw"),
        (["new Model=sale|Column=size", "values 5000"], "schedule of model 'sale' has ended"),
        (["new Model=shop|Start=noon", "values 1"], "noon"),
        (["new Model=ends-ms", "integers 500"], "no 32-bit integer is a gap that outlasts"),
        (["new Model=ends-bare", "wait 1ns"], "is the gaps' unit right?"),
        (["default FlowColumn gap", "send pair"], "FlowColumn needs whole numbers"),
        (["send gaps"], "set the attribute PacketSize"),
        (["default PacketSize 1", "send signed"], "no packet can have a gap of -"),
        (["default GapColumn size", "send pair"], "is in 'B'"),
        (["default SizeScale 1000", "send pair"], "do not fit in a datagram"),
    ],
)
def test_a_mistake_stops_the_simulation_and_is_named(ns3, program, words, message):
    assert message in ns3.run(program, *words, check=False).stderr


def test_an_absent_server_stops_the_simulation(ns3, program, unused_address):
    words = f"new Model=gaps|Server={unused_address}", "values 1"
    done = ns3.run(program, *words, check=False, connect_timeout=0.2)
    assert done.stdout == ""
    assert f"from {unused_address} within 0.2 s" in done.stderr


def losses(table):
    """Packets and their lost share, by model."""
    rows = [line.split() for line in table.splitlines()[1:]]
    return {name: (int(sent), int(lost) / int(sent)) for name, sent, lost, _ in rows}


def test_the_example_loses_more_than_independent_traffic_and_repeats_by_run(ns3, doc_blocks):
    table = ns3.shell(doc_blocks("docs/ns3.md", "sh")[1]).stdout
    loss = losses(table)
    assert loss["bellcore"][1] > max(10 * loss["bellcore-iid"][1], 0.001)
    first, again, other = (
        losses(ns3.run(EXAMPLE, f"--RngRun={run}", "--seconds=5").stdout) for run in (1, 1, 2)
    )
    assert first == again
    alone = ns3.run(EXAMPLE, "--seconds=5", "--baseline=none").stdout
    assert losses(alone) == {"bellcore": first["bellcore"]}
    assert all(other[name] != first[name] for name in loss)


def test_a_fair_queue_helps_the_flows_of_a_capture_and_of_its_model(
    ns3, doc_blocks, traces, folder, tmp_path
):
    (tmp_path / "models").symlink_to(folder)
    (tmp_path / "build").symlink_to(ns3.checkout / "build")
    text = gzip.decompress((traces / "flows-capture.csv.gz").read_bytes())
    (tmp_path / "flows.csv").write_bytes(text)
    commands = doc_blocks("docs/ns3.md", "sh")[3].strip()
    printed = ns3.shell(f"{commands} --seconds=100", cwd=tmp_path).stdout
    rows = [line.split() for line in printed.splitlines()[-6:]]
    assert rows[0][:4] == ["trace", "Fifo", "4631", "271"]
    waits = {(name, queue): float(wait) for name, queue, *_, wait in rows}
    gains = {name: waits[name, "Fifo"] / waits[name, "FqCoDel"] for name, _ in waits}
    assert gains["trace"] == pytest.approx(143 / 54, rel=0.05)
    assert gains["model"] > 1.5 * gains["one-flow"]


def test_the_example_runs_a_thousand_sources_in_under_500_mb(ns3):
    table, megabytes = ns3.measured(EXAMPLE, "--sources=1000", "--seconds=150")
    assert [sent > 200_000 for sent, _ in losses(table).values()] == [True, True]
    assert megabytes < 500


def test_the_docs_script_runs(ns3, doc_blocks, tmp_path):
    (tmp_path / "main.cc").write_text(doc_blocks("docs/ns3.md", "cpp")[0])
    printed = ns3.shell(doc_blocks("docs/ns3.md", "sh")[2], cwd=tmp_path).stdout
    assert int(printed.removesuffix(" bytes\n")) > 500_000


def test_the_contrib_build_lists_every_source(root):
    module = root / "client/ns3"
    listed = re.findall(r"(?:model|helper)/\S+", (module / "CMakeLists.txt").read_text())
    files = [*module.glob("model/*"), *module.glob("helper/*")]
    assert sorted(listed) == sorted(str(file.relative_to(module)) for file in files)
