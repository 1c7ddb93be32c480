"""Summaries, and the verdict on correlation."""

import numpy as np
import pytest
from scipy.signal import lfilter

from phasestream import Clock
from phasestream_fitting import as_trace, read_trace
from phasestream_fitting.description import describe


def test_summaries_are_numpys():
    gaps = np.random.default_rng(1).exponential(size=5000).round(1)
    (column,) = describe(as_trace(gaps)).columns
    expected = [gaps.mean(), gaps.std(), 0, *np.quantile(gaps, [0.5, 0.99, 1]), (gaps == 0).sum()]
    assert list(column.statistics.values()) == pytest.approx(expected)
    assert column.distinct == len(set(gaps))


def test_an_autoregression_shows_its_coefficient():
    values = lfilter([1], [1, -0.6], np.random.default_rng(2).standard_normal(50_000))
    description = describe(as_trace(values + 10))
    assert description.columns[0].autocorrelations[1] == pytest.approx(0.6, abs=0.02)
    assert description.verdict.startswith("The trace is correlated")


def test_independent_traces_with_heavy_tails_and_ties_are_not_called_correlated():
    random = np.random.default_rng(3)
    verdicts = []
    for _ in range(40):
        gaps, sizes = random.pareto(0.8, 500), random.choice([64, 1500], 500, p=[0.9, 0.1])
        places = random.choice(["a", "b", "c"], 500, p=[0.8, 0.19, 0.01])
        verdicts.append(describe(as_trace({"gap": gaps, "n": sizes, "at": places})).correlated)
    assert not any(verdicts)


def test_a_column_that_leads_another_is_found():
    gaps = np.random.default_rng(4).exponential(size=2000)
    description = describe(as_trace({"gap": gaps, "size": np.roll(gaps, 3)}))
    assert [column.correlated for column in description.columns] == [False, False]
    assert description.pairs[0].correlated


def test_categories_need_no_order_to_be_found_correlated():
    random = np.random.default_rng(5)
    places = np.array(list("badc"))[np.cumsum(random.integers(1, 3, 2000)) % 4]
    assert describe(as_trace({"place": places})).columns[0].correlated


def test_differences_between_groups_are_no_correlation():
    random = np.random.default_rng(6)
    data = {"user": np.repeat([1, 2], 1000), "gap": random.exponential(np.repeat([1, 9], 1000))}
    assert describe(as_trace(data, gaps="gap")).correlated
    assert describe(as_trace(data, group_by="user")).correlated is False


def test_short_and_constant_traces_get_no_false_verdict():
    assert describe(as_trace([2, 1, 3])).correlated is None
    assert describe(as_trace(np.full(100, 0.1))).correlated is False


def test_a_pause_that_holds_most_of_the_span_is_named_and_qualifies_the_verdict():
    gaps = np.random.default_rng(7).exponential(size=2000)
    assert describe(as_trace(gaps)).warnings == ()
    gaps[700] = 3 * 86400
    description = describe(as_trace(gaps, time_unit="s"))
    assert "Warning: a single pause of 3 days, before row 701, holds 99.2%" in str(description)
    assert "independent draws" not in description.verdict


def test_opening_hours_are_put_into_words_and_independent_draws_are_not_advised():
    shop = Clock([0, 6, 0], ["00:00", "08:00", "17:00"], period="day", per="h")
    seconds = np.cumsum(shop.sample(550, seed=1)).astype("timedelta64[s]")
    description = describe(as_trace({"at": np.datetime64("2024-01-01") + seconds}))
    assert description.period == 86400
    assert "Arrivals follow a daily cycle" in str(description)
    assert "nothing arrives from 17:00 to 08:00" in description.cycle
    assert "independent draws" not in description.verdict


def test_times_that_were_not_read_as_gaps_withhold_the_verdict(tmp_path):
    random = np.random.default_rng(8)
    rows = zip(np.cumsum(random.exponential(size=60)), random.choice(["a", "b"], 60), strict=True)
    lines = (f"bus_{bus} at={1_700_000_000 + time:.3f};\n" for time, bus in rows)
    (tmp_path / "bus.log").write_text("".join(lines))
    description = describe(read_trace(tmp_path / "bus.log"))
    assert "holds times, but the trace has no gaps" in str(description)
    assert description.verdict.startswith("The times were not read")
