import re
import shlex

import numpy as np
import pytest

import phasestream
from phasestream_cli.main import main
from phasestream_fitting import as_trace, fit
from phasestream_fitting.marginals.families import FAMILIES

PAGE = "docs/fitting.md"


def test_commands_run(doc_blocks, traces, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in doc_blocks(PAGE, "sh"):
        _, verb, name, *flags = shlex.split(command)
        assert main([verb, str(traces / name), *flags]) == 0
    assert phasestream.load("binned.json").process == "VCAPP(35,35,20,0)"
    assert phasestream.load("chep.json").fit["correlation_rms"] < 0.00155


def test_python_example_runs(doc_blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(doc_blocks(PAGE, "python")[0], {})
    assert phasestream.load("chep.json").process == "CHEP(3,1,1)"


def test_every_family_is_listed(root):
    text = (root / PAGE).read_text(encoding="utf-8")
    assert all(f"{family.removeprefix('johnson')}`" in text for family in FAMILIES)


def test_table_of_likelihoods_is_current(root, traces):
    text = (root / PAGE).read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([\w-]+)`(?:, (\d+) phases)? \|.*\| −([\d,]+) \|$", text, re.M)
    gaps = np.loadtxt(traces / "bc-paug89-gaps.txt.gz")
    trace = as_trace(gaps / gaps.mean())
    assert len(rows) == 7
    for family, phases, stated in rows:
        model = fit(trace, kind="iid", marginal=family, phases=int(phases or 0) or None).model
        assert -model.fit["log_likelihoods"]["gap"] == pytest.approx(
            int(stated.replace(",", "")), rel=1e-4
        )
