"""Fits to traces whose identities follow a known law."""

import json
from collections import OrderedDict

import numpy as np
import pandas as pd
import pytest

import phasestream as ps
from phasestream_fitting import FitError, fit, validate
from phasestream_fitting.identities.cutting import tick_of
from phasestream_fitting.measures.identities import Recurrence
from phasestream_fitting.validation.identity_plots import open_visits

ROWS = 3000


def fitted(frame, **options):
    options = {"kind": "iid", "time": "time", "time_unit": "s", "identity": "who"} | options
    return ps.loads(fit(frame, **options).model.dumps())


def lru_hit_ratio(names, size):
    cache, hits = OrderedDict(), 0
    for name in names.tolist():
        hits += cache.pop(name, 0)
        cache[name] = 1
        if len(cache) > size:
            cache.popitem(last=False)
    return hits / len(names)


def poisson_times(seed=0):
    return np.cumsum(np.random.default_rng(seed).exponential(1, ROWS))


@pytest.fixture(scope="module")
def objects():
    """Independent requests by Zipf's law, of objects that each have a size and a type."""
    random, weights = np.random.default_rng(1), 1 / np.arange(1, 1001)
    which = random.choice(1000, ROWS, p=weights / weights.sum())
    sizes, types = np.rint(random.lognormal(7, 1, 1000)), random.choice(["css", "gif"], 1000)
    names = [f"/secret/{one}" for one in which]
    frame = {"time": poisson_times(), "who": names, "size": sizes[which], "type": types[which]}
    return pd.DataFrame(frame), fitted(pd.DataFrame(frame), columns=["size", "type"])


@pytest.fixture(scope="module")
def chats():
    """A conversation every 2 s. A turn takes `busy`, and 20 s later on average adds 100 tokens."""
    random, rows, start = np.random.default_rng(2), [], 0.0
    for who in range(900):
        time = start = start + random.exponential(2)
        for turn in range(random.geometric(0.25)):
            rows.append((time, who, 500 + who % 7 + 100 * turn, busy := random.uniform(5, 15)))
            time += busy + random.exponential(20)
    return pd.DataFrame(sorted(rows), columns=["time", "who", "tokens", "busy"])


def test_a_cache_hits_as_often_as_under_the_trace(objects):
    frame, model = objects
    runs = [model.sample(ROWS, seed=seed)[:, -1] for seed in range(4)]
    for size in 3, 30, 300:
        made = np.mean([lru_hit_ratio(names, size) for names in runs])
        assert made == pytest.approx(lru_hit_ratio(frame["who"], size), abs=0.03)


def test_size_and_type_stay_with_an_object_and_the_file_has_no_name(objects):
    frame, model = objects
    rows = pd.DataFrame(model.sample(100_000, seed=1))
    assert rows.groupby(3)[[1, 2]].nunique().max().tolist() == [1, 1]
    assert rows[1].mean() == pytest.approx(frame["size"].mean(), rel=0.05)
    assert model.identities == ("who",)
    assert "secret" not in model.dumps()


def test_a_value_that_stands_in_for_the_own_one_keeps_its_relation(objects):
    unchanged = np.random.default_rng(7).random(ROWS) < 0.1
    frame = objects[0].assign(status=np.where(unchanged, "same", "sent"))
    frame["size"] *= ~unchanged
    model = fitted(frame, columns=["size", "status"], kind="regimes", states=1)
    _, sizes, statuses, _ = model.sample(20_000, seed=1).T
    assert np.array_equal(sizes == 0, statuses == model.columns[2].labels.index("same"))


def test_new_objects_keep_coming(objects):
    frame, model = objects
    assert len(np.unique(model.sample(20 * ROWS, seed=1)[:, -1])) > 5 * frame["who"].nunique()


def test_a_small_fixed_set_stays_one_with_its_shares():
    shares = [0.5, 0.25, 0.15, 0.1]
    who = np.random.default_rng(3).choice(4, ROWS, p=shares)
    names = fitted(pd.DataFrame({"time": poisson_times(), "who": who})).sample(10**5, seed=1)[:, 1]
    assert sorted(np.bincount(names.astype(int)) / 10**5)[::-1] == pytest.approx(shares, abs=0.03)


def test_round_robin_stays_round_robin():
    frame = pd.DataFrame({"time": poisson_times(), "who": np.arange(ROWS) % 8})
    names = fitted(frame).sample(1000, seed=1)[:, 1]
    assert np.array_equal(names[8:], names[:-8])
    assert len(set(names)) == 8


