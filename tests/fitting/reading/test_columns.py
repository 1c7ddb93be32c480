"""Which columns are taken, and how rows fall into groups."""

import json

import numpy as np
import pytest

from phasestream_fitting import Trace, TraceError, read_trace
from phasestream_fitting.reading.options import overridden

SIZES = [64, 1500, 40, 576, 64, 1200, 90, 300]
TIMES = [0.5, 1.5, 1.5, 4, 4.25, 7, 9.5, 10]


def table(**columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_the_obvious_columns_are_found_and_the_rest_is_named(read):
    content = table(
        row=range(1, 9),
        size=SIZES,
        version=[4] * 8,
        Timestamp=TIMES,
        proto=["tcp", "udp"] * 4,
        info=[f"text {c}" for c in "abcdefgh"],
        unused=[""] * 8,
        total_bytes=np.cumsum(SIZES),
    )
    trace = read(content)
    assert trace.names == ("gap", "size", "proto")
    assert trace.values[:, 0].tolist() == np.diff(TIMES).tolist()
    said = " ".join(trace.notes)
    assert "from the stamps in Timestamp (column 4), then size (column 2), proto (column 5)" in said
    for part in ("row (column 1): row numbers", "3): constant", "6): free text", "7): empty"):
        assert part in said


@pytest.mark.parametrize("header", ["", "x\n", "time\n"])
def test_a_single_rising_column_is_never_taken_for_gaps(read, refusal, header):
    content = header + "\n".join(map(str, TIMES))
    assert "--time 1 if it holds stamps, or --gaps 1" in refusal(content)
    assert read(content, gaps=1).values[:, 0].tolist() == TIMES
    assert read(content, time=1).values[:, 0].tolist() == np.diff(TIMES).tolist()


@pytest.mark.parametrize("disorder", ["swapped", "reversed", "shuffled epoch"])
def test_stamps_out_of_order_are_not_taken_for_gaps(refusal, disorder):
    random = np.random.default_rng(1)
    stamps = np.cumsum(random.exponential(size=200))
    stamps[[20, 21, 90, 91]] = stamps[[21, 20, 91, 90]]
    stamps = {"swapped": stamps, "reversed": stamps[::-1]}.get(
        disorder, random.permutation(stamps) + 1.7e9
    )
    assert "--time 1" in refusal("\n".join(map(str, stamps)))


def test_two_columns_of_stamps_need_a_choice_unless_one_ends_the_other(read, refusal):
    later = [time + 1 for time in TIMES]
    other = [2 * time - 4 for time in TIMES]
    assert "may each be the time; choose with --time" in refusal(table(a=TIMES, b=other, n=SIZES))
    assert read(table(a=later, b=TIMES, n=SIZES)).sources == ((2, "b"), (3, "n"))
    assert read(table(end=later, start=TIMES, n=SIZES)).sources == ((2, "start"), (3, "n"))


def test_a_column_named_gap_is_gaps_wherever_it_stands(read):
    content = table(size=SIZES, Gap=TIMES[::2] * 2)
    for options in ({}, {"columns": "size,gap"}):
        trace = read(content, **options)
        assert (trace.names, trace.has_gaps, trace.values[0, 1]) == (("gap", "size"), True, 64)


def test_an_unreadable_time_column_does_not_make_gaps_of_another(read, refusal):
    assert "line 2: time" in refusal(table(time=[f"t{time}" for time in TIMES], size=SIZES))
    assert not read(table(time=[1.7e12] * 8, size=SIZES)).has_gaps


def test_a_trace_may_have_no_gaps(read):
    content = table(size=SIZES, service_time=SIZES[::-1])
    assert not read(content).has_gaps
    assert read(content, columns=[2, 1]).names == ("service_time", "size")


def test_named_columns_are_the_only_ones_and_come_in_the_given_order(read):
    content = table(t=TIMES, a=SIZES, b=[7] * 8, **{'"c, d"': SIZES})
    assert read(content, time="t").names == ("gap",)
    assert read(content, time="t", columns="c, d,3,A").names == ("gap", "c, d", "b", "a")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time": "when"}, "no column 'when': read as comma-separated text with a header, its"),
        ({"time": 4}, "its columns are 1 t, 2 a, 3 a"),
        ({"time": 0}, "no column '0'"),
        ({"time": 1, "columns": "a"}, "columns 2 and 3 are named 'a'"),
        ({"time": 1, "columns": [2, 2]}, "twice"),
        ({"time": 1, "gaps": 2}, "not both"),
        ({"gaps": 2, "sort": True}, "--sort needs time stamps"),
        ({"time": 1, "gaps_to_next": True}, "needs a gap column"),
        ({"time_unit": "weeks"}, "ns, us, ms, s, min, h, d"),
        ({"time_zone": "Mars/Olympus"}, "no zone"),
        ({"encoding": "hex"}, "unknown"),
        ({"separator": "::"}, "punctuation mark"),
        ({"time": 1.5}, "column names, or numbers"),
    ],
)
def test_bad_options_are_explained(refusal, options, cause):
    assert cause in refusal("t,a,a\n1,2,3\n2,4,1\n", **options)


def test_text_keeps_its_labels_and_numbers_can_be_labels(read):
    content = "gap,region,room\n1,NA,12\n3, EU ,7\n2,NA,12\n1,Zürich,B2\n2,Zu\u0308rich,7\n"
    trace = read(content, gaps=1, columns="region,room", labels="room")
    assert trace.labels == ((), ("EU", "NA", "Zürich"), ("12", "7", "B2"))
    assert trace.values[:, 1].tolist() == [1, 0, 1, 2, 2]


