import numpy as np
import pytest

from phasestream_fitting import fit


def test_each_class_of_a_short_trace_has_a_tail_and_keeps_its_mean():
    random = np.random.default_rng(1)
    kinds = np.array(["a", "b"])[random.integers(2, size=120)]
    service = random.lognormal(2 + 2 * (kinds == "b"), 0.8)
    data = {"gap": random.exponential(size=120), "kind": kinds, "service": service}
    model = fit(data, gaps="gap", columns=["kind", "service"]).model
    rows = model.sample(100_000, seed=1)
    for code, label in enumerate(model.columns[1].labels):
        drawn, seen = rows[rows[:, 1] == code, 2], service[kinds == label]
        assert 0.005 < np.mean(drawn > seen.max()) < 0.04
        assert drawn.mean() == pytest.approx(seen.mean(), rel=0.03)
