import numpy as np
import pytest
from scipy import integrate, special

import phasestream as ps
from phasestream.gaussian.blur import blur_table

BLURS = [(2.0, 1.1, 0.4, 0.1, 0.7), (3.0, 0.1, 0.1, 3.0, 0.1), (0.1,) * 5]


@pytest.mark.parametrize("blur", BLURS)
def test_the_table_gives_the_blurred_scores_distribution(blur):
    table = blur_table(blur)
    for cell in np.searchsorted(table.scores, np.linspace(-5, 5, 21)):
        u = table.sums[cell : cell + 2].mean()

        def below(z, u=u):
            return special.ndtr((u - z) / np.interp(z, range(-2, 3), blur)) * np.exp(-z * z / 2)

        exact = integrate.quad(
            below, -12, 12, points=[*range(-2, 3), np.clip(u, -11, 11)], limit=200
        )[0]
        found = special.ndtr(table.cubics[cell] @ 0.5 ** np.arange(4))
        assert found == pytest.approx(exact / np.sqrt(2 * np.pi), abs=5e-5)


def test_an_even_blur_of_a_normal_column_scales_its_correlation():
    model = ps.GaussianModel([ps.Column("x", ps.Normal(0, 1), blur=[2] * 5)], ps.Varma([0.8]))
    assert model.correlations([0, 1, 3]).ravel() == pytest.approx(
        [1, 0.8 / 5, 0.8**3 / 5], abs=1e-4
    )


def test_marginals_and_exact_correlations_agree_with_a_long_simulation():
    counts = ps.Categorical([0.3, 0.4, 0.2, 0.1], [0, 1, 2, 9])
    columns = [
        ps.Column("gap", ps.Exponential(2), blur=BLURS[0]),
        ps.Column("size", counts, "inversion", blur=BLURS[1]),
    ]
    model = ps.GaussianModel(columns, ps.Varma([[[0.7, 0], [-0.6, 0.5]]]))
    rows = ps.loads(model.dumps()).sample(4_000_000, seed=1)
    assert np.mean(rows[:, 1] == 0) == pytest.approx(0.3, abs=0.001)
    assert np.mean(rows[:, 0] > 3) == pytest.approx(np.exp(-6), rel=0.05)
    np.testing.assert_allclose(rows.var(axis=0), model.variances, rtol=0.006)
    for lag in range(3):
        found = np.corrcoef(rows[: len(rows) - lag].T, rows[lag:].T)[:2, 2:]
        np.testing.assert_allclose(found, model.correlations(lag)[0], atol=0.002)
    sampler = model.sampler(1)
    head = sampler.take(301)
    assert (np.vstack([head, model.resume(sampler.checkpoint()).take(699)]) == rows[:1000]).all()


@pytest.mark.parametrize(
    ("marginal", "blur", "message"),
    [
        (ps.Exponential(1), [1, 1], "5 numbers"),
        (ps.Exponential(1), [0] * 5, "from 0.1 to 3"),
        (ps.HyperErlang([1], [2], [1]), [1] * 5, "inversion"),
        (ps.Normal(1, 1, "drop"), [1] * 5, "dropped"),
    ],
)
def test_a_blur_that_cannot_work_is_refused(marginal, blur, message):
    with pytest.raises(ps.ModelError, match=message):
        ps.Column("x", marginal, blur=blur)
