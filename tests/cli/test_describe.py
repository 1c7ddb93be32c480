"""`describe`, and the trace options as `fit` and `validate` use them."""

import gzip
import json
import subprocess
import sys

import numpy as np
import pytest

import phasestream
from phasestream_cli.main import main

IID = ["--kind", "iid", "--marginal", "empirical"]


@pytest.fixture
def events():
    random = np.random.default_rng(1)
    stamps = np.cumsum(random.integers(0, 5000, 400)) / 1000
    return list(zip(stamps.tolist(), random.choice([64, 576, 1500], 400).tolist(), strict=True))


def test_a_real_trace_is_described(traces, capsys):
    assert main(["describe", str(traces / "bc-paug89-gaps.txt.gz"), "--json"]) == 0
    description = json.loads(capsys.readouterr().out)
    lags = description["columns"][0]["autocorrelations"]
    published = [0.2000, 0.1893, 0.0988, 0.0157]
    assert [lags[lag] for lag in ("1", "2", "10", "100")] == pytest.approx(published, abs=1e-4)
    assert (description["rows"], description["correlated"]) == (999_999, True)
    assert "compressed with gzip" in description["notes"][0]


def test_compressed_standard_input_is_read(events):
    content = gzip.compress("".join(f"{t} {size}\n" for t, size in events).encode())
    command = [sys.executable, "-m", "phasestream_cli", "describe", "-"]
    done = subprocess.run(command, input=content, capture_output=True, check=True)
    assert b"standard input: read 400 rows" in done.stdout
    assert b"No correlation found" in done.stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        (["."], "is a folder"),
        (["bad.csv"], "bad.csv line 3: gap (column 1) holds 'x'"),
        (["bad.csv", "--max-bytes", "8"], "--max-bytes"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.csv").write_text("gap\n2\nx\n1\n")
    assert main(["describe", *words]) == 1
    output, errors = capsys.readouterr()
    assert (output, errors.count("\n")) == ("", 1)
    assert cause in errors


def test_names_and_labels_cannot_drive_the_terminal(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("gap,\x1b[2Jplace\n" + "2,\x1b[31mlab\n1,hall\n" * 30)
    assert main(["describe", str(tmp_path / "t.csv")]) == 0
    assert "\x1b" not in capsys.readouterr().out


def test_an_untidy_file_gives_the_model_of_its_twin_and_validates_unaided(events, tmp_path, capsys):
    clean, untidy = tmp_path / "clean.csv", tmp_path / "untidy.txt"
    clean.write_text("time,size\n" + "".join(f"{t},{size}\n" for t, size in events))
    rows = [f"{i};{t * 1000:.0f};{size},0" for i, (t, size) in enumerate(events)]
    rows[100:200] = rows[199:99:-1]
    untidy.write_text("\r\n".join(["Messung", "", "Nr;Zeit;Größe", "0;-;1", *rows]), "utf-16")
    flags = ["--time-unit", "ms", "--sort", "--drop-invalid"]
    assert main(["fit", str(clean), *IID, "-o", str(tmp_path / "a.json")]) == 0
    assert main(["fit", str(untidy), *flags, *IID, "-o", str(tmp_path / "b.json")]) == 0
    assert len({phasestream.load(tmp_path / name).digest for name in ("a.json", "b.json")}) == 1
    capsys.readouterr()
    assert main(["validate", str(tmp_path / "b.json"), "--trace", str(untidy)]) == 0
    assert "dropped 1 invalid row" in capsys.readouterr().err
    assert main(["validate", str(tmp_path / "b.json"), "--trace", str(clean)]) == 1
    assert "--time and --columns as in the model's fit" in capsys.readouterr().err
