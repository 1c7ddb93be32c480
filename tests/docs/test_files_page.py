import argparse
import csv
import json
import shlex
import shutil

import numpy as np
import pytest

import phasestream
from phasestream.bundled import FOLDER
from phasestream_cli.main import main
from phasestream_cli.rows import add_row_arguments


def test_each_command_writes_what_its_tool_reads(doc_blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FOLDER / "azure-llm.json", "llm.json")
    shutil.copy(FOLDER / "mooncake-conversations.json", "chat.json")
    shutil.copy(FOLDER / "bellcore.json", "link.json")
    for line in "".join(doc_blocks("docs/files.md", "sh")).replace("\\\n", "").splitlines():
        assert main(shlex.split(line)[1:]) == 0

    header, *vidur = csv.reader((tmp_path / "vidur.csv").read_text().splitlines())
    assert header == ["arrived_at", "num_prefill_tokens", "num_decode_tokens"]
    assert 590 < float(vidur[-1][0]) < 600
    guidellm, aiperf, turns = (
        [json.loads(line) for line in (tmp_path / name).read_text().splitlines()]
        for name in ("guidellm.jsonl", "aiperf.jsonl", "turns.jsonl")
    )
    for (time, prompt, answer), seconds in zip(vidur, guidellm, strict=True):
        lengths = {"input_length": int(prompt), "output_length": int(answer)}
        assert seconds == {"timestamp": float(time)} | lengths
    keys = "timestamp", "input_length", "output_length", "conversation", "hash_ids"
    assert {tuple(line) for line in aiperf} == {keys}
    assert {type(line[key]) for line in aiperf for key in keys[:4]} == {int}
    assert 3_590_000 < aiperf[-1]["timestamp"] < 3_600_000
    firsts = [line for line in turns if "delay" not in line]
    assert len(firsts) == len({line["session_id"] for line in turns}) < 0.8 * len(turns)
    assert all(line["hash_ids"][0] == 0 for line in firsts if line["input_length"] >= 512)
    link = list(map(int, (tmp_path / "link.down").read_text().splitlines()))
    assert np.diff(link).min() >= 0
    assert link[-1] == pytest.approx(120_000, abs=1000)


def test_the_share_of_requests_that_vidur_would_cut():
    rows = phasestream.load(FOLDER / "azure-llm.json").sample(200_000, seed=1)
    assert np.mean(rows[:, 1] + rows[:, 2] > 4096) == pytest.approx(0.086, abs=0.005)


def test_every_option_is_on_the_page(root):
    add_row_arguments(parser := argparse.ArgumentParser(add_help=False))
    page = (root / "docs/files.md").read_text(encoding="utf-8")
    assert [a.dest for a in parser._actions if f"`{a.option_strings[0]}" not in page] == []
