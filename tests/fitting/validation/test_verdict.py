import numpy as np
import pytest

from phasestream import (
    Categorical,
    Column,
    Exponential,
    Gamma,
    GaussianModel,
    Lognormal,
    MarkovianArrivalProcess,
    Normal,
    Varma,
    fractional,
    load,
)
from phasestream.bundled import FOLDER
from phasestream_fitting import as_trace, fit, read_trace, validate


def gaps(marginal, base=None):
    return GaussianModel([Column("gap", marginal)], base)


def subjects(entry):
    return {miss["subject"] for miss in entry["misses"]}


OWN_SAMPLE = {
    "poisson": lambda: gaps(Exponential(3)),
    "heavy tail": lambda: gaps(Lognormal(0, 2.5), Varma(ar=[0.5])),
    "long memory": lambda: gaps(Lognormal(0, 1), fractional(0.9)),
    "zero gaps": lambda: gaps(Gamma(2, 1, zero_probability=0.3), Varma(ar=[0.8])),
    "negative values": lambda: gaps(Normal(1, 2), Varma(ar=[0.7], ma=[0.3])),
    "map": lambda: MarkovianArrivalProcess.mmpp([[-0.01, 0.01], [0.02, -0.02]], [1, 10]),
}


@pytest.mark.parametrize("name", OWN_SAMPLE)
def test_a_model_passes_on_its_own_sample(name):
    model = OWN_SAMPLE[name]()
    for seed, rows in enumerate((1, 30, 3000)):
        result = validate(model, model.sample(rows, seed=seed))
        assert result.passed, result.verdict
        assert str(result).startswith(("model passes", "model shows no miss"))


def test_independence_misses_a_bursty_trace_but_not_its_distribution(bursty, judged):
    models = {"right": bursty, "iid": GaussianModel(bursty.columns)}
    found = judged(models, bursty.sample(30_000, seed=1))
    right, iid = found["models"]
    assert right["passed"]
    for entry in iid, found["independent"]:
        assert {miss["topic"] for miss in entry["misses"]} == {
            "queues",
            "pattern",
            "counts",
            "correlation",
            "burstiness",
        }
        assert entry["queue_distance"] > 5 * right["queue_distance"]
    assert iid["verdict"] == (
        "iid misses the trace's queues, patterns of successive rows, arrival counts, correlation "
        "and burstiness."
    )
    assert "the correlation of gap with size" in subjects(iid)


def test_invented_correlation_is_named_and_independence_is_recommended():
    trace = np.random.default_rng(1).exponential(size=20_000)
    text = validate(gaps(Exponential(1), Varma(ar=[0.9])), trace).verdict
    assert "The autocorrelation of gap: at lag 1 it is 0.88, against" in text
    assert "Independent draws come closer" in text
    assert "Independent draws pass" in text


@pytest.mark.parametrize(
    ("marginal", "named", "spared"),
    [
        (Exponential(1 / 1.08), "the mean of gap", "the autocorrelation of gap"),
        (Gamma(2, 0.5), "the standard deviation of gap", "the mean of gap"),
        (Lognormal(-np.log(2) / 2, np.log(2) ** 0.5), "the tail of gap", "the mean of gap"),
        (Normal(1, 1), "the sign of gap", "the standard deviation of gap"),
        (Normal(1, 1), "the distribution of gap", "the burstiness of gap"),
    ],
)
def test_a_wrong_marginal_is_named_for_what_is_wrong(judged, marginal, named, spared):
    trace = np.random.default_rng(2).exponential(size=10_000)
    found = subjects(judged(gaps(marginal), trace)["models"][0])
    assert named in found
    assert spared not in found


def test_a_proven_but_slight_difference_is_no_miss():
    trace = np.random.default_rng(3).exponential(size=100_000)  # its mean is known to 0.3%
    assert validate(gaps(Exponential(1.015 / trace.mean())), trace).passed


def test_a_large_difference_that_few_rows_cannot_prove_is_only_a_doubt():
    result = validate(gaps(Exponential(0.8)), np.random.default_rng(4).exponential(size=20))
    assert result.passed
    assert "within chance for a trace of this length" in result.verdict
    assert "Warning: only 20 rows" in str(result)


def test_a_wrong_constant_is_missed_and_the_right_one_passes(judged):
    trace = np.diff(np.arange(501) * 0.1)  # 0.1, but for rounding
    models = {str(value): gaps(Categorical([1], [value])) for value in (0.1, 0.11)}
    right, wrong = judged(models, trace)["models"]
    assert right["passed"]
    assert "the distribution of gap" in subjects(wrong)


def test_labels_that_stay_longer_than_the_model_lets_them_are_named(judged):
    visits = np.repeat(np.random.default_rng(5).choice(list("abc"), 500), 4)
    trace = as_trace({"gap": np.ones(2000), "place": visits}, gaps="gap", columns=["place"])
    assert "the repeats of place" in subjects(
        judged(fit(trace, kind="iid").model, trace)["models"][0]
    )


def test_the_papers_recipe_is_told_that_it_misses_bellcores_long_bursts(traces, judged):
    trace = read_trace(traces / "bc-paug89-gaps.txt.gz")
    model = fit(trace, kind="arta", marginal="empirical", order=(20, 0)).model
    found = judged(model, trace)
    # Both distances, and the loss, were computed by an independent program.
    assert found["independent"]["queue_distance"] == pytest.approx(0.371, abs=0.004)
    assert found["models"][0]["queue_distance"] == pytest.approx(0.105, abs=0.01)
    assert found["trace"]["losses"][4] == pytest.approx(0.024, abs=0.0005)
    topics = {miss["topic"] for miss in found["models"][0]["misses"]}
    assert topics >= {"queues", "pattern", "burstiness"}


def test_a_gaussian_fit_is_told_that_it_misses_bellcores_patterns(traces, judged):
    (entry,) = judged(load(FOLDER / "bellcore.json"), traces / "BC-pAug89-small.TL")["models"]
    assert "patterns of successive rows" in entry["verdict"]
    # Computed by an independent program, with a classifier from scikit-learn.
    assert entry["pattern_distance"] == pytest.approx(0.92, abs=0.03)
    assert entry["count_distance"] == pytest.approx(0.014, abs=0.004)
    assert entry["chance_pattern_distance"] < 0.1
