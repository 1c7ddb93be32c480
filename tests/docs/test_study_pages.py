"""The shell loop of docs/error-bars.md runs in tests/simulators."""

import shlex

import numpy as np

import phasestream
from phasestream_cli.main import main
from phasestream_fitting.distributions import goodness


def test_the_interval_of_the_python_example_holds_the_md1_queues_mean_wait(doc_blocks):
    names = {}
    exec(doc_blocks("docs/error-bars.md", "python")[0], names)
    result = names["result"]
    assert result.low < 0.7 * 0.7 / (2 * 0.3) < result.high < 10 * result.low
    assert result.advice == "measure more"


def test_the_ranking_is_the_one_shown(doc_blocks, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(goodness, "_SEARCHED_SAMPLES", 1)
    monkeypatch.setattr(goodness, "_SAMPLES", 99)
    values = np.random.default_rng(1).lognormal(1.7, 0.6, 60)
    np.savetxt("service.csv", values, fmt="%.2f", header="service_minutes", comments="")
    for command in doc_blocks("docs/distributions.md", "sh"):
        assert main(shlex.split(command)[1:]) == 0
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    shown = [line.split() for line in doc_blocks("docs/distributions.md", "text")[0].splitlines()]
    for theirs, ours in zip(shown[:3], printed[2:5], strict=True):
        assert theirs[:4] + theirs[5:] == ours[:4] + ours[5:]  # all but the p-value
    assert phasestream.load("service.json").columns[0].marginal.family == shown[1][0]
