"""Days that a clock closes as a whole."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import phasestream as ps

DAY = 86400
SHOP = ps.Clock([100, 20], period="day", per="day", levels=ps.Levels(0, closed=0.2))


def halves(model, days=4000):
    times = np.cumsum(model.sample(int(80 * days), seed=1)[:, 0])
    return np.bincount((times // (DAY / 2)).astype(int))[: 2 * days].reshape(days, 2)


@pytest.mark.parametrize(("variation", "rate"), [(0, 0), (0, 0.05), (0.2, 0.05)])
def test_closed_days_have_their_share_and_rate_and_the_mean_holds(variation, rate):
    levels = ps.Levels(variation, closed=0.2, closed_rate=rate)
    days = halves(replace(SHOP, levels=levels)).sum(axis=1)
    closed = days < 20
    assert closed.mean() == pytest.approx(0.2, abs=0.02)
    assert days.mean() == pytest.approx(60, rel=0.025)
    assert days[closed].mean() / days[~closed].mean() == pytest.approx(rate, abs=0.006)


def test_closed_days_follow_each_other_as_two_correlated_normal_values_do():
    closed = (
        halves(replace(SHOP, levels=ps.Levels(0, correlation=0.8, closed=0.2))).sum(axis=1) == 0
    )
    both = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf([stats.norm.ppf(0.2)] * 2)
    assert closed[1:][closed[:-1]].mean() == pytest.approx(both / 0.2, abs=0.05)


def test_shifts_close_on_the_same_days_also_after_a_checkpoint():
    night = ps.GaussianModel([ps.Column("gap", ps.Gamma(9, 1))])
    model = replace(SHOP, shifts=[ps.Shift([["12:00", "24:00"]], night)])
    closed = halves(model) == 0
    assert closed[:, 0].mean() == pytest.approx(0.2, abs=0.02)
    assert (closed[:, 0] == closed[:, 1]).all()
    sampler = ps.loads(model.dumps()).sampler(1)
    sampler.take(1234)
    assert np.array_equal(
        model.resume(sampler.checkpoint()).take(999), model.sample(2233, seed=1)[1234:]
    )


def test_a_share_of_closed_days_above_nine_tenths_is_refused():
    with pytest.raises(ps.ModelError, match=r"closed must be between 0 and 0\.9, not 1"):
        ps.Levels(0, closed=1)
