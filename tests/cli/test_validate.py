import json

import numpy as np
import pytest

from phasestream import Column, Exponential, GaussianModel, Varma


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


def test_text_opens_with_a_verdict_for_each_model(cli, folder):
    done = cli("validate", "a/model.json", "b/model.json", "--trace", "log.csv", cwd=folder)
    assert done.stdout.startswith("a/model.json passes")
    assert "\nb/model.json misses the trace's queues" in done.stdout
    assert "log.csv: 3,000 rows of gap" in done.stdout
    assert done.stderr.count("took gap") == 1


def test_json_is_alone_on_standard_output_beside_a_report(cli, folder):
    words = ("a/model.json", "--trace", "log.csv", "--json", "--report", "new/page.html")
    found = json.loads(cli("validate", *words, cwd=folder).stdout)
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
def test_bad_input_gets_one_line_and_loses_nothing(cli, folder, words, message):
    before = (folder / "log.csv").read_bytes()
    done = cli("validate", "a/model.json", *words, cwd=folder, check=False)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert message in done.stderr
    assert (folder / "log.csv").read_bytes() == before
