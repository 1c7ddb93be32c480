import json
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

import phasestream
from phasestream_cli.main import main
from phasestream_fitting import fit, read_trace
from phasestream_fitting.marginals.families import FAMILIES


@pytest.fixture(autouse=True)
def trace(tmp_path, monkeypatch):
    """trace.csv, in a folder that is the current one."""
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(1)
    gaps = np.exp(signal.lfilter([0.8], [1, -0.6], random.normal(size=3000)))
    rows = np.column_stack([np.cumsum(gaps), random.integers(40, 1500, 3000)])
    np.savetxt("trace.csv", rows, "%.6f,%d", header="time,bytes", comments="")


def run(words):
    try:
        return main(["fit", *words.split()])
    except SystemExit as stop:
        return stop.code


def test_command_writes_the_model_that_python_fits(tmp_path, capsys):
    options = "--kind vcapp --phases 4 --bin-width bytes=50 --coupling gap=inversion --order 1,1"
    assert run(f"{tmp_path}/trace.csv --time 1 --columns 2 {options} -o new/model.json") == 0
    said, written = capsys.readouterr(), (tmp_path / "new/model.json").read_text()
    same = {"bin_width": {"bytes": 50}, "coupling": {"gap": "inversion"}, "order": (1, 1)}
    result = fit(read_trace("trace.csv", time=1, columns=[2]), kind="vcapp", phases=4, **same)
    assert phasestream.loads(written).digest == result.model.digest
    assert said.out.splitlines() == [*result.notes, "wrote new/model.json: VCAPP/VARTA(1,1)"]
    assert "\r" not in said.err
    assert str(tmp_path) not in written


def test_warnings_go_to_standard_error(capsys):
    assert run("trace.csv --time 1 --kind arma --order 1,0 -o model.json") == 0
    said = capsys.readouterr()
    assert "warning: gap:" in said.err
    assert "negative" not in said.out


def test_phase_type_from_a_file_is_taken_as_it_is(tmp_path):
    given = {"alpha": [0.2, 0.8], "generator": [[-0.3, 0.3], [0, -1]]}
    (tmp_path / "aph.json").write_text(json.dumps(given), encoding="utf-16")
    assert run("trace.csv --time 1 --kind capp --marginal aph.json --order 1,0 -o model.json") == 0
    assert (
        phasestream.load("model.json").columns[0].marginal.generator.tolist() == given["generator"]
    )


def test_report_is_written_beside_the_model(tmp_path):
    assert run("trace.csv --time 1 --kind arta --order 1,0 -o mine.json --report r.html") == 0
    assert "mine" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_help_names_every_family(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    assert run("--help") == 0
    text = capsys.readouterr().out
    assert all(family.removeprefix("johnson") in text for family in FAMILIES)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.csv -o model.json", "absent.csv"),
        ("absent.csv -o model.json --kind iid --lags 3", "--lags does not apply"),
        ("absent.csv -o trace.csv/model.json", "trace.csv/model.json: Not a directory"),
        ("absent.csv -o .", "is a folder"),
        ("trace.csv -o trace.csv", "is the trace"),
        ("trace.csv -o model.json --report model.json", "is the model file"),
        ("trace.csv -o model.json --order 1,x", "not a list of whole numbers"),
        ("trace.csv -o model.json --phases 2 --phases 3", "given twice"),
        ("trace.csv -o model.json --phases gap=many", "not a whole number"),
        ("trace.csv -o model.json --time 1 --kind iid --marginal 7=gamma", "no column '7'"),
        ("trace.csv -o model.json --marginal bad.json", "generator row 1 sums to 1"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_file(tmp_path, capsys, words, message):
    (tmp_path / "bad.json").write_text('{"alpha": [1, 0], "generator": [[-1, 2], [0, -1]]}')
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(words) in (1, 2)
    said = capsys.readouterr()
    assert message in said.err.splitlines()[-1]
    assert not said.out
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_terminal_shows_progress_while_the_model_goes_down_a_pipe():
    screen, terminal = os.openpty()
    words = ["fit", "trace.csv", "--time=1", "--kind=chep", "--phases=2", "--order=1,0"]
    command = [sys.executable, "-m", "phasestream_cli", *words, "-o", "/dev/stdout"]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, check=True, timeout=300)
    shown = os.read(screen, 2**16).decode()
    os.close(screen)
    os.close(terminal)
    assert "\r\x1b[Kgap: EM with 2 of 2 phases" in shown
    assert len(phasestream.loads(done.stdout).columns) == 1