@pytest.mark.parametrize("load", [1, 4])
def test_conversations_keep_their_pace_and_grow_at_any_load(chats, load):
    model = fitted(chats, columns=["tokens"])
    rows = pd.DataFrame(model.sample(60_000, seed=1, load=load), columns=["time", "tokens", "who"])
    span = chats.groupby("who")["time"].min().max()
    assert rows["time"].mean() == pytest.approx(span / len(chats) / load, rel=0.03)
    rows["time"] = rows["time"].cumsum()
    steps = rows.groupby("who").diff().dropna()
    assert steps["time"].mean() == pytest.approx(30, rel=0.07)
    assert steps["tokens"].median() == pytest.approx(100, rel=0.1)
    assert (steps["tokens"] >= 0).all()


def test_think_times_count_from_the_end_of_the_duration(chats):
    rows = fitted(chats, columns=["busy"], duration="busy").closed_loop().sample(50_000, seed=1)
    assert rows[rows[:, 3] > 0, 3].mean() == pytest.approx(20, rel=0.06)
    assert np.mean(rows[:, 4] == 0) == pytest.approx(0.25, rel=0.1)


def test_visits_without_a_common_clock_begin_so_that_one_is_open(chats):
    own = chats.assign(time=chats["time"] - chats.groupby("who")["time"].transform("min"))
    result = fit(own, kind="iid", time="time", identity="who", group_by="who")
    assert any("assumed to begin as a Poisson process" in note for note in result.notes)
    rows = result.model.sample(100_000, seed=1, load=10)
    times = np.linspace(0.1, 0.9, 9) * rows[:, 0].sum()
    assert open_visits(rows, np.inf, times).mean() == pytest.approx(10, rel=0.05)


def test_visits_begin_under_a_daily_clock():
    random = np.random.default_rng(4)
    starts = 86_400 * random.integers(20, size=700) + random.uniform(9, 17, 700) * 3600
    times = starts[:, None] + np.cumsum(random.exponential(30, (700, 4)), axis=1)
    frame = pd.DataFrame({"time": times.ravel(), "who": np.arange(2800) // 4}).sort_values("time")
    model = fitted(frame, cycle="day", visits="1h")
    assert (model.kind, model.period) == ("visits", 86_400)
    hours = np.cumsum(model.sample(20_000, seed=1, start=0)[:, 0]) % 86_400 / 3600
    assert np.mean((hours > 8.5) & (hours < 17.5)) > 0.95


def test_two_identities_stand_where_the_columns_put_them(chats, objects):
    frame = chats[:1000].assign(url=objects[0]["who"], size=objects[0]["size"])
    model = fitted(frame, identity=["url", "who"], columns=["url", "size", "tokens"])
    assert [column.name for column in model.columns] == ["gap", "url", "size", "tokens", "who"]
    rows = pd.DataFrame(model.closed_loop().sample(20_000, seed=1))
    assert rows.groupby(1)[2].nunique().max() == 1
    assert rows.shape[1] == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"identity": None, "visits": "1h"}, "--visits needs --identity"),
        ({"visits": 1e-9}, "and a fit needs 20 of each"),
        ({"duration": "who"}, "--duration must name a column of numbers"),
        ({"duration": "busy", "columns": ["busy"], "visits": "none"}, "does not go with"),
    ],
)
def test_options_that_cannot_apply_are_refused(chats, options, message):
    with pytest.raises(FitError, match=message):
        fitted(chats, **options)


def test_the_hit_ratios_are_those_of_a_simulated_cache():
    names = np.random.default_rng(5).zipf(1.3, 2000) * 1e7
    measure = Recurrence(None, names)
    assert measure.of_trace.reuse == pytest.approx([lru_hit_ratio(names, n) for n in measure.sizes])


def test_a_tick_is_found_though_stamps_are_a_little_off():
    random = np.random.default_rng(6)
    times = np.floor(poisson_times() / 3) * 3
    jittered = times - 0.001 * (random.random(ROWS) < 0.3)[(times / 3).astype(int)]
    assert tick_of(np.diff(jittered)) == pytest.approx(3, rel=1e-6)
    assert tick_of(np.diff(poisson_times())) == 0


def test_validate_shows_the_identities_and_names_a_miss(objects, tmp_path):
    frame, model = objects
    uniform = ps.IdentityModel(model.inner, {"cohorts": [{"pools": [{"size": 99}]}]}, column="who")
    result = validate({"fitted": model, "uniform": uniform}, frame)
    assert result.verdict.count("The reuse of who: an LRU cache of") == 1
    (found,) = json.loads(result.to_json())["identities"]
    good, bad = (one["reuse"]["distance"] for one in found["models"])
    assert good < 0.02 < 0.1 < bad
    result.write_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    captions = "Hit ratio of an LRU cache", "Returns of who", "Popularity of who", "Visits of who"
    assert all(caption in page for caption in captions)
