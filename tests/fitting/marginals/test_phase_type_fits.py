import numpy as np
import pytest
from scipy import stats

from phasestream_fitting import FitError
from phasestream_fitting.marginals.discrete import bin_midpoints, fit_categorical, fit_discrete
from phasestream_fitting.marginals.hyper_erlang import fit_hyper_erlang
from phasestream_fitting.marginals.likelihood import log_likelihood
from phasestream_fitting.marginals.moment_matching import fit_moments


@pytest.fixture(scope="module")
def bellcore(traces):
    gaps = np.loadtxt(traces / "bc-paug89-gaps.txt.gz")
    return gaps / gaps.mean()


def erlang_mixture(weights, shapes, means, rows=100_000):
    random = np.random.default_rng(1)
    branch = random.choice(len(weights), rows, p=weights)
    return random.gamma(np.take(shapes, branch), np.divide(means, shapes)[branch])


@pytest.mark.parametrize(
    ("phases", "best_known"),
    [
        (2, -911549.3),
        (3, -910966.5),
        (4, -865201.2),
        (5, -847551),
        (10, -830077.5),
        (20, -806299.7),
    ],
)
def test_hyper_erlang_reaches_the_best_known_likelihood(bellcore, phases, best_known):
    fitted = fit_hyper_erlang(bellcore, phases)
    assert fitted.log_likelihood > best_known - 2
    assert fitted.distribution.phases == phases


@pytest.mark.parametrize("options", [{"phases": 50}, {"shapes": [40, 1, 2, 7]}])
def test_hyper_erlang_of_fifty_phases_is_recovered(options):
    weights, shapes, means = [0.2, 0.4, 0.1, 0.3], [2, 7, 40, 1], [0.01, 1, 6, 100]
    fitted = fit_hyper_erlang(erlang_mixture(weights, shapes, means), **options).distribution
    assert fitted.shapes.tolist() == shapes
    assert fitted.probabilities == pytest.approx(weights, abs=0.005)
    assert fitted.shapes / fitted.rates == pytest.approx(means, rel=0.02)


def test_phases_are_chosen_when_none_are_given():
    values = erlang_mixture([0.7, 0.3], [3, 1], [1, 20])
    assert fit_hyper_erlang(values).distribution.shapes.tolist() == [3, 1]


def test_zeros_become_an_atom_and_the_likelihood_is_exact():
    values = erlang_mixture([0.9, 0.1], [1, 1], [1, 30], rows=20_000)
    values[::4] = 0
    fitted = fit_hyper_erlang(values, shapes=[1, 1])
    mixture, positives = fitted.distribution, values[values > 0, None]
    densities = stats.expon.pdf(positives, scale=1 / mixture.rates) @ mixture.probabilities
    assert mixture.zero_probability == pytest.approx(0.25)
    assert mixture.mean == pytest.approx(values.mean(), rel=1e-9)
    assert fitted.log_likelihood == pytest.approx(np.log(densities).sum() + 5000 * np.log(0.25))


@pytest.mark.parametrize("values", [[], [0, 0], [1, -1], [1, np.nan], [1, np.inf]])
def test_hyper_erlang_refuses_what_it_cannot_give(values):
    with pytest.raises(FitError, match="finite values of 0 or more"):
        fit_hyper_erlang(values, 2)


@pytest.mark.parametrize(("phases", "moments"), [(1, 1), (2, 3), (3, 5), (6, 5)])
def test_aph_matches_bellcores_moments(bellcore, phases, moments):
    aph = fit_moments(bellcore, phases).distribution
    orders = range(1, moments + 1)
    assert [aph.moment(n) for n in orders] == pytest.approx(
        [np.mean(bellcore**n) for n in orders], rel=2e-3
    )
    assert len(aph.elementary_series) == phases


def test_aph_matches_low_variation_or_says_by_how_much_it_cannot():
    values = np.random.default_rng(2).gamma(3.3, size=50_000)
    values[:500] = 0
    assert np.abs(fit_moments(values, 5).errors[:3]).max() < 1e-3
    erlang = fit_moments(values, 2)
    assert erlang.distribution.mean == pytest.approx(values.mean())
    assert erlang.errors[1] == pytest.approx(1.5 / (1 + 1 / 3.3) - 1, abs=0.01)


def test_phase_type_likelihood_of_many_rows_is_that_of_its_density():
    values = erlang_mixture([0.9, 0.1], [2, 1], [1, 30])
    values[:10] = 0
    aph = fit_moments(values, 3).distribution
    assert log_likelihood(aph, values) == pytest.approx(aph.logpdf(values).sum(), abs=1e-3)


def test_counts_recover_a_mixture_of_negative_binomials():
    random = np.random.default_rng(3)
    short, long = random.geometric(0.5, 60_000), 5 + random.negative_binomial(5, 0.05, 30_000)
    fitted = fit_discrete(np.concatenate([short, long, np.zeros(10_000)]), 6).distribution
    n = np.arange(300)
    truth = 0.1 * (n == 0) + 0.6 * stats.geom.pmf(n, 0.5) + 0.3 * stats.nbinom.pmf(n - 5, 5, 0.05)
    assert np.abs(fitted.cdf(n) - np.cumsum(truth)).max() < 0.003


def test_counts_keep_their_lattice_mean_and_small_variance():
    values = 1000.0 + 8 * np.random.default_rng(4).binomial(40, 0.5, 50_000)
    fitted = fit_discrete(values).distribution
    assert (fitted.offset, fitted.step) == (values.min(), 8)
    assert fitted.mean == pytest.approx(values.mean())
    assert fitted.variance == pytest.approx(values.var(), rel=0.1)


def test_binned_values_are_the_bins_midpoints():
    assert bin_midpoints(np.array([0, 49.9, 50, 1518]), 50).tolist() == [25, 25, 75, 1525]
    assert bin_midpoints(np.array([0.3]), 0.1) == pytest.approx([0.35])


def test_discrete_fits_name_the_option_that_helps():
    values = np.random.default_rng(5).random(20_000)
    for fitter in fit_discrete, fit_categorical:
        with pytest.raises(FitError, match="--bin-width"):
            fitter(values)
