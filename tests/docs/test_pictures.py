import numpy as np
import pytest
from matplotlib import colors, image, style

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


def test_each_quarter_of_the_readmes_picture_shows_all_three_inputs(tmp_path):
    columns = [
        ps.Column("gap", ps.Exponential(1), unit="s"),
        ps.Column("stay", ps.Exponential(0.2)),
    ]
    inner = ps.GaussianModel(columns, ps.Varma(ar=[0.8 * np.eye(2)]))
    daily = ps.Clock([2, 12], period="day", per="h", inner=inner)
    runs = [readme.runs_of(model.sample(5000, seed=2), model) for model in (inner, daily)]
    assert readme.beds_in_use(runs[1]["independent draws"][0]).mean() == pytest.approx(35, rel=0.15)
    readme.draw(*runs, 0).savefig(tmp_path / "picture.png", dpi=130)
    pixels = image.imread(tmp_path / "picture.png")[..., :3]
    for half in np.array_split(pixels, 2):
        for quarter in np.array_split(half, [int(0.65 * half.shape[1])], axis=1):
            for colour in readme.COLOURS.values():
                assert (np.abs(quarter - colors.to_rgb(colour)).max(axis=2) < 0.1).sum() > 200
