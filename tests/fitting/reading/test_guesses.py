"""A guess agrees with the values, or the user is told; and advice is the cure."""

import datetime
import io
import re
import shlex

import numpy as np
import openpyxl
import pytest

from phasestream_cli.main import main

START = datetime.datetime(2024, 3, 4, 23, 58, 50)
GAPS = [7, 0.25, 61, 3.042, 19, 2, 45.5, 11, 0.008, 130, 9, 27]
STAMPS = [START + datetime.timedelta(seconds=s) for s in np.cumsum([0, *GAPS])]
MESSAGES = ["up", "sent 5 bytes, 2 left", 'said "hi', "7 done; a, b, c", 'then" quit at 10:00:00']


def gaps(trace):
    return trace.values[:, 0].tolist()


def table(**columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "spelling",
    [
        "{:%Y-%m-%d %H:%M:%S},{ms} INFO [main] {text}",
        "[{:%Y-%m-%d %H:%M:%S},{ms}] {text}",
        "{:%H:%M:%S},{ms} WARN {text}",
        "{:%Y-%m-%d %H:%M:%S},{ms},INFO",
        "{:%Y-%m-%d %H:%M:%S},{ms}|INFO|a, b",
        "[{:%H:%M:%S}.{ms}] {text}",
        "\x1b[32m{:%Y-%m-%d %H:%M:%S}.{ms}\x1b[0m {text}",
        "{:%y%m%d %H%M%S}.{ms} INFO {text}",
        "{:%Y%m%d,%H%M%S}.{ms},INFO",
        "{:%y%m%d_%H%M%S}.{ms},INFO",
        "{:%m-%d %H:%M:%S}.{ms} I {text}",
        "{:%b %d %H:%M:%S}.{ms} host {text}",
        "({epoch:.6f}) can0 {text}",
        "[{uptime:12.6f}] {text}",
        "task [000] {uptime:.6f}: {text}",
    ],
)
def test_every_line_of_a_log_is_an_event_whatever_its_text(read, spelling):
    lines = []
    for i, stamp in enumerate(STAMPS):
        uptime, ms = (stamp - START).total_seconds(), f"{stamp:%f}"[:3]
        words = {"ms": ms, "uptime": uptime, "epoch": 1.7e9 + uptime, "text": MESSAGES[i % 5]}
        lines.append(spelling.format(stamp, **words))
    order = {"date_order": "mdy"} if spelling.startswith("{:%m") else {}
    assert gaps(read("\n".join(lines), **order)) == GAPS


def test_times_of_day_without_colons_are_told_from_numbers(read):
    steps = np.random.default_rng(1).integers(1, 40, 200)
    stamps = [
        datetime.datetime(2024, 1, 1, 9, 30) + datetime.timedelta(0, int(s)) for s in steps.cumsum()
    ]
    assert gaps(read(table(time=[f"{s:%H%M%S}" for s in stamps]), time=1)) == steps[1:].tolist()
    assert gaps(read(table(time=100_000 + steps.cumsum()), time=1)) == steps[1:].tolist()


@pytest.mark.parametrize("style", ["h:mm:ss", "[h]:mm:ss"])
def test_a_spreadsheets_times_may_pass_24_hours(read, style):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["time", "stay"])
    for row in [(22, 1), (23.5, 30), (24, 2), (25.25, 24), (49, 0.5), (50, 3), (2000, 1)]:
        book.active.append([hours / 24 for hours in row])
        for cell in book.active[book.active.max_row]:
            cell.number_format = style
    book.save(file)
    hours = read(file.getvalue(), time="time", columns="stay").values / 3600
    assert hours.tolist() == [[1.5, 30], [0.5, 2], [1.25, 24], [23.75, 0.5], [1, 3], [1950, 1]]


@pytest.mark.parametrize(
    "rows",
    [
        ["23:30:00", "1900-01-01 00:00:00", "1900-01-01 01:15:00"],
        ["11:30:00 PM", "1/1/1900 12:00:00 AM", "1/1/1900 1:15:00 AM"],
        ["2024-03-04,23:30:00", "2024-03-05,00:00:00", "2024-03-04,25:15:00"],
    ],
)
def test_times_in_text_may_pass_24_hours(read, rows):
    assert gaps(read("\n".join(rows), time=1, separator=",")) == [1800, 4500]


@pytest.mark.parametrize("name", ["Gap", "iat"])
def test_a_column_named_like_gaps_is_compared_with_the_stamps(read, refusal, name):
    other = [5 + i * 7 % 11 for i in range(len(STAMPS))]
    message = refusal(table(when=STAMPS, **{name: other}))
    assert f"--time when to take the stamps, or --gaps {name}" in message
    for same in ([1, *GAPS], [*GAPS, 1], [1000 * gap for gap in (1, *GAPS)]):
        trace = read(table(when=STAMPS, **{name: same}))
        assert trace.names == ("gap",)
        assert gaps(trace)[-len(GAPS) :] in (GAPS, [1000 * gap for gap in GAPS])


