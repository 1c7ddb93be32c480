"""Stamps become exact gaps."""

import datetime
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasestream_fitting import read_trace

START = datetime.datetime(2024, 2, 12, 11, 59, 58)
GAPS = [2, 0, 3661, 39_538, 3599, 86_400 * 18]
STAMPS = [START + datetime.timedelta(seconds=sum(GAPS[:i])) for i in range(len(GAPS) + 1)]


def gaps(trace):
    return trace.values[:, 0].tolist()


def column(*cells):
    return "time\n" + "".join(f"{cell}\n" for cell in cells)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S +0530",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%d_%H-%M-%S",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%d/%m/%y %H:%M:%S",
        "%y/%m/%d %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d %b %Y %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S PST %Y",
        "[%d/%b/%Y:%H:%M:%S -0700]",
        "%Y年%m月%d日 %H:%M:%S",
    ],
)
@pytest.mark.parametrize("layout", ["{};{}", '"{}",{}', "{} {}", "{}\t{}"])
@pytest.mark.parametrize("header", [True, False])
def test_dates_in_usual_spellings_give_seconds(read, spelling, layout, header):
    rows = [(f"{stamp:{spelling}}", 700 - i * i % 5) for i, stamp in enumerate(STAMPS)]
    trace = read("\n".join(layout.format(*row) for row in [("when", "size")] * header + rows))
    assert gaps(trace) == GAPS
    assert trace.values[:, 1].tolist() == [size for _, size in rows[1:]]
    assert trace.units[0] == "s"


@pytest.mark.parametrize("options", [{}, {"time": "Date"}, {"time": "Time"}, {"time": "Date,Time"}])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_date_and_a_time_in_two_columns_are_one_stamp(read, options, separator):
    content = "Date,Time\n" + "".join(f"{stamp:%Y-%m-%d,%H:%M:%S}\n" for stamp in STAMPS)
    assert gaps(read(content.replace(",", separator), **options)) == GAPS


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1700000000123456789", "1700000000123456790", "1700000001123456797"], {}, [1, 1e9 + 7]),
        (["1700000000123456789", "1700000000123456796"], {"time_unit": "ns"}, [7e-9]),
        (["1700000000.123456789", "1700000000.12345679", "1700000001"], {}, [1e-9, 0.87654321]),
        (["1.700000000123456789e9", "1.700000000123456792E+09"], {}, [3e-9]),
        (["18446744073709551000", "18446744073709551615"], {}, [615]),
        (["2024-01-31T10:00:00.000000001Z", "2024-01-31T10:00:00.000000004Z"], {}, [3e-9]),
        (["31.01.2024 10:00:00.000000001", "31.01.2024 10:00:00.5"], {}, [0.499999999]),
        (["-0.3", "-0.1", "0.2"], {}, [0.2, 0.3]),
        (["0", "1500", "1500"], {"time_unit": "ms"}, [1.5, 0]),
        (["1.5", "2"], {"time_unit": "minutes"}, [30]),
        (["1e-30", "3e-30", "1e30"], {}, [3e-30 - 1e-30, 1e30]),
        (["23:59:58.5", "23:59:59", "00:00:01"], {}, [0.5, 2]),
        (["11:59\u202fAM", "12:01\u202fPM"], {}, [120]),
        (["Dec 31 23:59:59", "Jan  1 00:00:01"], {}, [2]),
        (["20240131-9:0:1:7", "20240131-9:0:1:30", "20240131-9:0:1:250"], {}, [0.023, 0.22]),
        (["2024-02-28", "2024-03-01"], {}, [2 * 86400]),
    ],
)
def test_gaps_keep_every_digit(read, cells, options, expected):
    assert gaps(read(column(*cells), time=1, **options)) == expected


@given(st.integers(0, 2 * 10**18), st.lists(st.integers(0, 10**13), min_size=1, max_size=20))
def test_gaps_are_the_nearest_floats_to_decimal_differences(tmp_path_factory, start, steps):
    stamps = [Decimal(start + sum(steps[:i])).scaleb(-9) for i in range(len(steps) + 1)]
    path = tmp_path_factory.getbasetemp() / "stamps.txt"
    path.write_text(column(*(f"{stamp:f}" for stamp in stamps)))
    assert gaps(read_trace(path, time=1)) == [float(Decimal(step).scaleb(-9)) for step in steps]


