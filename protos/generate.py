"""Write the Python stubs in core/phasestream/v1, or check that they are current.

Stubs are supported only on runtimes at least as new as their compiler. So they come from the oldest
one that the client allows, which is installed apart: it cannot share an environment with today's
protobuf.
"""

import argparse
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

PROTOS = Path(__file__).resolve().parent
CORE = PROTOS.parent / "core"
COMPILER = "grpcio-tools==1.60.0"  # holds the protoc of protobuf 4.25.0
# Its `protoc` module would import pkg_resources, which setuptools has dropped.
_PROTOC = (
    "import os, sys; from grpc_tools._protoc_compiler import run_main;"
    "sys.exit(run_main(list(map(os.fsencode, sys.argv))))"
)


def generate() -> dict[Path, bytes]:
    """The stubs' contents, by their paths under core/."""
    scripts = Path(sysconfig.get_path("scripts"))
    with tempfile.TemporaryDirectory() as tools, tempfile.TemporaryDirectory() as folder:
        install = "install", "--quiet", "--no-deps", "--only-binary=:all:", "--target", tools
        if subprocess.call([sys.executable, "-m", "pip", *install, COMPILER]):
            sys.exit(f"cannot install {COMPILER}, which has wheels for Python 3.11 and 3.12 only")
        arguments = [
            f"--proto_path={PROTOS}",
            *(f"--plugin={scripts / f'protoc-gen-{name}'}" for name in ("mypy", "mypy_grpc")),
            *(f"--{name}_out={folder}" for name in ("python", "grpc_python")),
            *(f"--{name}_out=quiet:{folder}" for name in ("mypy", "mypy_grpc")),
            *map(str, sorted(PROTOS.rglob("*.proto"))),
        ]
        if subprocess.call([sys.executable, "-c", _PROTOC, *arguments], cwd=tools):
            sys.exit("protoc failed")
        return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*.py*")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing; fail if out of date")
    check = parser.parse_args().check
    for name, content in generate().items():
        path = CORE / name
        if not check:
            path.write_bytes(content)
        elif not path.exists() or path.read_bytes() != content:
            sys.exit(f"core/{name} is out of date; run python protos/generate.py")


if __name__ == "__main__":
    main()
