import dataclasses

import numpy as np
import pytest

from phasestream import Categorical, Column, Exponential, GaussianModel, ModelError, Varma
from phasestream_fitting import TraceError, as_trace, fit, validate


def located(labels, probabilities):
    place = Column("place", Categorical(probabilities, labels=labels))
    base = Varma(ar=[np.diag([0.0, 0.8])], covariance=np.eye(2))
    return GaussianModel([Column("gap", Exponential(1)), place], base)


def test_labels_match_by_text_in_any_order(judged):
    model = located(["z", "a", "m"], [0.7, 0.2, 0.1])
    mirrored = located(["m", "a", "z"], [0.1, 0.2, 0.7])
    swapped = located(["a", "z", "m"], [0.7, 0.2, 0.1])
    gaps, codes = model.sample(3000, seed=1).T
    table = {"gap": gaps, "place": np.array(["z", "a", "m"])[codes.astype(int)]}
    found = judged({"model": model, "mirrored": mirrored, "swapped": swapped}, table)
    assert [entry["passed"] for entry in found["models"]] == [True, True, False]
    expected = np.log([0.7, 0.2, 0.1])[codes.astype(int)].sum()
    for entry in found["models"][:2]:
        assert entry["columns"][1]["likelihood"]["log_likelihood"] == pytest.approx(expected)
    assert found["work"] is None


def test_a_label_that_the_model_lacks_is_a_miss_and_no_error(judged):
    table = {"gap": np.random.default_rng(1).exponential(size=900), "place": list("abc") * 300}
    entry = judged(located(["b", "a"], [0.5, 0.5]), table)["models"][0]
    assert '"c" makes up 0%, against 33.3% in the trace' in [m["detail"] for m in entry["misses"]]
    assert entry["columns"][1]["likelihood"]["impossible_rows"] == 300


def test_numbers_are_indices_in_an_array_but_labels_in_a_text_file(tmp_path):
    model = located(["2", "0", "1"], [0.7, 0.2, 0.1])
    rows = model.sample(1000, seed=1)
    assert validate(model, rows).passed
    path = tmp_path / "rows.csv"
    path.write_text("gap,place\n" + "".join(f"{g},{'201'[int(c)]}\n" for g, c in rows))
    assert validate(model, path).passed


def test_named_columns_may_come_in_another_order(judged):
    columns = [Column(name, Exponential(rate)) for name, rate in (("gap", 1), ("a", 5), ("b", 9))]
    model = GaussianModel(columns)
    gap, a, b = model.sample(1000, seed=1).T
    assert validate(model, {"gap": gap, "B": b, "a": a}).passed


def test_the_fits_options_are_used_again_but_not_on_the_models_own_rows(bursty, judged, tmp_path):
    gaps, sizes = bursty.sample(2000, seed=1).T
    raw = np.column_stack([sizes, 1000 * gaps])
    np.savetxt(tmp_path / "raw.txt", raw)
    for source in raw, tmp_path / "raw.txt":
        model = fit(as_trace(source, gaps=2, columns=[1], time_unit="ms"), kind="iid").model
        np.save(tmp_path / "own.npy", model.sample(500, seed=1))
        assert judged(model, source)["trace"]["columns"][0]["mean"] == pytest.approx(gaps.mean())
        assert validate(model, model.sample(500, seed=1)).passed
        assert validate(model, tmp_path / "own.npy").passed
    seconds = judged(model, source, time_unit="s")["trace"]["columns"][0]["mean"]
    assert seconds == pytest.approx(1000 * gaps.mean())


def test_stamps_that_step_back_are_not_quietly_taken_as_gaps(bursty, tmp_path):
    model = GaussianModel(bursty.columns[:1], fit={"trace": {"options": {"time": 1}}})
    stamps = np.arange(200.0)
    stamps[50] = 3
    np.savetxt(tmp_path / "stamps.txt", stamps)
    with pytest.raises(TraceError, match="--sort"):
        validate(model, tmp_path / "stamps.txt")


def test_groups_are_compared_with_runs_of_the_same_groups(bursty, judged):
    groups = [bursty.sample(20 + user % 30, seed=1, stream=user) for user in range(100)]
    trace = dataclasses.replace(
        as_trace(np.concatenate(groups)), group_lengths=tuple(map(len, groups))
    )
    found = judged(bursty, trace)
    assert found["models"][0]["passed"]
    assert not found["independent"]["passed"]
    assert max(found["lags"]) < 49


def test_without_gaps_there_are_no_queues(bursty, judged):
    trace = dataclasses.replace(as_trace(bursty.sample(500, seed=1)), has_gaps=False)
    found = judged(bursty, trace)
    assert (found["queues"], found["models"][0]["queue_distance"]) == ([], None)
    assert "No queues were run, because the trace has no gaps." in str(validate(bursty, trace))


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        ([1.0, 0.5, 2.0], "model has the columns gap and size, but .* with the column gap;"),
        ({"gap": [1.0, 0.5, 2.0], "tokens": [3, 1, 8]}, "with the columns gap and tokens;"),
        ({"gap": [1.0, 0.5, 2.0], "size": list("SLS")}, "size holds numbers in model, but labels"),
    ],
)
def test_other_columns_are_refused_with_both_lists(bursty, trace, message):
    with pytest.raises(TraceError, match=message):
        validate(bursty, trace)


def test_models_with_different_columns_are_refused(bursty):
    with pytest.raises(TraceError, match="validate it apart from two"):
        validate(
            {"two": bursty, "one": GaussianModel(bursty.columns[:1])}, bursty.sample(9, seed=1)
        )


@pytest.mark.parametrize("models", [{}, "model.json", {"name": "model.json"}, None])
def test_what_is_no_model_is_refused(models):
    with pytest.raises(ModelError, match="pass one model"):
        validate(models, [1.0, 0.5])
