"""`phasestream.__version__` is the one number. The Python and C++ builds read it."""

import json
import re
import tomllib

import phasestream
from phasestream.v1 import variate_service_pb2


def numbers(version):
    return tuple(map(int, version.split(".")))


def test_the_command_the_node_client_and_the_images_tag_have_the_version(root, cli):
    package = json.loads((root / "client/node/package.json").read_text())
    deployed = "".join(file.read_text() for file in (root / "deploy").rglob("*.yaml"))
    tags = re.findall(r"image: phasestream:(\S+)", deployed)
    assert tags
    assert {cli("--version").stdout.strip(), package["version"], *tags} == {phasestream.__version__}


def test_both_python_packages_read_the_version(root):
    for folder in root, root / "client/python":
        project = tomllib.loads((folder / "pyproject.toml").read_text())
        source = folder / project["tool"]["hatch"]["version"]["path"]
        assert source.samefile(root / "core/phasestream/__init__.py")


def test_the_stubs_are_no_newer_than_the_oldest_protobuf_allowed(root):
    with open(variate_service_pb2.__file__) as stubs:
        (made_by,) = re.findall(r"^# Protobuf Python Version: (\S+)", stubs.read(), re.M)
    for folder in root, root / "client/python":
        (floor,) = re.findall(r'"protobuf>=([\d.]+)"', (folder / "pyproject.toml").read_text())
        assert numbers(made_by) <= numbers(floor)
