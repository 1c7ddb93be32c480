import re
import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import phasestream

pytestmark = pytest.mark.may_skip


@pytest.fixture(scope="module")
def simulate(omnetpp, tmp_path_factory):
    """Runs ini lines. Returns what each probe read, or with check=False the error."""
    folder = tmp_path_factory.mktemp("omnetpp")
    shutil.copytree(Path(__file__).parent / "programs/omnetpp", folder, dirs_exist_ok=True)
    omnetpp.shell("opp_makemake --make-so -o probe; make MODE=release", cwd=folder)
    library = omnetpp.checkout / "client/omnetpp/src"
    flags = "-u", "Cmdenv", "-l", "probe", "-l", library / "phasestream", "-n", f".:{library}"

    def run(*lines, network="Probes", check=True, **variables):
        (folder / "omnetpp.ini").write_text("\n".join(["[General]", f"network={network}", *lines]))
        done = omnetpp.run("opp_run", *flags, cwd=folder, check=check, **variables)
        if not check:
            return done.stderr
        read = defaultdict(list)
        if done.stderr:
            read["warnings"] = done.stderr.splitlines()
        for name, value in re.findall(r"^read (\S+) (\S+)$", done.stdout, re.M):
            read[name].append(value if name.endswith("text") else float(value))
        return read

    return run


def own_rows(model, path, name, count, seed=0, **settings):
    """The stream number is the FNV-1a hash of the module's path and the model's name."""
    stream = 0xCBF29CE484222325
    for byte in f"{path} {name}".encode():
        stream = (stream ^ byte) * 0x100000001B3 % 2**64
    return model.sample(count, seed=seed, stream=stream, **settings)


@pytest.mark.parametrize(
    ("reads", "function", "first_gap"),
    [
        ("sendInterval messageLength", "phasestream", 0),
        ("messageLength sendInterval", "phasestream", 1),
        ("sendInterval messageLength", "phasestreamAhead", 1),
        ("messageLength sendInterval", "phasestreamAhead", 1),
    ],
)
def test_columns_stay_paired_in_their_parameters_units(
    simulate, models, reads, function, first_gap
):
    read = simulate(
        f'*.a.reads = "{reads}"',
        "*.a.rounds = 600",
        f'*.a.sendInterval = {function}("pair", "gap", 0.5)',
        '*.a.messageLength = phasestream("pair", "size")',
    )
    milliseconds, sizes = own_rows(models["pair"], "Probes.a", "pair", 601).T
    assert_allclose(read["a.sendInterval"], milliseconds[first_gap:][:600] / 2000, rtol=1e-14)
    assert_array_equal(read["a.messageLength"], np.round(sizes[:600]))


def test_the_docs_lines_run(simulate, doc_blocks, folder):
    lines = doc_blocks("docs/omnetpp.md", "ini")[0].replace(".app.", ".a.")
    read = simulate(lines, '*.a.reads = "sendInterval messageLength"')
    model = phasestream.load(folder / "bellcore.json")
    ((gap, size),) = own_rows(model, "Probes.a", "bellcore", 1)
    assert read == {"a.sendInterval": [gap], "a.messageLength": [round(size / 2)]}


def test_a_stream_number_pairs_modules_and_names_the_rows(simulate, models):
    read = simulate(
        *("seed-set = 12", "**.rounds = 50", '*.a.reads = "number"', '*.b.reads = "bits"'),
        '*.a.number = phasestream("pair", "gap", 1, 7)',
        '*.b.bits = phasestream("pair", "size", 1, 7)',
    )
    gaps, sizes = models["pair"].sample(50, seed=12, stream=7).T
    assert_array_equal(read["a.number"], gaps)
    assert_array_equal(read["b.bits"], np.round(8 * sizes))


def test_labels_bare_numbers_and_longer_expressions(simulate, models):
    read = simulate(
        *("**.rounds = 50", '*.a.reads = "sendInterval text"', '*.b.reads = "sendInterval bits"'),
        '*.a.sendInterval = phasestream("visits")',
        '*.a.text = phasestream("visits", "place")',
        '*.b.sendInterval = phasestream("pair") + max(1ms, 0s)',
        '*.b.bits = int(phasestream("gaps") * 1000) * 1b',
    )
    gaps, places = own_rows(models["visits"], "Probes.a", "visits", 50).T
    assert_array_equal(read["a.sendInterval"], gaps)
    assert read["a.text"] == [["home", "work"][int(place)] for place in places]
    milliseconds = own_rows(models["pair"], "Probes.b", "pair", 50)[:, 0]
    assert_allclose(read["b.sendInterval"], (milliseconds + 1) / 1000, rtol=1e-14)
    gaps = own_rows(models["gaps"], "Probes.b", "gaps", 50)[:, 0]
    assert_array_equal(read["b.bits"], np.floor(1000 * gaps))


