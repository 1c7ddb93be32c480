import numpy as np
import pytest

from phasestream import Clock, Column, Exponential, GaussianModel, fractional
from phasestream_fitting import as_trace
from phasestream_fitting.description import trace_warnings

GAPS = np.random.default_rng(1).exponential(1, 20_000)


def warnings_for(gaps):
    return " | ".join(trace_warnings(as_trace(gaps)))


@pytest.mark.parametrize("seed", range(5))
def test_stationary_traces_get_no_warning_even_with_long_memory(seed):
    model = GaussianModel([Column("gap", Exponential(1))], fractional(0.75))
    assert warnings_for(model.sample(20_000, seed=seed)) == ""


def test_a_coarse_clock_is_no_cycle():
    assert warnings_for(np.diff(np.floor(np.cumsum(GAPS * 2)))) == ""


def test_few_rows_a_trend_and_a_cycle_of_rows_are_named():
    assert "only 300 rows" in warnings_for(GAPS[:300])
    assert "gap has a trend" in warnings_for(GAPS * np.linspace(1, 2, len(GAPS)))
    wave = np.exp(np.sin(2 * np.pi * np.arange(len(GAPS)) / 50))
    assert "repeats a pattern every 50 rows" in warnings_for(GAPS * wave)


def test_a_cycle_in_time_is_named_with_its_period():
    times = np.cumsum(GAPS)
    kept = np.random.default_rng(2).random(len(times)) < 0.5 + 0.4 * np.sin(2 * np.pi * times / 200)
    period = warnings_for(np.diff(times[kept])).split("arrivals follow a cycle of ")[1].split()[0]
    assert float(period) == pytest.approx(200, rel=0.02)


@pytest.mark.parametrize(("days", "rows"), [(1, 2000), (2, 2000), (3, 2000), (700, 600_000)])
def test_a_daily_cycle_gets_a_warning_at_any_length_unless_the_model_has_a_clock(days, rows):
    model = Clock(np.array([0.2, 1.8]) * rows / days, period="day", per="d")
    trace = as_trace(model.sample(rows, seed=1), time_unit="s")
    (warning,) = [line for line in trace_warnings(trace) if "daily cycle" in line]
    assert "--cycle" in warning
    assert trace_warnings(trace, model) == []
