import subprocess
import sys

import pytest


def test_the_model_fills_the_beds_as_the_trace_does(root, traces, tmp_path):
    script, trace = root / "examples" / "short_stay.py", traces / "short-stay-2024.csv.gz"
    command = [sys.executable, script, trace, "--weeks", "156"]
    done = subprocess.run(command, check=True, capture_output=True, text=True, cwd=tmp_path)
    table, by_type = (
        {line.split()[0]: line.split()[1:] for line in part.splitlines()[-3:]}
        for part in done.stdout.split("\n\n")
    )
    wanted, found = (list(map(float, by_type[name])) for name in ("trace", "phasestream"))
    assert found == pytest.approx(wanted, rel=0.08)
    assert table["trace"][1] == "105"
    assert float(table["phasestream"][1]) == pytest.approx(105, rel=0.04)
    assert float(table["phasestream"][2]) <= 5  # the target of 4, and this short run's noise
    assert (tmp_path / "beds.png").stat().st_size > 10_000
