"""Write the Python stubs in core/phasestream/v1, or check that they are current."""

import argparse
import re
import sys
import sysconfig
import tempfile
from pathlib import Path

from grpc_tools import protoc  # type: ignore[import-untyped]

PROTOS = Path(__file__).resolve().parent
CORE = PROTOS.parent / "core"
# The generators add checks that the runtimes are as new as they are. The stubs need far less, and
# `make installs` runs them on the oldest releases that the client allows.
_VERSION_CHECKS = re.compile(
    rb"^from google.protobuf import runtime_version .*?\n"
    rb"|^_runtime_version.ValidateProtobufRuntimeVersion\(.*?^\)\n"
    rb"|^GRPC_GENERATED_VERSION = .*?raise RuntimeError\(.*?^    \)\n",
    re.MULTILINE | re.DOTALL,
)


def generate() -> dict[Path, bytes]:
    """The stubs' contents, by their paths under core/."""
    scripts = Path(sysconfig.get_path("scripts"))
    with tempfile.TemporaryDirectory() as folder:
        arguments = [
            "protoc",
            f"--proto_path={PROTOS}",
            *(f"--plugin={scripts / f'protoc-gen-{name}'}" for name in ("mypy", "mypy_grpc")),
            *(f"--{name}_out={folder}" for name in ("python", "grpc_python")),
            *(f"--{name}_out=quiet:{folder}" for name in ("mypy", "mypy_grpc")),
            *map(str, sorted(PROTOS.rglob("*.proto"))),
        ]
        if protoc.main(arguments):
            sys.exit("protoc failed")
        return {
            path.relative_to(folder): _VERSION_CHECKS.sub(b"", path.read_bytes())
            for path in Path(folder).rglob("*.py*")
        }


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
