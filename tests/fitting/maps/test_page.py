import re
import shlex

import numpy as np
import pytest

import phasestream
from phasestream_cli.main import main
from phasestream_fitting import as_trace, fit

PAGE = "docs/maps.md"


def test_commands_run(doc_blocks, traces, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bc-paug89-gaps.txt.gz").symlink_to(traces / "bc-paug89-gaps.txt.gz")
    for command in doc_blocks(PAGE, "sh")[0].splitlines():
        assert main(shlex.split(command)[1:]) == 0
    assert phasestream.load("em.json").process == "MAP(5)"


def test_python_examples_run_and_the_file_is_their_mmpp(doc_blocks):
    names = {}
    for block in doc_blocks(PAGE, "python"):
        exec(block, names)
    assert phasestream.loads(doc_blocks(PAGE, "json")[0]).digest == names["on_off"].digest


def test_table_of_fits_is_current(root, bellcore):
    pattern = r"^\| `--method (\S+)(?: --(\w+) (\S+))?` \| (\S+) \| (\S+) \| (?:−(\S+) )?\|$"
    rows = re.findall(pattern, (root / PAGE).read_text(encoding="utf-8"), re.M)
    wanted = [np.corrcoef(bellcore[:-lag], bellcore[lag:])[0, 1] for lag in range(1, 21)]
    assert len(rows) == 6
    for method, option, value, first, error, likelihood in rows:
        numbers = [int(number) for number in re.findall(r"\d+", value)]
        size = {option: numbers if option == "shapes" else numbers[0]} if option else {}
        model = fit(as_trace(bellcore), kind="map", method=method, **size).model
        found = model.correlations(range(1, 21)).ravel()
        assert found[0] == pytest.approx(float(first), abs=2e-3)
        assert np.sqrt(np.mean((found - wanted) ** 2)) == pytest.approx(float(error), abs=2e-3)
        if likelihood:
            stated = -int(likelihood.replace(",", ""))
            assert model.fit["log_likelihood"] == pytest.approx(stated, rel=1e-3)
