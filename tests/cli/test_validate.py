import json

import numpy as np
import pytest

from phasestream import Column, Exponential, GaussianModel, Varma
from phasestream_cli.main import main


@pytest.fixture
def validate(folder, monkeypatch, capsys):
    """Runs the command in the folder, and gives its status, output and errors."""
    monkeypatch.chdir(folder)
    return lambda *words: (main(["validate", *words]), *capsys.readouterr())


@pytest.fixture
def folder(tmp_path):
    """Stamps in a file's second column, and two models that record so."""
    record = {"trace": {"files": ["log.csv"], "options": {"time": "at"}}}
    columns = [Column("gap", Exponential(1))]
    model = GaussianModel(columns, Varma(ar=[0.9]), fit=record)
    model.save(tmp_path / "a" / "model.json")
    GaussianModel(columns, fit=record).save(tmp_path / "b" / "model.json")
    stamps = np.cumsum(model.sample(3001, seed=1))
    lines = "".join(f"{i % 7},{stamp:.9f}\n" for i, stamp in enumerate(stamps))
    (tmp_path / "log.csv").write_text("kind,at\n" + lines)
    return tmp_path


def test_text_opens_with_a_verdict_for_each_model(validate):
    status, output, errors = validate("a/model.json", "b/model.json", "--trace", "log.csv")
    assert (status, errors.count("took gap")) == (0, 1)
    assert output.startswith("a/model.json passes")
    assert "\nb/model.json misses the trace's queues" in output
    assert "log.csv: 3,000 rows of gap" in output


def test_json_is_alone_on_standard_output_beside_a_report(validate, folder):
    words = ("a/model.json", "--trace", "log.csv", "--json", "--report", "new/page.html")
    found = json.loads(validate(*words)[1])
    assert [(entry["name"], entry["passed"]) for entry in found["models"]] == [("model", True)]
    assert "model passes" in (folder / "new" / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--trace", "absent.csv"], "absent.csv"),
        (["--trace", "log.csv", "--columns", "kind"], "read with the columns gap and kind"),
        (["--trace", "log.csv", "--report", "log.csv"], "log.csv is an input"),
    ],
)
def test_bad_input_gets_one_line_and_loses_nothing(validate, folder, words, message):
    before = (folder / "log.csv").read_bytes()
    status, output, errors = validate("a/model.json", *words)
    assert (status, output, errors.count("\n")) == (1, "", 1)
    assert message in errors
    assert (folder / "log.csv").read_bytes() == before
