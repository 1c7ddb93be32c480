"""Models are recovered from their own samples, and the papers' from the papers' trace."""

import numpy as np
import pytest
from scipy import signal, special, stats

import phasestream as ps
from phasestream_fitting import as_trace, fit, read_trace
from phasestream_fitting.measures.correlations import trace_correlations

pytestmark = pytest.mark.filterwarnings("error")

BURSTY = ps.HyperErlang([0.8, 0.2], [2, 1], [4, 0.2])
APH = ps.PhaseType([0.2, 0.8], [[-0.2, 0.2], [0, -3]])
LEADING = ps.Varma(ar=[[[0.6, 0], [0.5, 0.2]]], covariance=[[1, -0.3], [-0.3, 1]])
MIXED = ps.Varma(
    ar=[[[0.9, 0], [0.3, 0.4]], [[-0.3, 0.1], [0, 0.3]]],
    ma=[[[-0.3, 0.2], [0.4, 0.1]]],
    covariance=[[1, 0.4], [0.4, 1]],
)


def model(base, *marginals):
    return ps.GaussianModel([ps.Column(f"c{i}", m) for i, m in enumerate(marginals)], base)


def rms(fitted, trace, lags):
    errors = fitted.correlations(range(lags + 1)) - trace_correlations(trace, lags)
    return np.sqrt(np.mean(errors[1:] ** 2))


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (model(ps.Varma([0.9], [-0.4]), BURSTY), {"kind": "chep", "phases": 3}),
        (model(ps.Varma([0.5, 0.3]), APH), {"kind": "capp", "phases": 2}),
        (
            model(ps.Varma([], [0.6, 0.3]), ps.Exponential(2)),
            {"kind": "arta", "marginal": "exponential"},
        ),
        (
            model(ps.Varma([-0.7]), ps.Johnson("SB", 0.6, 1.4, 0, 2.5)),
            {"kind": "arta", "marginal": "johnson"},
        ),
        (model(ps.Varma([1.2, -0.5], [0.4]), ps.Normal(50, 2)), {"kind": "arma"}),
        (model(LEADING, BURSTY, BURSTY), {"kind": "vcapp", "phases": 3}),
        (
            model(MIXED, ps.Gamma(2, 1), ps.Weibull(2, 3)),
            {"kind": "varta", "marginal": {1: "gamma", 2: "weibull"}},
        ),
        (model(LEADING, ps.Normal(20, 1), ps.Normal(-3, 5)), {"kind": "arma"}),
    ],
    ids=lambda value: getattr(value, "process", ""),
)
def test_known_model_is_recovered(truth, options):
    rows = truth.sample(300_000, seed=1)
    found = fit(rows, order=truth.base.order, lags=12, **options).model
    assert found.process == truth.process
    assert found.means == pytest.approx(truth.means, rel=0.04)
    assert found.variances == pytest.approx(truth.variances, rel=0.08)
    assert found.correlations(range(13)) == pytest.approx(truth.correlations(range(13)), abs=0.012)
    assert found.base.correlations(range(13)) == pytest.approx(
        truth.base.correlations(range(13)), abs=0.04
    )


def test_column_that_leads_in_data_from_elsewhere_leads_in_the_samples():
    noise = np.random.default_rng(1).normal(size=(50_000, 2))
    noise[2:, 1] = 0.8 * noise[:-2, 0] + 0.6 * noise[2:, 1]
    found = fit(np.exp(noise / 2), kind="varta", marginal="lognormal", order=(2, 0)).model
    first, second = np.log(found.sample(50_000, seed=1)).T
    assert np.corrcoef(first[:-2], second[2:])[0, 1] == pytest.approx(0.8, abs=0.02)
    assert np.corrcoef(second[:-2], first[2:])[0, 1] == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(
    ("ar", "ma"), [([], []), ([0.7], []), ([], [0.6]), ([0.9], [-0.5]), ([1.2, -0.5], [])]
)
def test_order_search_finds_the_order_and_the_coefficients(ar, ma):
    noise = np.random.default_rng(2).normal(size=200_000)
    values = 100 + signal.lfilter([1, *ma], [1, *-np.array(ar)], noise)
    base = fit(values, kind="arma", lags=30).model.base
    assert base.ar.ravel() == pytest.approx(ar, abs=0.02)
    assert base.ma.ravel() == pytest.approx(ma, abs=0.02)


def test_order_search_falls_back_on_a_long_autoregression():
    noise = np.random.default_rng(3).normal(size=50_000)
    trace = as_trace(100 + signal.lfilter([1], np.r_[1, np.zeros(17), -0.5], noise))
    assert rms(fit(trace, kind="arma", lags=20).model, trace, 20) < 0.006


def test_each_objective_wins_by_its_own_measure():
    noise = np.random.default_rng(4).normal(size=(2, 200_000))
    values = signal.lfilter([1], [1, -0.5], noise[0]) + 0.1 * signal.lfilter(
        [1], [1, -0.98], noise[1]
    )
    trace = as_trace(100 + values)
    wanted = trace_correlations(trace, 20)[1:].ravel()
    absolute, relative = (
        fit(trace, kind="arma", order=(1, 0), lags=20, objective=objective).model.base.ar.item()
        for objective in ("absolute", "relative")
    )
    roots = np.linspace(0, 1, 2001)
    errors = roots[:, None] ** np.arange(1, 21) - wanted
    assert absolute == pytest.approx(roots[np.sum(errors**2, axis=1).argmin()], abs=0.002)
    assert relative == pytest.approx(
        roots[np.sum((errors / wanted) ** 2, axis=1).argmin()], abs=0.002
    )


