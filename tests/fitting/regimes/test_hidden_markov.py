import numpy as np
import pytest

from phasestream_fitting.regimes.bins import Binned
from phasestream_fitting.regimes.hidden_markov import Observations, Parameters

RANDOM = np.random.default_rng(2)
SEEN = Observations.of([Binned.of(RANDOM.integers(0, n, 3000).astype(float)) for n in (5, 3)])
STRETCHES = np.array([[0, 700], [700, 701], [900, 3000]])


def random_model(states, shape):
    steps, emitted = RANDOM.gamma(shape, 1, (states, states)), RANDOM.gamma(shape, 1, (8, states))
    return SEEN.normalized(Parameters(steps.astype("f4"), emitted.astype("f4")), 0.02)


def textbook(model):
    """Rabiner's scaled recursions in float64, with no state skipped."""
    a, b = (part.astype(float) for part in model)
    steps, emitted, likelihood, posteriors = np.zeros_like(a), np.zeros_like(b), 0, []
    for first, end in STRETCHES:
        codes = SEEN.codes[first:end]
        fits = b[codes].prod(axis=1)
        alpha, beta, scales = np.empty_like(fits), np.ones_like(fits), np.empty(len(fits))
        for t, fit in enumerate(fits):
            alpha[t] = fit * (alpha[t - 1] @ a if t else 1 / len(a))
            scales[t] = alpha[t].sum()
            alpha[t] /= scales[t]
        for t in range(len(fits) - 1, 0, -1):
            beta[t - 1] = a @ (fits[t] * beta[t]) / scales[t]
            steps += np.outer(alpha[t - 1], fits[t] * beta[t]) * a / scales[t]
        np.add.at(emitted, codes, (alpha * beta)[:, None])
        likelihood += np.log(scales).sum()
        posteriors.append(alpha * beta)
    return steps, emitted, likelihood / 2801, np.vstack(posteriors)


@pytest.mark.parametrize(("states", "shape"), [(1, 1), (3, 1), (13, 0.4), (40, 0.3)])
def test_the_e_step_is_the_textbooks(states, shape):
    model = random_model(states, shape)
    steps, emitted, likelihood, _ = textbook(model)
    counts, score = SEEN.expected_counts(model, STRETCHES)
    assert score == pytest.approx(likelihood, abs=2e-3)
    assert SEEN.score(model, STRETCHES) == pytest.approx(score, abs=1e-6)
    for found, wanted in zip(counts, (steps, emitted), strict=True):
        assert np.abs(found - wanted).sum() < 0.015 * wanted.sum()


def test_drawn_states_follow_the_posterior():
    model = random_model(4, 0.5)
    steps, _, _, posterior = textbook(model)
    path = SEEN.drawn_states(model, STRETCHES)
    found = np.bincount(4 * path[:-1] + path[1:], minlength=16).reshape(4, 4)
    assert (np.abs(found - steps) < 4 * np.sqrt(steps) + 3).all()
    chances = posterior[np.arange(len(path)), path]
    assert chances.mean() == pytest.approx((posterior**2).sum(axis=1).mean(), abs=0.02)


def test_a_frequent_value_has_its_own_bin_and_the_tail_has_fine_ones():
    values = np.where(RANDOM.random(20_000) < 0.1, 1.5, RANDOM.pareto(1.5, 20_000))
    binned = Binned.of(values)
    assert set(values[binned.codes == binned.codes[values == 1.5][0]]) == {1.5}
    assert (np.diff(binned.codes[np.argsort(values)].astype(int)) >= 0).all()
    assert np.array_equal(binned.shares, np.bincount(binned.codes) / 20_000)
    assert binned.shares[-1] < 0.001
