"""The statistics, on made-up results whose variances are known, and `phasestream interval`."""

import json

import numpy as np
import pytest
from scipy import stats

from phasestream_cli.main import main
from phasestream_fitting.studies.intervals import interval_of


def trial(random, trace, noise, shared=0.0):
    """Results around the truth 0: under the fitted model, and under 16 refits around that."""
    error, common = random.normal(0, trace), random.normal(0, shared, 5)
    runs = error + common + random.normal(0, noise, (17, 5))
    return runs[0], runs[1:] + random.normal(0, trace, (16, 1))


@pytest.mark.parametrize(
    ("trace", "noise", "shared"), [(1, 0.1, 0), (1, 2, 0), (0.05, 2, 0), (0.3, 0.3, 2)]
)
@pytest.mark.parametrize("with_fitted", [True, False])
def test_the_interval_covers_at_its_level_wherever_the_error_comes_from(
    trace, noise, shared, with_fitted
):
    random, found = np.random.default_rng(1), []
    for _ in range(400):
        fitted, refits = trial(random, trace, noise, shared)
        fitted = 1000 + fitted if with_fitted else None
        found.append(interval_of(fitted, 1000 + refits, 0.95, paired=bool(shared)))
    assert np.mean([one.low < 1000 < one.high for one in found]) > 0.92
    if with_fitted:
        needed = 2 * 1.96 * np.std([one.estimate for one in found])
        assert np.median([one.high - one.low for one in found]) < 1.45 * needed
        share = trace**2 / (trace**2 + (noise**2 + shared**2) / 5)
        assert np.median([one.trace_share for one in found]) == pytest.approx(share, abs=0.15)


def test_without_noise_it_is_students_margin_around_the_refits_and_the_estimate():
    refits = np.array([[-2.0], [1.0], [3.0], [-2.0]])
    margin = 1.1 * stats.t.ppf(0.95, 3) * refits.std(ddof=1)
    found = interval_of(np.array([-4.0]), refits, 0.9)
    assert (found.low, found.estimate, found.high) == pytest.approx((-4 - margin, -4, margin))
    assert (found.trace_share, found.advice) == (None, "")
    for sign in 1, -1:  # so far from zero, the logarithm is all but linear
        found = interval_of(sign * np.array([1e6 - 4]), sign * (1e6 + refits), 0.9)
        ends = sorted(abs(end) - 1e6 for end in (found.low, found.high))
        assert ends == pytest.approx([-4 - 2 / 3 * margin, margin], rel=1e-3)


def test_rare_events_get_a_finite_interval_that_is_not_negative():
    refits = np.zeros((16, 5))
    refits[:3, 0] = 1e-4, 3e-3, 1e-6
    found = interval_of(np.zeros(5), refits, 0.95)
    assert (found.low, found.estimate) == (0, 0)
    assert 1e-5 < found.high < 3e-3
    never = interval_of(np.zeros(5), 0 * refits, 0.95)
    assert (never.low, never.high, never.trace_share) == (0, 0, None)


@pytest.fixture
def interval(tmp_path, capsys):
    def run(lines, *flags):
        (tmp_path / "results.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        status = main(["interval", str(tmp_path / "results.csv"), *flags])
        out, err = capsys.readouterr()
        return (json.loads(out) if "--json" in flags else out) if status == 0 else err

    return run


def test_a_table_gives_the_same_by_names_or_numbers_and_in_any_order(interval):
    fitted, refits = trial(np.random.default_rng(2), 1, 0.5, 1)
    runs = 20 + np.vstack([fitted, refits])
    names = ["llm-2", *(f"llm-2-refit-{k:03}" for k in range(1, 17))]
    cells = [(k, seed, x, x + 0.01 * seed) for (k, seed), x in np.ndenumerate(runs)]
    by_name = [f"{names[k]},{seed},{a},{b}" for k, seed, a, b in cells]
    by_number = [f"{seed};{a};{k};{b}" for k, seed, a, b in cells]
    np.random.default_rng(3).shuffle(by_number)
    found = interval(["model,seed,old,new", *by_name], "--json")
    again = interval(["run;old;refit;new", *by_number], "--json")
    expected = interval_of(runs[0], runs[1:], 0.95, paired=True)
    for one in found, again:
        old = one["results"]["old"]
        assert (old["low"], old["high"]) == pytest.approx((expected.low, expected.high))
        assert (one["refits"], one["warnings"]) == (16, [])
    [difference] = found["differences"]
    assert difference["estimate"] == pytest.approx(-0.02)
    assert difference["high"] - difference["low"] < 0.1 < old["high"] - old["low"]
    assert "old - new" in interval(["model,seed,old,new", *by_name])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("refit,wait 1,2.0 2,2.5 3,2.2", "no row is of the fitted model"),
        ("refit,seed,wait 0,1,2.0 1,1,2.5 2,1,2.2", "all models ran on one seed"),
        ("0,2.0 1,2.5 2,2.2 3,2.1", "needs a header"),
        ("run,wait 1,2.0 2,2.5 3,2.2", "needs a header"),
        ("refit,wait, 0,2.0, 1,2.5, 2,2.2,", "with only 2 refits"),
        ("model,wait a,2.0 b,2.5 a-refit-001,2.2", "has 'a' and 'b'"),
        ("refit,wait 0,2.0 1,2.5", "several refits, and it has 1"),
        ("refit,seed,wait 0,1,2.0 1,1, 2,1,2.2", "line 3"),
        ("refit,seed,wait 0,1,2.0 1,1,2.5 2,1,2.2 1,1,2.5", "line 5 repeats the model and seed"),
    ],
)
def test_a_doubtful_table_is_named_as_such(interval, table, message):
    assert message in interval(table.split())
