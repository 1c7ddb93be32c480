"""Builds the clients once, by the commands in their docs, in a copy with a home of its own."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import grpc
import numpy as np
import pytest

import phasestream as ps
import phasestream_client
from benchmarks.serving import HAPROXY, Balancer, ServerProcess
from phasestream.bundled import FOLDER
from phasestream.v1.variate_service_pb2_grpc import add_VariateServiceServicer_to_server
from tests.simulators.stand_in import Counting

PROGRAMS = Path(__file__).parent / "programs"


@dataclass
class Workshop:
    checkout: Path
    env: dict[str, str]

    def start(self, *command, cwd=None, **variables):
        """Keywords are PHASESTREAM_* variables."""
        settings = {f"PHASESTREAM_{name.upper()}": str(value) for name, value in variables.items()}
        return subprocess.Popen(
            list(map(str, command)),
            cwd=cwd or self.checkout,
            env=self.env | settings,
            text=True,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )

    def run(self, *command, check=True, timeout=60, **options):
        with self.start(*command, **options) as process:
            try:
                out, err = process.communicate(timeout=timeout)
            finally:
                process.kill()
        assert (process.returncode == 0) == check, f"{command}\n{out[-3000:]}\n{err[-3000:]}"
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    def measured(self, *command):
        """The output and the peak memory in MB. A child of pytest would start at pytest's peak."""
        script = (
            "import resource, subprocess, sys; subprocess.check_call(sys.argv[1:]);"
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
        )
        done = self.run(sys.executable, "-c", script, *command, timeout=600)
        return done.stdout, int(done.stderr.split()[-1]) * 1024 / 1e6

    def shell(self, script, **options):
        # Only the C++ builds get the home: npm needs the real one's settings.
        home = f'HOME="{self.checkout.parent}"\n' if "$HOME" in script else ""
        return self.run("bash", "-ec", home + script, timeout=900, **options)

    def compile(self, source, libraries=""):
        program = self.checkout / Path(source).stem
        self.shell(
            'export PKG_CONFIG_PATH="$HOME/.local/lib/pkgconfig"\n'
            f'g++ -std=c++17 -Wall -Wextra -Werror -pthread "{PROGRAMS / source}" -o "{program}" '
            f"$(pkg-config --cflags --libs phasestream) {libraries}"
        )
        return program


@pytest.fixture(scope="session")
def need():
    def check(*programs, packages=(), install):
        absent = [name for name in programs if not shutil.which(name)] or [
            name for name in packages if subprocess.call(["pkg-config", "--exists", name])
        ]
        if absent:
            pytest.skip(f"{', '.join(absent)} not found; install {install}")

    return check


@pytest.fixture(scope="session")
def models():
    base = ps.Varma(ar=[[[0.6, 0.2], [0.1, 0.5]]], covariance=[[1, 0.5], [0.5, 1]])
    gap = ps.HyperErlang([0.8, 0.2], [2, 1], [4.0, 0.3])
    size = ps.Lognormal(6.0, 0.5)
    place = ps.Categorical([0.5, 0.5], labels=["home", "work"])

    def two(*columns):
        return ps.GaussianModel(columns, base)

    def in_units(gap_unit, size_unit):
        return two(ps.Column("gap", gap, unit=gap_unit), ps.Column("size", size, unit=size_unit))

    pair = in_units("ms", "B")
    whole = ps.Column("size", ps.Empirical([0.1, 0.9], [100, 1200], step=1), unit="B")
    counted = two(pair.columns[0], whole)
    flow = ps.Categorical(np.full(300, 1 / 300), values=2**52 + 2**32 * np.arange(300))
    pools = [{"size": 1, "share": 4}, {"size": 50, "runs": 2}]  # one heavy flow, and many light
    schedules = {
        f"ends-{unit}": ps.Clock([5], per="1s", end="10s", then="stop", unit=unit)
        for unit in ("ns", "ms", "s", "min", "h")
    }
    return schedules | {
        "ends-bare": ps.Clock([5], end=10, then="stop", unit=""),
        "numbered": ps.GaussianModel([pair.columns[0], whole, ps.Column("flow", flow)]),
        "flows": ps.IdentityModel(counted, {"cohorts": [{"pools": pools}]}, column="flow"),
        "pair": pair,
        "shop": ps.Clock(
            [30, 0], ["Mon 08:00", "Mon 17:00"], per="1h", period="week", inner=pair, start=0
        ),
        # Its whole seconds make batches.
        "sale": ps.Clock(
            [4, 0, 8], [0, "10s", "20s"], per="1s", end="40s", then="stop", tick="1s", inner=counted
        ),
        "spelled": in_units("Millisecs", "KB"),
        "foreign": in_units("ticks", "tokens"),
        "bare": in_units("ms", ""),
        "visits": two(ps.Column("gap", gap), ps.Column("place", place)),
        "gaps": ps.GaussianModel([ps.Column("gap", gap)], ps.Varma(ar=[0.8])),
        "signed": ps.GaussianModel([ps.Column("gap", ps.Normal(0.0, 1.0))]),
    }


