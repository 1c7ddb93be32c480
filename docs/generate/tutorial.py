"""Runs the tutorial, and puts what it prints and draws into the page."""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.traces import trace_path
from docs.generate.drawing import PICTURES, use_style

PAGE = PICTURES.parent / "tutorial.md"
TRACE = "AzureLLMInferenceTrace_conv.csv"
_STEP = re.compile(r"^(```(sh|python)\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.M | re.S)


def run(page: str, folder: Path) -> str:
    """The page with fresh output in each `text` block. The pictures are left in `folder`."""
    shutil.copy(trace_path(TRACE), folder)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    names: dict[str, Any] = {}

    def step(found: re.Match[str]) -> str:
        block, language, code, shown = found.groups()
        if language == "sh":
            printed = subprocess.check_output(
                ["bash", "-ec", code], env=env, stderr=subprocess.STDOUT, text=True
            )
        else:
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(code, names)
            printed = output.getvalue()
        printed = re.sub(r"^phasestream: compiling.*\n", "", printed, flags=re.M)
        return block + (f"\n```text\n{printed}```\n" if shown else "")

    with contextlib.chdir(folder):
        return _STEP.sub(step, page)


def write() -> None:
    use_style()
    with tempfile.TemporaryDirectory() as folder:
        PAGE.write_text(run(PAGE.read_text(encoding="utf-8"), Path(folder)), encoding="utf-8")
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, PICTURES)