def test_gaps_may_be_finer_than_the_stamps_beside_them(read):
    minutes = [f"{stamp:%F %H:%M}" for stamp in STAMPS]
    assert gaps(read(table(when=minutes, gap=[1, *GAPS]))) == [1, *GAPS]


def test_the_times_at_which_jobs_end_are_stamps_too(read):
    starts = np.cumsum(GAPS)
    assert read(table(submit=starts, finish=starts + GAPS[::-1], n=GAPS)).names == ("gap", "n")


def test_values_outweigh_a_name(read):
    waits = [5 + i * 7 % 11 for i in range(len(STAMPS))]
    assert gaps(read(table(dt=STAMPS, size=waits))) == GAPS
    assert read(table(when=STAMPS, time=waits)).names == ("gap", "time")


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("eth0 up\neth1 down\neth0 up\neth0 down\n", 4),
        ("port,state\neth0,up\neth1,down\neth0,up\n", 3),
        ("name,1,2,3\na,5,0,2\nb,1,2,3\nc,4,4,0\n", 3),
        ("Calls,,,\nname,1.0,2.0,3.0\na,5,0,2\nb,9,1,3\nc,4,4,0\n", 3),
        ("site,2019,2020,2021\na,5,0,2\nb,9,1,3\nc,4,4,0\n", 3),
        ("site,08:00,09:00\na,5,0\nb,9,1\nc,4,4\n", 3),
        ("a,1,2,3\nb,7,0,2\na,4,4,0\n", 3),
    ],
)
def test_a_first_line_is_data_only_if_it_looks_like_the_rest(read, content, rows):
    assert len(read(content, columns=2).values) == rows


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("time (epoch)", ""),
        ("time [UTC]", ""),
        ("time (epoch ms)", "ms"),
        ("time (cycles)", "cycles"),
        ("time [µs]", "us"),
    ],
)
def test_only_a_unit_in_brackets_is_a_unit(read, name, unit):
    assert read(f"{name}\n1\n3\n4\n", time=1).units == (unit,)


def test_a_first_row_with_no_break_spaces_is_no_header(refusal):
    assert "line 1:" in refusal("1\u00a0up\u00a05\n2 up 9\n4 down 7\n7 up 3\n")


def test_parts_of_jobs_are_no_jobs(read):
    records = [(1, 0, 50, 1), (2, 10, 90, 1), (2, 10, 40, 2), (2, -1, 50, 3), (3, 15, 7, 0)]
    lines = [
        f"{job} {at} 0 {run} 1{' -1' * 5} {status}{' -1' * 7}\n" for job, at, run, status in records
    ]
    trace = read("; Version: 2.2\n" + "".join(lines))
    assert trace.values.tolist() == [[10, 90, 1], [5, 7, 1]]
    assert any("2 records with status 2 to 4" in note for note in trace.notes)


@pytest.mark.parametrize(
    ("stamps", "options"),
    [
        (STAMPS, {"columns": "size"}),
        ([f"at={stamp:%H:%M:%S}" for stamp in STAMPS], {}),
        ([f"x{1_700_000_000 + i}@{1_700_000_000 + i}.5" for i in range(len(STAMPS))], {}),
    ],
)
def test_times_never_yield_a_trace_without_gaps_silently(read, stamps, options):
    sizes = [5 + i * 7 % 11 for i in range(len(STAMPS))]
    trace = read(table(when=stamps, size=sizes), **options)
    assert not trace.has_gaps
    assert "when (column 1) holds times, but the trace has no gaps" in trace.warnings[0]
    assert not read(table(count=sizes[::-1], size=sizes), **options).warnings


def test_evenly_spaced_stamps_raise_a_doubt_or_an_error(read, refusal):
    hours = [f"2024-03-04 {hour:02}:00" for hour in range(8)]
    values = [3, 9, 4, 0, 7, 7, 2, 5]
    assert "--counts COL" in read(table(time=hours, value=values)).warnings[0]
    assert "--time hour --counts calls" in refusal(table(hour=range(8), calls=values))
    assert len(read(table(time=hours, calls=values), time=1, columns=2).values) == 7
    assert read(table(time=STAMPS[:8], count=values)).names == ("gap", "count")
    assert read(table(gap=GAPS[:8], count=values)).names == ("gap", "count")


@pytest.mark.parametrize("others", [{}, {"user": ["a", "b"] * 6 + ["a"]}])
def test_the_advice_keeps_the_events_that_an_unasked_column_would_cost(write, capsys, others):
    energy = ["", 5, "", 7, 2, "", 9, 1, "", 4, 4, 8, 3]
    broken = "cut,off,in,the,middle\n" * bool(others)
    path = str(write(table(time=STAMPS, energy=energy, **others) + broken))
    assert main(["describe", path]) != 0
    advice = re.search(r"--time time( --columns \w+)?( --drop-invalid)?", capsys.readouterr().err)
    assert main(["describe", path, *shlex.split(advice[0])]) == 0
    assert "\n12 rows\n" in capsys.readouterr().out
