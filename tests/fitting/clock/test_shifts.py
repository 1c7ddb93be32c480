"""Traces that a change of time alone does not explain."""

import numpy as np
import pytest

import phasestream as ps
from phasestream_fitting import fit, read_trace
from phasestream_fitting.clock.shifts import _classes
from phasestream_fitting.measures import Yardstick
from tests.fitting.clock.test_cycles import BURSTS, DAY, HOUR, WAVE, drawn


def trace_of(times):
    return Yardstick.of_rows(np.diff(np.sort(times))[:, None]).trace


def test_scripts_that_send_a_job_every_two_seconds_keep_that_pace_at_all_hours():
    random = np.random.default_rng(1)
    starts = np.cumsum(ps.Clock(3 * WAVE, period="day", per="h").sample(1500, seed=1)) // 1
    times = np.concatenate([start + 2 * np.arange(random.geometric(0.3)) for start in starts])
    trace = trace_of(times)
    result = fit(trace, cycle=DAY)
    gaps = result.model.sample(100_000, seed=1)[:, 0]
    assert "bursts keep their pace" in " ".join(result.notes)
    assert np.mean(gaps == 2) == pytest.approx(np.mean(trace.values == 2), abs=0.01)


def test_steady_days_and_bursty_nights_get_models_of_their_own():
    def visits(shape, work):
        columns = ps.Column("gap", ps.Gamma(shape, 1)), ps.Column("work", ps.Exponential(1 / work))
        return ps.GaussianModel(columns)

    nights = [ps.Shift([["18:00", "08:00"]], visits(0.3, 5))]
    times = ["08:00", "18:00"]
    truth = ps.Clock([20, 4], times, period="day", per="h", inner=visits(4, 1), shifts=nights)
    trace = drawn(truth, 20 * DAY)
    model = ps.loads(fit(trace).model.dumps())
    assert model.means == pytest.approx(trace.values.mean(axis=0), rel=0.01)
    rows = model.sample(100_000, seed=1, start=0)
    hours = np.cumsum(rows[:, 0]) % DAY / HOUR
    day, night = rows[(hours > 9) & (hours < 17)], rows[(hours > 22) | (hours < 6)]
    assert (day[:, 0].std() / day[:, 0].mean(), day[:, 1].mean()) == pytest.approx(
        (0.5, 1), rel=0.1
    )
    assert night[:, 1].mean() == pytest.approx(5, rel=0.15)
    assert np.mean(night[:, 0] < 90) == pytest.approx(0.39, abs=0.05)  # the gamma's, at 4 an hour


@pytest.mark.parametrize("inner", [None, BURSTS], ids=["Poisson", "bursty"])
def test_a_true_change_of_time_gets_no_shifts(inner):
    trace = drawn(ps.Clock(10 * WAVE, period="day", per="h", inner=inner), 20 * DAY)
    model = fit(trace, kind="regimes", cycle="auto").model
    assert (model.period, model.shifts) == (DAY, ())


def test_hours_with_like_rates_share_a_class_and_closed_ones_join_the_quietest():
    rates = np.array([[1.0], [50], [0], [9], [40], [1.2], [10]])
    assert _classes(rates, 3).tolist() == [2, 0, 2, 1, 0, 2, 1]


def test_the_default_fit_of_a_job_log_is_like_it(traces):
    trace = read_trace(traces / "NASA-iPSC-1993-3.1-cln.swf.gz", time=2, columns=[4, 5])
    model, yardstick = fit(trace).model, Yardstick.of_rows(trace.values[:, :2].copy())
    runs = [model.sample(250_000, seed=1, stream=i)[:, :2].copy() for i in range(8)]
    assert yardstick.queues.distance(runs) < 0.055
    assert yardstick.pattern.distance(runs) < 0.27
    assert yardstick.counts.distance(runs) < 0.035
    assert model.means == pytest.approx(trace.values.mean(axis=0), rel=0.01)
    assert len(model.dumps()) < 256_000
