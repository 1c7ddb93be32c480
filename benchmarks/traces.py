"""Where benchmarks find the public traces."""

import os
import sys
from pathlib import Path


def trace_path(name: str) -> Path:
    default = Path(__file__).resolve().parents[2] / "shared" / "traces"
    path = Path(os.environ.get("PHASESTREAM_TRACES", default)) / name
    if not path.is_file():
        sys.exit(f"{name} is absent; set PHASESTREAM_TRACES to the folder of public traces")
    return path