def test_units_are_converted_whatever_their_spelling(simulate, models):
    read = simulate(
        *("**.rounds = 50", '**.reads = "sendInterval messageLength"'),
        '*.a.sendInterval = phasestream("spelled", "gap", 1, 1)',
        '*.a.messageLength = phasestream("spelled", "size", 1, 1)',
        '*.b.sendInterval = phasestream("spelled", "gap", 1, 1) + 1s',
        '*.b.messageLength = int(dropUnit(phasestream("spelled", "size", 1, 1))) * 1B',
    )
    milliseconds, kilobytes = models["spelled"].sample(50, seed=0, stream=1).T
    assert_allclose(read["a.sendInterval"], milliseconds / 1000, rtol=1e-14)
    assert_allclose(read["b.sendInterval"], milliseconds / 1000 + 1, rtol=1e-14)
    assert_array_equal(read["a.messageLength"], np.round(1000 * kilobytes))
    assert_array_equal(read["b.messageLength"], np.floor(kilobytes))
    assert not read["warnings"]


def test_an_unknown_unit_counts_as_none_with_one_warning(simulate, models):
    read = simulate(
        *("**.rounds = 50", '*.a.reads = "messageLength number"', '*.b.reads = "number"'),
        '*.a.messageLength = phasestream("foreign", "size", 4, 1)',
        '*.a.number = 2 * phasestream("foreign", "size", 1, 1)',
        '*.b.number = phasestream("foreign", "size", 1, 1) / 2tokens',
    )
    tokens = models["foreign"].sample(50, seed=0, stream=1)[:, 1]
    assert_array_equal(read["a.messageLength"], np.round(4 * tokens))
    assert_array_equal(read["a.number"], 2 * tokens)
    assert_array_equal(read["b.number"], tokens / 2)
    (warning,) = read["warnings"]
    assert re.search("'tokens'.* 'messageLength' takes its values to be in 'B'", warning)


def test_the_docs_load_and_start_keep_a_source_to_opening_hours(simulate, doc_blocks, models):
    options = doc_blocks("docs/omnetpp.md", "ini")[3]
    read = simulate(options, '**.model = "shop"', "sim-time-limit = 1d", network="Packets")
    rows = own_rows(models["shop"], "Packets.source", "shop", 2000, load=2, start="08:00")
    due = np.cumsum(rows[:, 0]) / 1000
    assert_allclose(read["sink.time"], due[due < 86_400], rtol=0, atol=1e-6)
    assert 8.5 < read["sink.time"][-1] / 3600 <= 9
    assert not read["warnings"]


def test_a_scale_that_stretches_the_day_gives_one_warning(simulate):
    lines = '**.reads = "sendInterval"', '**.sendInterval = phasestream("shop", "gap", 0.5)'
    (warning,) = simulate(*lines)["warnings"]
    assert re.search("stretches its day.* phasestream-load", warning)


@pytest.mark.parametrize("factor", [1, 0.5])
def test_the_source_sends_a_schedules_batches_and_stops_at_its_end(simulate, models, factor):
    gap = f'**.interArrivalTime = {factor} * phasestream("sale", "gap")'
    read = simulate('**.model = "sale"', gap, network="Packets")
    milliseconds, sizes = own_rows(models["sale"], "Packets.source", "sale", 10_000).T
    assert_array_equal(read["sink.time"], factor * np.cumsum(milliseconds) / 1000)
    assert_array_equal(read["sink.bytes"], sizes)
    assert np.sum(milliseconds == 0) > 50


@pytest.mark.parametrize(
    ("parameter", "unit", "scale", "stretch"),
    [
        *(("interval", unit, 1, 1) for unit in ("ns", "s", "min", "h")),
        ("interval", "ms", 3, 3),
        ("number", "s", 3, 3),
        ("number", "ns", 1e-9, 1),
        ("number", "min", 60, 1),
    ],
)
def test_no_event_follows_a_schedules_end_in_any_unit(
    simulate, models, parameter, unit, scale, stretch
):
    model, call = models[f"ends-{unit}"], f'phasestream("ends-{unit}", "gap", {scale}, 1)'
    read = simulate(f"Waiter.{parameter} = {call}", network="Waiter")
    seconds = np.cumsum(model.sample(1000, seed=0, stream=1)) * 10 / model.end
    assert_allclose(read["Waiter.time"], stretch * seconds, rtol=1e-6)


def test_a_server_too_old_for_settings_stops_the_run(simulate, counting):
    lines = '*.a.reads = "number"', '*.a.number = phasestream("m")', "**.phasestream-load = 2"
    assert "too old" in simulate(*lines, check=False, server=counting.address)


def test_runs_in_one_process_follow_their_seed_sets(simulate, models):
    read = simulate(
        *("repeat = 2", "seed-set = ${repetition}", "*.b.rounds = ${1, 2}", "*.a.rounds = 5"),
        *('*.a.reads = "number"', '*.a.number = phasestream("gaps")'),
    )
    runs = [own_rows(models["gaps"], "Probes.a", "gaps", 5, seed) for seed in (0, 1, 0, 1)]
    assert_array_equal(read["a.number"], np.ravel(runs))


