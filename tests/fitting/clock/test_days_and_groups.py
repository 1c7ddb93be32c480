"""Closed days are whole days, and groups are not one timeline."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import phasestream as ps
from phasestream_fitting import as_trace, fit, read_trace
from phasestream_fitting.clock.cycles import cycle_words
from phasestream_fitting.fitter import fit_again
from phasestream_fitting.options import FitOptions
from tests.fitting.clock.test_cycles import DAY, HOUR, QUICK, WAVE, drawn

HERE = Path(__file__).parent
OPEN = ps.Clock(4 * WAVE, period="day", per="h")


def test_closed_days_are_recovered_and_leave_no_long_gaps_in_the_open_ones():
    trace = drawn(replace(OPEN, levels=ps.Levels(0, closed=0.1, closed_rate=0.04)), 100 * DAY)
    days = np.bincount((np.cumsum(trace.values[:, 0]) // DAY).astype(int))[1:-1]
    result = fit(trace)
    levels, inner = result.model.levels, result.model.inner
    assert levels.closed == pytest.approx(np.mean(days < 30), abs=0.005)
    assert levels.closed_rate == pytest.approx(0.04, abs=0.02)
    assert inner.variances[0] == pytest.approx(inner.means[0] ** 2, rel=0.1)  # Poisson
    assert "with a daily cycle and closed days" in " ".join(result.notes)


@pytest.mark.parametrize("variation", [0, 0.7])
def test_days_that_vary_little_or_by_degrees_are_not_closed(variation):
    trace = drawn(replace(OPEN, levels=ps.Levels(variation)), 40 * DAY)
    plan = {"layers": {"UnderClock": {}, "Independent": {}}, "period": DAY}
    assert fit_again(trace, FitOptions(), plan).model.levels is None


def test_the_short_stay_unit_closes_on_holidays_and_has_no_holes_on_other_days(traces):
    options = {"time": "InRoomTS", "sort": True}
    model = fit(read_trace(traces / "short-stay-2024.csv.gz", **options)).model
    times = np.cumsum(model.sample(900_000, seed=1, start=0)[:, 0])
    hours = np.bincount((times // HOUR).astype(int))[: 500 * 168].reshape(500, 7, 24)[:, :5]
    closed = hours.sum(axis=2) < np.median(hours.sum(axis=2)) / 3
    assert 0.01 <= closed.mean() <= 0.04
    assert (hours[~closed][:, 8:14].min(axis=1) < 3).mean() < 0.005


def test_hourly_readings_of_patients_get_no_cycle_from_their_admissions():
    model = fit(read_trace(HERE / "regular_groups.csv", group_by="patient")).model
    assert model.stationary
    assert model.sample(1000, seed=1)[:, 0] == pytest.approx(3600)


def cases(starts, offsets):
    times = np.concatenate([start + own for start, own in zip(starts, offsets, strict=True)])
    numbers = np.repeat(np.arange(len(starts)), list(map(len, offsets)))
    return as_trace({"case": numbers, "t": times}, time="t", time_unit="s", group_by="case")


@pytest.mark.parametrize("days_apart", [0, 1, 3])
@pytest.mark.parametrize("course", ["hourly", "fading"])
def test_groups_that_start_alike_and_take_a_like_course_get_no_cycle(course, days_apart):
    random = np.random.default_rng(days_apart)
    offsets = [
        HOUR * np.arange(24) + random.uniform(0, 60, 24)
        if course == "hourly"
        else np.sort(np.append(random.exponential(HOUR, 30), random.uniform(0, 4 * DAY, 30)))
        for _ in range(30)
    ]
    starts = 8 * HOUR + days_apart * DAY * np.arange(30)
    assert cycle_words(cases(starts, offsets)).period is None


def test_groups_that_follow_the_day_for_a_week_each_keep_their_cycle():
    offsets = [np.cumsum(OPEN.sample(600, seed=1, stream=i)) for i in range(6)]
    assert cycle_words(cases(DAY * np.arange(6), offsets)).period == DAY


def test_a_clock_of_unix_stamps_says_whose_hours_it_keeps():
    result = fit(read_trace(HERE.parent / "reading/cases/unix_stamps.csv", time=1), **QUICK)
    assert any("UTC" in note and "--time-zone" in note for note in result.notes)
    assert result.model.fit["trace"]["zone"] == "UTC"