def test_floats_printed_beyond_their_precision_give_the_gaps_they_stand_for(read):
    cells = (f"{stamp:.18e}" for stamp in (1000.1, 1000.2, 1000.3, 1000.4))
    assert gaps(read(column(*cells), time=1)) == [0.1, 0.1, 0.1]


def test_the_unit_is_the_stamps_own_unless_converted(read):
    content = "gap_ms,size\n1500,1\n250,2\n"
    assert (gaps(read(content)), read(content).units[0]) == ([1500, 250], "ms")
    converted = read(content, time_unit="ms")
    assert (gaps(converted), converted.units[0]) == ([1.5, 0.25], "s")


def test_day_and_month_are_asked_only_when_the_file_cannot_decide(read, refusal):
    unclear = column("01/02/2024 10:00", "02/02/2024 10:00")
    assert "--date-order dmy (day first) or --date-order mdy" in refusal(unclear)
    assert gaps(read(unclear, date_order="dmy")) == [86400]
    assert gaps(read(unclear, date_order="mdy")) == [31 * 86400]
    assert gaps(read(unclear + "13/02/2024 10:00\n")) == [86400, 11 * 86400]
    assert gaps(read(unclear + "02/13/2024 10:00\n")) == [31 * 86400, 11 * 86400]
    assert gaps(read(column("01/02/2024 10:00", "01/02/2024 10:01"))) == [60]
    assert gaps(read(column("12/01/2024 00:00", "01/02/2024 00:00"))) == [20 * 86400]
    assert "line 4" in refusal(unclear + "30/02/2024 10:00\n", date_order="dmy")


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-10-27T02:50:00+02:00", "2024-10-27T02:10:00+01:00"),
        ("2024-10-27 00:50:00Z", "2024-10-26 20:10:00 -0500"),
        ("Sun Nov 03 01:50:00 PDT 2024", "Sun Nov 03 01:10:00 PST 2024"),
        ("2024-03-31 01:50 Europe/Berlin", "2024-03-31 03:10 Europe/Berlin"),
    ],
)
def test_zones_are_honoured(read, cells):
    assert gaps(read(column(*cells))) == [1200]


def test_a_given_zone_undoes_the_changes_of_the_clock(read, refusal):
    autumn = column(*(f"2024-10-27 {t}" for t in ("01:50", "02:30", "02:50", "02:10", "03:00")))
    assert "--time-zone" in refusal(autumn)
    assert gaps(read(autumn, time_zone="Europe/Berlin")) == [2400, 1200, 1200, 3000]
    skipped = column("2024-03-31 01:50", "2024-03-31 02:30", "2024-03-31 03:10")
    assert "line 3" in refusal(skipped, time_zone="Europe/Berlin")
    mixed = column("2024-01-31T10:00:00Z", "2024-01-31T11:01:00")
    assert "--time-zone" in refusal(mixed)
    assert gaps(read(mixed, time_zone="Europe/Berlin")) == [60]


def test_stamps_that_step_back_are_counted_and_can_be_sorted(read, refusal):
    content = "time,size\n1,10\n3,30\n2.6,20\n3,31\n9,50\n8,40\n"
    message = refusal(content)
    assert "line 4: time goes back by 0.4" in message
    assert "2 times (line 4, line 7)" in message
    assert "--sort" in message
    expected = [[1.6, 20], [0.4, 30], [0, 31], [5, 40], [1, 50]]
    assert read(content, sort=True).values.tolist() == expected


def test_shuffled_times_of_day_stay_within_their_day(read):
    content = column("23:00:00", "01:00:00", "12:00:00", "06:00:00")
    assert gaps(read(content, time=1, sort=True)) == [5 * 3600, 6 * 3600, 11 * 3600]


def test_gaps_to_the_next_event_move_to_that_event(read):
    content = "size,wait\n10,0.5\n20,0.25\n30,\n"
    trace = read(content, gaps="wait", columns="size", gaps_to_next=True)
    assert trace.values.tolist() == [[0.5, 20], [0.25, 30]]


def test_a_dropped_row_leaves_the_gap_between_its_neighbours(read):
    trace = read("time,size\n1,10\n2,\n4,30\nsoon,5\n9,20\n", drop_invalid=True)
    assert trace.values.tolist() == [[3, 30], [5, 20]]
