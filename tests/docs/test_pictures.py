from unittest.mock import Mock

import numpy as np
import pytest
from matplotlib import style
from scipy import stats

import phasestream as ps
from docs.generate import models, readme


def test_the_examples_on_models_run_and_give_the_pictures(tmp_path, root, monkeypatch):
    monkeypatch.setattr(models, "ROWS", 50_000)
    with style.context("default"):
        models.write(tmp_path)
    drawn = {file.name for file in tmp_path.iterdir()}
    page = (root / "docs/models.md").read_text(encoding="utf-8")
    assert len(drawn) == page.count("](pictures/")
    assert all(f"(pictures/{name})" in page for name in drawn)


def test_the_first_two_models_differ_only_in_order_and_so_in_their_waits():
    examples = models.examples()
    plain, correlated = examples["independent"], examples["long_memory"]
    assert plain.columns[0].marginal is correlated.columns[0].marginal
    assert models.mean_wait(correlated) > 5 * models.mean_wait(plain)


def test_the_pictures_mean_wait_is_that_of_the_md1_queue():
    poisson = ps.GaussianModel([ps.Column("gap", ps.Exponential(3))])
    assert models.mean_wait(poisson) == pytest.approx(0.7 / (2 * 0.3), rel=0.02)


def test_the_readmes_share_of_time_without_beds_is_that_of_the_poisson_law():
    """With Poisson arrivals and no waiting, the number present is Poisson too."""
    columns = [ps.Column("gap", ps.Exponential(30 / 3600)), ps.Column("stay", ps.Gamma(2, 1.5))]
    rows = ps.GaussianModel(columns).sample(300_000, seed=1)
    assert readme.time_short_of_beds(rows) == pytest.approx(stats.poisson.sf(100, 90), rel=0.1)


def test_each_panel_of_the_readmes_picture_shows_its_inputs(tmp_path):
    columns = [
        ps.Column("gap", ps.Exponential(1), unit="s"),
        ps.Column("stay", ps.Exponential(0.2)),
        ps.Column("type", ps.Categorical([0.5, 0.3, 0.2], labels=["b", "c", "a"])),
    ]
    inner = ps.GaussianModel(columns, ps.Varma(ar=[0.8 * np.eye(3)]))
    daily = ps.Clock([2, 12], period="day", per="h", inner=inner)
    fitted = readme.Fitted(daily.sample(5000, seed=2), daily)
    figure, adds, keeps = readme.frame()
    readme.weeks(adds[:3], fitted)
    readme.error_bars(adds[3], 0.1, {x: Mock(low=0, estimate=x, high=2) for x in readme.LOADS})
    readme.losses(keeps[0], fitted)
    readme.hits(keeps[1], fitted)
    readme.stays(keeps[2], fitted, ("b", "c", "a"))
    figure.savefig(tmp_path / "picture.png")
    assert [len(axes.lines) for axes in (*adds, *keeps)] == [1, 3, 2, 2, 3, 3, 0]
    arrivals = [line.get_ydata().sum() for axes in adds[:3] for line in axes.lines]
    assert arrivals == pytest.approx(7 * 168 * np.array([1, 1, 1, 1, 1.3, 1.3]), rel=0.25)
    assert [bar.get_height() for bar in keeps[2].patches] == pytest.approx([5] * 9, rel=0.3)
