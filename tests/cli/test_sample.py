import csv
import subprocess
import sys

import numpy as np
import pytest

import phasestream as ps
from phasestream.bundled import FOLDER


def test_npy_and_csv_hold_the_stream_to_the_last_bit(cli, tmp_path):
    words = "sample", FOLDER / "bellcore.json", "-n", "1.4e5", "--seed", 2**64 - 1, "--stream", 3
    cli(*words, "-o", tmp_path / "rows.npy")
    expected = ps.load(FOLDER / "bellcore.json").sample(140_000, seed=2**64 - 1, stream=3)
    assert np.array_equal(np.load(tmp_path / "rows.npy"), expected)
    lines = cli(*words).stdout.splitlines()
    assert lines[0] == "gap,size"
    assert np.array_equal(np.loadtxt(lines[1:], delimiter=","), expected)


def test_names_and_labels_stay_text_in_a_spreadsheet(cli, tmp_path):
    labels = ["=1+1", "@x", "-2", 'a,"b"\nc', "café"]
    ps.GaussianModel([ps.Column("+name", ps.Categorical([0.2] * 5, labels=labels))]).save(
        tmp_path / "m.json"
    )
    cli("sample", "m.json", "-n", 200, "--seed", 1, "-o", "rows.csv", cwd=tmp_path)
    with open(tmp_path / "rows.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = (cell for (cell,) in csv.reader(file))
    assert header == "'+name"
    assert set(rows) == {"'=1+1", "'@x", "'-2", 'a,"b"\nc', "café"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.json", "--seed", 1, "-o", "r.npy"], "absent.json: No such file"),
        ([FOLDER / "mmpp.json", "--seed", -1, "-o", "r.npy"], "not a whole number"),
        ([FOLDER / "mmpp.json", "--seed", 1, "-o", "r.xls"], "must end in .csv, .jsonl"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(cli, tmp_path, words, message):
    done = cli("sample", "-n", 5, *words, check=False, cwd=tmp_path)
    assert done.returncode != 0
    assert message in done.stderr
    assert done.stderr.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "command", ["", "fit", "sample", "inspect", "validate", "serve", "pull", "models"]
)
def test_help_loads_no_compiler(command):
    words = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "phasestream_cli",
        *command.split(),
        "--help",
    ]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "usage: phasestream" in done.stdout
    assert " numba" not in done.stderr
    assert " scipy" not in done.stderr
