import numpy as np
import pytest
from scipy import stats

import phasestream as ps
from phasestream_fitting import FitError, as_trace, fit

GAPS = ps.GaussianModel([ps.Column("gap", ps.Gamma(3, 1))])
WORK = ps.GaussianModel([ps.Column("work", ps.Lognormal(0, 0.5))], ps.Varma([0.7]))
SHARES = [0.5, 0.3, 0.2]
TRUTH = ps.BatchModel(GAPS, WORK, sizes=ps.Categorical(SHARES, [1, 4, 15]))
ROWS = TRUTH.sample(9000, seed=1)
TRACE = as_trace({"gap": ROWS[:, 0], "work": ROWS[:, 1]})


def size_shares(model):
    sizes = np.diff(np.flatnonzero(model.sample(100_000, seed=1)[:, 0]))
    return [np.mean(sizes == size) for size in (1, 4, 15)]


def test_the_default_fit_recovers_batches_and_the_other_columns_own_process():
    result = fit(TRACE)
    model = ps.loads(result.model.dumps())
    assert "share a stamp with the one before: drawn as batches of 4." in result.notes[0]
    assert sum(size_shares(model)) == pytest.approx(
        1, abs=0.002
    )  # the ends of the trace cut a batch
    assert size_shares(model) == pytest.approx(SHARES, abs=0.03)
    assert model.means == pytest.approx(ROWS.mean(axis=0), rel=0.005)
    np.testing.assert_allclose(model.correlations([1, 2]), TRUTH.correlations([1, 2]), atol=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "map", "shapes": [3]},
        {"kind": "arta", "order": (1, 0), "marginal": {"work": "lognormal"}},
        {"kind": "regimes", "states": 1, "marginal": "gamma"},
    ],
    ids=lambda options: options["kind"],
)
def test_batches_wrap_a_kind_that_is_named(options):
    trace = TRACE.of_columns([0]) if options["kind"] == "map" else TRACE
    model = fit(trace, batches=True, **options).model
    assert model.events.kind == options["kind"].replace("arta", "gaussian")
    assert size_shares(model) == pytest.approx(SHARES, abs=0.03)
    if "marginal" in options:
        assert model.columns[1].marginal.family in ("lognormal", "gamma")


def test_a_named_kind_stays_as_it_is_and_says_how_it_read_the_ties():
    result = fit(TRACE, kind="iid", marginal="empirical")
    assert result.model.process == "independent"
    assert "taken as gaps of zero; pass --batches" in result.notes[0]


def test_spreading_undoes_the_rounding_of_poisson_arrivals():
    stamps = np.floor(np.cumsum(np.random.default_rng(1).exponential(0.25, 8000)))
    result = fit(np.diff(stamps), spread=True)
    assert "taken as rounding, and spread within 1" in result.notes[0]
    assert result.model.process == "independent"
    gaps = result.model.sample(2000, seed=1)[:, 0]
    assert stats.kstest(gaps, stats.expon(scale=0.25).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TRACE, {"batches": True, "spread": True}, "give only one"),
        (TRACE.of_columns([1]), {"batches": True}, "--batches needs the times"),
        ([0, 0, 0, 1, 0], {"batches": True}, "at least two gaps above zero"),
        ([0, 0, 0], {"spread": True}, "cannot tell the stamps' resolution"),
        (TRACE, {"spread": "yes"}, "must be True or False"),
    ],
)
def test_readings_that_cannot_apply_are_refused(data, options, message):
    with pytest.raises(FitError, match=message):
        fit(data, kind="iid", **options)
