import subprocess
import sys

import numpy as np
import pytest


def table(text):
    return np.loadtxt(text.replace("+/-", "").splitlines()[2:])


def test_line_solver_agrees_with_the_simulation_and_with_the_page(root, doc_blocks):
    printed = subprocess.check_output([sys.executable, root / "examples/map_queue.py"], text=True)
    _, exact, simulated, margin, poisson = table(printed).T
    assert (np.abs(exact - simulated) < 1.7 * margin).all()
    assert (margin < 0.03 * exact).all()
    assert (exact > 2 * poisson).all()
    assert exact == pytest.approx(table(doc_blocks("docs/files.md", "text")[0])[:, 1], rel=0.1)
