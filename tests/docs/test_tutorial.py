import re

import numpy as np
from matplotlib import pyplot

from docs.generate import tutorial


def intervals(page):
    """The estimate, low and high at 32 slots, at 36, and of their difference."""
    return np.array(re.findall(r"^3.* slots +(\S+) +(\S+) +(\S+) +\d+%", page, re.M), dtype=float)


def test_the_tutorial_runs_and_its_conclusions_hold(traces, tmp_path):
    shown = tutorial.PAGE.read_text(encoding="utf-8")
    brief = shown.replace("replications=10", "replications=4, refits=2, level=0.5")
    fresh = tutorial.run(brief, tmp_path)
    pyplot.close("all")
    assert "```text\n```" not in fresh + shown
    assert {file.name for file in tmp_path.glob("*.png")} == {"requests.png", "slots.png"}
    [trace], [independent] = (
        np.array(re.findall(rf"^{name} (\S+) (\S+)$", shown, re.M), dtype=float)
        for name in ("trace", "independent")
    )
    estimate, low, high = intervals(shown).T
    assert (low[:2] < trace).all()
    assert (trace < high[:2]).all()
    assert (independent < estimate[:2]).all()
    assert low[2] > 0
    assert "run more" not in shown
    # With few replications, and a fit that may differ a little from the one shown:
    assert 0.25 < intervals(fresh)[0, 0] / estimate[0] < 4
    for page in fresh, shown:
        now, later = map(int, re.findall(r"^At load [\d.]+, (\d+) slots", page, re.M))
        assert 1.2 * now < later < 1.75 * now
