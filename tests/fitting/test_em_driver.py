import math

import numpy as np
import pytest

from phasestream_fitting import em, fit


def missing_data_step(share):
    """The genetic linkage example of Dempster, Laird and Rubin (1977): counts 125, 18, 20, 34."""
    hidden = 125 * share / (2 + share)
    score = 125 * math.log(2 + share) + 38 * math.log(1 - share) + 34 * math.log(share)
    return (hidden + 34) / (hidden + 72), score / 197


def test_driver_finds_the_closed_form_and_says_whether_it_converged():
    estimate = em.run_em(missing_data_step, 0.1, rounds=100, tolerance=1e-14)
    assert estimate.parameters == pytest.approx((15 + math.sqrt(53809)) / 394)
    assert estimate.converged
    assert estimate.rounds < 20
    assert not em.run_em(missing_data_step, 0.1, rounds=2, tolerance=1e-14).converged


def test_step_that_breaks_down_leaves_the_parameters_before_it():
    estimate = em.run_em(lambda x: (x + 1, x if x < 3 else math.nan), 0, rounds=9, tolerance=0)
    assert (estimate.parameters, estimate.converged) == (3, False)


def test_race_keeps_the_best_of_each_identity():
    def climb(one, rounds):
        return em.Estimate(one.parameters, one.parameters * rounds)

    found = em.race(
        map(em.Estimate, range(9)), climb, [(1, 3), (2, 2)], lambda e: e.parameters // 3
    )
    assert [(one.parameters, one.score) for one in found] == [(8, 16), (5, 10)]


@pytest.mark.parametrize("kind", ["iid", "map"])
def test_a_fit_says_that_it_converged(kind):
    random = np.random.default_rng(1)
    gaps = random.exponential(np.repeat(random.choice([1, 20], 200), 10))
    result = fit(gaps, kind=kind, shapes=(1, 1))
    assert result.converged
    assert result.model.fit["converged"]
    assert "EM converged" in result.notes[0]
