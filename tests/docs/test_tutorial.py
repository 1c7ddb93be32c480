import re

import numpy as np
from matplotlib import pyplot

from docs.generate import tutorial


def table(page):
    """Slots, the trace's figure, and mean, margin and worst of the model and of independence."""
    lines = re.findall(r"^ +\d+ .*±.*$", page, re.M)
    return np.loadtxt([re.sub("[%±]", " ", line) for line in lines]).T


def test_the_tutorial_runs_and_its_conclusions_hold(traces, tmp_path):
    shown = tutorial.PAGE.read_text(encoding="utf-8")
    fresh = tutorial.run(shown.replace("in range(40)", "in range(8)"), tmp_path)
    pyplot.close("all")
    assert "```text\n```" not in fresh + shown
    assert {file.name for file in tmp_path.glob("*.png")} == {"requests.png", "slots.png"}
    assert np.array_equal(table(fresh)[:2], table(shown)[:2])
    _, trace, model, margin, worst, independent, narrow, their_worst = table(shown)[:, :3]
    assert (their_worst < np.minimum(trace, worst)).all()
    assert (independent < model).all()
    assert (narrow < margin).all()
    # With few replications, and a fit that may differ a little from the one shown:
    _, _, again, its_margin, *_ = table(fresh)[:, :3]
    assert (np.abs(again - model) < 1.5 * its_margin + margin + 0.25 * model).all()
    for page in fresh, shown:
        now, later = map(int, re.findall(r"^At load [\d.]+, (\d+) slots", page, re.M))
        assert 1.25 * now < later < 1.7 * now
