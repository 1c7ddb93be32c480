"""What `sample` and `pull` can do to a stream, run in this process."""

import json
import math
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

import phasestream as ps
import phasestream_server
from phasestream_cli.main import main
from phasestream_cli.running_time import RunningTime

COLUMNS = [
    ps.Column("gap", ps.Exponential(2500), unit="s"),
    ps.Column("size", ps.Categorical([0.5, 0.5], values=[64, 1500]), unit="B"),
    ps.Column("place", ps.Categorical([0.5, 0.5], labels=["Zürich", 'a "50%" b'])),
]
MODELS = {
    "packets": ps.GaussianModel(COLUMNS),
    "shop": ps.Clock([0, 6, 0], ["00:00", "08:00", "17:00"], period="day", per="h", start="12:00"),
    "sale": ps.Clock([1, 3], end="1h", then="stop"),
    "places": ps.GaussianModel(COLUMNS[2:]),
    "noise": ps.GaussianModel(
        [ps.Column("time", ps.Normal(1, 1)), ps.Column("x", ps.Normal(1, 1))]
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for name, model in MODELS.items():
        model.save(folder / f"{name}.json")
    return folder


@pytest.fixture
def sample(folder, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        name, *words = line.split()
        try:
            code = main(["sample", str(folder / f"{name}.json"), "--seed", "1", *words])
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


def numbers(printed):
    return np.loadtxt(printed.out.splitlines()[1:], delimiter=",")


def test_json_lines_and_parquet_hold_the_stream_with_whole_numbers_as_integers(sample, tmp_path):
    rows, labels = MODELS["packets"].sample(3000, seed=1), COLUMNS[2].labels
    expected = [{"gap": g, "5%": int(s), "place": labels[int(p)]} for g, s, p in rows.tolist()]
    for name in "rows.jsonl", "rows.parquet":
        sample(f"packets -n 3000 --rename size=5% -o {name}")
    lines = [json.loads(line) for line in (tmp_path / "rows.jsonl").read_text().splitlines()]
    assert lines == expected
    assert {type(line["5%"]) for line in lines} == {int}
    table = parquet.read_table("rows.parquet")
    assert table.to_pylist() == expected
    assert table.schema.types == [pa.float64(), pa.int64(), pa.string()]
    assert table.schema.field("gap").metadata == {b"unit": b"s"}


def test_rounding_applies_to_the_running_time_and_never_to_the_gaps(sample):
    exact = 1000 * MODELS["packets"].sample(20_000, seed=1)[:, 0].cumsum()
    words = "packets -n 20000 --time-unit ms --round gap --columns gap"
    stamps = list(map(int, sample(f"{words} --stamps --no-header").out.splitlines()))
    assert np.abs(stamps - exact).max() <= 0.5
    assert np.array_equal(numbers(sample(words)).cumsum(), stamps)  # most gaps are under 0.5 ms


def test_stamps_in_nanoseconds_stay_whole_for_years(sample):
    last = sample("shop --until 1y --stamps --time-unit ns --round time").out.split()[-1]
    assert int(last) > 3e16


def test_until_gives_just_the_rows_before_that_time(sample):
    rows = MODELS["packets"].sample(20_000, seed=1, load=2)
    sample("packets --until 3000ms --load 2 --scale size=8 -o rows.npy")
    assert np.array_equal(np.load("rows.npy"), rows[rows[:, 0].cumsum() < 3] * [1, 8, 1])
    assert len(sample("packets --until 1h -n 7").out.splitlines()) == 8
    assert sample("packets --until 0 --stamps").out == "time,size,place\n"


def test_load_and_start_leave_the_shop_its_hours(sample):
    hours = numbers(sample("shop --until 200d --load 2 --start 00:00 --stamps --time-unit h"))
    assert len(hours) / 200 == pytest.approx(108, abs=2.5)  # its standard deviation is 0.73
    assert 8 <= (hours % 24).min() <= (hours % 24).max() < 17


def test_scaling_the_gaps_of_a_clock_says_that_it_stretches_the_day(sample):
    assert "--load 2 " in sample("shop -n 1 --scale 1=0.5").err
    assert not sample("packets -n 1 --scale 1=0.5").err


def test_a_stream_that_ends_is_written_whole(sample):
    rows = MODELS["sale"].sample(10**5, seed=1)
    for words in "", "-n 1e5", "--until 2h":
        printed = sample(f"sale {words} -o rows.npy")
        assert np.array_equal(np.load("rows.npy"), rows)
        assert (f"ended after {len(rows):,} rows" in printed.err) == bool(words)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("packets", 2, "give -n ROWS or --until DURATION"),
        ("packets --until soon", 1, "--until must be a number"),
        ("packets -n 1 --load 0", 2, "not a number above 0"),
        ("packets -n 1 --start 08:00", 1, "has no clock"),
        ("packets -n 1 --scale place=2", 1, "text categories"),
        ("packets -n 1 --rename sise=x", 1, "it has 'gap', 'size', 'place'"),
        ("packets -n 1 --rename size=gap", 1, "two columns would be named 'gap'"),
        ("packets -n 1 --round gap=x", 2, "COL=DECIMALS"),
        ("packets -n 1 --no-header", 2, "is for CSV"),
        ("packets -n 9 --scale size=1e308", 1, "too large"),
        ("places --until 5", 1, "place, is no gap"),
        ("noise --until 5h", 1, "the gap has no unit"),
        ("noise -n 1 --time-unit ms", 1, "--scale time=FACTOR"),
        ("noise -n 99 --stamps", 1, "time would go back"),
    ],
)
def test_bad_arguments_get_one_line_and_no_file(sample, tmp_path, words, status, message):
    (line,) = sample(f"{words} -o rows.jsonl", status).err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_pull_writes_what_sample_writes(sample, folder, capsys):
    with phasestream_server.background(folder) as address:
        for line in (
            "shop --until 9d --load 1.5 --start 07:00 --stamps --round time=2 --scale gap=2",
            "sale -n 1e6 --format jsonl",
            "packets -n 5 --columns place,2 --no-header",
        ):
            expected = sample(line)
            assert main(["pull", *line.split(), "--seed", "1", "--server", address]) == 0
            assert capsys.readouterr() == expected


@given(st.lists(st.floats(0, 1e9), min_size=1, max_size=40), st.integers(1, 9))
def test_stamps_are_the_exact_sums_in_any_blocks(gaps, size):
    def stamps(size):
        clock, rows = RunningTime("gap", math.inf, 1.0, None, stamps=True), np.array([gaps]).T
        return np.vstack([clock.advance(rows[i : i + size]) for i in range(0, len(rows), size)])

    exact = np.array([float(total) for total in accumulate(map(Fraction, gaps))])
    assert np.array_equal(stamps(size), stamps(99))
    assert (np.abs(stamps(size)[:, 0] - exact) <= np.spacing(exact)).all()


def test_a_million_tenths_add_up():
    clock = RunningTime("gap", math.inf, 1.0, None, stamps=True)
    assert clock.advance(np.full((10**6, 1), 0.1))[-1, 0] == 100_000