def test_each_submodule_assigned_in_ned_has_its_own_stream(simulate, models):
    read = simulate('**.reads = "sendInterval"', "**.rounds = 3", network="AssignedInNed")
    for name in ("pattern[0]", "pattern[1]", "block[0]", "block[1]"):
        gaps = own_rows(models["gaps"], f"AssignedInNed.{name}", "gaps", 3)
        assert_array_equal(read[f"{name}.sendInterval"], gaps[:, 0])
    assert_array_equal(read["heir.sendInterval"], models["gaps"].sample(3, seed=0, stream=3)[:, 0])


def test_modules_that_reuse_a_path_do_not_reuse_its_stream(simulate):
    read = simulate('**.reads = "number"', '**.number = phasestream("gaps")', network="Births")
    assert len(set(read["child.number"])) == 100


@pytest.mark.parametrize("limit", ["numPackets = 400", "stopTime = 2.5s"])
def test_the_source_waits_each_rows_gap_and_sends_its_size(simulate, models, limit):
    settings = 'model = "pair"', "gapScale = 2", "sizeScale = 3", "startTime = 2s", limit
    read = simulate("seed-set = 4", *(f"*.source.{line}" for line in settings), network="Packets")
    milliseconds, sizes = own_rows(models["pair"], "Packets.source", "pair", 2000, seed=4).T
    due = 2 + np.cumsum(milliseconds) / 500
    count = 400 if "numPackets" in limit else np.sum(due < 2.5)
    assert_allclose(read["sink.time"], due[:count], rtol=0, atol=1e-9)
    assert_array_equal(read["sink.bytes"], np.round(3 * sizes[:count]))


@pytest.mark.parametrize("line", ["", "**.packetLength = 9B", "**.interArrivalTime = 1ms"])
def test_the_source_passes_each_rows_identity_on_with_its_packet(simulate, models, line):
    read = simulate('**.model = "flows"', "**.numPackets = 2000", line, network="Packets")
    flows = own_rows(models["flows"], "Packets.source", "flows", 2000)[:, 2]
    assert_array_equal(read["sink.flow"], flows)
    assert len(set(flows)) > 100


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (['number = phasestream("absent")'], "cannot get model 'absent'"),
        (['number = phasestream("pair", 3)'], "no column '3'; it has gap, size"),
        (['number = phasestream("pair", 1, 0)'], "scale must be positive"),
        (['number = phasestream("pair", 1, 1, -2)'], "stream number must be"),
        (['constant = phasestream("pair")'], "not volatile"),
        (['sendInterval = phasestream("pair", "size")'], "Cannot convert unit"),
        (['number = phasestream("sale")', "rounds = 5000"], "schedule of model 'sale' has ended"),
        (['number = phasestream("pair")', "phasestream-load = 0"], "load is 0"),
        (['text = phasestream("pair")'], "holds numbers"),
        (['text = phasestream("visits", 2, 2)'], "cannot be scaled"),
        (['number = phasestream("flows", "flow", 2)'], "identities, which cannot be scaled"),
        (['number = phasestream("gaps")', 'bits = phasestream("gaps", "gap")'], "same values"),
    ],
)
def test_a_mistake_stops_the_run_and_is_named(simulate, lines, message):
    reads = '*.a.reads = "number sendInterval text bits"'
    assert message in simulate(reads, *(f"*.a.{line}" for line in lines), check=False)


def test_an_absent_server_stops_the_run(simulate, unused_address):
    lines = f'phasestream-server = "{unused_address}"', '**.model = "pair"'
    error = simulate(*lines, network="Packets", check=False, connect_timeout=0.2)
    assert f"from {unused_address} within 0.2 s" in error


def test_the_example_loses_more_than_independent_traffic_in_two_repetitions(omnetpp, doc_blocks):
    def losses(flags):
        printed = omnetpp.shell(f"{doc_blocks('docs/omnetpp.md', 'sh')[1].strip()} {flags}").stdout
        found = re.findall(r"repetition (\d): (\w+) +(\d+) packets +(\d+) lost", printed)
        return {(int(run), name): (int(lost) / int(sent), sent) for run, name, sent, lost in found}

    loss = losses("")
    assert len(loss) == 4
    for run in (0, 1):
        assert loss[run, "correlated"][0] > max(10 * loss[run, "independent"][0], 0.001)
    assert loss[0, "correlated"] != loss[1, "correlated"]

    short = "--sim-time-limit=60s"
    second = losses(f"{short} -r 1")
    assert second.items() < losses(f"{short} -c Functions").items()
    assert len(losses(f"{short} -c LoadSweep -r 0")) == 2
