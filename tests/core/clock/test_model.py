"""A clock's checks, file form and statistics."""

import json

import numpy as np
import pytest

import phasestream as ps
from phasestream import inspection
from phasestream.durations import clock_text, duration, duration_text, time_of_period
from tests.core.clock.test_streams import DAY, HOUR, RICH, SHIFTS, SHOP, VISITS

BY_HAND = {
    "format_version": 1,
    "kind": "clock",
    "period": "day",
    "per": "h",
    "times": ["08:00", "17:00"],
    "rates": [6, 0],
}


def shift(spans, **change):
    return {"spans": spans, "inner": {"kind": "map", "d0": [[-1]], "d1": [[1]]} | change}


def test_a_file_by_hand_is_the_model_made_in_python():
    assert ps.loads(json.dumps(BY_HAND)).digest == SHOP.digest
    for model in RICH, SHIFTS:
        assert ps.loads(model.dumps()).dumps() == model.dumps()


def test_the_digest_knows_a_followed_column_by_its_place():
    def clock(names):
        inner = ps.GaussianModel([ps.Column(name, ps.Exponential(1)) for name in names])
        return ps.Clock([1], period=1, inner=inner, follow=[ps.ByTime("x", factors=[2])])

    assert clock("gxy").digest == clock("hxz").digest != clock("gyx").digest


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rates": [6, -1]}, "entry 2 of rates is negative: -1"),
        ({"rates": [0, 0]}, "all zero"),
        ({"rates": [1e300, 0]}, "events in all"),
        ({"times": ["17:00", "08:00"]}, "entry 2 of times is out of order: 08:00 is not after 17"),
        ({"times": ["08:00", "Tue 08:00"]}, "entry 2 of times, Tue 08:00, is not before the end"),
        ({"times": ["08:00", "5pm"]}, "entry 2 of times must be .* not '5pm'"),
        ({"times": ["08:00"]}, "times has 1 entries, but rates has 2"),
        ({"period": None, "end": "20:00"}, "'hold' .* or 'stop'"),
        ({"period": 0}, "period must be positive"),
        ({"unit": "slots"}, "unit 'slots' is not one of time"),
        ({"levels": {"variation": 0.2, "every": "7h"}}, "levels: every must divide the period"),
        ({"levels": {"variation": 0.2, "every": "1s"}}, "levels: every is too short"),
        ({"follow": [{"column": "x", "factors": [1]}]}, "column x: besides the gap, .* no column"),
        ({"follow": [{"column": "x"}]}, "column x: give either factors"),
        ({"inner": BY_HAND}, "one clock cannot hold another"),
        ({"inner": {"kind": "map", "d0": [[-1]], "d1": [[2]]}}, "inner: row 1 of d0"),
        ({"inner": {"kind": "map", "d0": [[0]] * 600, "d1": [[2]]}}, "phases is 600"),
        ({"keep_below": "1h"}, "keep_below would keep 100% of the time"),
        ({"shifts": [shift([])]}, "shift 1: spans must be a list of one or more"),
        ({"shifts": [shift([["08:00"]])]}, "shift 1: entry 1 of spans: it must be a pair"),
        ({"shifts": [shift([[1, 2], ["08:00", "Tue 08:00"]])]}, "entry 2 of spans: 08:00 to Tue"),
        ({"shifts": [shift([["08:00", "08:00"]])]}, "it must end after 08:00"),
        ({"shifts": [shift([[9, 3], [2, 5]])]}, "the spans of shift 1 overlap each other at 2"),
        ({"shifts": [shift([[1, 5]]), shift([[4, 6]])]}, "shift 2 overlap shift 1 at 4"),
        ({"shifts": [shift([[1, 5]], columns=[{"name": "x"}])]}, "shift 1: .* gap, not x"),
        ({"shifts": [shift([[1, 5]], d1=[[2]])]}, "shift 1: inner: row 1 of d0"),
        ({"shifts": [shift([[i, i + 1]]) for i in range(16)]}, "models in the file is 17"),
        ({"shifts": [shift([[1, 5]], d0=[[0]] * 400)] * 3}, "as large as 2.34 models"),
        ({"times": None, "rates": [1] * 100_001}, "rates is 100,001, above the limit"),
    ],
    ids=lambda value: str(value)[:80],
)
def test_a_bad_clock_is_refused_with_the_entry_named(change, message):
    document = {key: value for key, value in (BY_HAND | change).items() if value is not None}
    with pytest.raises(ps.ModelError, match=message):
        ps.loads(json.dumps(document))


