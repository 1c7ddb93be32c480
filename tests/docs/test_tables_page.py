import shlex

import pytest

import phasestream
from phasestream_cli.main import main

PAGE = "docs/tables.md"


def test_commands_print_what_the_page_shows(doc_blocks, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for table, command in zip(doc_blocks(PAGE, "csv"), doc_blocks(PAGE, "sh"), strict=True):
        words = shlex.split(command)[1:]
        (tmp_path / words[1]).write_text(table, encoding="utf-8")
        assert main(words) == 0
    assert capsys.readouterr().out.startswith(doc_blocks(PAGE, "text")[0])
    assert phasestream.load("gaps.json").means[0] == pytest.approx(3.25 * 60, rel=0.001)


def test_python_example_runs(doc_blocks):
    exec(doc_blocks(PAGE, "python")[0], {})
