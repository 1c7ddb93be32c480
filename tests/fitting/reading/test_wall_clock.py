import dataclasses
import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from phasestream_fitting import as_trace, read_trace

BERLIN = ZoneInfo("Europe/Berlin")
# Every 50 days and 7 hours, across four changes of the clock.
INSTANTS = [1_700_000_000 + i * (50 * 86_400 + 7 * 3600) for i in range(15)]
DATES = [datetime.datetime.fromtimestamp(instant, BERLIN) for instant in INSTANTS]
WALL = [date.replace(tzinfo=datetime.UTC).timestamp() for date in DATES]


def column(cells):
    return "time\n" + "".join(f"{cell}\n" for cell in cells)


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ([date.isoformat() for date in DATES], {}),
        ([f"{date:%d/%b/%Y:%H:%M:%S %z}" for date in DATES], {}),
        ([f"{date:%a %b %d %H:%M:%S %Z %Y}" for date in DATES], {}),
        ([f"{date:%Y-%m-%d %H:%M:%S}" for date in DATES], {}),
        ([f"{date:%Y-%m-%d %H:%M:%S}" for date in DATES], {"time_zone": "Europe/Berlin"}),
        ([f"{date:%Y-%m-%d %H:%M:%S} Europe/Berlin" for date in DATES], {}),
        ([f"{d.astimezone(datetime.UTC):%FT%TZ}" for d in DATES], {"time_zone": "Europe/Berlin"}),
        (INSTANTS, {"time_zone": "Europe/Berlin"}),
        ([t * 1000 for t in INSTANTS], {"time_zone": "Europe/Berlin"}),
        ([t * 10**9 for t in INSTANTS], {"time_zone": "Europe/Berlin", "time_unit": "ns"}),
        ([t / 86_400 + 25_569 for t in WALL], {"time_unit": "d"}),
    ],
)
def test_local_times_follow_summer_time(read, cells, options):
    trace = read(column(cells), time=1, **options)
    assert trace.timeline.origin == "date"
    assert trace.timeline.starts == pytest.approx(WALL[:1], abs=1e-4)
    assert trace.local_times() == pytest.approx(WALL[1:], abs=1e-4)


def test_a_data_frame_keeps_its_zone():
    assert as_trace(pd.DataFrame({"time": DATES})).local_times().tolist() == WALL[1:]


def test_local_times_hold_for_sorted_groups_of_several_files(write):
    rows = [f"{date.isoformat()},{'ab'[i % 2]}\n" for i, date in enumerate(DATES)]
    parts = (rows[8::-1], [*rows[9:], f"{DATES[0].isoformat()},alone\n"])
    files = [write("time,kind\n" + "".join(part)) for part in parts]
    trace = read_trace(files, time="time", group_by="kind", sort=True)
    assert trace.timeline.starts == tuple(WALL[i] for i in (0, 1, 9, 10))
    assert trace.local_times().tolist() == [WALL[i] for i in (2, 4, 6, 8, 3, 5, 7, 11, 13, 12, 14)]
    part = trace.part([(2, 6), (8, 11)])
    assert part.group_lengths == (2, 2, 1, 2)
    assert part.local_times().tolist() == [WALL[i] for i in (6, 8, 3, 5, 13, 12, 14)]
    assert dataclasses.replace(trace, group_lengths=(11,)).timeline.origin == "none"


def test_a_workload_header_gives_the_start_and_the_zone(read):
    header = f"; UnixStartTime: {INSTANTS[0]}\n; TimeZone: 3600\n; TimeZoneString: Europe/Berlin\n"
    jobs = [f"{i} {t - INSTANTS[0]} 0 5 1{' -1' * 13}\n" for i, t in enumerate(INSTANTS)]
    assert read(header + "".join(jobs)).local_times().tolist() == WALL[1:]


@pytest.mark.parametrize(
    ("text", "options", "origin", "seconds", "times"),
    [
        ("time\n23:59:00\n00:01:00\n", {"time": 1}, "time of day", 1, [86_460]),
        ("time\n5\n7\n10\n", {"time": 1}, "none", None, [7, 10]),
        ("time_ms\n5000\n7000\n", {"time": 1}, "none", 1e-3, [7]),
        ("gap\n2\n1\n", {"time_unit": "min"}, "none", 1, [120, 180]),
    ],
)
def test_stamps_without_dates_say_what_they_know(read, text, options, origin, seconds, times):
    trace = read(text, **options)
    assert (trace.timeline.origin, trace.seconds_per_unit) == (origin, seconds)
    assert trace.local_times().tolist() == times


def test_nanoseconds_near_a_billion_are_not_taken_for_dates(read):
    trace = read(column(938_513_000 + 1000 * i * i for i in range(30)), time=1)
    assert (trace.timeline.origin, trace.seconds_per_unit) == ("none", None)


def test_an_interval_of_the_day_is_its_start(read):
    trace = read("hour\n08:00-09:00\n9AM-1PM\n1PM-2PM\n", time="hour")
    assert np.array_equal(trace.local_times() / 3600, [9, 13])
