"""GetValue() in ns-3 from a real server, beside ns-3's own exponential variable."""

import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import phasestream
from benchmarks.results import Comparison, require
from benchmarks.serving import ServerProcess
from phasestream.bundled import FOLDER

HERE = Path(__file__).resolve().parent
MODEL = "bellcore-chep"
VALUES = 20_000_000
REPEATS = 5


def _run(*command: object, server: str = "") -> str:
    env = {**os.environ, "PHASESTREAM_SERVER": server}
    words = [str(word) for word in command]
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True, env=env).stdout


def _has_toolchain() -> bool:
    tools = "g++", "cmake", "pkg-config", "grpc_cpp_plugin"
    packages = ["pkg-config", "--exists", "grpc++", "ns3-core"]
    return all(map(shutil.which, tools)) and subprocess.call(packages) == 0


def _build(prefix: Path) -> Path:
    """The timing program, on the client and the module as a user would install them."""
    places = f"-DCMAKE_INSTALL_PREFIX={prefix}", "-DCMAKE_INSTALL_LIBDIR=lib"
    for part in ("cpp", "ns3/standalone"):
        _run("cmake", "-S", HERE.parent / "client" / part, "-B", prefix / part, *places)
        _run("cmake", "--build", prefix / part, "-j", 2, "--target", "install")
    program, lib = prefix / "get_value", prefix / "lib"
    _run(
        *("g++", "-std=c++17", "-O2", HERE / "ns3_get_value.cc", "-o", program),
        *(f"-I{prefix / 'include'}", f"-L{lib}", f"-Wl,-rpath,{lib}"),
        *("-lns3-phasestream", "-lphasestream-client", "-lns3-core"),
    )
    return program


def measure() -> Iterator[Comparison]:
    if not _has_toolchain():
        print("  not run: it needs the packages that docs/ns3.md names", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder, ServerProcess() as server:
        program = _build(Path(folder))
        runs = [_run(program, MODEL, VALUES, server=server.address).split() for _ in range(REPEATS)]
    model = phasestream.load(FOLDER / f"{MODEL}.json")
    seed, stream = map(int, runs[0][4:])
    expected = model.sample(VALUES, seed=seed, stream=stream).sum()
    for run in runs:
        require(math.isclose(float(run[1]), expected, rel_tol=1e-10), "ns-3 got the stream's rows")
        require(math.isclose(float(run[3]), VALUES, rel_tol=0.01), "the peer drew as many values")
    yield Comparison(
        f"GetValue() in ns-3 for the {model.process}, server and transport included",
        "ns-3's ExponentialRandomVariable",
        seconds=min(float(run[0]) for run in runs),
        peer_seconds=min(float(run[2]) for run in runs),
        floor=1.3,
        aim=2.5,
        items=VALUES,
    )
