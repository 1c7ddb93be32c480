"""The clock measure, and runs of models that follow the time."""

import json

import numpy as np
import pytest

from phasestream import BatchModel, Categorical, Clock, Column, Exponential, GaussianModel
from phasestream_fitting import TraceError, as_trace, validate
from phasestream_fitting.measures import Yardstick, assess

DAY = 86400.0
STAYS = GaussianModel(
    [Column("gap", Exponential(1 / 960), unit="s"), Column("stay", Exponential(0.5), unit="h")]
)
SHOP = Clock([0, 10, 0], ["00:00", "08:00", "17:00"], period="day", per="h", inner=STAYS)


def dated(rows, first):
    stamps = np.datetime64(first, "ms") + (1000 * np.cumsum(rows[:, 0])).astype("timedelta64[ms]")
    return as_trace({"at": stamps, "stay_hours": rows[:, 1]}, time="at", columns=["stay_hours"])


def like(model, trace):
    """The model with the trace's names."""
    columns = zip(trace.names, model.inner.columns, strict=True)
    inner = GaussianModel([Column(name, c.marginal, unit=c.unit) for name, c in columns])
    span = {"period": model.period, "end": model.end, "then": model.then}
    return Clock(model.rates, model.times, per=model.per, inner=inner, **span)


@pytest.fixture(scope="module")
def shop():
    """Forty days from a Wednesday noon, where the model's own streams begin at midnight."""
    return dated(SHOP.sample(3600, seed=1, start="12:00"), "2024-01-03T12:00")


def test_a_stationary_model_is_off_by_the_share_of_closed_hours(shop):
    yardstick = Yardstick(shop, period=DAY)
    assert yardstick.clock.distance(yardstick.runs(STAYS, 8)) == pytest.approx(15 / 24, abs=0.02)
    details = assess(STAYS, shop, quick=True).details()
    assert any(line.startswith("The timing of arrivals: 6") for line in details)


def test_runs_start_at_the_traces_time_and_have_the_closed_form_number_in_service(shop):
    found = json.loads(validate(like(SHOP, shop), shop).to_json())
    (entry,) = found["models"]
    assert entry["passed"], entry["misses"]
    assert found["period"] == 7 * DAY
    hours = np.arange(24)
    for source, error in (entry, 0.03), (found["trace"], 0.2):
        arrivals = np.reshape(source["timetable"]["arrivals"], (7, 24)).mean(axis=0)
        assert arrivals == pytest.approx(10 * (hours >= 8) * (hours < 17), rel=error)
    # An M/M/∞ queue that opens empty holds λ/μ·(1 − exp(−μt)); this is its mean in each hour.
    filling = 20 * (1 + 2 * np.diff(np.exp(-np.arange(10) / 2)))
    present = np.reshape(entry["timetable"]["in_service"]["stay_hours"], (7, 24)).mean(axis=0)
    assert present[8:17] == pytest.approx(filling, rel=0.03)


def test_held_out_stretches_that_cover_the_day_unevenly_are_no_miss(shop):
    times = shop.local_times()
    noons = times[0] // DAY * DAY + DAY * np.arange(1, 39) + 12 * 3600
    mornings = shop.part(list(zip(*times.searchsorted([noons - 4 * 3600, noons]), strict=True)))
    yardstick = Yardstick(mornings, period=DAY)
    assert yardstick.clock.distance([SHOP.sample(20_000, seed=2, start="16:50")]) < 0.12


def test_the_trace_counts_at_its_local_time_across_summer_time():
    days = np.arange("2024-03-01", "2024-05-01", dtype="datetime64[D]")
    stamps = [f"{day}T09:{minute}:00" for day in days for minute in (10, 30, 50)]
    trace = as_trace({"at": stamps}, time="at", time_zone="Europe/Berlin")
    assert trace.timeline.jumps
    shares = Yardstick(trace, period=7 * DAY).clock.of_trace[0]
    assert shares.reshape(7, 24).sum(axis=0)[9] == pytest.approx(1)


@pytest.mark.parametrize("then", ["stop", "hold"])
def test_a_schedule_passes_on_its_own_rows_and_its_reverse_does_not(then):
    right, wrong = (Clock(rates, end=1000, then=then) for rates in ([1, 4], [4, 1]))
    rows = right.sample(2500, seed=1)
    found = json.loads(validate({"right": right, "wrong": wrong}, rows).to_json())["models"]
    assert [entry["passed"] for entry in found] == [True, False]
    assert found[1]["clock_distance"] == pytest.approx(0.6, abs=0.05)


def test_groups_are_replications_of_a_schedule():
    model = Clock([1, 4], end=40, then="stop")
    days = [model.sample(1000, seed=1, stream=day)[:, 0] for day in range(20)]
    table = {"day": np.repeat(range(20), list(map(len, days))), "gap": np.concatenate(days)}
    assessment = assess(model, as_trace(table, gaps="gap", group_by="day"), quick=True)
    assert not assessment.misses


def test_a_schedule_far_too_small_for_the_trace_is_refused():
    with pytest.raises(TraceError, match="schedule has about 5 events"):
        validate(Clock([1], end=5, then="stop"), np.ones(5000))


def test_wider_slots_prove_a_cycle_that_bursts_hide_in_single_hours():
    events = GaussianModel([Column("gap", Exponential(1 / 5760))])
    batches = BatchModel(events, sizes=Categorical([0.8, 0.2], [1, 20]))
    rows = Clock([1, 5], period="day", per="h", inner=batches).sample(3000, seed=3)
    assessment = assess(batches, as_trace(rows, time_unit="s"))
    assert not assessment.distances["clock"].beyond_chance
    assert "clock" in {miss.topic for miss in assessment.misses}


@pytest.mark.parametrize("column", ["gap", "time"])
def test_a_file_of_a_clocks_own_rows_begins_at_its_default_start(column, tmp_path):
    hours = ["00:00", "08:00", "17:00"]
    model = Clock(SHOP.rates, hours, period="day", per="h", unit="ms", start="13:00")
    gaps = model.sample(1000, seed=1)
    rows = gaps if column == "gap" else np.cumsum(gaps)
    np.savetxt(tmp_path / "own.csv", rows, header=column, comments="")
    options = {"time": 1} if column == "time" else {}
    found = json.loads(validate(model, tmp_path / "own.csv", **options).to_json())
    assert found["models"][0]["passed"]
    assert not any(found["trace"]["timetable"]["arrivals"][: 8 * 7])  # closed until 08:00


def test_the_groups_of_a_run_keep_to_the_clock(shop):
    grouped = shop.part([(0, 700), (700, 1500), (1500, 3000)])
    (run,) = Yardstick(grouped).runs(SHOP, 1)
    hours = (grouped.timeline.starts[0] + np.cumsum(run[:, 0])) % DAY / 3600
    assert 8 <= hours.min() < hours.max() <= 17
