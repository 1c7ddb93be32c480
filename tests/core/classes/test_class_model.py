"""A `ClassModel`'s rows against closed forms, its streams, and its files."""

import base64
import copy
import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import phasestream as ps
from phasestream import inspection
from phasestream.bundled import FOLDER
from phasestream.checkpoint import read_checkpoint
from phasestream.classes.engine import by_gaps
from phasestream.classes.parts import Case, ClassColumn, Split
from phasestream.modelfile.schema import PUBLISHED

FIXTURES = Path(__file__).parents[1] / "fixtures"
GOLDEN = json.loads((FIXTURES / "golden-classes.json").read_text())
BY_HAND = json.loads((FIXTURES / "classes" / "by-hand.json").read_text())
KEY = 2**63 + 5, 7
GAPS = ps.GaussianModel([ps.Column("gap", ps.Exponential(1))])
BATCHES = ps.BatchModel(GAPS, sizes=ps.Categorical([0.5, 0.3, 0.2], values=[1, 3, 40]))
UNIFORM = Case((), [0, 1], ranks=[0, 1])
GAP = ClassColumn("gap")


def constant(value, *when):
    return Case(when, [value], weights=[1])


def coin(name, **more):
    return ClassColumn(name, [Case((), [0, 1], weights=[1, 1])], labels=["a", "b"], **more)


@pytest.fixture(scope="module")
def by_hand():
    return ps.loads(json.dumps(BY_HAND))


def test_each_class_has_its_case_and_the_statistics_say_so(by_hand):
    _, kind, stay = by_hand.sample(200_000, seed=1).T
    assert kind.mean() == pytest.approx(0.25, abs=0.004)
    assert stats.kstest(stay[kind == 1], stats.uniform(6, 4).cdf).pvalue > 0.001
    assert stats.kstest(stay[kind == 0], lambda x: np.interp(x, [1, 2, 4], [0, 0.8, 1]))[1] > 0.001
    assert by_hand.means == pytest.approx([1600, 0.25, 0.75 * 1.8 + 0.25 * 8], rel=0.01)
    assert by_hand.means[0] == pytest.approx(1600, rel=1e-12)
    (entry,) = inspection.summary(by_hand)["by_class"]
    assert (entry["column"], entry["classes"]) == ("type", ["short", "long"])
    assert entry["means"]["stay"] == pytest.approx([1.8, 8], rel=0.005)
    assert entry["deviations"]["stay"][1] == pytest.approx(4 / 12**0.5, rel=0.01)
    assert "By type: mean (and standard deviation), from a simulation" in inspection.lines(by_hand)


def test_the_number_in_service_follows_from_the_stays(by_hand):
    # At 09:00 all of an hour's six arrivals are there, and at 04:00 nobody is.
    assert by_hand.in_service("stay", [4 * 3600, 9 * 3600]) == pytest.approx([0, 6], abs=0.15)
    present = inspection.summary(by_hand)["timetable"]["in_service"]["stay"]
    assert np.mean(present) == pytest.approx(54 / 24 * 3.35, rel=0.02)  # Little's law
    assert by_hand.expected_counts([0, 86400]) == pytest.approx([54])


def test_the_inner_model_s_attributes_show_through(by_hand):
    again = copy.copy(by_hand)
    assert (again.start, again.rates.tolist(), again.shifts) == (0, [6, 0], ())
    assert not hasattr(again, "chains")
    assert not hasattr(again, "_profile")


def test_inspect_shows_the_classes_of_any_kind():
    columns = {"gap": [ps.Exponential(1)] * 2, "size": [ps.Uniform(0, 2), ps.Uniform(10, 20)]}
    columns["op"] = [ps.Categorical(row, labels=["read", "write"]) for row in np.eye(2)]
    model = ps.RegimeModel.of_states([[0.9, 0.1], [0.1, 0.9]], columns)
    (entry,) = inspection.summary(model)["by_class"]
    assert entry["means"] == {"size": pytest.approx([1, 15], rel=0.01)}


def test_a_row_takes_the_longest_case_that_matches():
    cases = [constant(1), constant(2, "a"), constant(3, "a", "b"), constant(4, "b", "a")]
    drawn = ClassColumn("z", cases, [Split("x"), Split("y")])
    _, z, x, y = ps.ClassModel(GAPS, [GAP, drawn, coin("x"), coin("y")]).sample(200, seed=1).T
    assert np.array_equal(z, np.array([[2, 3], [4, 1]])[x.astype(int), y.astype(int)])


def test_values_in_a_crowded_range_of_ranks_keep_their_weights():
    weights = np.append(np.full(300, 1.0), 30_000)
    column = ClassColumn("x", [Case((), np.arange(301), weights=weights)])
    x = ps.ClassModel(GAPS, [GAP, column]).sample(600_000, seed=1)[:, 1].astype(int)
    assert stats.chisquare(np.bincount(x), weights / weights.sum() * len(x)).pvalue > 0.001


