"""Finding cycles, and fitting under a clock, on traces drawn from known clocks."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import phasestream as ps
from phasestream_fitting import FitError, Trace, fit, read_trace
from phasestream_fitting.clock.cycles import cycle_words

HOUR, DAY, WEEK = 3600, 86400, 604800
WAVE = 1 + 0.7 * np.sin((np.arange(24) + 0.5) * np.pi / 12)
SHOP = ps.Clock([6, 0], ["08:00", "17:00"], period="day", per="h")
BURSTS = ps.MarkovianArrivalProcess.mmpp([[-0.5, 0.5], [0.1, -0.1]], [5, 0.2])
QUICK = {"kind": "iid", "cycle": "auto", "marginal": "empirical"}


def rows_until(model, span, seed=1):
    rows = model.sample(int(1.5 * span / model.means[0]) + 2000, seed=seed)
    return rows[np.cumsum(rows[:, 0]) < span]


def drawn(model, span, seed=1, unit="s"):
    rows, (_, *others) = rows_until(model, span, seed), model.columns
    names, labels = ("gap", *(c.name for c in others)), ((), *(c.labels for c in others))
    return Trace(rows, names, (unit, *[""] * len(others)), labels, True, (len(rows),))


def stamped(path, model, days, zone=None, first=datetime.datetime(2024, 1, 1), seed=1):
    """A file of local stamps in whole seconds, from a Monday on."""
    times = np.cumsum(rows_until(model, days * DAY, seed)[:, 0]) // 1
    stamps = [(first + datetime.timedelta(seconds=t)).replace(tzinfo=zone) for t in times]
    path.write_text("\n".join(["arrival", *(stamp.isoformat() for stamp in stamps)]))
    return path


def test_a_shop_gets_its_opening_hours_and_twice_the_load_fills_them(tmp_path):
    result = fit(read_trace(stamped(tmp_path / "shop.csv", SHOP, 60)), **QUICK)
    assert result.notes[0] == "arrivals follow a daily cycle: nothing arrives from 17:00 to 08:00"
    model = result.model
    times = np.cumsum(model.sample(50_000, seed=2, load=2, start="00:00")[:, 0])
    assert ((times % DAY >= 8 * HOUR) & (times % DAY < 17 * HOUR)).all()
    assert len(times) / (times[-1] / DAY) == pytest.approx(108, rel=0.05)
    assert not (times % 1).any()


def test_days_follow_the_local_time_across_summer_time(tmp_path):
    zone, first = ZoneInfo("Europe/Berlin"), datetime.datetime(2024, 3, 4)
    model = fit(read_trace(stamped(tmp_path / "t.csv", SHOP, 56, zone, first)), **QUICK).model
    counts = model.expected_counts(HOUR * np.array([0, 8, 17, 24]))
    assert counts == pytest.approx([0, 54, 0], rel=0.04)
    assert model.inner.variances[0] == pytest.approx(model.inner.means[0] ** 2, rel=0.15)


@pytest.mark.parametrize("days", [3, 15, 60])
def test_poisson_and_bursty_arrivals_without_a_cycle_get_none(days):
    for inner in None, BURSTS:
        flat = ps.Clock([4000], period="day", per=days * DAY, inner=inner)
        assert {cycle_words(drawn(flat, days * DAY, seed)).period for seed in range(2)} == {None}


def test_a_weekly_profile_and_the_bursts_under_it_are_recovered():
    truth = ps.Clock(
        np.outer([20] * 5 + [6] * 2, WAVE).ravel(), period="week", per="h", inner=BURSTS
    )
    model = fit(drawn(truth, 12 * WEEK), kind="map", phases=2, method="em", cycle="auto").model
    found, right = (one.expected_counts(HOUR * np.arange(169)) for one in (model, truth))
    assert model.period == WEEK
    assert np.abs(found - right).sum() / right.sum() < 0.07
    variation = [one.variances[0] / one.means[0] ** 2 for one in (model.inner, BURSTS)]
    assert variation[0] == pytest.approx(variation[1], rel=0.1)


@pytest.mark.parametrize(
    ("period", "unit", "words"),
    [(DAY, "s", "a daily cycle"), (5400, "s", "of 90 min"), (13.3, "", "of 13.3 time units")],
)
def test_a_clear_cycle_is_found_with_its_period(period, unit, words):
    found = cycle_words(
        drawn(ps.Clock(WAVE, period=period, per=period / 100), 40 * period, 1, unit)
    )
    assert found.period == period
    assert words in found.notes[0]


def test_with_two_days_the_fit_cannot_tell_but_takes_the_users_word():
    trace = drawn(ps.Clock(40 * WAVE, period="day", per="h"), 2 * DAY)
    doubtful, told = fit(trace, **QUICK), fit(trace, **QUICK | {"cycle": "day"})
    assert doubtful.model.stationary
    assert any("cannot tell" in line and "--cycle day" in line for line in doubtful.warnings)
    halves = told.model.expected_counts([0, DAY / 2, DAY])
    assert halves == pytest.approx(40 * WAVE.reshape(2, 12).sum(axis=1), rel=0.08)
    assert fit(drawn(SHOP, 9 * DAY), kind="iid", marginal="empirical").model.stationary


def test_a_part_of_one_period_is_fitted_with_warnings():
    result = fit(
        drawn(ps.Clock(40 * WAVE, period="day", per="h"), 0.5 * DAY), kind="iid", cycle="day"
    )
    assert result.model.expected_counts([0, DAY / 2]) == pytest.approx(
        40 * WAVE[:12].sum(), rel=0.1
    )
    assert "never covers 50%" in " ".join(result.warnings)
    assert "could not be checked" in " ".join(result.warnings)


def test_columns_follow_the_hour_only_where_they_do():
    columns = [ps.Column(name, ps.Gamma(2, 1)) for name in ("gap", "stay", "plain")]
    columns.append(ps.Column("class", ps.Categorical([0.5, 0.5], labels=["a", "b"])))
    follow = (
        ps.ByTime("stay", factors=[1, 3]),
        ps.ByTime("class", probabilities=[[0.9, 0.1], [0.3, 0.7]]),
    )
    truth = ps.Clock(
        20 * WAVE, period="day", per="h", inner=ps.GaussianModel(columns), follow=follow
    )
    trace = drawn(truth, 40 * DAY)
    model = fit(trace, **QUICK | {"marginal": {"gap": "empirical", "stay": "empirical"}}).model
    assert [one.column for one in model.follow] == ["stay", "class"]
    assert model.means == pytest.approx(trace.values.mean(axis=0), rel=0.01)
    rows = model.sample(100_000, seed=1, start=0)
    late = np.cumsum(rows[:, 0]) % DAY >= DAY / 2
    assert rows[~late][:, [1, 3]].mean(axis=0) == pytest.approx([2, 0.1], rel=0.1)
    assert rows[late][:, [1, 3]].mean(axis=0) == pytest.approx([6, 0.7], rel=0.1)


@pytest.mark.parametrize("kind", ["auto", "varta"])
def test_labels_that_follow_the_hour_keep_their_shares(kind):
    labels, shares = list("dacb"), np.array([[0.7, 0.02, 0.2, 0.08], [0.1, 0.5, 0.3, 0.1]])
    classes = ps.Column("class", ps.Categorical([0.25] * 4, labels=labels))
    inner = ps.GaussianModel(
        [ps.Column("gap", ps.Exponential(1)), classes], ps.Varma(ar=[np.diag([0, 0.8])])
    )
    follow = [ps.ByTime("class", probabilities=shares)]
    trace = drawn(ps.Clock(10 * WAVE, period="day", per="h", inner=inner, follow=follow), 20 * DAY)
    options = {"order": (1, 0), "marginal": {"gap": "empirical"}} if kind == "varta" else {}
    model = fit(trace.recoded(1, sorted(labels)), kind=kind, cycle="day", **options).model
    rows = model.sample(50_000, seed=1, start=0)
    words = np.array(model.columns[1].labels)[rows[:, 1].astype(int)]
    late = np.cumsum(rows[:, 0]) % DAY >= DAY / 2
    found = [[np.mean(words[half] == label) for label in labels] for half in (~late, late)]
    np.testing.assert_allclose(found, shares, atol=0.07)


def test_a_column_follows_the_day_of_the_week():
    inner = ps.GaussianModel([ps.Column(name, ps.Gamma(2, 1)) for name in ("gap", "stay")])
    mondays = [ps.ByTime("stay", ["Mon", "Tue"], factors=[2, 1])]
    truth = ps.Clock([10] * 5 + [3] * 2, period="week", per="h", inner=inner, follow=mondays)
    model = fit(drawn(truth, 8 * WEEK), **QUICK).model
    rows = model.sample(50_000, seed=1, start=0)
    monday = np.cumsum(rows[:, 0]) % WEEK < DAY
    assert [rows[one, 1].mean() for one in (monday, ~monday)] == pytest.approx([4, 2], rel=0.07)


def test_a_column_follows_the_hour_and_the_weekend_at_once():
    columns = ps.Column("gap", ps.Exponential(1)), ps.Column("big", ps.Categorical([0.5, 0.5]))
    shares = np.array([0.1, 0.5] * 5 + [0.5, 0.9] * 2)
    follow = [ps.ByTime("big", probabilities=np.column_stack([1 - shares, shares]))]
    inner = ps.GaussianModel(columns)
    truth = ps.Clock([20] * 5 + [9] * 2, period="week", per="h", inner=inner, follow=follow)
    rows = fit(drawn(truth, 6 * WEEK), **QUICK).model.sample(100_000, seed=1, start=0)
    halves = (np.cumsum(rows[:, 0]) % WEEK // (DAY / 2)).astype(int)
    np.testing.assert_allclose(
        np.bincount(halves, rows[:, 1]) / np.bincount(halves), shares, atol=0.05
    )


def test_ties_are_rounding_where_that_explains_them_and_stamps_keep_their_heaps():
    heaps = ps.Ripple([4, 1, 1, 1, 1], "5min")
    trace = drawn(ps.Clock(40 * WAVE, period="day", per="h", tick="min", ripple=heaps), 30 * DAY)
    result = fit(trace, **QUICK)
    assert "taken as rounding to 1 min" in " ".join(result.notes)
    gaps = result.model.sample(100_000, seed=1)[:, 0]
    shares = [
        np.bincount((one / 60).astype(int))[:7] / len(one) for one in (gaps, trace.values[:, 0])
    ]
    np.testing.assert_allclose(*shares, atol=0.01)
    assert np.mean(np.cumsum(gaps) % 300 == 0) == pytest.approx(0.5, abs=0.02)


def test_a_cycle_that_cannot_apply_is_refused():
    trace = drawn(SHOP, 5 * DAY, unit="")
    for data, options, message in (
        (trace, {"cycle": "often"}, "--cycle must be auto, none, day, week or a duration"),
        (trace, {"cycle": "day"}, "the gap has no unit.*--time-unit"),
        (trace, {"cycle": DAY, "kind": "arma", "negative": "keep"}, "cannot run under a clock"),
        (
            Trace(trace.values, ("x",), ("",), ((),), False, trace.group_lengths),
            {"cycle": 9},
            "--time",
        ),
    ):
        with pytest.raises(FitError, match=message):
            fit(data, **{"kind": "iid"} | options)
