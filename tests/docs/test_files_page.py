import argparse
import csv
import json
import shlex
import shutil

import numpy as np
import pytest

from phasestream.bundled import FOLDER
from phasestream_cli.main import main
from phasestream_cli.rows import add_row_arguments


def test_each_command_writes_what_its_tool_reads(doc_blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FOLDER / "azure-llm.json", "llm.json")
    shutil.copy(FOLDER / "bellcore.json", "link.json")
    for line in "".join(doc_blocks("docs/files.md", "sh")).replace("\\\n", "").splitlines():
        assert main(shlex.split(line)[1:]) == 0

    header, *vidur = csv.reader((tmp_path / "vidur.csv").read_text().splitlines())
    assert header == ["arrived_at", "num_prefill_tokens", "num_decode_tokens"]
    assert 590 < float(vidur[-1][0]) < 600
    guidellm, aiperf = (
        [json.loads(line) for line in (tmp_path / name).read_text().splitlines()]
        for name in ("guidellm.jsonl", "aiperf.jsonl")
    )
    for (time, prompt, answer), seconds, milliseconds in zip(vidur, guidellm, aiperf, strict=True):
        lengths = {"input_length": int(prompt), "output_length": int(answer)}
        assert seconds == {"timestamp": float(time)} | lengths
        assert milliseconds == {"timestamp": round(1000 * float(time))} | lengths
        assert set(map(type, milliseconds.values())) == {int}
    link = list(map(int, (tmp_path / "link.down").read_text().splitlines()))
    assert np.diff(link).min() >= 0
    assert link[-1] == pytest.approx(120_000, abs=1000)


def test_every_option_is_on_the_page(root):
    add_row_arguments(parser := argparse.ArgumentParser(add_help=False))
    page = (root / "docs/files.md").read_text(encoding="utf-8")
    assert [a.dest for a in parser._actions if f"`{a.option_strings[0]}" not in page] == []