def test_a_tilt_multiplies_the_odds_of_the_rank():
    drawn = ClassColumn("u", [UNIFORM], tilts=[Split("x", odds=[1, 3])])
    _, x, u = ps.ClassModel(GAPS, [GAP, coin("x"), drawn]).sample(50_000, seed=1).T
    assert stats.kstest(u[x == 0], "uniform").pvalue > 0.001
    assert stats.kstest(u[x == 1], lambda v: v / (v + 3 * (1 - v))).pvalue > 0.001


def test_a_source_gives_its_ranks_and_so_its_correlation():
    columns = [ps.Column("gap", ps.Exponential(1)), ps.Column("z", ps.Normal(0, 1))]
    inner = ps.GaussianModel(columns, ps.Varma([np.diag([0, 0.8])], covariance=np.eye(2)))
    ranks = np.arange(1, 100) / 100
    ranked = {"source": "z", "source_cuts": stats.norm.ppf(ranks), "source_ranks": ranks}
    parts = [GAP, ClassColumn("z"), ClassColumn("u", [UNIFORM], **ranked)]
    model = ps.ClassModel(inner, parts)
    _, z, u = model.sample(10_000, seed=1).T
    assert np.abs(u - stats.norm.cdf(z)).max() <= 0.01
    assert model.correlations([1])[0, 2, 2] == pytest.approx(6 / np.pi * np.arcsin(0.4), abs=0.01)


def test_a_column_is_computed_rounded_and_put_in_order():
    start = ClassColumn("start", [Case((), [0, 10], ranks=[0, 1])], step=0.1)
    length = Case((), [-1, 3], ranks=[0, 1])
    end = ClassColumn("end", [length], plus={"start": 1}, within=[0, 12], at_least=["start"])
    half = ClassColumn("half", [constant(0.5)], times="end", within=[0, 100], at_most=["start"])
    _, half, end, start = ps.ClassModel(GAPS, [GAP, half, end, start]).sample(20_000, seed=1).T
    assert np.array_equal(start, start.round(1))
    assert (end >= start).all()
    assert (end.max(), np.mean(end == start)) == pytest.approx((12, 0.25), abs=0.01)
    assert np.array_equal(half, np.minimum(end / 2, start))


@pytest.mark.parametrize("settings", [{}, {"load": 7.0, "start": "13:30"}])
def test_a_split_of_the_time_follows_the_clock(settings):
    hour = Split(cuts=[12 * 3600], of="time", every=86400)
    half = ClassColumn("half", [constant(0, 0), constant(1, 1)], [hour])
    model = ps.ClassModel(ps.Clock([1, 2], period="week", per="h", start="Tue 03:00"), [GAP, half])
    gaps, found = model.sample(5000, seed=1, **settings).T
    times = (13.5 if settings else 3) * 3600 + np.cumsum(gaps)
    assert np.array_equal(found, times % 86400 >= 12 * 3600)


def in_batches():
    size = Split(cuts=[2, 10], of="batch")
    sized = ClassColumn("size", [constant(one, k) for k, one in enumerate([1, 3, 40])], [size])
    held = coin("x", holds=[1, 0.25])
    return ps.ClassModel(BATCHES, [GAP, sized, held])


def test_a_batch_knows_its_size_and_shares_a_held_rank():
    gaps, sizes, x = in_batches().sample(100_000, seed=1).T
    firsts = np.flatnonzero(gaps)
    assert np.array_equal(sizes[firsts[:-1]], np.diff(firsts))
    assert np.array_equal(
        sizes[firsts[0] : firsts[-1]], by_gaps(gaps)["batch"][firsts[0] : firsts[-1]]
    )
    assert not np.diff(x)[gaps[1:] == 0].any()
    assert np.mean(np.diff(x[firsts]) == 0) == pytest.approx(0.25 + 0.75 / 2, abs=0.02)


def by_next_gap(inner):
    cases = [constant(2), constant(0, 0), constant(1, 1)]
    return ps.ClassModel(inner, [GAP, ClassColumn("x", cases, [Split(cuts=[1.5], of="next_gap")])])


def test_a_split_sees_the_next_gap_as_it_is_without_a_load():
    sampler = by_next_gap(GAPS).sampler(1, load=4)
    gaps, x = np.vstack([sampler.take(7) for _ in range(30)]).T
    assert np.array_equal(x[:-1], 4 * gaps[1:] >= 1.5)


def test_gaps_that_a_clock_rounds_count_only_at_load_1():
    model = by_next_gap(ps.Clock([1], period=100, tick=1))
    assert set(model.sample(200, seed=1)[:, 1]) == {0, 1}
    assert set(model.sample(200, seed=1, load=4)[:, 1]) == {2}


@settings(max_examples=15)
@given(st.lists(st.integers(0, 70), min_size=1, max_size=6), st.booleans())
def test_a_stream_is_the_same_in_any_reads_and_across_checkpoints(reads, timed):
    model = next(ps.ClassModel._examples()) if timed else in_batches()
    sampler, parts = model.sampler(3, load=2), []
    for rows in reads:
        parts.append(sampler.take(rows))
        sampler = model.resume(sampler.checkpoint())
    assert np.array_equal(np.vstack(parts), model.sample(sum(reads), seed=3, load=2))


