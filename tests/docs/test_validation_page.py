import json
import re
import shlex

import numpy as np

from phasestream import Column, Exponential, GaussianModel, Lognormal, Varma
from phasestream_cli.main import main

PAGE = "docs/validation.md"


def keys(value):
    if isinstance(value, dict):
        return set(value) | keys(list(value.values()))
    return set().union(*map(keys, value)) if isinstance(value, list) else set()


def test_the_examples_run_and_the_json_is_as_described(
    doc_blocks, root, tmp_path, monkeypatch, capsys
):
    columns = [Column("gap", Exponential(1)), Column("size", Lognormal(5, 0.5))]
    rows = GaussianModel(columns, Varma([0.8 * np.eye(2)], covariance=np.eye(2))).sample(
        2000, seed=1
    )
    np.savetxt(tmp_path / "trace.csv", rows, delimiter=",", header="gap,size", comments="")
    monkeypatch.chdir(tmp_path)

    (commands,) = doc_blocks(PAGE, "sh")
    outputs = {}
    for line in commands.splitlines():
        command, _, file = line.partition(" > ")
        assert main(shlex.split(command)[1:]) == 0
        outputs[file] = capsys.readouterr().out
    assert "Queue distance" in outputs[""]
    page = (tmp_path / "report.html").read_bytes()
    described = (root / PAGE).read_text(encoding="utf-8").split("## JSON")[1]
    found = json.loads(outputs["figures.json"])
    assert keys(found) <= set(re.findall(r"`(\w+)`", described))

    (tmp_path / "report.html").unlink()
    (code,) = doc_blocks(PAGE, "python")
    exec(code, {})
    assert capsys.readouterr().out.startswith("vcapp ")
    assert (tmp_path / "report.html").read_bytes() == page
