"""The default fit of tables with classes, checked on its rows by pandas."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import phasestream as ps
from phasestream_fitting import Trace, fit, read_trace, validate
from phasestream_fitting.classes.cases import quantile_case
from phasestream_fitting.classes.fitter import fit_with_classes
from phasestream_fitting.fitter import fit_again
from phasestream_fitting.measures.class_columns import class_columns
from phasestream_fitting.measures.relations import relations_of
from phasestream_fitting.options import FitOptions
from phasestream_fitting.result import FitResult, silent

ROWS = 4000


@pytest.fixture
def random():
    return np.random.default_rng(1)


def trace_of(columns, texts=""):
    """`texts` names the columns of labels. The gaps are exponential unless they are given."""
    rows = len(next(iter(columns.values())))
    columns = {"gap": np.random.default_rng(0).exponential(60, rows)} | columns
    count = {name: int(max(columns[name])) + 1 for name in texts.split()}
    labels = tuple(tuple(f"{name}{i}" for i in range(count.get(name, 0))) for name in columns)
    values, units = np.column_stack(list(columns.values())), ("s", *[""] * (len(columns) - 1))
    return Trace(values, tuple(columns), units, labels, True, (rows,))


def fitted(trace, **options):
    """The result without a verdict, the trace's rows, and the model's with the same codes."""
    result = fit_again(trace, FitOptions.checked({"kind": "auto"} | options), None)
    made = pd.DataFrame(np.vstack([result.model.sample(25_000, seed=s) for s in range(8)]))
    made.columns = trace.names
    for column, labels in zip(result.model.columns, trace.labels, strict=True):
        assert column.labels == labels
    return result, pd.DataFrame(trace.values, columns=trace.names), made


def unseen(real, made, names):
    known = pd.MultiIndex.from_frame(real[names.split()])
    return 1 - pd.MultiIndex.from_frame(made[names.split()]).isin(known).mean()


def assert_class_means(real, made, by, numbers):
    for label in by.split():
        for number in numbers.split():
            own = real.groupby(label)[number].agg(["mean", "sem", "size"]).query("size >= 100")
            error = (made.groupby(label)[number].mean()[own.index] - own["mean"]).abs()
            allowed = np.maximum(0.05 * own["mean"].abs(), 2 * own["sem"])
            assert len(own)
            assert (error <= allowed + 1e-9).all(), (label, number)


def words(trace):
    return [relation.words for relation in relations_of(trace, class_columns(trace))]


def test_classes_keep_their_numbers_and_their_combinations(random):
    step, line = random.integers(8, size=ROWS), random.integers(5, size=ROWS)
    worker, crew = (step + random.integers(2, size=ROWS)) % 8, (step + line) % 3
    seconds = np.round(random.lognormal(3 + 0.4 * step + 0.2 * line, 0.6)) * (step != 2)
    columns = {"seconds": seconds, "step": step, "worker": worker, "line": line, "crew": crew}
    result, real, made = fitted(trace_of(columns, "step worker line crew"))
    assert unseen(real, made, "step worker line crew") < 0.002
    assert_class_means(real, made, "step worker line crew", "seconds")
    assert not made.seconds[made.step == 2].any()
    assert stats.ks_2samp(*(one.seconds[one.step == 5] for one in (real, made)))[0] < 0.04
    assert "as in the trace, seconds is 0 for step step2" in result.notes
    assert "as in the trace, step and worker occur in only 16 of 64 combinations" in result.notes


def test_a_number_that_names_a_station_decides_its_site(random):
    station = random.integers(150, size=ROWS)
    columns = {"station": 7 * station, "site": station % 9, "power": np.sqrt(station + 2.0)}
    result, real, made = fitted(trace_of(columns, "site"))
    assert unseen(real, made, "station site power") == 0
    assert "as in the trace, station decides site" in result.notes


def test_orders_and_sums_hold(random):
    kind = random.integers(3, size=ROWS)
    start = np.round(random.uniform(0, 100, ROWS), 2)
    end = np.round(start + random.exponential(1 + kind) - 3 * (random.random(ROWS) < 0.01), 2)
    asked = np.round(random.lognormal(5, 1.5, ROWS)) + 1
    used = np.round(asked * random.beta(4, 1, ROWS))
    columns = {"kind": kind, "start": start, "end": end, "asked": asked, "used": used}
    result, real, made = fitted(trace_of(columns | {"left": asked - used}, "kind"))
    assert 0 < (made.end < made.start).mean() < 2 * (real.end < real.start).mean()
    assert made.used.between(0, made.asked).all()
    assert (made.left == made.asked - made.used).all()
    assert_class_means(*(t.assign(d=t.end - t.start) for t in (real, made)), "kind", "d end used")
    assert "as in the trace, start is almost never above end" in result.notes
    assert "as in the trace, left = asked − used" in result.notes


@pytest.mark.parametrize("constant", [0, 5])
def test_a_class_keeps_its_constant_beside_an_order(random, constant):
    kind, asked = random.integers(3, size=ROWS), np.round(random.uniform(10, 500, ROWS))
    sent = np.where(kind == 1, constant, asked - random.integers(10, size=ROWS))
    _, real, made = fitted(trace_of({"kind": kind, "asked": asked, "sent": sent}, "kind"))
    assert (made.sent[made.kind == 1] == constant).all()
    assert (made.sent <= made.asked).all()
    assert_class_means(real, made, "kind", "sent")


def test_unrelated_columns_combine_freely_and_the_file_holds_no_rows(random):
    columns = {name: random.integers(90, size=ROWS) for name in "ab"}
    trace = trace_of(columns | {"x": random.lognormal(size=ROWS)}, "a b")
    result, real, made = fitted(trace)
    assert not words(trace)
    assert unseen(real, made, "a b") == pytest.approx(np.exp(-ROWS / 90**2), abs=0.03)
    assert made.x.isin(real.x).mean() < 0.001
    assert sum(len(case.values) for part in result.model.parts for case in part.cases) < ROWS / 8


def test_long_runs_of_unrelated_labels_are_no_relation(random):
    columns = {name: np.repeat(random.integers(12, size=ROWS // 40), 40) for name in "ab"}
    assert not words(trace_of(columns, "a b"))


def test_each_class_has_its_hours_though_all_together_have_none(random):
    gaps = np.round(random.exponential(240, ROWS))
    crew = (np.cumsum(gaps) % 86400 // (8 * 3600)).astype(int)
    result, _, made = fitted(trace_of({"gap": gaps, "crew": crew}, "crew"))
    assert (made.gap == made.gap.round()).all()
    gaps, found = result.model.sample(5000, seed=1, load=3, start="07:00").T
    assert np.mean(found == (7 * 3600 + np.cumsum(gaps)) % 86400 // (8 * 3600)) > 0.995


def test_a_batch_shares_its_class_and_has_that_class_s_size(random):
    kind = random.integers(3, size=1000)
    sizes = 1 + random.poisson(np.array([0.5, 3, 9])[kind])
    gaps, kind = np.zeros(sizes.sum()), np.repeat(kind, sizes)
    gaps[np.cumsum(sizes) - sizes] = random.exponential(1, 1000)
    columns = {"gap": gaps, "kind": kind, "kb": random.lognormal(kind, 0.5)}
    result, real, made = fitted(trace_of(columns, "kind"))
    assert made.kind.diff()[made.gap == 0].ne(0).sum() <= 8  # where the runs meet
    wanted, found = (1 / (one.gap > 0).groupby(one.kind).mean() for one in (real, made))
    assert found.to_numpy() == pytest.approx(wanted.to_numpy(), rel=0.1)
    assert_class_means(real, made, "kind", "kb")
    assert "the events of a batch share their kind" in result.notes


def test_hidden_regimes_keep_a_class_s_numbers_and_their_memory(random):
    swing = lfilter([0.3], [1, -0.95], random.standard_normal(ROWS))
    op = (np.cumsum(random.random(ROWS) < 0.1) % 3).astype(int)
    size = np.round(random.lognormal(4 + op + swing, 0.3)) * (op != 1)
    result, real, made = fitted(trace_of({"op": op, "size": size}, "op"), kind="regimes", states=4)
    assert [column.name for column in result.model.inner.columns] == ["gap", "op", "size"]
    assert not made["size"][made.op == 1].any()
    assert_class_means(real, made, "op", "size")
    assert np.log1p(made["size"]).autocorr() > 0.6


def test_a_named_marginal_is_kept(random):
    kind = random.integers(2, size=ROWS)
    columns = {"kind": kind, "x": random.exponential(1 + kind), "y": random.normal(kind)}
    result, real, made = fitted(trace_of(columns, "kind"), marginal={"x": "exponential"})
    assert isinstance(result.model.columns[2].marginal, ps.Exponential)
    assert_class_means(real, made, "kind", "y")


@pytest.mark.parametrize("count", [1, 2])
def test_a_trace_without_classes_or_relations_is_passed_on_as_it_is(random, count):
    columns = {"x": random.integers(4, size=ROWS)}
    columns = columns if count == 1 else {name: random.normal(size=ROWS) for name in "xy"}
    trace, result = trace_of(columns), FitResult(None)
    inner = lambda own, *_: result if own is trace else None  # noqa: E731
    assert fit_with_classes(inner, trace, FitOptions(), silent) is result


@pytest.mark.parametrize("rows", [2, 9, 60])
@pytest.mark.parametrize("has_gaps", [True, False])
def test_a_tiny_or_odd_table_is_fitted(random, rows, has_gaps):
    kind = np.arange(rows) % 2
    columns = {"x": kind * 1e12, "kind": kind, "one": 0 * kind, "id": np.arange(rows)}
    trace = trace_of(columns | {"c": 0 * kind + 3, "y": random.normal(size=rows)}, "kind one id")
    trace = trace if has_gaps else trace.of_columns(range(1, 7))
    model = ps.loads(fit_again(trace, FitOptions(), None).model.dumps())
    made = pd.DataFrame(model.sample(500, seed=1), columns=trace.names)
    assert (made.c == 3).all()
    assert rows < 60 or (made.x == 1e12 * made.kind).all()


@pytest.mark.parametrize("rows", [5, 40, 3000])
def test_a_case_keeps_the_mean_the_range_and_the_zeros(random, rows):
    values = random.lognormal(0, 2.5, rows) * (np.arange(rows) % 5 > 1)
    case = quantile_case((), values, 1000)
    middles = (case.values[1:] + case.values[:-1]) / 2
    assert np.diff(case.ranks) @ middles == pytest.approx(values.mean(), rel=0.003)
    assert (case.values[0], case.values[-1]) == (0, values.max())
    assert case.ranks[case.values == 0].max() == pytest.approx(0.4, abs=0.002)


def test_a_verdict_names_broken_relations_and_wrong_classes_for_any_kind(random, tmp_path):
    step, start = random.integers(4, size=600), random.uniform(0, 9, 600)
    columns = {"step": step, "worker": step % 2, "start": start}
    trace = trace_of(columns | {"end": start + random.exponential(1 + 3 * step)}, "step worker")
    models = {"iid": fit(trace, kind="iid").model, "default": fitted(trace)[0].model}
    result = validate(models, trace)
    found = json.loads(result.to_json())
    missed = [{miss["subject"] for miss in model["misses"]} for model in found["models"]]
    assert missed[0] >= {
        "the relation that step decides worker",
        "the relation that start is never above end",
        "the mean of end by step",
    }
    assert not missed[1]
    broken = {one["relation"]: one["models"] for one in found["by_class"]["relations"]}
    assert broken["step decides worker"] == pytest.approx([0.5, 0], abs=0.02)
    (steps,) = (one for one in found["by_class"]["classes"] if one["column"] == "step")
    means = pd.Series(trace.values[:, 4]).groupby(step).mean()
    assert steps["trace"]["means"]["end"] == pytest.approx(means.tolist())
    assert "Mean (and standard deviation) of end by step" in str(result)
    result.write_report(tmp_path / "report.html")
    assert 'alt="Plot: end by step"' in (tmp_path / "report.html").read_text()


def test_short_stay_patients_keep_their_stays_and_their_hours(traces):
    path, columns = traces / "short-stay-2024.csv.gz", ["PatType", "LOS_hours"]
    trace = read_trace(path, time="InRoomTS", columns=columns, sort=True)
    model = fit_again(trace, FitOptions(), None).model
    gaps, types, stays = model.sample(300_000, seed=1, start=0).T
    means = pd.Series(stays).groupby(types).mean()
    assert means.tolist() == pytest.approx([3.98, 4.94, 1.99, 1.99, 7.95], rel=0.02)
    shares = np.bincount(trace.values[:, 1].astype(int)) / len(trace.values)
    for load in 1, 10:
        found = model.sample(300_000, seed=1, load=load)[:, 1].astype(int)
        assert np.bincount(found) / len(found) == pytest.approx(shares, rel=0.04)
    hours = trace.local_times() % 86400 // 3600, np.cumsum(gaps) % 86400 // 3600
    real, made = (
        pd.crosstab(own, kinds, normalize="columns")
        for own, kinds in zip(hours, (trace.values[:, 1], types), strict=True)
    )
    assert ((real - made).abs().sum() / 2).max() < 0.04


def test_two_unrelated_pairs_of_tied_columns_combine_freely(random):
    station, kind = random.integers(32, size=ROWS), random.integers(3, size=ROWS)
    agent, lost = 4 * kind + random.integers(5, size=ROWS), random.random(ROWS) < 0.1
    columns = {"site": station // 8, "station": station, "kind": kind, "agent": agent, "lost": lost}
    trace = trace_of(columns, " ".join(columns))
    assert {one.columns for one in relations_of(trace, class_columns(trace))} == {(1, 2), (3, 4)}
