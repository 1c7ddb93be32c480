import argparse
import importlib
import re
import shlex

import numpy as np
import pytest

from phasestream_cli.help import GUIDES, add_help
from phasestream_cli.main import COMMANDS, main


def parser_of(command):
    parser = argparse.ArgumentParser(f"phasestream {command}", add_help=False, allow_abbrev=False)
    importlib.import_module(f"phasestream_cli.{command}").configure(parser)
    add_help(parser, command)
    return parser


def shown(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(words)
    assert stop.value.code == 0
    return capsys.readouterr().out


def listed(text):
    """The flags that begin an entry, in order."""
    entries = re.findall(r"^  (-.*?)(?:  |$)", text, re.M)
    return [flag for entry in entries for flag in re.findall(r"(?:^|, )(-[\w-]+)", entry)]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_begins_with_examples_that_parse_and_lists_each_option_once(command, capsys):
    parser = parser_of(command)
    flags = {flag for action in parser._actions for flag in action.option_strings}
    flags -= {"-h", "--help"}
    short, whole = shown(capsys, command, "-h"), shown(capsys, command, "--help")
    assert sorted(listed(whole)) == sorted(flags)
    assert listed(whole)[: len(listed(short))] == listed(short)
    assert [f for f in listed(short) if f.startswith("--")] == GUIDES[command].most_used.split()
    assert len(short.splitlines()) <= 36

    examples = re.findall(rf"^  phasestream {command}(.*)", "\n".join(whole.split("\n")[:11]), re.M)
    assert len(examples) in ((2, 3) if flags else (1,))
    for words in examples:
        parser.parse_args(shlex.split(words))
    for action in parser._actions:
        if action.required:
            assert [*action.option_strings, action.metavar][0] in whole.splitlines()[0]


def test_the_examples_from_a_trace_to_its_intervals_run(tmp_path, monkeypatch):
    """The others need a server, or take too long for a test."""
    monkeypatch.chdir(tmp_path)
    random, rows = np.random.default_rng(1), 120
    times = np.datetime64("2024-01-01T00:00") + random.exponential(1e3, rows).cumsum().astype(
        "m8[ms]"
    )
    cells = zip(
        times, random.integers(40, 1500, rows), random.choice(list("abc"), rows), strict=True
    )
    lines = ["time,size,user", *(",".join(map(str, row)) for row in cells)]
    (tmp_path / "trace.csv").write_text("\n".join(lines))

    def run(*commands):
        for command in commands:
            for words in GUIDES[command].examples.values():
                assert main([command, *shlex.split(words)]) == 0, f"{command} {words}"

    run("describe", "fit", "inspect", "validate", "sample", "refit")
    refits = sorted(file.stem for file in tmp_path.glob("refits/*"))
    assert len(refits) == 24
    results = [f"{name},{seed},{random.gamma(9)}" for name in refits for seed in (1, 2)]
    (tmp_path / "results.csv").write_text("\n".join(["model,seed,wait", *results]))
    run("interval")
