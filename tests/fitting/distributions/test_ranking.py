import json

import numpy as np
import pytest
from matplotlib import image
from scipy import signal, stats

from phasestream_cli.main import main
from phasestream_fitting import FitError, fit, rank_distributions
from phasestream_fitting.distributions import goodness
from phasestream_fitting.distributions.scipy_form import scipy_parts
from phasestream_fitting.marginals.ranking import RANKED, fitted, ranked_families

SOURCES = {
    "exponential": stats.expon(scale=3),
    "gamma": stats.gamma(4, scale=2),
    "lognormal": stats.lognorm(0.9, scale=5),
    "weibull": stats.weibull_min(3, scale=5),
    "normal": stats.norm(0, 2),
    "uniform": stats.uniform(2, 5),
}


@pytest.fixture
def quick(monkeypatch):
    """Fewer samples in the tests, and of the families that are searched for, only one."""
    monkeypatch.setattr(goodness, "_SAMPLES", 199)
    for name in ("johnson-sl", "johnson-sb", "johnson-su", "hyper-erlang", "discrete"):
        monkeypatch.delitem(RANKED, name)


@pytest.mark.parametrize("family", SOURCES)
def test_the_true_family_ranks_first(family):
    values = SOURCES[family].rvs(1500, random_state=1)
    first = ranked_families(values)[0]
    assert first.family == family
    [part] = scipy_parts(first.marginal)
    likelihood = getattr(stats, part.name).logpdf(values, **part.parameters).sum()
    assert first.bic == pytest.approx(len(part.parameters) * np.log(1500) - 2 * likelihood)


@pytest.mark.parametrize("whole", [False, True])
def test_scipy_gives_the_same_distribution_from_the_parameters_shown(whole):
    values = np.append(stats.gamma(2, scale=4).rvs(150, random_state=2), np.zeros(20))
    ranking = ranked_families(values.round() if whole else values)
    names = {one.family for one in ranking}
    assert names == set(RANKED) - (set() if whole else {"normal", "uniform", "discrete"})
    points = np.linspace(0.5, 30, 12)
    for one in ranking:
        parts = scipy_parts(one.marginal)
        theirs = sum(p.weight * getattr(stats, p.name).cdf(points, **p.parameters) for p in parts)
        assert theirs == pytest.approx(one.marginal.cdf(points), abs=1e-9), one.family


@pytest.mark.parametrize(
    ("family", "theirs"),
    [("gamma", stats.gamma), ("lognormal", stats.lognorm), ("normal", stats.norm)],
)
def test_the_test_agrees_with_scipys(family, theirs):
    values = stats.gamma(5).rvs(60, random_state=4)
    known = {} if family == "normal" else {"loc": 0}
    expected = stats.goodness_of_fit(theirs, values, known_params=known, n_mc_samples=1999, rng=1)
    found = goodness.goodness_of_fit(family, fitted(family, values), values)
    assert found.statistic == pytest.approx(expected.statistic, rel=0.02)
    assert found.p_value == pytest.approx(expected.pvalue, rel=0.2, abs=0.01)


@pytest.mark.parametrize("step", [0, 1])
def test_the_true_family_is_rejected_about_once_in_twenty_even_if_rounded(step, monkeypatch):
    """Tables for a given distribution would reject under 1%, and ignoring the rounding, most."""
    monkeypatch.setattr(goodness, "_SAMPLES", 39)
    random, p_values = np.random.default_rng(5), []
    for _ in range(150):
        values = random.lognormal(1.5, 0.4, 80)
        values = values.round() if step else values
        marginal = fitted("lognormal", values)
        p_values.append(goodness.goodness_of_fit("lognormal", marginal, values).p_value)
    assert 0.01 < np.mean(np.array(p_values) <= 0.05) < 0.12
    assert 0.4 < np.mean(p_values) < 0.65


def test_it_says_when_none_fits_and_when_values_are_correlated(quick):
    random = np.random.default_rng(6)
    scores = signal.lfilter([1], [1, -0.7], random.standard_normal(400))
    ranking = rank_distributions({"service": np.exp(0.1 * scores + 2 * (scores > 0))})
    assert not any(one.fits for one in ranking.families)
    assert "No family fits" in str(ranking)
    assert "are correlated" in str(ranking)


def test_the_command_ranks_plots_and_agrees_with_marginal_best(quick, tmp_path, capsys):
    values = SOURCES["lognormal"].rvs(200, random_state=7)
    table, plot = tmp_path / "jobs.csv", tmp_path / "plot.png"
    rows = np.column_stack([np.arange(200) % 7, values])
    np.savetxt(table, rows, delimiter=",", header="kind,minutes", comments="")
    words = ["distributions", str(table), "--columns", "minutes"]
    assert main([*words, "--json", "--plot", str(plot)]) == 0
    found = json.loads(capsys.readouterr().out)
    first = found["families"][0]
    assert (found["column"], found["correlated"]) == ("minutes", False)
    assert (first["family"], first["fits"]) == ("lognormal", True)
    shape, _, scale = stats.lognorm.fit(values, floc=0)
    assert first["scipy"][0]["parameters"] == pytest.approx({"s": shape, "scale": scale})
    assert image.imread(plot).std() > 0.05
    best = fit(table, columns="minutes", kind="iid", marginal="best").model.columns[0].marginal
    assert (best.family, best.sigma) == ("lognormal", pytest.approx(shape))
    assert main([*words, "--plot", str(tmp_path / "plot.html")]) == 1
    assert "must end in .png" in capsys.readouterr().err


def test_marginal_best_warns_of_a_poor_winner_and_draws_no_negative_gap(quick):
    random = np.random.default_rng(8)
    clusters = random.normal(random.choice([5, 20], 400), 0.5)
    assert "does not fit" in " ".join(fit(clusters, kind="iid", marginal="best").warnings)
    bell = fit(random.normal(3, 1, 3000).clip(1e-3), kind="iid", marginal="best").model
    assert bell.columns[0].marginal.family == "normal"
    assert bell.sample(20_000, seed=1).min() == 0


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"service": [3.0, 1] * 20}, "has 2 distinct values"),
        ({"service": 1e200 * np.array([3, 1, 4, 9, 5, 2])}, "too extreme"),
        ({"gap": [1.0, 2] * 9, "size": [3.0, 5] * 9}, "--column: gap, size"),
    ],
)
def test_what_cannot_be_ranked_is_refused_with_the_cause(data, message):
    with pytest.raises(FitError, match=message):
        rank_distributions(data)
