"""The order of day and month, the year and the zone are shown by the files, or asked for."""

import datetime
import io
import sys

import pytest

from phasestream_fitting import TraceError, as_trace, fit, read_trace
from phasestream_fitting.description import describe

pytestmark = pytest.mark.usefixtures("cases")
BERLIN = {"time_zone": "Europe/Berlin"}


def column(*cells):
    return "time\n" + "".join(f"{cell}\n" for cell in cells)


def gaps(trace):
    return trace.values[:, 0].tolist()


def starts(trace):
    zero = datetime.datetime(1970, 1, 1)
    return [f"{zero + datetime.timedelta(0, start):%F %H:%M}" for start in trace.timeline.starts]


@pytest.mark.parametrize("step", [1, -1])
def test_one_file_settles_the_order_for_all(step):
    trace = read_trace(["daily_logs/a.csv", "daily_logs/b.csv"][::step])
    assert starts(trace)[::step] == ["2024-04-12 09:00", "2024-04-13 09:00"]
    assert trace.timeline.origin == "date"


def test_standard_input_can_be_read_again_in_the_settled_order(monkeypatch):
    with open("daily_logs/a.csv", "rb") as file:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(file.read())))
    trace = read_trace(["-", "daily_logs/b.csv"])
    assert (starts(trace)[0], trace.options["date_order"]) == ("2024-04-12 09:00", "mdy")


def test_files_that_together_leave_the_order_open_are_asked_about(write):
    other = write(column("04/11/2024 09:00", "04/11/2024 09:10"))
    with pytest.raises(TraceError, match=r"--date-order dmy .* or --date-order mdy"):
        read_trace([other, "daily_logs/a.csv"])


def test_one_unclear_date_claims_no_weekday_and_meets_no_where():
    timeline = read_trace("daily_logs/a.csv").timeline
    assert timeline.origin == "time of day"
    assert "--date-order mdy" in timeline.question
    for day in ("2024-04-12", "2024-12-04"):
        with pytest.raises(TraceError, match="--date-order"):
            read_trace("daily_logs/a.csv", where=f"time={day}")


def test_rows_that_where_leaves_out_still_show_the_order(read):
    content = column("04/12/2024 09:00", "04/12/2024 09:10", "04/13/2024 09:00")
    assert starts(read(content, where="time=2024-04-12")) == ["2024-04-12 09:00"]


def test_rows_that_must_be_sorted_do_not_show_the_order_by_rising(refusal):
    assert "--date-order" in refusal(column("01/02/2024 00:00", "12/01/2024 00:00"), sort=True)


def test_a_change_of_the_clock_makes_order_and_year_matter():
    with pytest.raises(TraceError, match="--date-order mdy"):
        read_trace("us_date.csv", time_zone="America/New_York")
    with pytest.raises(TraceError, match="--year"):
        read_trace("no_year.log", time=1, **BERLIN)
    assert gaps(read_trace("no_year.log", time=1, year=2024, **BERLIN)) == [60, 3660, 60]
    assert gaps(read_trace("no_year.log", time=1, year=2018, **BERLIN)) == [60, 60, 60]
    assert read_trace("no_year.log", time=1, time_zone="Asia/Tokyo").timeline.question


def test_the_year_is_asked_for_where_it_changes_a_gap_a_week_or_a_where(read, refusal):
    spring = column("Feb 28 12:00:00", "Mar  1 12:00:00")
    assert "--year" in refusal(spring)
    assert [gaps(read(spring, year=year))[0] / 86400 for year in (2023, 2024)] == [1, 2]
    assert "--year" in refusal(column("Jun  3 12:00:00", "Jun 10 12:00:00"))
    assert "--year" in refusal(column("Jun  3 12:00:00", "Jun  3 13:00:00"), where="time=2024-06")


@pytest.mark.parametrize("step", [1, -1])
def test_the_year_is_that_of_the_earliest_stamp(read, step):
    cells = ["Dec 30 00:00:00", "Dec 31 00:00:00", "Jan  1 00:00:00", "Jan 31 00:00:00"]
    trace = read(column(*[*cells, "Mar  1 00:00:00"][::step]), year=2023, sort=True)
    assert starts(trace) == ["2023-12-30 00:00"]
    assert [gap / 86400 for gap in gaps(trace)] == [1, 1, 30, 30]


def test_a_later_file_may_begin_after_new_year(write):
    files = [write(column(f"{day} 08:00:00", f"{day} 09:00:00")) for day in ("Dec 31", "Jan 01")]
    assert starts(read_trace(files, year=2023)) == ["2023-12-31 08:00", "2024-01-01 08:00"]


@pytest.mark.parametrize(
    ("zone", "start"), [("Asia/Shanghai", "08:00"), ("America/Chicago", "08:00"), ("UTC", "14:00")]
)
def test_an_abbreviation_means_what_it_does_in_the_given_zone(zone, start):
    assert starts(read_trace("cst.csv", time_zone=zone)) == [f"2024-01-08 {start}"]


def test_a_repeated_hour_is_told_apart_when_the_newest_row_is_first():
    assert gaps(read_trace("newest_first.csv", sort=True, **BERLIN)) == [2400, 900, 2100, 1800]


def test_a_spreadsheets_dates_obey_the_zone(write):
    for unit in ("d", None):
        assert gaps(read_trace("excel_serial.csv", time=1, time_unit=unit, **BERLIN)) == [60] * 3
    stays = write("a,b\n45382.0,45382.01\n45382.0625,45382.125\n")
    assert read_trace(stays, time=1, span="a,b", time_unit="d", **BERLIN).values[0, 1] == 1800


def test_a_zone_that_cannot_apply_is_not_ignored_silently():
    assert "--time-zone has no effect" in as_trace([1, 5, 6], time=1, **BERLIN).warnings[0]


def test_a_trace_says_whose_hours_it_keeps(write):
    trace = read_trace("unix_stamps.csv", time=1)
    assert trace.timeline.zone == "UTC"
    assert "UTC; for local hours, pass --time-zone" in describe(trace).cycle
    local = read_trace("unix_stamps.csv", time=1, time_zone="America/Los_Angeles")
    assert "America/Los_Angeles" in local.timeline.hours
    assert (local.local_times() % 86400).min() >= 8 * 3600
    files = [write(column(f"2024-01-01T08:00{z}", f"2024-01-01T09:00{z}")) for z in ("Z", "")]
    assert "different zones" in read_trace(files).warnings[0]
    table = fit({"t": [1.7e9, 1.7e9 + 60, 1.7e9 + 120], "n": [4, 2, 5]}, time="t", counts="n")
    assert table.model.fit["table"]["zone"] == "UTC"


def test_an_early_year_is_of_this_century_unless_it_is_a_placeholder(refusal):
    trace = read_trace("year_0024.csv", time="created")
    assert starts(trace) == ["2024-03-04 08:00"]
    assert any("0024 for 2024" in note for note in trace.notes)
    content = column("2024-01-01 08:00", "0001-01-01 00:00", "2024-01-01 09:00")
    assert "line 3" in refusal(content, sort=True)
