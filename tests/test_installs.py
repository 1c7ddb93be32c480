"""Each way of installing, in fresh environments, and the oldest dependencies that are allowed."""

import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest

import phasestream
from benchmarks.serving import ServerProcess
from tests.serving import CLOCKS

pytestmark = pytest.mark.installs

# With the oldest dependencies, these use every one of them, and pin the streams' values.
TESTS_AT_THE_FLOORS = """
    tests/core/test_golden.py tests/core/test_kinds.py tests/fitting/reading
    tests/fitting/validation/test_figures.py tests/cli/test_fit.py tests/server/test_streams.py
    tests/server/test_settings.py tests/client/test_budget.py tests/client/test_settings.py
""".split()  # noqa: SIM905
TEST_TOOLS = "ciw|hypothesis|openpyxl|pandas|psutil|pytest|pytest-xdist|zstandard"

PULL = """
import asyncio, sys, phasestream_client

async def pull(checkpoint):
    async with phasestream_client.connect_async(sys.argv[1]) as client:
        return await (await client.resume(checkpoint)).take(10_000)

with phasestream_client.connect(sys.argv[1]) as client:
    client.check_health()
    stream = client.open("sale", seed=1, load=2, start="09:00")
    print(stream.take(100).tolist() + asyncio.run(pull(stream.checkpoint())).tolist())
"""


def run(*command, **options):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, capture_output=True, text=True, env=env, **options)
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-5000:]
    return done.stdout


def environment(folder, *requirements):
    run(sys.executable, "-m", "venv", folder)
    run(folder / "bin/pip", "install", *requirements)
    return folder / "bin"


def floors(project):
    dependencies = tomllib.loads((project / "pyproject.toml").read_text())["project"][
        "dependencies"
    ]
    return [each.replace(">=", "==") for each in dependencies]


def wheel_by_way_of_an_sdist(project, folder):
    run(sys.executable, "-m", "build", project, "--outdir", folder)
    return next(folder.glob("*.whl"))


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {
            name: archive.read(name) for name in archive.namelist() if ".dist-info/" not in name
        }


@pytest.fixture(scope="module")
def whole_wheel(root, tmp_path_factory):
    return wheel_by_way_of_an_sdist(root, tmp_path_factory.mktemp("whole"))


@pytest.fixture(scope="module")
def client_wheel(root, tmp_path_factory):
    return wheel_by_way_of_an_sdist(root / "client/python", tmp_path_factory.mktemp("client"))


@pytest.fixture(scope="module")
def check_client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    CLOCKS["sale"].save(folder / "sale.json")
    expected = CLOCKS["sale"].sample(10_000, seed=1, load=2, start="09:00").tolist()

    def check(programs):
        assert (
            json.loads(run(programs / "python", "-c", PULL, server.address, cwd=folder)) == expected
        )

    with ServerProcess(folder) as server:
        yield check


def test_stubs_are_what_the_oldest_compiler_makes_of_the_contract(root):
    run(sys.executable, root / "protos/generate.py", "--check")


def test_client_alone_is_light(root, tmp_path, check_client):
    programs = environment(tmp_path, root / "client/python")
    check_client(programs)
    names = set(re.findall(r"^[\w-]+", run(programs / "pip", "freeze"), re.M))
    assert names - {"typing_extensions"} == {"grpcio", "numpy", "protobuf", "phasestream-client"}
    assert 1024 * int(run("du", "-sk", tmp_path).split()[0]) < 150e6


def test_client_works_with_its_oldest_dependencies(root, tmp_path, client_wheel, check_client):
    check_client(environment(tmp_path, client_wheel, *floors(root / "client/python")))


def test_whole_project_contains_the_client_file_for_file(whole_wheel, client_wheel):
    versions = {wheel.name.split("-")[1] for wheel in (whole_wheel, client_wheel)}
    assert versions == {phasestream.__version__}
    assert contents(client_wheel).items() < contents(whole_wheel).items()


@pytest.mark.parametrize("part", ["", "#subdirectory=client/python"])
def test_git_url_gives_the_same_packages(root, tmp_path, whole_wheel, client_wheel, part):
    url = f"git+{root.as_uri()}{part}"
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, url)
    wheels = next(tmp_path.glob("*.whl")), client_wheel if part else whole_wheel
    built, expected = ({os.path.dirname(name) for name in contents(each)} for each in wheels)
    assert built == expected


def test_whole_project_works_with_its_oldest_dependencies_and_beside_the_client(
    root, tmp_path, whole_wheel, client_wheel, check_client
):
    tools = re.findall(rf"^(?:{TEST_TOOLS})==.*", (root / "constraints.txt").read_text(), re.M)
    programs = environment(tmp_path, "--no-compile", whole_wheel, *floors(root), *tools)
    run(programs / "pip", "install", client_wheel)
    run(programs / "pip", "check")
    check_client(programs)
    # With two event loops in a process, old gRPC makes tracebacks that keep dropped streams alive.
    options = "--tb=short", "--show-capture=no", "-k", "not (dropped_streams and asyncio)"
    run(programs / "pytest", "-p", "no:cacheprovider", *options, *TESTS_AT_THE_FLOORS, cwd=root)
