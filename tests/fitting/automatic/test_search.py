"""The search over plans, and what a fit says of its model."""

import re
import shlex
from dataclasses import dataclass

import numpy as np
import pytest

import phasestream as ps
from phasestream.naming import in_words
from phasestream_fitting import FitResult, as_trace, fit, read_trace, validate
from phasestream_fitting.automatic import search
from phasestream_fitting.fitter import fit_again
from phasestream_fitting.measures.changes import change_line
from phasestream_fitting.options import FitOptions
from phasestream_fitting.plans import Kind

POISSON = ps.GaussianModel([ps.Column("gap", ps.Exponential(1))])
BURSTS = ps.MarkovianArrivalProcess.mmpp([[-0.05, 0.05], [0.01, -0.01]], [5, 0.2])


@pytest.mark.parametrize(("offered", "wins"), [(BURSTS, True), (POISSON, False)])
def test_a_new_kind_needs_only_a_proposer_and_wins_only_on_merit(monkeypatch, offered, wins):
    @dataclass(frozen=True)
    class Offered(Kind):
        name = "offered"

        def fit(self, part):
            return FitResult(offered)

    monkeypatch.setattr(search, "_RICH", (lambda ranked, whole: [ranked[0].of_kind(Offered())],))
    notes = fit(BURSTS.sample(20_000, seed=1)).model.fit
    assert "offered" in notes["candidates"]
    assert (notes["chosen"] == "offered") == wins


def test_a_recorded_plan_gives_the_same_model_without_a_search_and_an_odd_one_is_ignored():
    trace = as_trace(BURSTS.sample(1500, seed=1))
    model = ps.loads(fit(trace).model.dumps())
    again = fit_again(trace, FitOptions(), model.fit["plan"]).model
    assert (again.digest, "candidates" in again.fit) == (model.digest, False)
    odd = {"layers": {"Regimes": {"block": [1]}}, "period": None}
    assert "candidates" in fit_again(trace.part([(0, 50)]), FitOptions(), odd).model.fit


def test_the_verdict_says_what_it_was_judged_on():
    rows = POISSON.sample(3000, seed=1)
    result = fit(rows)
    assert any(note.startswith("The model passes") for note in result.notes)
    assert "3,000 rows that were fitted, by queues that the fit aimed at" in " ".join(result.notes)
    other = " ".join(str(validate(result.model, POISSON.sample(2000, seed=2))).split())
    assert "Judged on the trace's 2,000 rows" in other


def test_a_model_whose_runs_differ_widely_does_not_pass():
    slow = ps.GaussianModel(POISSON.columns, ps.Varma([0.995]))
    for model, rows in (slow, 1000), (POISSON, 40):
        verdict = str(validate(model, model.sample(rows, seed=1)))
        assert verdict.startswith("model shows no miss, but the trace is too short to tell")


@pytest.mark.parametrize("stamps", ["dates", "milliseconds"])
def test_a_change_is_placed_and_its_where_selects_one_part(tmp_path, stamps):
    gaps = np.random.default_rng(1).exponential(np.repeat([3600.0, 9000], [3000, 800]))
    times, options = (1000 * np.cumsum(gaps)).astype(np.int64), {"time": "at", "time_unit": "ms"}
    if stamps == "dates":
        times, options = (np.datetime64("2024-01-01T00:00:00.000") + times), {}
    (path := tmp_path / "trace.csv").write_text("\n".join(["at", *map(str, times)]))
    line = change_line(read_trace(path, **options), None)
    wheres = [shlex.split(one)[0] for one in re.findall(r"--where ('.*?')", line)]
    parts = [len(read_trace(path, where=[one], **options).values) for one in wheres]
    assert parts == pytest.approx([3000, 800], abs=40)


def test_a_column_that_changes_is_named_and_steady_rows_show_no_change():
    rows = np.random.default_rng(1).exponential(1, (4000, 2))
    memory = ps.GaussianModel(POISSON.columns, ps.Varma([0.9]))
    assert not any(change_line(as_trace(memory.sample(2000, seed=i)), None) for i in range(50))
    rows[1000:, 1] *= 2
    line = change_line(as_trace({"gap": rows[:, 0], "size": rows[:, 1]}), None)
    row = re.match(r"The trace changes near row ([\d,]+): the mean of size goes", line)[1]
    assert int(row.replace(",", "")) == pytest.approx(1000, abs=40)


def test_the_charging_stations_collapse_in_march_2020(traces):
    trace = read_trace(traces / "acn-charging.csv.gz", time="time", time_zone="UTC")
    assert "--where 'time<2020-03-" in change_line(trace, 604800)


def test_a_model_is_named_in_words():
    batches = ps.BatchModel(BURSTS, sizes=ps.Categorical([1], [2]))
    assert "a weekly cycle" in in_words(ps.Clock([1, 2], period=604800, unit=""))
    assert in_words(POISSON) == "independent draws"
    assert in_words(ps.Clock([1, 2], period="week", inner=batches)) == (
        "a Markovian arrival process with 2 states, batches and a weekly cycle"
    )