def test_addresses_are_labels_not_numbers(read):
    trace = read("gap;host\n1;192.168.100.200\n3;10.100.100.100\n", gaps=1, columns=2)
    assert trace.labels[1] == ("10.100.100.100", "192.168.100.200")


def test_negative_values_are_kept_on_request_but_never_as_gaps(read, refusal):
    assert read("gap,dbm\n2,-70\n1,-65\n", allow_negative=True).values[0].tolist() == [2, -70]
    assert not read("0.5\n-1\n0.25\n", allow_negative=True).has_gaps
    assert "negative" in refusal("0.5\n-1\n0.25\n", gaps=1, allow_negative=True)


LOG = "user,time,place\nb,10,lab\na,1,hall\nb,13,hall\nc,2,roof\na,2,lab\nb,20,lab\n"


def test_gaps_are_taken_within_each_group(read, refusal):
    assert "--group-by" in refusal(LOG)
    trace = read(LOG, group_by="user")
    assert trace.values.tolist() == [[3, 0], [7, 1], [1, 1]]
    assert (trace.group_lengths, trace.labels[1]) == ((2, 1), ("hall", "lab"))
    assert any("1 group of one row" in note for note in trace.notes)
    assert "line 8: time goes back by 1" in refusal(LOG + "a,1,lab\n", group_by="user")
    assert read(LOG + "a,0,lab\n", group_by=1, sort=True).values[:, 0].tolist() == [3, 7, 1, 1]
    assert read(LOG, gaps="time", group_by="user").group_lengths == (3, 2, 1)


def test_stamps_that_rise_only_within_groups_are_not_taken_for_gaps(refusal):
    rows = [f"u{user},{(user * 37) % 11 + step * 2.5}" for user in range(20) for step in range(2)]
    assert "--time 2" in refusal("user,when\n" + "\n".join(rows), group_by="user")


def test_column_numbers_hold_for_files_with_other_names(write):
    files = [write("t,a\n1,5\n2,6\n"), write("zeit,b\n1,7\n4,8\n")]
    assert read_trace(files, time=1, columns=2).values.tolist() == [[1, 6], [3, 8]]


def test_several_files_are_groups_with_common_labels(write):
    first = write("time,place\n1,lab\n2,lab\n4,roof\n", "monday.csv")
    second = write("place;time\nlab;0\nhall;5\n", "tuesday.csv")
    trace = read_trace([first, second])
    assert trace.values.tolist() == [[1, 1], [2, 2], [5, 0]]
    assert (trace.group_lengths, trace.labels[1]) == ((2, 1), ("hall", "lab", "roof"))
    assert trace.files == ("monday.csv", "tuesday.csv")
    with pytest.raises(TraceError, match="has no column 'place'"):
        read_trace([first, write("time\n1\n2\n")])
    with pytest.raises(TraceError, match="the unit of gap differs"):
        read_trace([write("gap_ms\n2\n1\n"), write("gap_s\n2\n1\n")])


def test_recorded_options_read_the_same_trace_again(write):
    path = write(LOG + "a,0,lab\nb,x,lab\n")
    trace = read_trace(path, group_by=1, sort=True, drop_invalid=True, time_unit="min")
    recorded = json.loads(json.dumps(dict(trace.options)))
    assert recorded["time"] == "time"
    assert np.array_equal(read_trace(path, **recorded).values, trace.values)
    merged = overridden({**recorded, "newer": 1}, {"gaps": "2", "columns": None})
    assert set(merged) == {"gaps", "columns", "group_by", "drop_invalid"}


def test_a_column_of_a_trace_is_found_by_name_or_by_its_number_in_the_file(read):
    trace = read(table(a=SIZES, Size=SIZES, t=TIMES), time="t", columns="size")
    assert [trace.column_index(c) for c in ("gap", "t", 3, "SIZE", "2")] == [0, 0, 0, 1, 1]
    with pytest.raises(TraceError, match=r"only gap \(3\), Size \(2\)"):
        trace.column_index(1)


def test_recoding_keeps_each_rows_label(read):
    trace = read(LOG, gaps="time", columns="place")
    recoded = trace.recoded(1, ["roof", "yard", "lab", "hall"])
    assert recoded.values[:, 1].tolist() == [2, 3, 3, 0, 2, 2]
    with pytest.raises(TraceError, match="unknown label 'hall'"):
        trace.recoded(1, ["lab", "roof"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"values": [[1.0, 0], [np.nan, 1]]}, "row 2 of gap holds nan"),
        ({"values": [[-1.0, 0], [1, 1]]}, "gap of 0 or more"),
        ({"values": [[1.0, 0], [1, 2]]}, "index of one of its 2 labels"),
        ({"group_lengths": (1,)}, "sum to the 2 rows"),
        ({"names": ("gap", "gap")}, "distinct names"),
        ({"units": ("s",)}, "needs a name, unit and labels"),
    ],
)
def test_a_trace_is_checked_when_made(change, cause):
    fields = {"values": [[1.0, 0], [2, 1]], "names": ("gap", "place"), "units": ("s", "")}
    fields |= {"labels": ((), ("a", "b")), "has_gaps": True, "group_lengths": (2,)}
    with pytest.raises(TraceError, match=cause):
        Trace(**fields | change)