def test_range_is_widened_by_inversion_or_the_clipping_is_told():
    scores = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(5).normal(size=50_000))
    trace = as_trace(stats.gamma.ppf(special.ndtr(scores), 0.7))
    widened = fit(trace, kind="chep", phases=2, order=(3, 0))
    assert widened.model.columns[0].coupling == "inversion"
    assert any("coupled by inversion, because the trace" in note for note in widened.notes)
    assert rms(widened.model, trace, 3) < 1e-6
    clipped = fit(trace, kind="chep", phases=2, order=(3, 0), coupling="series")
    low, high = clipped.model.correlation_range(0, 0)
    assert (
        f"clipped to {low:.3f} to {high:.3f}, which the trace exceeds at 3" in clipped.warnings[0]
    )
    assert clipped.model.correlations([1]).item() == pytest.approx(high, abs=0.02)


@pytest.mark.parametrize(
    ("policy", "zeros", "negatives"), [("keep", 0, 0.159), ("drop", 0, 0), ("zero", 0.159, 0)]
)
def test_plain_arma_follows_its_policy_and_gives_the_negative_share(policy, zeros, negatives):
    gaps = np.random.default_rng(6).exponential(size=100_000)
    result = fit(gaps, kind="arma", order=(1, 0), negative=policy)
    rows = result.model.sample(50_000, seed=1)
    assert (np.mean(rows == 0), np.mean(rows < 0)) == pytest.approx((zeros, negatives), abs=0.01)
    assert f"{100 * stats.norm.cdf(-gaps.mean() / gaps.std()):.3g}% of" in result.warnings[0]


def test_fractional_base_has_hoskings_correlations_over_the_stated_lags():
    noise = np.random.default_rng(7).normal(size=(20_000, 2)) @ [[1, 0.6], [0, 0.8]]
    result = fit(100 + noise, kind="arma", hurst=0.8, lags=5000)
    lags = np.arange(1, 5001)
    exact = np.cumprod((lags - 1 + 0.3) / (lags - 0.3))
    assert result.model.correlations(lags)[:, 1, 1] == pytest.approx(exact, rel=2e-3)
    assert result.model.correlations([0])[0, 0, 1] == pytest.approx(0.6, abs=0.02)
    assert any("lags 1 to 5,000" in note for note in result.notes)


@pytest.mark.parametrize("options", [{"order": (3, 0)}, {"order": (1, 1)}, {"lags": 3}])
def test_constant_and_repeated_columns_do_not_disturb_the_others(options):
    values = 100 + signal.lfilter([1], [1, -0.6], np.random.default_rng(8).normal(size=20_000))
    found = fit(np.column_stack([values, np.full(20_000, 7), values]), kind="arma", **options).model
    expected = np.array([[1, 0, 1], [0, 0, 0], [1, 0, 1]])
    assert found.correlations([1])[0] == pytest.approx(0.6 * expected, abs=0.02)
    assert found.correlations([0])[0, 0, 2] > 0.999


@pytest.fixture(scope="module")
def gaps(traces):
    return read_trace(traces / "bc-paug89-gaps.txt.gz")


@pytest.fixture(scope="module")
def packets(traces):
    return read_trace(traces / "BC-pAug89-small.TL", time=1, columns=[2])


@pytest.mark.parametrize(
    ("trace", "options", "process", "error"),
    [
        (
            "gaps",
            {"kind": "chep", "phases": 20, "order": (10, 7), "lags": 100},
            "CHEP(20,10,7)",
            0.002,
        ),
        ("gaps", {"kind": "capp", "phases": 6, "order": (5, 2), "lags": 60}, "CAPP(6,5,2)", 0.003),
        ("gaps", {"kind": "chep", "phases": 5, "order": (100, 0)}, "CHEP(5,100,0)", 0.001),
        ("packets", {"kind": "vcapp", "phases": 35, "order": (20, 0)}, "VCAPP(35,35,20,0)", 0.002),
        ("packets", {"kind": "vcapp", "phases": 15, "order": (2, 1)}, "VCAPP(15,15,2,1)", 0.012),
        (
            "packets",
            {"kind": "vcapp", "phases": 15, "order": (5, 0), "bin_width": {2: 50}},
            "VCAPP(15,15,5,0)",
            0.003,
        ),
    ],
)
def test_papers_models_follow_bellcore_and_their_samples_follow_them(
    request, trace, options, process, error
):
    trace = request.getfixturevalue(trace)
    found = fit(trace, **options).model
    lags = found.fit["lags"]
    assert found.process == process
    assert rms(found, trace, lags) < error
    rows = found.sample(1_000_000, seed=1)
    assert rows.mean(axis=0) == pytest.approx(trace.values.mean(axis=0), rel=0.03)
    assert rms(found, as_trace(rows), lags) < 0.005


def test_invalid_target_is_repaired_and_the_amount_told(traces):
    trace = read_trace(traces / "NASA-iPSC-1993-3.1-cln.swf.gz", time=2, columns=[4, 5])
    result = fit(trace, kind="vcapp", phases=10, order=(20, 0))
    assert any(f"changed by up to {result.model.fit['repair']:.2g}" in w for w in result.warnings)
    assert rms(result.model, trace, 20) < 0.02
