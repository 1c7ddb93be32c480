"""The examples and tables in docs/traces.md."""

import argparse
import json
import re
import shlex
import shutil
from pathlib import Path

import dpkt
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
        if "requests.csv" not in command:
            continue
        assert main(shlex.split(command)[1:]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == doc_blocks(PAGE, "text")[0]
    assert "4 rows in 2 groups" in outputs[1]
    assert phasestream.load("requests.json").means[0] == pytest.approx(8.75 / 5)


RECIPES = {  # the page's file, the case that stands for it, and its rows and means
    "access.log": ("access_dash.log", 5, [2, 1000]),
    "tcpdump.txt": ("tcpdump_options.txt", 4, [0.175, 416]),
    "capture.pcap": (None, 2, [2, 64]),
    "nfdump.txt": ("nfdump.txt", 29, [124.475 / 29, 123_687]),
    "ns2.tr": ("ns2_events.tr", 3, [0.3, 400]),
    "ns3.tr": ("ns3_tcp.tr", 5, [0.1, 588]),
    "results.vec": ("omnet.vec", 3, [0.3, 400]),
    "conn.log": ("zeek_conn.log", 4, [2, 400]),
    "simulation.log": ("gatling.log", 7, [0.507, 0.042]),
    "sacct.txt": ("sacct.txt", 3, [180, 8, 1600]),
}


def write_capture(name):
    with open(name, "wb") as file:
        packets = dpkt.pcap.Writer(file)
        for second, host in enumerate([2, 2, 1, 1, 2]):
            segment = dpkt.tcp.TCP(sport=443, data=bytes(10))
            packet = dpkt.ip.IP(src=bytes([192, 0, 2, host]), p=6, data=segment)
            packets.writepkt(dpkt.ethernet.Ethernet(data=packet), second)


def test_recipes_give_the_right_rows(doc_blocks, capsys):
    (block,) = (block for block in doc_blocks(PAGE, "sh") if block.startswith("#"))
    commands = [shlex.split(line)[1:] for line in block.splitlines() if not line.startswith("#")]
    assert [words[1] for words in commands] == list(RECIPES)
    for words in commands:
        case, rows, means = RECIPES[words[1]]
        if case:
            shutil.copy(Path(__file__).parent / "cases" / case, words[1])
        else:
            write_capture(words[1])
        assert main([*words, "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert found["rows"] == rows
        measured = [column["statistics"]["mean"] for column in found["columns"]]
        assert measured == pytest.approx(means, rel=1e-5)


def test_python_example_runs(doc_blocks, capsys):
    exec(doc_blocks(PAGE, "python")[0], {})
    assert "took gap in s" in capsys.readouterr().out


def test_every_keyword_is_a_documented_flag(root):
    parser = argparse.ArgumentParser()
    add_trace_arguments(parser)
    assert set(vars(parser.parse_args([]))) == set(Keywords.__annotations__)
    text = "".join((root / page).read_text(encoding="utf-8") for page in (PAGE, "docs/tables.md"))
    flags = set(re.findall(r"`--([a-z-]+)", text))
    assert {name.replace("_", "-") for name in Keywords.__annotations__} <= flags
