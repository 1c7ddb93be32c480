"""INET's own sources, sending over a point-to-point link. INET's setenv must have been sourced."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import phasestream
from tests.simulators.test_omnetpp import own_rows

pytestmark = pytest.mark.may_skip

APP, SOURCE = "Link.client.app[0]", "Link.client.app[0].source"


@pytest.fixture(scope="module")
def receive(request, tmp_path_factory):
    """Runs ini lines. Returns the times and sizes of the datagrams that reach the server."""
    if "INET_ROOT" not in os.environ:
        pytest.skip("INET_ROOT is not set; build INET 4.5 and source its setenv")
    omnetpp, inet = request.getfixturevalue("omnetpp"), Path(os.environ["INET_ROOT"])
    folder = tmp_path_factory.mktemp("inet")
    shutil.copytree(Path(__file__).parent / "programs/inet", folder, dirs_exist_ok=True)
    library = omnetpp.checkout / "client/omnetpp/src/phasestream"
    flags = "-u", "Cmdenv", "-l", inet / "src/INET", "-l", library, "-n", f".:{inet / 'src'}"
    if (inet / ".nedexclusions").exists():  # the features that were not built
        flags += "-x", ";".join((inet / ".nedexclusions").read_text().split())

    def run(*lines):
        (folder / "omnetpp.ini").write_text("\n".join(["include link.ini", *lines]))
        run.log = omnetpp.run("opp_run", *flags, cwd=folder).stdout
        found = re.findall(r"^\d+\t(\S+)\t(\S+)$", (folder / "received.vec").read_text(), re.M)
        return np.array(found, float).T

    return run


def basic_app(model, size_scale=1):
    return (
        f'{APP}.typename = "UdpBasicApp"',
        f'{APP}.sendInterval = phasestream("{model}", "gap")',
        f'{APP}.messageLength = phasestream("{model}", "size", {size_scale})',
    )


def udp_app(model, size_scale=1, function="phasestream"):
    return (
        f'{APP}.typename = "UdpApp"',
        f'{SOURCE}.productionInterval = {function}("{model}", "gap")',
        f'{SOURCE}.packetLength = phasestream("{model}", "size", {size_scale})',
    )


def assert_packets(received, times, sizes, until):
    count = np.sum(times < until)
    assert 50 < count < len(times)
    assert_allclose(received[0], times[:count], rtol=0, atol=1e-6)
    assert_array_equal(received[1], sizes[:count])


@pytest.mark.parametrize(("block", "path"), [(1, APP), (2, SOURCE)])
def test_the_docs_sources_wait_each_rows_gap_and_send_its_size(
    receive, doc_blocks, folder, block, path
):
    received = receive("sim-time-limit = 5s", doc_blocks("docs/omnetpp.md", "ini")[block])
    gaps, sizes = own_rows(phasestream.load(folder / "bellcore.json"), path, "bellcore", 9000).T
    assert_packets(received, np.cumsum(gaps), sizes - 46 * (path == SOURCE), until=5)


@pytest.mark.parametrize(
    ("lines", "path"),
    [
        ((*basic_app("pair"), f"{APP}.startTime = 0s"), APP),
        (udp_app("pair"), SOURCE),
        (udp_app("pair", function="phasestreamAhead"), SOURCE),
    ],
)
def test_a_source_that_begins_with_a_packet_keeps_each_size_with_the_gap_before_it(
    receive, models, lines, path
):
    received = receive("sim-time-limit = 0.3s", *lines)
    milliseconds, sizes = own_rows(models["pair"], path, "pair", 2000).T
    times = (np.cumsum(milliseconds) - milliseconds[0]) / 1000
    assert_packets(received, times, np.round(sizes), until=0.3)


def test_gaps_alone_begin_at_the_first_row(receive, models):
    times, _ = receive("sim-time-limit = 0.3s", f"{SOURCE}.packetLength = 9B", *udp_app("pair"))
    milliseconds = own_rows(models["pair"], SOURCE, "pair", len(times) - 1)[:, 0]
    assert_allclose(np.diff(times), milliseconds / 1000, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("app", "path"), [(basic_app, APP), (udp_app, SOURCE)])
@pytest.mark.parametrize(
    ("model", "scale", "bytes_in_unit"),
    [("pair", 0.37, 1), ("pair", 0.001, 1), ("bare", 1, 1), ("spelled", 0.002, 1000)],
)
def test_sizes_are_whole_bytes_and_at_least_one(
    receive, models, app, path, model, scale, bytes_in_unit
):
    _, sizes = receive("sim-time-limit = 0.1s", *app(model, scale))
    rows = own_rows(models[model], path, model, len(sizes))
    assert len(sizes) > 20
    assert_array_equal(sizes, np.maximum(np.round(rows[:, 1] * scale * bytes_in_unit), 1))


@pytest.mark.parametrize(("app", "path"), [(basic_app, APP), (udp_app, SOURCE)])
def test_a_source_that_skips_the_night_keeps_to_opening_hours(receive, models, app, path):
    options = f"{path}.phasestream-load = 2", f'{path}.phasestream-start = "Mon 06:00"'
    received = receive("sim-time-limit = 1d", f"{APP}.startTime = 0s", *options, *app("shop"))
    milliseconds, sizes = own_rows(models["shop"], path, "shop", 2000, load=2, start="Mon 06:00").T
    times = np.append(0, np.cumsum(milliseconds)[1:] / 1000)
    assert_packets(received, times, np.round(sizes), until=86_400)
    assert received[0, 1] > 2 * 3600


@pytest.mark.parametrize(("app", "path"), [(basic_app, APP), (udp_app, SOURCE)])
@pytest.mark.parametrize("limit", [[], ["sim-time-limit = 100s"]])
def test_the_end_of_a_schedule_ends_the_source(receive, models, app, path, limit):
    received = receive(
        *limit, f"{SOURCE}.initialProductionOffset = this.productionInterval", *app("sale")
    )
    milliseconds, sizes = own_rows(models["sale"], path, "sale", 10_000).T
    assert_allclose(received[0], np.cumsum(milliseconds) / 1000, rtol=0, atol=1e-5)
    assert_array_equal(received[1], sizes)
    end = float(re.search(r"<!> .* at t=(\S+)s", receive.log)[1])
    assert end == pytest.approx(100 if limit else received[0, -1])
