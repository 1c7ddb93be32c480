import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd

import phasestream
from phasestream_cli.main import main

PAGE, QUICK = "docs/identities.md", ["--kind", "iid", "--marginal", "empirical"]


def commands(block):
    return [shlex.split(line)[1:] for line in block.replace("\\\n", "").splitlines()]


def test_a_web_log_gets_both_identities(doc_blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    urls = np.random.default_rng(1).zipf(1.5, 300)
    log = {"time": np.arange(300), "client": np.arange(300) // 5, "url": urls, "bytes": urls % 90}
    pd.DataFrame(log).to_csv("web.csv", index=False)
    fit, sample = commands(doc_blocks(PAGE, "sh")[0])
    assert main(fit + QUICK) == main(sample) == 0
    assert list(pd.read_csv("busy.csv")) == ["gap", "bytes", "client", "url"]


def test_an_open_loop_needs_more_slots(doc_blocks, root, traces, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit, (script, model) = commands(doc_blocks(PAGE, "sh")[1])
    assert main([fit[0], str(traces / fit[1]), *fit[2:], *QUICK]) == 0
    command = [sys.executable, root / script, model, "--hours", "4"]
    last = subprocess.check_output(command, text=True).splitlines()[-1]
    open_loop, closed_loop = map(int, re.findall(r"\d+", last)[-2:])
    assert closed_loop < open_loop < 12


def test_the_file_has_ten_users_who_stay(doc_blocks):
    users = phasestream.loads(doc_blocks(PAGE, "json")[0]).sample(30_000, seed=1)[:, 1]
    assert abs(np.mean(users < 10) - 1 / 3) < 0.01
