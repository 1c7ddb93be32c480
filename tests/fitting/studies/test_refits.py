import json
from dataclasses import replace

import numpy as np
import pytest

import phasestream as ps
from phasestream.bundled import FOLDER
from phasestream_cli.main import main
from phasestream_fitting import FitError, fit, refit
from phasestream_fitting.studies.refits import Refitter

RANDOM = np.random.default_rng(1)
GAPS = RANDOM.exponential(2, 400)


def mean_spread(models):
    """The relative standard deviation of the mean gap."""
    return np.std(np.log([model.means[0] for model in models]), ddof=1)


def test_refits_vary_as_fits_to_new_traces_would():
    models = refit(fit(GAPS, kind="iid", marginal="exponential").model, 100)
    assert {model.columns[0].marginal.family for model in models} == {"exponential"}
    assert {model.process for model in models} == {"independent"}
    assert mean_spread(models) == pytest.approx(1 / 20, rel=0.2)


def test_refits_of_the_default_fit_have_the_dependence_that_the_trace_could_hide():
    model = replace(fit(GAPS, kind="iid", marginal="empirical").model, fit={})
    lags = np.array([one.correlations([1])[0, 0, 0] for one in refit(model, 10, rows=400)])
    assert 0.2 / 20 < np.median(lags) < 2 / 20  # a lag's standard error is 1/√rows


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "map", "phases": 2},
        {"kind": "chep", "phases": 2, "order": (1, 0)},
        {"kind": "arma", "order": (1, 0)},
        {"kind": "regimes", "states": 2},
        {"kind": "iid", "marginal": {1: ps.Gamma(1.0, 2.0)}},
        {"kind": "iid", "marginal": "empirical", "batches": True},
    ],
    ids=lambda options: "-".join(map(str, options.values()))[:24],
)
def test_a_refit_has_the_kind_and_options_of_the_first_fit(options):
    model = ps.loads(
        fit(
            np.where(GAPS < 0.4, 0, GAPS) if "batches" in options else GAPS, **options
        ).model.dumps()
    )
    [again] = refit(model, 1)
    assert (again.kind, again.fit["options"]) == (model.kind, model.fit["options"])
    assert again.columns[0].marginal.family == model.columns[0].marginal.family
    assert again.means[0] == pytest.approx(model.means[0], rel=0.25)
    assert (again.digest == model.digest) == isinstance(options.get("marginal"), dict)


def test_labels_keep_their_codes_even_if_a_sample_lacks_some():
    kinds = RANDOM.choice(list("abcdefgh"), 120, p=[0.3, 0.3, 0.3, 0.06, 0.01, 0.01, 0.01, 0.01])
    model = fit({"gap": GAPS[:120], "kind": kinds}, gaps="gap", columns="kind").model
    for again in refit(model, 3):
        assert again.columns[1].labels == model.columns[1].labels


def test_classes_keep_their_relations_and_identities_stay_identities():
    random = np.random.default_rng(4)
    steps, users = random.integers(2, size=300), random.integers(12, size=300)
    data = {"gap": GAPS[:300], "step": np.array(["cut", "pack"])[steps], "user": users}
    data["minutes"] = random.uniform(1, 2, 300) + 10 * steps
    model = fit(data, gaps="gap", columns=["step", "minutes"], identity="user", visits="none").model
    [again] = refit(model, 1)
    _, step, minutes, user = again.sample(2000, seed=1).T
    assert again.identities == ("user",)
    assert 10 <= len(set(user)) <= 14
    assert np.mean((minutes > 6) == (step == model.columns[1].labels.index("pack"))) > 0.99


def test_a_released_file_keeps_its_clock_and_the_time_of_the_week():
    model = ps.load(FOLDER / "short-stay-week.json")
    [again] = refit(model, 1, rows=2000)
    assert (again.period, again.start) == (model.period, pytest.approx(model.start, abs=60))
    edges = np.arange(0, 7 * 24 + 1, 6) * 3600.0
    counts = [one.expected_counts(edges) for one in (model, again)]
    assert np.corrcoef(counts)[0, 1] > 0.95
    assert [(c.name, c.unit) for c in again.columns] == [(c.name, c.unit) for c in model.columns]


def hourly(counts):
    return {"time": np.datetime64("2024-01-01T00", "h") + np.arange(len(counts)), "calls": counts}


def test_counts_are_counted_again_over_as_many_days():
    counts = np.random.default_rng(2).poisson(np.tile(np.linspace(2, 12, 24), 5))
    models = refit(fit(hourly(counts), counts="calls").model, 100)
    assert mean_spread(models) == pytest.approx(counts.sum() ** -0.5, rel=0.2)


def test_days_that_differ_make_the_rate_less_sure():
    random = np.random.default_rng(3)
    days = random.lognormal(0, 0.2, 25)
    model = fit(hourly(random.poisson(500 * days.repeat(24))), counts="calls", cycle="day").model
    models = refit(model, 60)
    assert mean_spread(models) == pytest.approx(model.levels.variation / 5, rel=0.35)
    assert np.mean([one.levels.variation for one in models]) == pytest.approx(
        model.levels.variation, rel=0.15
    )


def test_rates_say_what_they_assume_and_take_the_number_of_events():
    model = fit(hourly(np.full(24, 10.5)), rates="calls", per="h", cycle="none").model
    assert "the 252 of its own intervals" in Refitter.of(model, 1).note
    models = refit(model, 100, rows=10_000)
    assert all(one.ends for one in models)
    assert mean_spread(models) == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("gaps", [[1, 2, 5], ["0-2", "2-4", "4-9"]])
def test_a_frequency_table_is_tallied_again(gaps):
    model = fit({"gap": gaps, "count": [250, 100, 50]}, weights="count").model
    error = np.sqrt(model.variances[0] / 400) / model.means[0]
    assert mean_spread(refit(model, 40)) == pytest.approx(error, rel=0.3)


def test_what_is_missing_is_named():
    with pytest.raises(FitError, match=r"how many rows .* --rows"):
        refit(ps.load(FOLDER / "mmpp.json"))
    shares = fit({"gap": [1, 2], "share": [0.7, 0.3]}, weights="share").model
    with pytest.raises(FitError, match="how many values the table counted"):
        refit(shares)


def test_the_command_is_seeded_and_goes_on_after_an_interruption(tmp_path, capsys, monkeypatch):
    fit(GAPS, kind="iid", marginal="gamma").model.save(path := tmp_path / "calls.json")

    def run(folder, *flags):
        return main(["refit", str(path), "-o", str(tmp_path / folder), "-n", "4", *flags])

    def texts(folder):
        return {file.name: file.read_text() for file in (tmp_path / folder).iterdir()}

    whole = Refitter.refit

    def interrupted(self, number):
        if number > 2:
            raise KeyboardInterrupt
        return whole(self, number)

    with monkeypatch.context() as patch:
        patch.setattr(Refitter, "refit", interrupted)
        assert run("cut") == 130
    assert sorted(texts("cut")) == ["calls-refit-001.json", "calls-refit-002.json"]
    assert (run("cut"), run("whole"), run("other", "--seed", "2")) == (0, 0, 0)
    assert "keeping the 2 refits" in capsys.readouterr().err
    assert texts("cut") == texts("whole")
    columns = [json.loads(t)["columns"] for f in ("whole", "other") for t in texts(f).values()]
    assert len({json.dumps(one) for one in columns}) == 8
    assert run("cut", "--seed", "2") == 1
    assert "another model, seed" in capsys.readouterr().err
    assert texts("cut") == texts("whole")
