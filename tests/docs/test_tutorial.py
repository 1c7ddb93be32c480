import re

import numpy as np
import pytest
from matplotlib import pyplot

from docs.generate import tutorial


def intervals(page):
    """The estimate, low and high at 32 slots, at 36, and of their difference."""
    return np.array(re.findall(r"^3.* slots +(\S+) +(\S+) +(\S+) +\d+%", page, re.M), dtype=float)


def test_the_tutorial_runs_and_its_conclusions_hold(traces, tmp_path):
    shown = tutorial.PAGE.read_text(encoding="utf-8")
    brief = shown.replace("replications=10", "replications=4, refits=2, level=0.5")
    brief = brief.replace(f"cp {tutorial.TRACE} ", f"head -n 3000 {tutorial.TRACE} > ")
    brief = re.sub(r"range\((\d+), \d+, 2\)", r"(\1, 3000)", brief)  # a slot each always suffices
    fresh = tutorial.run(brief, tmp_path)
    pyplot.close("all")
    assert "```text\n```" not in fresh + shown
    assert {file.name for file in tmp_path.glob("*.png")} == {"requests.png", "slots.png"}
    [trace], [independent] = (
        np.array(re.findall(rf"^{name} ([\d.]+) ([\d.]+)$", shown, re.M), dtype=float)
        for name in ("trace", "independent")
    )
    estimate, low, high = intervals(shown).T
    assert (low[:2] < trace).all()
    assert (trace < high[:2]).all()
    assert (independent < estimate[:2]).all()
    assert low[2] > 0
    assert "run more" not in shown
    now, later = map(int, re.findall(r"^At load [\d.]+, (\d+) slots", shown, re.M))
    assert 1.25 * now < later < 1.7 * now
    # From the first minutes alone, and with few refits and replications:
    fewer, more, difference = intervals(fresh)[:, 0]
    assert difference == pytest.approx(fewer - more, rel=0.02)
    assert fewer > more
    assert len(re.findall(r"^At load [\d.]+, \d+ slots", fresh, re.M)) == 2
