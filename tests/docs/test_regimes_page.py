import subprocess

import numpy as np
import pytest

import phasestream as ps
from phasestream_fitting.synthetic import bursty_packets

PAGE = "docs/regimes.md"


def test_the_file_and_the_python_example_are_one_model(doc_blocks):
    regimes, batches = (ps.loads(text) for text in doc_blocks(PAGE, "json"))
    names = {}
    exec(doc_blocks(PAGE, "python")[0], names)
    assert names["model"].digest == regimes.digest
    assert batches.mean_size == pytest.approx(2.8)


def test_the_commands_run_on_a_trace_with_shared_stamps(doc_blocks, tmp_path):
    gaps, sizes = bursty_packets(1400, seed=1).T
    table = np.column_stack([np.floor(np.cumsum(gaps) / gaps.mean()), sizes])
    np.savetxt(tmp_path / "trace.csv", table, "%d,%d", header="time,size", comments="")
    subprocess.run(["bash", "-ec", doc_blocks(PAGE, "sh")[0]], cwd=tmp_path, check=True)
    batches, spread = (ps.load(tmp_path / f"{name}.json") for name in ("batches", "spread"))
    assert batches.process == "batches of ARTA(1,0) with ARTA(1,0)"
    assert spread.sample(1000, seed=1)[:, 0].min() > 0
