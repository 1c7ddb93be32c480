import numpy as np
import pytest
from scipy import stats

import phasestream
from phasestream_fitting import FitError, as_trace, fit
from phasestream_fitting.marginals.families import FAMILIES

pytestmark = pytest.mark.filterwarnings("error")


def fitted(values, family, **options):
    result = fit(as_trace(values, allow_negative=True), kind="iid", marginal=family, **options)
    return result.model.columns[0].marginal


@pytest.mark.parametrize(
    ("family", "peer", "shape"),
    [
        ("gamma", stats.gamma, 0.4),
        ("weibull", stats.weibull_min, 0.6),
        ("lognormal", stats.lognorm, 2),
    ],
)
def test_estimates_are_scipys_and_zeros_an_atom(family, peer, shape):
    values = peer.rvs(shape, scale=3e-4, size=5000, random_state=1)
    theirs = peer(*peer.fit(values, floc=0))
    ours = fitted(np.append(values, np.zeros(1250)), family)
    assert ours.cdf(values) == pytest.approx(0.2 + 0.8 * theirs.cdf(values), abs=1e-3)


def test_simple_families_have_their_closed_forms():
    values = np.array([4.0, 1, 2, 1])
    assert fitted(values, "exponential") == phasestream.Exponential(0.5)
    assert fitted(values, "uniform") == phasestream.Uniform(1, 4)
    assert fitted(values, "normal") == phasestream.Normal(2, np.sqrt(1.5))


def test_likelihoods_are_the_papers_or_better(traces):
    gaps = np.loadtxt(traces / "bc-paug89-gaps.txt.gz")
    trace = as_trace(gaps / gaps.mean())
    found = [
        fit(trace, kind="iid", marginal=family).model.fit["log_likelihoods"]["gap"]
        for family in ("exponential", "lognormal", "weibull", "johnson-su")
    ]
    assert found[:3] == pytest.approx([-999_999, -953_799, -990_007], abs=1)
    assert found[3] > -959_863


@pytest.mark.parametrize(
    ("form", "truth"),
    [
        ("SB", stats.johnsonsb(0.6, 1.4, 0, 2.5)),
        ("SU", stats.johnsonsu(-1, 1.2, -3, 2)),
        ("SL", stats.lognorm(0.7, 5, 2)),
        ("SN", stats.norm(-3, 2)),
    ],
)
def test_johnson_form_is_recognised(form, truth):
    marginal = fitted(truth.rvs(50_000, random_state=2), "johnson")
    shares = np.linspace(0.001, 0.999, 99)
    assert marginal.form == form
    assert marginal.cdf(truth.ppf(shares)) == pytest.approx(shares, abs=0.005)


@pytest.mark.parametrize("family", ["johnson-su", "johnson-sb", "johnson-sl", "johnson-sn"])
def test_johnson_gives_no_negative_gap_and_keeps_the_share_of_zeros(family):
    marginal = fitted(np.random.default_rng(3).normal(0.5, 1, 20_000).clip(0), family)
    assert marginal.from_normal(-8) == 0
    assert marginal.cdf(0) == pytest.approx(stats.norm.cdf(-0.5), abs=0.015)


def odd_columns(rows=600):
    random = np.random.default_rng(4)
    return {
        "zeros": np.zeros(rows),
        "constant": np.full(rows, 0.1),
        "nearly constant": 1 + 1e-9 * random.random(rows),
        "one outlier": np.where(np.arange(rows) == 77, 1e4, 1.0),
        "two values": 3.0 * random.integers(0, 2, rows),
        "mostly zeros": np.ceil(random.exponential(9, rows)) * (random.random(rows) < 0.05),
        "heavy tail": np.ceil(random.pareto(0.7, rows)),
        "three rows": np.array([1.0, 0, 5]),
    }


@pytest.mark.parametrize("name", odd_columns())
def test_odd_columns_are_ordinary_data_for_every_family(name):
    values = odd_columns()[name]
    for family in FAMILIES:
        options = {"phases": 2} if family in ("aph", "hyper-erlang", "discrete") else {}
        options |= {"bin_width": 0.5} if (family, name) == ("discrete", "nearly constant") else {}
        model = fit(values, kind="vcapp", marginal=family, order=(1, 0), **options).model
        rows = phasestream.loads(model.dumps()).sample(100, seed=1)
        assert np.isfinite(rows).all()
        assert family == "normal" or rows.min() >= 0
        assert np.ptp(values) or (rows == values[0]).all()
        if family in ("hyper-erlang", "hyper-exponential", "aph", "gamma", "categorical"):
            assert model.means[0] == pytest.approx(values.mean(), rel=1e-6)


def test_marginal_that_misses_the_spread_is_warned_of_and_not_chosen_unasked():
    values = np.random.default_rng(5).normal(100, 1, 5000)
    assert "standard deviation is 50" in fit(values, kind="iid", phases=4).warnings[0]
    assert fit(values, kind="iid").model.variances[0] == pytest.approx(1, rel=0.1)


def test_negative_values_are_refused_with_the_columns_name():
    rows = np.array([[1, 2], [2, -3], [1, 4.0]])
    with pytest.raises(FitError, match="column2: it has negative values, down to -3"):
        fit(rows, kind="iid", marginal="gamma")
    assert fit(rows, kind="iid").model.means[1] == pytest.approx(1)
