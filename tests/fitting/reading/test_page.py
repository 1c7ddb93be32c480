"""The examples and tables in docs/traces.md."""

import argparse
import re
import shlex

import pytest

import phasestream
from phasestream_cli.main import main
from phasestream_cli.trace_options import add_trace_arguments
from phasestream_fitting.reading.options import Keywords

PAGE = "docs/traces.md"


@pytest.fixture(autouse=True)
def example(doc_blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "requests.csv").write_text(doc_blocks(PAGE, "csv")[0], encoding="utf-8")


def test_commands_run_and_print_what_the_page_shows(doc_blocks, capsys):
    outputs = []
    for command in "".join(doc_blocks(PAGE, "sh")).splitlines():
        assert main(shlex.split(command)[1:]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == doc_blocks(PAGE, "text")[0]
    assert "4 rows in 2 groups" in outputs[1]
    assert phasestream.load("requests.json").means[0] == pytest.approx(8.75 / 5)


def test_python_example_runs(doc_blocks, capsys):
    exec(doc_blocks(PAGE, "python")[0], {})
    assert "took gap in s" in capsys.readouterr().out


def test_every_keyword_is_a_documented_flag(root):
    parser = argparse.ArgumentParser()
    add_trace_arguments(parser)
    assert set(vars(parser.parse_args([]))) == set(Keywords.__annotations__)
    flags = set(re.findall(r"`--([a-z-]+)", (root / PAGE).read_text(encoding="utf-8")))
    assert {name.replace("_", "-") for name in Keywords.__annotations__} <= flags
