import subprocess

import numpy as np
import pytest

import phasestream as ps


def test_the_examples_give_what_the_page_says(doc_blocks, root, tmp_path):
    shop = ps.loads(doc_blocks("docs/cycles.md", "json")[0])
    stamps = np.datetime64("2024-01-01T00:00:00") + np.cumsum(shop.sample(3000, seed=2)).astype(int)
    (tmp_path / "shop.csv").write_text("\n".join(["arrival", *map(str, stamps)]))
    command = ["bash", "-ec", doc_blocks("docs/cycles.md", "sh")[0]]
    done = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)
    assert done.stdout.splitlines()[0] in (root / "docs/cycles.md").read_text(encoding="utf-8")
    hours = np.loadtxt(tmp_path / "busy.csv", skiprows=1) % 86400 / 3600
    assert len(hours) / 200 == pytest.approx(108, rel=0.05)
    assert ((hours >= 8) & (hours < 17)).all()

    names = {}
    exec(doc_blocks("docs/cycles.md", "python")[0], names)
    assert names["centre"].expected_counts([0, 86400]) == pytest.approx(840)
    assert names["centre"].in_service("talk", [11 * 3600]) == pytest.approx(6, rel=1e-3)
    assert 500 < len(names["rows"]) < 1300

    exec(doc_blocks("docs/cycles.md", "python")[1], names)
    gaps = names["cluster"].sample(20_000, seed=1, start=0)[:, 0]
    hours = np.cumsum(gaps) % 86400 / 3600
    assert np.mean(gaps[(hours > 8) & (hours < 20)] == 1) == pytest.approx(0.8, abs=0.02)
    assert gaps[hours < 8].std() < 0.3 * gaps[hours < 8].mean()