def test_a_schedule_ends_the_stream():
    inner = ps.Clock([5], end=10, then="stop", inner=BATCHES)
    sized = ClassColumn("x", [UNIFORM, constant(2, 1)], [Split(cuts=[5], of="batch")])
    model = ps.ClassModel(inner, [GAP, sized])
    rows = model.sample(10_000, seed=1)
    assert model.ends
    assert 0 < len(rows) < 10_000
    assert np.array_equal(rows[:, 1] == 2, by_gaps(rows[:, 0])["batch"] >= 5)


def test_load_is_refused_where_the_first_column_is_drawn():
    model = ps.ClassModel(GAPS, [ClassColumn("x", [UNIFORM]), GAP])
    with pytest.raises(ps.ModelError, match="x is no gap"):
        model.sample(1, seed=1, load=2)


@pytest.mark.parametrize(("place", "value"), [(0, -1.0), (0, 1e9), (1, 1e9), (3, 1.0), (4, -0.1)])
def test_a_checkpoint_out_of_bounds_is_refused(place, value):
    model = next(ps.ClassModel._examples())
    at = read_checkpoint(model.sampler(1).checkpoint())
    at.state.reals[place] = value
    with pytest.raises(ps.CheckpointError, match="cannot be in"):
        model.resume(at.to_bytes())


def test_the_digest_ignores_names(by_hand):
    renamed = ps.loads(json.dumps(BY_HAND).replace('"type"', '"kind"').replace('"stay"', '"x"'))
    assert renamed.digest == by_hand.digest
    assert ps.loads(json.dumps(BY_HAND).replace("0.8", "0.7")).digest != by_hand.digest


ALL = {"values": [0, 1], "ranks": [0, 1]}


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        (2, {"given": [{"column": "kind"}]}, "refers to kind, which is no column"),
        (1, {"given": [{"column": "stay", "cuts": [1]}]}, "circle"),
        (2, {"given": [{"column": "gap"}]}, "needs cuts for numbers"),
        (2, {"given": [{"of": "time", "cuts": [1]}]}, "needs every"),
        (2, {"given": [{"of": "batch", "cuts": [1e6]}]}, "at most 1,024"),
        (2, {"given": [{"column": "type"}] * 33}, "splits is 33, above the limit"),
        (2, {"cases": [ALL | {"when": ["short"]}]}, "some rows have no case"),
        (2, {"cases": [ALL | {"when": ["tall"]}]}, "case 1: type has no class 'tall'"),
        (2, {"cases": [ALL | {"when": ["long", 0]}]}, "longer than given"),
        (2, {"cases": [ALL, ALL]}, "case 2: an earlier case has the same when"),
        (2, {"cases": [ALL | {"ranks": [0, 0.9]}]}, "case 1: ranks must rise from 0 to 1"),
        (2, {"cases": [{"values": [1], "weights": [0]}]}, "nor all be 0"),
        (2, {"cases": [{"values": [1]}]}, "either weights or ranks"),
        (1, {"cases": [{"values": [2], "weights": [1]}]}, "count the labels from 0"),
        (1, {"step": 1}, "labels cannot be computed"),
        (2, {"plus": {"gap": 1}}, "need within"),
        (2, {"at_least": ["type"]}, "cannot compute with a column of labels"),
        (2, {"tilts": [{"column": "type", "odds": [1]}]}, "must have 2 odds"),
        (2, {"source": "gap"}, "go together"),
        (2, {"holds": [2, 0]}, "two probabilities"),
        (0, {"source": "time"}, "inner has no column time"),
        (0, {"labels": ["a"]}, "all labels of its source"),
        (0, {"cases": [ALL]}, "first column must be a copy of gap"),
        (0, {"name": "stay"}, "a name of its own"),
    ],
)
def test_a_faulty_file_is_told_its_fault(column, change, message):
    document = copy.deepcopy(BY_HAND)
    document["columns"][column] |= change
    with pytest.raises(ps.ModelError, match=message):
        ps.loads(json.dumps(document))


@pytest.mark.parametrize("golden", GOLDEN, ids=lambda one: f"{one['file']} {one['settings']}")
def test_a_released_stream_gives_its_values_and_takes_its_checkpoint(golden):
    """Add to these fixtures; never change them."""
    name = golden["file"]
    path = FOLDER.parent / name if name.startswith("bundled/") else FIXTURES / name
    model, document = ps.load(path), json.loads(path.read_bytes())
    jsonschema.validate(document, json.loads(PUBLISHED.read_bytes()))
    assert path.stem == "by-hand" or json.loads(model.dumps()) == document
    assert model.digest == golden["digest"]
    rows = model.sampler(*KEY, **golden["settings"]).take(20_003)
    resumed = model.resume(base64.b64decode(golden["checkpoint"])).take(3)
    found = np.array([rows[:3], rows[-3:], resumed, [rows.mean(axis=0)] * 3])
    wanted = golden["first"], golden["later"], golden["later"], [golden["means"]] * 3
    assert np.abs((found - wanted) / rows.std(axis=0)).max() < 1e-9