@pytest.fixture(scope="session")
def folder(models, tmp_path_factory):
    """The models above, and the bundled ones that the examples use."""
    folder = tmp_path_factory.mktemp("models")
    for name, model in models.items():
        model.save(folder / f"{name}.json")
    for file in FOLDER.glob("bellcore*.json"):
        shutil.copy(file, folder)
    return folder


@pytest.fixture(scope="session")
def server(folder):
    with ServerProcess(folder) as process:
        yield process.address


@pytest.fixture(scope="session")
def workshop(root, server, tmp_path_factory):
    checkout = tmp_path_factory.mktemp("home") / "checkout"
    built = shutil.ignore_patterns("python", "node_modules", "out", "*.so", "__pycache__")
    for part in ("client", "protos", "core/phasestream"):
        shutil.copytree(root / part, checkout / part, ignore=built)
    env = {name: value for name, value in os.environ.items() if not name.startswith("PHASESTREAM")}
    # CMake's build type "None" has no optimisation, and compiles in half the time.
    return Workshop(checkout, env | {"PHASESTREAM_SERVER": server, "CMAKE_BUILD_TYPE": "None"})


@pytest.fixture(scope="session")
def cpp(need, request, doc_blocks):
    """The workshop, with the C++ client installed."""
    tools = "g++", "cmake", "make", "pkg-config", "grpc_cpp_plugin"
    need(*tools, packages=["grpc++"], install="the packages that docs/cpp.md names")
    workshop = request.getfixturevalue("workshop")
    assert "warning" not in workshop.shell(doc_blocks("docs/cpp.md", "sh")[0]).stderr
    return workshop


@pytest.fixture(scope="session")
def omnetpp(need, request, doc_blocks):
    """The workshop, with the OMNeT++ library and its example built."""
    need("opp_run", "opp_makemake", install="OMNeT++ 6 and source its setenv")
    workshop = request.getfixturevalue("cpp")
    workshop.shell(doc_blocks("docs/omnetpp.md", "sh")[0])
    return workshop


@pytest.fixture(scope="session")
def node(need, request, doc_blocks):
    """The workshop, with the Node client installed."""
    need("node", "npm", install="Node 20 or later")
    workshop = request.getfixturevalue("workshop")
    done = workshop.shell(doc_blocks("docs/node.md", "sh")[0])
    assert [line.count(",") for line in done.stdout.splitlines()[-5:]] == [1] * 5
    return workshop


@pytest.fixture
def unused_address(tmp_path_factory):
    """Nothing listens here, and no other program can begin to."""
    return f"unix:{tmp_path_factory.mktemp('s')}/s"


@pytest.fixture
def counting(unused_address):
    service, server = Counting(), grpc.server(ThreadPoolExecutor(4))
    add_VariateServiceServicer_to_server(service, server)
    server.add_insecure_port(unused_address)
    server.start()
    service.address = unused_address
    yield service
    server.stop(0).wait()


@pytest.fixture(scope="session")
def proxy(server):
    """The address of HAProxy in the published configuration, in front of the server."""
    if not HAPROXY:
        pytest.skip("haproxy not found; install it")
    with Balancer([server, server]) as balancer:
        with phasestream_client.connect(balancer.address) as client:
            client.check_health(wait=30)
        yield balancer.address
