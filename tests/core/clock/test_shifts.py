"""Shifts, and gaps that keep their length."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import phasestream as ps
from phasestream import inspection
from tests.core.clock.test_streams import (
    DAY,
    HOUR,
    MMPP,
    NIGHT,
    SHIFTS,
    STEADY,
    VISITS,
    stamps,
    whole,
)

# Bursts of five events on average, two seconds apart.
BURSTS = ps.RegimeModel.of_states(
    [[0.8, 0.2], [0.8, 0.2]], {"gap": [ps.Uniform(1.99, 2.01), ps.Uniform(100, 1900)]}
)


def test_each_hour_has_its_count_whichever_model_is_at_work():
    times = stamps(SHIFTS, 600_000, load=1.5)
    days = times[-1] // DAY
    counts = np.bincount((times[times < days * DAY] % DAY // HOUR).astype(int)) / days
    exact = 1.5 * SHIFTS.expected_counts(HOUR * np.arange(25))
    np.testing.assert_allclose(counts, exact, rtol=0.05, atol=0.01)
    assert not (times % 0.5).any()


def test_a_shift_has_its_own_gaps_and_columns_and_the_clocks_labels():
    rows = SHIFTS.sample(400_000, seed=2)
    hours = np.cumsum(rows[:, 0]) % DAY / HOUR
    early, day, late = hours < 6, (hours > 8) & (hours < 11.5), hours >= 20
    assert [rows[one, 1].mean() for one in (early, day, late)] == pytest.approx([4, 1, 8], rel=0.03)
    for chosen, shares in (early | late, [0.1, 0.3, 0.6]), (day, [0.2, 0.3, 0.5]):
        found = np.bincount(rows[chosen, 2].astype(int)) / chosen.sum()
        assert found == pytest.approx(shares, abs=0.01)


def test_a_shift_pauses_and_goes_on_where_it_was():
    clock = ps.Clock([1], period=10, shifts=[ps.Shift([[7, 1]], STEADY)])
    times = stamps(clock, 20_000)
    own = times[(times % 10 >= 7) | (times % 10 < 1)]
    at_work = (own + 3) // 10 * 4 + (own + 3) % 10
    np.testing.assert_allclose(np.diff(at_work), 1, atol=1e-8)


def test_poisson_shifts_under_one_rate_are_one_poisson_process():
    poisson = ps.Clock([1], period=1).inner
    clock = ps.Clock([2], period=3, shifts=[ps.Shift([[i, i + 0.7]], poisson) for i in (0, 1)])
    gaps = clock.sample(500_000, seed=1)[:, 0]
    assert stats.kstest(gaps, stats.expon(scale=0.5).cdf).pvalue > 0.01


def test_the_first_hours_of_a_bursty_shift_have_their_counts():
    shifts = [ps.Shift([["1h", "2h"]], MMPP)]
    clock = ps.Clock([40, 10, 80], end="3h", then="stop", per="h", shifts=shifts)
    counts = [
        np.histogram(whole(clock.sampler(1, i, start=HOUR)), [0, 1, 2])[0] for i in range(500)
    ]
    assert np.all(np.abs(np.mean(counts, axis=0) - [10, 80]) < 3 * stats.sem(counts))


@pytest.mark.parametrize("spans", [[[0, 4]], [[4, 9]]])
def test_the_model_of_a_schedules_end_holds_its_rate(spans):
    shift = ps.Shift(spans, STEADY)
    clock = ps.Clock([50, 3], end=9, then="hold", shifts=[shift])
    for start in 0, 1e6:
        gaps = clock.sample(20_000, seed=1, start=start)[400:, 0]
        assert gaps.mean() == pytest.approx(1 / 3, rel=0.03)
        assert (gaps.std() < 1e-9) == (spans[0][1] == 9)


def test_a_model_without_events_is_left_out():
    clock = ps.Clock([0, 5], period=2, inner=VISITS, shifts=[ps.Shift([[1, 2]], NIGHT)])
    assert clock.means == pytest.approx([0.4, 4, 1.5])
    assert clock.sample(20_000, seed=1).mean(axis=0) == pytest.approx(clock.means, rel=0.04)


def test_inspect_lists_the_shifts_and_counts_all_of_them_in_service():
    summary = inspection.summary(SHIFTS)
    assert summary["shifts"][0]["inner"]["columns"][1]["mean"] == pytest.approx(4)
    present = np.mean(summary["timetable"]["in_service"]["stay"])
    assert present == pytest.approx(HOUR / SHIFTS.means[0] * SHIFTS.means[1], rel=1e-3)
    assert any(line.endswith("06:00 to 07:00, 11:30 to 14:00") for line in inspection.lines(SHIFTS))


def test_shifts_need_the_same_labels():
    other = ps.Column("class", ps.Categorical([0.5, 0.5], labels=["a", "b"]))
    shift = ps.Shift([[0, 1]], ps.GaussianModel([*NIGHT.columns[:2], other]))
    with pytest.raises(ps.ModelError, match="shift 1: column class must have the same labels"):
        replace(SHIFTS, shifts=[shift])


@pytest.mark.parametrize("load", [1, 4])
def test_kept_gaps_have_their_length_at_all_rates_and_the_rates_hold(load):
    clock = ps.Clock([4, 0, 40, 12], period="day", per="h", inner=BURSTS, keep_below=3)
    gaps = clock.sample(600_000, seed=1, load=load)[:, 0]
    times = np.cumsum(gaps)
    quarters = (times % DAY // (DAY / 4)).astype(int)
    in_bursts = np.abs(gaps * load - 2) < 0.011
    for quarter in 0, 2, 3:
        assert in_bursts[quarters == quarter].mean() == pytest.approx(0.8, abs=0.01)
    rates = np.bincount(quarters) / (times[-1] / HOUR / 4) / load
    np.testing.assert_allclose(rates, [4, 0, 40, 12], rtol=0.02, atol=0.01)
    stretched = replace(clock, keep_below=None).sample(9000, seed=1, load=load)[:, 0]
    assert not (np.abs(stretched * load - 2) < 0.011).any()
