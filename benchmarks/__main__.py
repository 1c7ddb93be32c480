"""Runs the benchmarks named, or all, each in a fresh process."""

import importlib
import re
import subprocess
import sys
import time
from pathlib import Path


def run(name: str) -> bool:
    print(f"[{name}]", flush=True)
    met, began = True, time.perf_counter()
    for result in importlib.import_module(f"benchmarks.{name}").measure():
        print(f"  {result}" + ("" if result.met else "  FAILED"), flush=True)
        met &= result.met
    print(f"  took {time.perf_counter() - began:.0f} s", flush=True)
    return met


def main(names: list[str]) -> int:
    files = sorted(Path(__file__).parent.glob("*.py"))
    known = [
        file.stem for file in files if re.search("^def measure", file.read_text("utf-8"), re.M)
    ]
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark {', '.join(sorted(unknown))}; there are {', '.join(known)}")
    if len(names) == 1:
        return 0 if run(names[0]) else 1
    command = [sys.executable, "-m", "benchmarks"]
    return max(abs(subprocess.call([*command, name])) for name in names or known)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
