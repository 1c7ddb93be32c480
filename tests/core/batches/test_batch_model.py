import numpy as np
import pytest
from scipy import stats

import phasestream as ps
from phasestream import inspection

POISSON = ps.MarkovianArrivalProcess([[-2.0]], [[2.0]])
SIZES = ps.Categorical([0.7, 0.2, 0.1], values=[1, 2, 9])  # mean 2
WORK = ps.GaussianModel([ps.Column("work", ps.Normal(5, 1))], ps.Varma([0.8]))
MODEL = ps.BatchModel(POISSON, WORK, sizes=SIZES)
# A large batch comes after a long gap, and two small ones follow it.
CYCLE = ps.BatchModel(
    ps.RegimeModel.of_states(
        np.roll(np.eye(3), 1, 1),
        {
            "gap": [ps.Categorical([1], values=[x]) for x in (7, 1, 2)],
            "n": [ps.Categorical([1], values=[x]) for x in (6, 1, 1)],
        },
    )
)


def test_batches_have_their_sizes_and_rows_the_closed_form_moments():
    rows = MODEL.sample(400_000, seed=1)
    sizes = np.diff(np.flatnonzero(rows[:, 0]))
    assert np.bincount(sizes)[[1, 2, 9]] / len(sizes) == pytest.approx([0.7, 0.2, 0.1], abs=0.004)
    assert stats.kstest(rows[rows[:, 0] > 0, 0], stats.expon(scale=0.5).cdf).pvalue > 0.001
    assert MODEL.means == pytest.approx([0.25, 5])
    assert MODEL.variances == pytest.approx([0.25 - 0.25**2, 1])
    gap = MODEL.columns[0].marginal
    assert gap.cdf([0, 1]) == pytest.approx([0.5, 1 - np.exp(-2) / 2], abs=1e-4)
    lag_one = (0.5 * 0.7 * 0.25 - 0.25**2) / MODEL.variances[0]
    np.testing.assert_allclose(MODEL.correlations(1)[0], [[lag_one, 0], [0, 0.8]], atol=0.004)


def test_a_stream_begins_at_any_row_of_any_batch_with_equal_chance():
    cycle = [7, 0, 0, 0, 0, 0, 1, 2]
    places = {tuple(np.roll(cycle, -i)): i for i in range(8)}
    starts = [places[tuple(CYCLE.sample(8, seed=1, stream=i)[:, 0])] for i in range(2000)]
    assert stats.chisquare(np.bincount(starts, minlength=8)).pvalue > 0.001


@pytest.mark.parametrize("model", [MODEL, CYCLE], ids=["sizes", "events"])
def test_stream_is_the_same_in_any_batch_sizes_and_after_a_checkpoint(model):
    sampler, parts, again = model.sampler(4), [], ps.loads(model.dumps())
    for size in 0, 1, 1, 2, 3, 700, 5, 1, 1, 3000:
        parts.append(sampler.take(size))
        sampler = again.resume(sampler.checkpoint())
    whole = model.sampler(4)
    assert np.array_equal(np.vstack(parts), whole.take(3714))
    assert sampler.checkpoint() == whole.checkpoint()


def test_inspect_shows_the_inner_models():
    assert inspection.summary(MODEL)["events"]["d1"] == [[2.0]]
    assert "The batches: MAP(1)" in inspection.lines(MODEL)


@pytest.mark.parametrize(
    ("events", "rows", "sizes", "message"),
    [
        (POISSON, None, None, "two columns"),
        (POISSON, None, ps.Exponential(1), "whole number from 1"),
        (POISSON, None, ps.Categorical([0.5, 0.5]), "but can be 0"),
        (WORK, None, SIZES, "never negative"),
        (POISSON, POISSON, SIZES, "two columns are named gap"),
        (ps.Clock([1, 2], period=10), None, SIZES, "put the clock outside"),
    ],
)
def test_parts_that_make_no_batches_are_refused(events, rows, sizes, message):
    with pytest.raises(ps.ModelError, match=message):
        ps.BatchModel(events, rows, sizes=sizes)