def test_an_inner_model_needs_gaps():
    with pytest.raises(ps.ModelError, match="x, must be a gap"):
        ps.Clock([1], period=1, inner=ps.GaussianModel([ps.Column("x", ps.Normal(1, 1))]))


@pytest.mark.parametrize("model", [RICH, SHIFTS], ids=lambda model: model.process)
def test_statistics_are_those_of_a_long_stream(model):
    rows = model.sample(10**6, seed=5)
    assert model.means == pytest.approx(rows.mean(axis=0), rel=0.015)
    assert model.variances == pytest.approx(rows.var(axis=0), rel=0.06)
    found = np.corrcoef(rows[:-1].T, rows[1:].T)[:3, 3:]
    np.testing.assert_allclose(model.correlations([1])[0], found, atol=0.02)
    assert model.columns[2].labels == ("a", "b", "c")
    for column, values in zip(model.columns, np.sort(rows, axis=0).T, strict=True):
        points = values[::5000]
        below = values.searchsorted(points, "right") / len(values)
        np.testing.assert_allclose(column.marginal.cdf(points), below, atol=0.006)


def test_the_number_in_service_is_that_of_the_infinite_server_queue():
    """For λ(t) = a + b·sin(ωt) and exponential stays of mean 1, there is a closed form."""
    hours, omega = (np.arange(1440) + 0.5) / 60, 2 * np.pi / 24
    clock = ps.Clock(10 + 5 * np.sin(omega * hours), period="day", per="h", inner=VISITS)
    exact = 10 + 5 * (np.sin(omega * hours) - omega * np.cos(omega * hours)) / (1 + omega**2)
    np.testing.assert_allclose(clock.in_service("stay", hours * HOUR), exact, rtol=1e-4)
    once = ps.Clock([10], end="day", then="stop", per="h", inner=VISITS)
    np.testing.assert_allclose(once.in_service("stay", [HOUR]), 10 * (1 - np.exp(-1)), rtol=1e-3)
    brief = ps.Clock([10], period="min", per="h", inner=VISITS)
    assert brief.in_service("stay", [0, 30]) == pytest.approx(10, rel=1e-4)


def test_inspect_shows_arrivals_and_the_number_in_service_by_hour():
    table = inspection.summary(RICH)["timetable"]
    assert table["arrivals"] == pytest.approx(np.repeat(RICH.rates, 24))
    assert np.mean(table["in_service"]["stay"]) == pytest.approx(
        RICH.rates.mean() * RICH.means[1], rel=1e-3
    )  # Little's law
    week, day = ("\n".join(inspection.lines(model)) for model in (RICH, SHOP))
    assert "Mean number in service (stay), by hour of the week" in week
    assert "08:00 6.00" in " ".join(day.split())


@pytest.mark.parametrize(
    ("text", "unit", "number"),
    [
        ("08:00", "s", 8 * HOUR),
        ("Tue 8:30", "h", 32.5),
        ("sunday", "d", 6),
        ("00:00:01.5", "ms", 1500),
        ("1h 30min", "min", 90),
        ("week", "s", 7 * DAY),
        ("1e3", "", 1000),
        ("1e3 s", "ns", 1e12),
    ],
)
def test_times_are_read_in_the_gaps_unit(text, unit, number):
    assert time_of_period(text, unit) == number


def test_bad_times_are_refused_and_good_ones_written():
    for text in "", "25:00", "8:60", "Mox 08:00", "-1", "nan", "5m", "h h", None, True:
        with pytest.raises(ps.ModelError, match="must be a number from 0 up"):
            time_of_period(text, "s")
    with pytest.raises(ps.ModelError, match="--until is '2d', but the gap has no unit"):
        duration("2d", "", "--until")
    assert [clock_text(32.5, "h", period) for period in (24, 168)] == ["08:30", "Tue 08:30"]
    assert [duration_text(x, "s") for x in (5400, DAY, 0.25)] == ["90 min", "1 d", "0.25 s"]
