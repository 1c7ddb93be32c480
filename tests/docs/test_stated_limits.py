"""The manual's defaults and limits, held against the code in a way that lets pages be reworded.

- In any table with a column `Default`, a flag's row must begin that cell with its default.
- For each of FACTS, some paragraph or table row, on any page, must match the topic and hold the
  code's value. It may be written as 1024, 1,024 or 1 KiB.
"""

import argparse
import dataclasses
import importlib
import re
from pathlib import Path

import pytest

from phasestream.limits import ModelLimits
from phasestream_cli.main import COMMANDS

ROOT = Path(__file__).parents[2]
PAGES = [page for page in (ROOT / "docs").glob("*.md") if page.name != "api.md"]
FACTORS = {"": 1, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "million": 10**6, "ms": 1e-3}
NUMBER = rf"(?<![\w.])(\d+(?:,\d\d\d)*(?:\.\d+)?)(?: ({'|'.join(filter(None, FACTORS))})\b)?"

READING, FITTING = "fitting/*/reading/**/*.py", "fitting/phasestream_fitting"
SERVER, PYTHON, CPP, NODE = (
    "server/*/*.py",
    "client/python/*/*.py",
    "client/cpp/src/*",
    "client/node/*.js",
)
# A topic, the files that define the constant, its name, and any factor to the manual's unit.
FACTS = [
    ("--max-bytes", READING, "max_bytes"),
    ("--max-rows", READING, "max_rows"),
    ("line", READING, "_LONGEST_LINE"),
    ("JSON", READING, "_LARGEST_DOCUMENT"),
    ("cells", READING, "_MOST_CELLS"),
    ("categories|labels", READING, "MOST_LABELS"),
    ("pattern", READING, "_LONGEST_PATTERN"),
    ("pattern", READING, "_MOST_WILDCARDS"),
    ("pattern", READING, "_MOST_GROUPS"),
    ("entries", READING, "_MOST_ITEMS"),
    ("--phases", f"{FITTING}/maps/*.py", "_USUAL_PHASES"),
    ("--lags", f"{FITTING}/maps/*.py", "_USUAL_LAGS"),
    ("--lags", f"{FITTING}/maps/*.py", "_MOST_LAGS"),
    ("--phases", f"{FITTING}/marginals/families.py", "_USUAL_PHASES"),
    ("hyper-erlang", f"{FITTING}/marginals/erlang_search.py", "_USUAL_PHASES"),
    ("coefficients", f"{FITTING}/gaussian/*.py", "_MOST_PARAMETERS"),
    ("--hurst", f"{FITTING}/gaussian/*.py", "_FRACTIONAL_LAGS"),
    ("levels|factor", "core/*/clock/*.py", "MOST_LEVELS"),
    ("--max-batch-bytes", SERVER, "LARGEST_BATCH_BYTES"),
    ("--max-buffer-bytes", SERVER, "SMALL_BATCH_BYTES"),
    ("--max-seeks", SERVER, "_SHORT_SEEK_SECONDS"),
    ("identities.*counts", SERVER, "_PLACE_BYTES"),
    ("open visits", "core/*/visits/*.py", "MOST_BYTES"),
    ("former models", SERVER, "_MAX_RETIRED"),
    ("UNAVAILABLE", SERVER, "_PATIENCE_SECONDS"),
    ("batch takes", SERVER, "_LONGEST_BATCH_SECONDS"),
    ("Python", PYTHON, "_BUDGET_BYTES"),
    ("calls run ahead", PYTHON, "FETCHES_AHEAD"),
    (r"C\+\+", CPP, "kBudgetBytes"),
    ("Node", NODE, "BUDGET", 8),
    ("CONNECT_TIMEOUT", "client/cpp/include/*/*", "connect_timeout"),
    ("RETRY_TIMEOUT", "client/cpp/include/*/*", "retry_timeout"),
    ("MaxFlows", "client/ns3/model/*", "DEFAULT_MAX_FLOWS"),
]


def numbers(text):
    return [float(n.replace(",", "")) * FACTORS[unit] for n, unit in re.findall(NUMBER, text)]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def constant(files, name):
    """From the source, so that one way serves Python, C++ and JavaScript."""
    text = "\n".join(file.read_text(encoding="utf-8") for file in ROOT.glob(files))
    found = re.findall(rf"^[\w: ]*\b{name}(?:: \w+)? = (\d[\d_.*< ]*)", text, re.M)
    assert len(found) == 1, f"{files} should define {name} once; mend FACTS"
    return eval(found[0])


@pytest.fixture(scope="module")
def statements():
    """The manual's table rows, list items and paragraphs."""
    return [" ".join(part.split()) for p in PAGES for part in re.split(r"\n(?=[\n|]|- )", prose(p))]


@pytest.mark.parametrize("fact", FACTS, ids=lambda fact: f"{fact[0]} {fact[2]}")
def test_the_manual_gives_the_codes_value(statements, fact):
    topic, files, name, factor = (*fact, 1)[:4]
    value = factor * constant(files, name)
    stated = [number for text in statements if re.search(topic, text) for number in numbers(text)]
    assert pytest.approx(value) in stated, f"no passage on '{topic}' gives {name}, {value:,}"


def flag_defaults(command):
    importlib.import_module(f"phasestream_cli.{command}").configure(
        parser := argparse.ArgumentParser(add_help=False)
    )
    return {flag: action.default for action in parser._actions for flag in action.option_strings}


def stated_defaults():
    """The flag and the cell of each row in a table of defaults."""
    for page in PAGES:
        for table in re.findall(r"(?:^\|.*\n)+", prose(page), re.M):
            header, _, *rows = ([c.strip() for c in row.split("|")] for row in table.splitlines())
            for cells in rows if "Default" in header else ():
                if flag := re.match(r"`(--[\w-]+)", cells[1]):
                    yield flag[1], cells[header.index("Default")]


def test_tables_of_flags_give_their_defaults(monkeypatch):
    monkeypatch.setattr("os.environ", {})
    defaults = {command: flag_defaults(command) for command in COMMANDS}
    stated = list(stated_defaults())
    for flag, cell in stated:
        values = [each[flag] for each in defaults.values() if flag in each]
        assert values, f"no command has {flag}"
        fixed = [value for value in values if type(value) in (str, int, float)]
        if fixed and flag != "--workers":  # which is the machine's
            assert {re.match("`?([^`]*)", cell)[1], *numbers(cell)[:1]} & set(fixed), flag
    wanted = {flag for flag, value in defaults["serve"].items() if value is not None}
    assert wanted <= dict(stated).keys()


def test_the_server_has_a_flag_for_each_limit_on_a_model():
    names = (field.name.removeprefix("max_") for field in dataclasses.fields(ModelLimits))
    assert {f"--max-model-{name.replace('_', '-')}" for name in names} <= set(
        flag_defaults("serve")
    )
