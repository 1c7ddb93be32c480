import shlex

import numpy as np
import pytest

import phasestream
from phasestream_cli.main import main

PAGE = "docs/classes.md"


def test_the_commands_name_the_relation_and_show_the_classes(
    doc_blocks, tmp_path, monkeypatch, capsys
):
    random = np.random.default_rng(1)
    times, steps = np.cumsum(random.exponential(9, 300)), random.integers(4, size=300)
    pairs = zip(times, steps, strict=True)
    rows = (f"{time:.3f},s{step},w{step % 2},{random.gamma(2 + step):.3f}" for time, step in pairs)
    (tmp_path / "step_worker.csv").write_text("\n".join(["time,step,worker,seconds", *rows]))
    monkeypatch.chdir(tmp_path)
    (commands,) = doc_blocks(PAGE, "sh")
    assert [main(shlex.split(line)[1:]) for line in commands.splitlines()] == [0, 0]
    output = capsys.readouterr().out
    assert "as in the trace, step decides worker" in output
    assert "By step: mean (and standard deviation)" in output


def test_the_file_gives_each_type_its_stay(doc_blocks):
    (text,) = doc_blocks(PAGE, "json")
    _, long, stays = phasestream.loads(text).sample(10_000, seed=1).T
    assert [stays[long == 0].mean(), stays[long == 1].mean()] == pytest.approx([1.8, 8], rel=0.02)
