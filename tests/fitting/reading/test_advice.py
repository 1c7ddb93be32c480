"""What the cells show is read so; a weak guess is a question; and no advice misleads."""

import json

import numpy as np
import pytest

from phasestream_cli.main import main
from phasestream_fitting import TraceError, fit, read_trace

SIZES = [5 + i * 7 % 11 for i in range(40)]


def table(**columns):
    rows = [columns, *zip(*columns.values(), strict=False)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def gaps(trace):
    return trace.values[:, 0].tolist()


def test_numbers_that_may_be_dotted_times_are_a_question(read, refusal):
    content = table(aankomst=[8.41, 8.47, 8.52, 9, 9.03, 9.1, 9.25, 9.44], n=SIZES)
    assert "--dotted aankomst for times of day, or --time-unit" in refusal(content)
    assert gaps(read(content, dotted=1)) == [60 * m for m in (6, 5, 8, 3, 7, 15, 19)]
    assert gaps(read(content, time_unit="s"))[0] == 0.06
    assert gaps(read(content + "9.61,3\n"))[0] == 0.06


def test_a_missing_cell_does_not_turn_dotted_times_into_numbers(read):
    content = table(t=["08.41", "n/a", "08.59", "09.01"], n=SIZES)
    assert gaps(read(content, time="t", drop_invalid=True)) == [1080, 120]


def test_later_files_have_dotted_times_if_the_first_has(write):
    files = [write(table(t=times, n=SIZES)) for times in (["08.41", "08.59"], [13.55, 14.05])]
    assert gaps(read_trace(files, time="t")) == [1080, 600]


def test_dotted_dates_are_told_from_dotted_times(read, refusal):
    assert gaps(read(table(t=["13.01.24", "14.01.24", "16.01.24"]))) == [86400, 172800]
    assert gaps(read(table(t=["13.01.24", "14.35.00", "14.35.10"]))) == [5616, 10]
    either = table(t=["24.03.01", "24.03.02", "24.03.09"])
    assert "--dotted t for times of day, or --date-order ymd" in refusal(either)
    assert gaps(read(either, date_order="ymd")) == [86400, 7 * 86400]


@pytest.mark.parametrize(
    "times",
    [["08", "09", "15"], [800, 900, 1500], [80000, 90000, 150000], ["08.00", "9.0", "15.00"]],
)
def test_numbers_beside_a_date_are_as_fine_as_their_digits(read, times):
    dotted = {"dotted": 2} if "9.0" in times else {}
    trace = read(table(data=["2024-01-02"] * 3, hora=times), time="1,2", **dotted)
    assert gaps(trace) == [3600, 6 * 3600]


def test_a_duration_is_kept_though_it_is_named_like_a_time(read):
    stamps = [f"2024-01-02 08:{minute:02}" for minute in (1, 5, 6, 20, 22, 41, 50)]
    trace = read(table(data=stamps, n=SIZES, tempo=[f"00:{size:02}:00" for size in SIZES[::-1]]))
    assert trace.names == ("gap", "n", "tempo")


def test_a_start_is_told_from_its_end_by_the_cells(read):
    begins = np.datetime64("2024-01-02T08:00") + np.cumsum(SIZES)
    trace = read(table(loppu=begins + SIZES[::-1], alku=begins))
    assert gaps(trace) == [60 * size for size in SIZES[1:]]


def test_sorting_is_not_advised_for_counts(refusal):
    message = refusal(table(Arrived=SIZES, Finished=SIZES[::-1]))
    assert "--counts Arrived" in message
    assert "--sort" not in message


def test_sorting_is_not_advised_where_the_clock_starts_again(read, refusal):
    times = [0, 3, 4, 9, 15] * 3
    message = refusal(table(time=times, run=sorted("abc" * 5), n=SIZES))
    assert "--group-by run" in message
    assert "--sort" not in message
    days = table(time=[f"{8 + time // 2:02}:{time:02}:00" for time in times])
    assert "--sort only if" in refusal(days)


def test_dropping_is_not_advised_for_values_beyond_a_bound(read, refusal):
    for cell in (">500", "1.2 GB"):
        assert "--drop-invalid" not in refusal(table(gap=SIZES, n=[*SIZES[:30], cell, 4]))
    trace = read(table(gap=SIZES, n=[7, "1.2 M", "3.5 G", "15 k", "2.0 M"]))
    assert trace.values[:, 1].tolist() == [7, 1.2e6, 3.5e9, 15e3, 2e6]


def test_numbers_beside_even_stamps_may_be_readings_or_counts(read):
    content = table(Zeit=np.datetime64("2024-01-02T00:00") + 15 * np.arange(40), Anzahl=SIZES)
    assert "--counts COL" in read(content).warnings[0]
    hours = np.datetime64("2024-01-02T00:00") + 60 * np.arange(40)
    grouped = table(who=sorted("ab" * 20), time=hours, steps=np.cumsum(SIZES), bpm=SIZES)
    assert set(gaps(read(grouped, group_by="who"))) == {3600}


def test_the_first_events_of_groups_are_not_lost_silently(read):
    cases, steps = np.repeat(range(10), 4), ["open", "check", "pay", "check"] * 10
    content = table(case=cases, time=np.cumsum(SIZES), step=steps, n=SIZES)
    (warning,) = read(content, time="time", columns="step,n", group_by="case").warnings
    assert "10 of the 10 'open'; to keep them, pass --identity case" in warning
    assert "open" in read(content, time="time", columns="step", identity="case").labels[1]
    assert not read(content, time="time", columns="n", group_by="case").warnings


def test_names_may_begin_with_numbers(read):
    content = "when,101 (north),102 (south)\n" + "2024-01-02 08:00,3,5\n2024-01-02 08:07,4,1\n"
    assert read(content, time=1, columns=2).names == ("gap", "101 (north)")


def test_rows_that_a_spreadsheet_saved_as_one_cell_are_split(read):
    trace = read('"time,size,place"\n"1,5,""a, b"""\n"4,9,c"\n"6,2,c"\n', time=1, columns=2)
    assert trace.values.tolist() == [[3, 9], [2, 2]]


def test_json_gives_its_longest_list_or_asks(read, refusal):
    events = [{"gap": size, "tags": [{"a": size % 2}]} for size in SIZES]
    nested = {"meta": {"version": 1.2, "ids": [4, 5]}, "result": {"items": events}}
    assert read(json.dumps(nested)).values.tolist() == [[size] for size in SIZES]
    assert gaps(read(json.dumps({"hourly": {"gap": SIZES}}))) == SIZES
    both = json.dumps({"a": {"c": events}, "b": {"c": events[:30]}})
    assert "a.c (40 rows), b.c (30 rows); choose one, as with --variable a.c" in refusal(both)
    assert len(read(both, sheet="b.c").values) == 30
    assert "without a list of events" in refusal('{"log": {"version": "1.2"}}')


def test_skipped_lines_are_shown_and_those_like_events_warn(read):
    content = "start\n1 tx len=5\n2 tx len=?\n3 tx len=7\n4 rx len=1\n"
    trace = read(content, pattern=r"^(?P<time>\d+) tx .*=(?P<size>\d+)")
    assert "skipped 3 other lines, such as 'start', '2 tx len=?', '4 rx" in " ".join(trace.notes)
    assert "skips 1 more that begin alike, such as '2 tx len=?'" in trace.warnings[0]


@pytest.mark.parametrize(
    "end",
    [
        "(.?){1000}(.?){1000}(.?){1000}(.?){1000}$",
        "((.?){30}){30}",
        ".{0,1000}",
        ".*a.{900}",
        ".?" * 200,
        r"\pL{1000}\pL{1000}\pL{1000}",
        "(a|b|c|.){200}",
        r"(.?)\Q\E{1000}",
        "(.?)(?i){1000}",
        "".join(f"(?P<c{i}>.)" for i in range(99)),
    ],
)
def test_a_pattern_that_compiles_to_much_is_refused_before_a_file_is_opened(end):
    with pytest.raises(TraceError, match="--pattern is too large"):
        read_trace("absent", pattern=rf"^(?P<time>\d+) {end}")


@pytest.mark.parametrize(
    "recorded",
    [
        {"pattern": r"^(?P<time>\d+) (.?){1000}"},
        {"where": ["1>0"] * 5000},
        {"columns": "1," * 5000},
        {"encoding": "punycode"},
    ],
)
def test_a_model_file_cannot_ask_for_endless_reading(write, tmp_path, capsys, recorded):
    path = write("".join(f"{time} x\n" for time in np.cumsum(SIZES)))
    fit(path, time=1, kind="iid", marginal="exponential").model.save(tmp_path / "m.json")
    document = json.loads((tmp_path / "m.json").read_text())
    document["fit"]["trace"]["options"] |= recorded
    model = write(json.dumps(document), "other.json")
    assert main(["validate", str(model), "--trace", str(path)]) != 0
    assert f"--{next(iter(recorded))}" in capsys.readouterr().err
