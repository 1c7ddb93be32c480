import json
import re
import subprocess
import sys

import numpy as np

from phasestream import Column, Exponential, GaussianModel, Lognormal, Varma

PAGE = "docs/validation.md"


def keys(value):
    if isinstance(value, dict):
        return set(value) | keys(list(value.values()))
    return set().union(*map(keys, value)) if isinstance(value, list) else set()


def test_the_examples_run_and_the_json_is_as_described(doc_blocks, root, tmp_path):
    columns = [Column("gap", Exponential(1)), Column("size", Lognormal(5, 0.5))]
    rows = GaussianModel(columns, Varma([0.8 * np.eye(2)], covariance=np.eye(2))).sample(
        2000, seed=1
    )
    np.savetxt(tmp_path / "trace.csv", rows, delimiter=",", header="gap,size", comments="")
    options = {"cwd": tmp_path, "check": True, "capture_output": True, "text": True}

    (commands,) = doc_blocks(PAGE, "sh")
    assert "Queue distance" in subprocess.run(["sh", "-ec", commands], **options).stdout
    page = (tmp_path / "report.html").read_bytes()
    described = (root / PAGE).read_text(encoding="utf-8").split("## JSON")[1]
    found = json.loads((tmp_path / "figures.json").read_text())
    assert keys(found) <= set(re.findall(r"`(\w+)`", described))

    (tmp_path / "report.html").unlink()
    (code,) = doc_blocks(PAGE, "python")
    assert subprocess.run([sys.executable, "-c", code], **options).stdout.startswith("vcapp ")
    assert (tmp_path / "report.html").read_bytes() == page
