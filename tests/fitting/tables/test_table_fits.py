"""Tables that are no list of events. Expected values are worked out by hand from the tables."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import phasestream as ps
from phasestream_cli.main import main
from phasestream_fitting import FitError, TraceError, fit

CASES = Path(__file__).parents[1] / "reading" / "cases"
HOUR, DAY = 3600, 86400


@pytest.fixture
def table(tmp_path):
    """Fits a file, given with ; for the ends of its lines."""

    def fitted(text, **options):
        (path := tmp_path / "table.csv").write_text(text.replace(";", "\n"), encoding="utf-8")
        return fit(path, **options)

    return fitted


def counts_in(model, *hours):
    return model.expected_counts(HOUR * np.array(hours)).round(6).tolist()


def simulated_counts(model, length, count):
    times = np.cumsum(model.sample(int(1.3 * length * count / model.means[0]), seed=1)[:, 0])
    return np.bincount((times // length).astype(int))[:count]


@pytest.mark.parametrize(
    ("words", "span", "events"),
    [
        ("rate_table.csv --time hour --rates arrival_rate --per h", 5 * HOUR, 60),
        ("counts_per_interval.csv --time time --counts arrivals", 5400, 36),
        ("mean_iat_table.csv --time t --mean-gaps mean_iat", 150, 19.875),
    ],
)
def test_streams_have_the_tables_arrivals(tmp_path, capsys, words, span, events):
    name, *flags = words.split()
    assert main(["fit", str(CASES / name), *flags, "-o", str(tmp_path / "m.json")]) == 0
    assert "Poisson" in capsys.readouterr().out
    model = ps.load(tmp_path / "m.json")
    assert model.expected_counts([model.start, model.start + span]) == pytest.approx(events)
    times = np.cumsum(model.sample(20_000, seed=1)[:, 0])
    assert (times % model.period < span).all()
    assert len(times) / (times[-1] / model.period) == pytest.approx(events, rel=0.025)


HOURS = [0, 2, 6, 12, 0]  # arrivals from 7:00 to 12:00


@pytest.mark.parametrize(
    "text",
    [
        "time,n;08:00,2;09:00,6;10:00,12",
        "hour,n;8,2;9,6;10,12",
        "hour,n;10,12;8,2;9,6;Total,20",
        "time,n;800,2;830,0;900,3;930,3;1000,6;1030,6",
        "period,n;8AM-9AM,2;9AM-10AM,6;10AM-11AM,12",
        "slot,n;8-9am,2;9-10am,6;10-11am,12",
        "hour,n;8-9,2;9-10,6;10-11,12",
        "slot,n;08:00–08:59,2;09:00–09:59,6;10:00–10:59,12",
        "start,end,n;08:00,09:00,2;09:00,09:20,1;09:20,10:00,5;10:00,11:00,12",
        "hour ending,n;9,2;10,6;11,12",
        "hour,minute,n;8,0,1;8,30,1;9,0,3;9,30,3;10,0,6;10,30,6",
        "time,n;45355.333333,2;45355.375,6;45355.416667,12;45356.333333,2",
        "hour,n;8,1;9,5;10,14;8,3;9,7;10,10",
        "date,hour,n;2024-03-04,8,1;2024-03-04,9,6;2024-03-04,10,12;2024-03-05,8,3;2024-03-05,9,6;"
        "2024-03-05,10,12",
        "year,month,day,hour,n;2024,2,29,8,2;2024,2,29,9,6;2024,2,29,10,10;2024,3,1,8,2;"
        "2024,3,1,9,6;2024,3,1,10,14",
        "day,hour,n;1,8,2;1,9,6;1,10,12;2,8,2;2,9,6;2,10,12",
        "at,site,n;2024-03-04 08:00,a,2;2024-03-04 09:00,a,4;2024-03-04 09:00,b,2;"
        "2024-03-04 10:00,a,12;2024-03-05 08:00,a,2",
    ],
)
def test_times_of_day_are_read_in_any_usual_form(table, text):
    model = table(text, counts="n").model
    assert (model.period, model.start) == (DAY, 8 * HOUR)
    assert counts_in(model, *range(7, 13)) == HOURS


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("weekday,hour,n;Mon,8,2;Mon,9,4;Sat,8,3;Sat,9,7", "n"),
        ("day,time,n;Saturday,08:00,3;Monday,08:00,2;Saturday,09:00,7;Monday,09:00,4", "n"),
        ("dow,hour,n;0,8,2;0,9,4;5,8,3;5,9,7", "n"),
        ("when,n;Mon 08:00,2;Mon 09:00,4;Sat 08:00,3;Sat 09:00,7", "n"),
        ("hour,Sat,Mon;8,3,2;9,7,4", "Sat,Mon"),
    ],
)
def test_weekdays_make_a_week(table, text, columns):
    model = table(text, counts=columns).model
    assert model.period == 7 * DAY
    assert counts_in(model, 0, 8, 9, 10, 128, 129, 130, 168) == [0, 2, 4, 0, 3, 7, 0]


def test_night_shift_begins_in_the_evening(table):
    model = table("time,r;22:00,4;23:00,2;00:00,1;01:00,3", rates="r", per="30min").model
    assert model.start == 22 * HOUR
    assert counts_in(model, 0, 1, 2, 22, 23, 24) == [2, 6, 0, 8, 4]


def test_uneven_rates_hold_until_the_next(table):
    model = table("hour,r;0,1;6,10;9,4;17,2", rates="r", per="h").model
    assert counts_in(model, 0, 6, 9, 17, 24) == [6, 30, 32, 14]


def test_ciws_rates_with_endpoints():
    model = fit({"endpoints": [1.0, 4.0, 5.0], "rates": [5, 1, 3]}, rates="rates", per=1).model
    assert model.period == 5
    assert model.expected_counts([0, 1, 4, 5]) == pytest.approx([5, 3, 3])


def test_sim_tools_frame_in_minutes():
    frame = pd.DataFrame({"t": [0, 60, 120], "mean_iat": [15.0, 12.0, 6.0]})
    frame["arrival_rate"] = 1 / frame["mean_iat"]
    for options in {"mean_gaps": "mean_iat"}, {"rates": "arrival_rate", "per": "min"}:
        model = fit(frame, time_unit="min", **options).model
        assert counts_in(model, 0, 1, 2, 3, 4) == [4, 5, 10, 4]


def test_bare_counts_take_their_interval():
    model = fit([4, 0, 8], counts=1, interval="30min").model
    assert counts_in(model, 0, 0.5, 1, 1.5) == [4, 0, 8]


def test_no_cycle_runs_the_table_once():
    model = fit(CASES / "counts_per_interval.csv", counts="arrivals", cycle="none").model
    assert model.ends
    assert 20 < len(rows := model.sample(1000, seed=1)) < 55
    assert rows.sum() < 5400


def hourly(days, rates, seed=1):
    stamps = pd.date_range("2024-01-03", periods=24 * days, freq="h")  # from a Wednesday
    return pd.DataFrame({"time": stamps, "n": np.random.default_rng(seed).poisson(rates)})


SHAPE = 10 + 8 * np.sin(np.arange(24) / 24 * 2 * np.pi)


def test_poisson_days_get_no_week_and_no_levels():
    result = fit(hourly(70, np.tile(SHAPE, 70)), counts="n")
    assert (result.model.period, result.model.levels, result.warnings) == (DAY, None, ())


def test_quiet_weekends_make_a_week():
    factors = np.tile([1, 1, 1, 0.4, 0.4, 1, 1], 10)
    model = fit(hourly(70, np.outer(factors, SHAPE).ravel()), counts="n").model
    assert (model.start, model.levels) == (2 * DAY, None)
    assert counts_in(model, *range(0, 169, 24)) == pytest.approx([240] * 5 + [96] * 2, rel=0.08)


def test_variation_between_days_is_kept():
    factors = np.random.default_rng(2).gamma(16, 1 / 16, 200)
    frame = hourly(200, np.outer(factors, SHAPE).ravel())
    model = fit(frame, counts="n").model
    assert model.levels.every == DAY
    assert model.levels.variation == pytest.approx(factors.std() / factors.mean(), rel=0.05)
    totals = frame["n"].to_numpy().reshape(-1, 24).sum(axis=1)
    assert simulated_counts(model, DAY, 1500).std() == pytest.approx(totals.std(), rel=0.07)


def test_variation_between_hours_is_kept_too():
    random = np.random.default_rng(3)
    factors = random.gamma(40, 1 / 40, (200, 1)) * random.gamma(8, 1 / 8, (200, 24))
    frame = hourly(200, (factors * SHAPE).ravel())
    seen = frame["n"].to_numpy().reshape(-1, 24)
    drawn = simulated_counts(fit(frame, counts="n").model, HOUR, 24 * 1500).reshape(-1, 24)
    assert drawn.var(axis=0).sum() == pytest.approx(seen.var(axis=0).sum(), rel=0.07)
    assert drawn.sum(axis=1).std() == pytest.approx(seen.sum(axis=1).std(), rel=0.07)


def test_rows_left_out_are_zeros_in_a_tally_and_else_unobserved():
    sparse = hourly(60, np.tile(SHAPE / 10, 60))
    daily = fit(sparse[sparse["n"] > 0], counts="n").model.expected_counts([0, DAY])
    assert daily == pytest.approx(sparse["n"].sum() / 60, rel=0.01)
    busy = hourly(60, np.tile(10 * SHAPE, 60)).drop(range(100, 400))
    assert fit(busy, counts="n").model.expected_counts([0, DAY]) == pytest.approx(2400, rel=0.01)


def test_counts_more_regular_than_poisson_get_a_warning():
    frame = hourly(10, 1).assign(n=np.resize([20, 21, 20, 19, 20], 240))
    assert "times the variance of the model's" in fit(frame, counts="n").warnings[0]


def test_frequency_table_gives_its_values_with_their_shares():
    model = fit(CASES / "histogram.csv", gaps="interarrival", weights="frequency").model
    assert (model.process, model.means[0]) == ("independent", pytest.approx(3))
    assert model.columns[0].marginal.probabilities == pytest.approx([0.5, 0.15, 0.3, 0.04, 0.01])


def test_frequency_table_takes_a_named_family():
    options = {"gaps": 1, "weights": 2, "marginal": "exponential"}
    marginal = fit(CASES / "histogram.csv", **options).model.columns[0].marginal
    assert marginal.rate == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("text", "gaps"),
    [("gap,p;0-2,0.5;2-4,0.25;4-12,0.25", "gap"), ("lo,hi,p;0,2,50;2,4,25;4,12,25", "lo,hi")],
)
def test_classes_are_filled_evenly(table, text, gaps):
    marginal = table(text, gaps=gaps, weights="p").model.columns[0].marginal
    assert marginal.cdf([1, 2, 3, 8]) == pytest.approx([0.25, 0.5, 0.625, 0.875], abs=0.002)
    assert marginal.mean == pytest.approx(3.25, rel=0.001)


def test_frequencies_of_labels(table):
    column = table("triage,n;red,1;green,6;amber,3;blue,0", weights="n").model.columns[0]
    shares = dict(zip(column.labels, column.marginal.probabilities, strict=True))
    assert shares == pytest.approx({"red": 0.1, "green": 0.6, "amber": 0.3})


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("hour,n;8,2;9,-1;10,3", {"counts": "n"}, "line 3: n .* -1"),
        ("hour,n;8,2;9,;10,3", {"counts": "n"}, "line 3: .*--drop-invalid"),
        ("hour,n;8,0;9,0", {"counts": "n"}, "only zeros"),
        ("hour,n;8,2", {"counts": "n"}, "--interval"),
        ("n;8;2", {"counts": "n"}, "--time, or .* --interval"),
        ("hour,n;8,2;8,3;9,1", {"counts": "n"}, "name the date too"),
        ("t,r;0,2;0,3;9,1", {"rates": "r", "per": 1}, "--where"),
        ("hour,n;8,2;9,3", {"counts": "n", "interval": "2h"}, "overlap by up to 1 h"),
        ("hour,r;8,2;9,3", {"rates": "r"}, "--rates and --per go together"),
        ("hour,r;8,2;9,3", {"rates": "r", "per": "fortnight"}, "--per must be"),
        ("time,g;08:00,2;09:00,3", {"mean_gaps": "g"}, "--time-unit"),
        ("t,g;0,2;9,0", {"mean_gaps": "g"}, "line 3: .* mean gap of 0"),
        ("hour,n;8,2;9,3", {"counts": "n", "weights": "n"}, "--counts or --weights, not both"),
        ("hour,n;8,2;9,3", {"counts": "n", "kind": "map"}, "needs a list of events"),
        ("hour,n;8,2;9,3", {"counts": "n", "phases": 3}, "--phases does not apply"),
        ("gap,n;0-5,2;5+,3", {"weights": "n"}, "line 3: .* both its bounds"),
        ("a,b,n;1,7,2;2,9,3", {"weights": "n", "columns": "a,b"}, "two quantities"),
    ],
)
def test_table_that_cannot_be_read_as_asked_is_refused(table, text, options, message):
    with pytest.raises((FitError, TraceError), match=message):
        table(text, **options)


@pytest.mark.parametrize(
    ("text", "named", "period"),
    [
        ("time,calls;08:00,3;08:30,9;09:00,4;09:30,7", {"time": "time"}, DAY),
        ("hour,Mon,Tue;8,3,2;9,7,4;10,5,9;11,2,1", {}, 7 * DAY),
        ("day,count;Mon,4;Tue,9;Wed,5;Thu,6", {}, 7 * DAY),
        ("weekday,hour,calls;Tue,8,3;Tue,9,7;Tue,10,4;Tue,11,5", {}, 7 * DAY),
        (
            "date,hour,calls"
            + "".join(f";2024-03-0{d},{h},{d + h}" for d in (4, 5) for h in range(8, 12)),
            {},
            DAY,
        ),
        ("endpoints,rates;1,5;4,1;5,3;9,2", {}, 9),
        ("gap,frequency;0-2,50;2-4,25;4-12,30", {}, None),
    ],
)
def test_table_without_its_option_is_refused_with_advice_that_works(table, text, named, period):
    with pytest.raises(TraceError, match="looks like a table") as refusal:
        table(text, **named)
    advice = re.findall(r"--(\S+) (\S+)", str(refusal.value).split(". If")[0].replace("UNIT", "1"))
    assert table(text, **dict(advice)).model.period == period


@pytest.mark.parametrize("named", [{}, {"time": "time"}])
def test_regular_video_frames_are_events(table, named):
    text = "time,size;" + ";".join(f"{i / 25:.2f},{900 + i * 7919 % 5000}" for i in range(100))
    assert table(text, kind="iid", marginal="empirical", **named).model.means[0] == pytest.approx(
        0.04
    )


def test_ranges_of_times_are_intervals():
    model = fit(CASES / "hour_ranges.csv", counts="Arrived").model
    assert counts_in(model, 0, 9, 17, 24) == [0, 180, 0]


@pytest.mark.parametrize("time", ["Opens,Closes", "Closes,Opens", None])
def test_a_start_and_an_end_are_told_by_their_cells(time):
    model = fit(CASES / "from_to.csv", time=time, counts="Visitors").model
    assert counts_in(model, 0, 8, 14, 15, 24) == [0, 420, 45, 0]


def test_dotted_times_of_intervals_are_times(table):
    model = table("tijd,n;8.00,1;8.30,1;9.00,3;9.30,3;10.00,6;10.30,6", counts="n", time=1).model
    assert counts_in(model, *range(7, 13)) == HOURS


def test_repeated_intervals_with_one_count_are_a_question():
    options = {"time": "hour", "counts": "vehicles"}
    with pytest.raises(TraceError, match=r"--repeats once .* --repeats add"):
        fit(CASES / "repeated_hours.csv", **options)
    for repeats, daily in ("once", 2400), ("add", 3000):
        model = fit(CASES / "repeated_hours.csv", repeats=repeats, **options).model
        assert counts_in(model, 0, 24) == [daily]


@pytest.mark.parametrize(
    ("name", "options", "rate"),
    [
        ("running_total.csv", {"time": "time", "counts": "total_requests"}, 10 / 60),
        ("percent_header.csv", {"time": "Timestamp", "counts": "Total Request Count"}, 406 / 39),
    ],
)
def test_counts_that_only_grow_are_a_question(name, options, rate):
    with pytest.raises(TraceError, match=r"--running-total .* --no-running-total"):
        fit(CASES / name, **options)
    assert 1 / fit(CASES / name, running_total=True, **options).model.means[0] == pytest.approx(
        rate
    )
    assert 1 / fit(CASES / name, running_total=False, **options).model.means[0] > 10 * rate


def test_a_running_total_counts_up_to_its_stamp_and_may_start_again(table):
    model = table("time,n;08:00,90;09:00,92;10:00,6;11:00,18", counts="n", running_total=True).model
    assert counts_in(model, *range(7, 13)) == HOURS
    with pytest.raises(TraceError, match="no running total"):
        table("time,n;08:00,90;09:00,92;10:00,80", counts="n", running_total=True)


def test_the_running_total_of_a_date_includes_that_day(table):
    text = "date,n;2024-03-03,50;2024-03-04,51;2024-03-05,53;2024-03-06,57"  # from a Sunday
    model = table(text, counts="n", running_total=True, cycle="week").model
    assert counts_in(model, 0, 24, 48, 72) == [1, 2, 4]
