import json

import numpy as np
import pytest

import phasestream as ps
from phasestream.bundled import FOLDER


def test_json_gives_a_phase_type_ready_for_other_tools(cli):
    column = json.loads(cli("inspect", FOLDER / "bellcore-chep.json", "--json").stdout)["columns"][
        0
    ]
    alpha, generator = (np.array(column["marginal"][key]) for key in ("alpha", "generator"))
    times = np.linalg.inv(-generator)
    mean = (alpha @ times).sum()
    assert (column["name"], len(alpha)) == ("gap", 10)
    assert column["mean"] == pytest.approx(mean)
    assert column["variance"] == pytest.approx(2 * (alpha @ times @ times).sum() - mean**2)


def test_text_shows_correlations_and_their_range_and_no_control_codes(cli, tmp_path):
    column = ps.Column("x\x1b[2J", ps.Exponential(1))
    ps.GaussianModel([column], ps.Varma([0.5])).save(tmp_path / "m.json")
    text = cli("inspect", tmp_path / "m.json").stdout
    assert text.startswith("ARTA(1,0)")
    assert f"{1 - np.pi**2 / 6:.4f} to 1.0000" in text
    assert "\x1b" not in text


def test_a_missing_file_gets_one_line(cli, tmp_path):
    done = cli("inspect", "absent.json", check=False, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == "phasestream: absent.json: No such file or directory\n"
