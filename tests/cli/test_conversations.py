"""Closed loops and files for aiperf, from `sample`."""

import json

import numpy as np
import pytest

import phasestream as ps
from phasestream.bundled import FOLDER
from phasestream_cli.conversations import Prompts, turn_lines
from phasestream_cli.main import main

MODEL, TOKENS = str(FOLDER / "mooncake-conversations.json"), "input_tokens,output_tokens"


def lines_of(capsys, *words):
    assert main(["sample", MODEL, "--seed", "1", *words]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_a_prompt_repeats_the_whole_blocks_of_its_conversations_last():
    prompts = Prompts(shared=600)
    assert prompts.hash_ids(7, 1100) == [0, 1, 2]
    assert prompts.hash_ids(8, 1024) == [0, 3]
    assert prompts.hash_ids(7, 3100) == [0, 1, 4, 5, 6, 7, 8]
    assert prompts.hash_ids(7, 2100) == [0, 1, 9, 10, 11]  # edited
    assert prompts.hash_ids(9, 100) == [12]


def test_as_many_blocks_can_be_reused_as_in_mooncakes_trace(capsys):
    lines, seen, again = lines_of(capsys, "-n", "12031", "--aiperf", TOKENS), set(), 0
    for line in lines:
        assert len(line["hash_ids"]) == -(-line["input_length"] // 512)
        again += len(seen.intersection(line["hash_ids"]))
        seen.update(line["hash_ids"])
    assert again / (again + len(seen)) == pytest.approx(0.366, abs=0.04)
    assert lines[-1]["timestamp"] == pytest.approx(3_537_000, rel=0.15)


def test_a_later_turn_has_its_think_time_and_only_its_new_tokens():
    rows = np.array([[50, 700, 30, 4, 0, 2], [50, 800, 9, 4, 6, 1], [50, 200, 5, 4, 1, 0]], float)
    first, second, third = map(json.loads, turn_lines(iter([rows[:1], rows[1:]]), 0))
    assert first["session_id"] == second["session_id"] != third["session_id"]
    assert (first["timestamp"], second["delay"], third["timestamp"]) == (50, 6, 57)
    assert [line["input_length"] for line in (first, second, third)] == [700, 70, 200]


def test_a_time_unit_applies_to_think_times_too(capsys):
    lines = lines_of(capsys, "-n", "50", "--closed-loop", "--time-unit", "ms", "--format", "jsonl")
    thinks = ps.load(MODEL).closed_loop().sample(50, seed=1)[:, -2]
    assert thinks.any()
    assert [line["think"] for line in lines] == pytest.approx(1000 * thinks)


def test_identities_cannot_be_scaled(capsys):
    assert main(["sample", MODEL, "--seed", "1", "-n", "1", "--scale", "conversation=2"]) == 1
    assert "holds identities" in capsys.readouterr().err
