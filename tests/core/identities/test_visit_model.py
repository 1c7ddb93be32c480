"""Visits: closed forms of a Poisson cluster process, the rule of streams, and the limits."""

from dataclasses import replace

import numpy as np
import pytest

import phasestream as ps
from phasestream.checkpoint import read_checkpoint
from phasestream.visits.recent import BLOCKS, Recent


def rows_of(gap, size=1.0):
    return ps.GaussianModel([ps.Column("gap", gap), ps.Column("size", ps.Categorical([1], [size]))])


def visits(starts=None, think=None, lengths=(5,), pool=(), **more):
    """By default one visit a second, of 5 events that lie 10 s apart on average."""
    starts = starts or rows_of(ps.Exponential(1.0), 100)
    later = rows_of(think or ps.Exponential(0.1), 7)
    population = {"cohorts": [{"pools": [{"runs": 1, "lengths": lengths, **dict(pool)}]}]}
    return ps.VisitModel(starts, later, population, **{"longest": 400} | more)


def think_times(rows):
    order = np.argsort(rows[:, 2], kind="stable")
    return np.diff(np.cumsum(rows[:, 0])[order])[np.diff(rows[order, 2]) == 0]


WEEK = ps.Clock([0.2, 3], period=2000, inner=rows_of(ps.Exponential(1.0), 100))


@pytest.mark.parametrize(
    ("model", "load"),
    [
        (visits(), 1),
        (visits(think=ps.Exponential(1 / 3000), longest=30_000, tick=0.5), 2),
        (visits(WEEK, lengths=[1, 40], pool={"size": 50, "runs": 3}), 7),
        (visits(tick=3).closed_loop(), 1),
    ],
)
def test_stream_is_the_same_in_any_batch_sizes_and_after_any_replay(model, load):
    sampler, parts = model.sampler(5, load=load), []
    for size in 1, 0, 2, 40_000, 77, 16_384, 90_000, 5:
        parts.append(sampler.take(size))
        BLOCKS.clear()
        sampler = ps.loads(model.dumps()).resume(sampler.checkpoint())
    whole = model.sampler(5, load=load)
    assert np.array_equal(np.vstack(parts), whole.take(sampler.position))
    assert whole.checkpoint() == sampler.checkpoint()
    assert len(sampler.checkpoint()) < 500


@pytest.mark.parametrize("load", [1, 20])
def test_load_brings_more_visits_and_leaves_each_its_pace(load):
    rows = visits().sample(200_000, seed=1, load=load)
    assert rows[:, 0].mean() == pytest.approx(0.2 / load, rel=0.02)
    assert np.quantile(think_times(rows), [0.5, 0.9]) == pytest.approx([6.93, 23.03], rel=0.03)


def test_counts_have_the_variance_of_a_poisson_cluster_process():
    times = np.cumsum(visits(think=ps.Exponential(10)).sample(500_000, seed=1)[:, 0])
    counts = np.histogram(times, np.arange(0, times[-1], 50))[0]
    assert counts.var() / counts.mean() == pytest.approx(5, rel=0.1)  # E[length²] / E[length]


def test_visits_are_under_way_at_the_start():
    model = visits()
    firsts = np.array([model.sample(10, seed=seed) for seed in range(150)])
    assert np.mean(firsts[:, :, 1] == 100) == pytest.approx(0.2, abs=0.03)
    assert firsts[:, :, 0].mean() == pytest.approx(0.2, rel=0.1)


def test_under_a_clock_visits_begin_at_its_times_and_go_on_after_them():
    clock = ps.Clock([0, 50], period=2000, inner=rows_of(ps.Exponential(1.0), 100))
    rows = visits(clock).sample(400_000, seed=1, start=10)
    times, first = (10 + np.cumsum(rows[:, 0])) % 2000, rows[:, 1] == 100
    assert times[first].min() >= 1000 - 1e-6
    # After the last start, the events to come are the rate times the sum of 10, 20, 30 and 40 s.
    late = np.sum((np.cumsum(rows[:, 0]) > 1990) & (times < 1000))
    assert late == pytest.approx(50 * 100, rel=0.06)
    assert np.sum(np.cumsum(rows[:, 0]) < 900) == pytest.approx(3080, rel=0.08)  # less 10 s of it


def test_a_schedule_starts_empty_and_ends_with_its_last_visit():
    model = visits(ps.Clock([3], end=100, then="stop", inner=rows_of(ps.Exponential(1.0), 100)))
    sampler = model.sampler(1)
    rows = sampler.take(10_000)
    assert set(np.unique(rows[:, 2], return_counts=True)[1]) == {5}
    assert len(rows) == pytest.approx(1500, rel=0.15)
    assert not len(model.resume(sampler.checkpoint()).take(1))


def test_with_a_tick_times_are_its_multiples_and_whole_think_times_are_kept():
    rows = visits(think=ps.Categorical([0.5, 0.5], [0, 6]), tick=3).sample(50_000, seed=1, load=4)
    assert set(rows[:, 0] % 3) == {0}
    assert set(think_times(rows)) == {0, 6}


def test_think_times_count_from_the_end_of_a_duration():
    model = visits(think=ps.Categorical([1], [2]), lengths=[3], duration=2)
    assert set(think_times(model.sample(5000, seed=1)).round(6)) == {102, 9}
    assert set(model.closed_loop().sample(5000, seed=1)[:, 3]) == {0, 2}


def test_a_closed_loop_gives_whole_visits_with_the_gaps_between_their_starts():
    model = visits(lengths=[3]).closed_loop()
    assert [c.name for c in model.columns] == ["gap", "size", "identity", "think", "events_left"]
    gaps, sizes, names, thinks, left = model.sample(60_000, seed=1, load=2).reshape(-1, 3, 5).T
    assert (left.T == [2, 1, 0]).all()
    assert (sizes.T == [100, 7, 7]).all()
    assert (names == names[0]).all()
    assert gaps.mean(axis=1) == pytest.approx([0.5, 0, 0], rel=0.03)
    assert thinks.mean(axis=1) == pytest.approx([0, 10, 10], rel=0.03)


def test_a_column_grows_until_its_bin_cuts_it_back():
    changes = [ps.Categorical([1], [30]), ps.Categorical([1], [-0.75])]
    model = visits(grows=[{"column": 2, "changes": changes, "edges": [150], "most": 155}])
    sizes = model.closed_loop().sample(10, seed=1)[:, 1]
    assert sizes.tolist() == [100, 130, 155, 38.75, 68.75] * 2


def test_load_adds_identities_unless_they_are_a_fixed_set():
    fixed = visits(pool={"size": 9, "runs": 0})
    assert set(fixed.sample(9000, seed=1, load=5)[:, 2]) == set(range(9))
    passing = visits(lengths=[1], pool={"size": 40, "runs": 50})
    for load in 1, 5:
        pauses = think_times(passing.sample(50_000, seed=1, load=load))
        assert pauses.mean() == pytest.approx(40, rel=0.1)


def test_labels_of_later_events_may_be_others_in_another_order():
    def labelled(*labels):
        kind = ps.Column("kind", ps.Categorical([0.9, 0.1], labels=labels))
        return ps.GaussianModel([ps.Column("gap", ps.Exponential(1.0)), kind])

    model = replace(visits(), inner=labelled("page", "image"), later=labelled("image", "font"))
    assert model.columns[1].labels == ("page", "image", "font")
    shares = np.bincount(model.sample(50_000, seed=1)[:, 1].astype(int)) / 50_000
    assert shares == pytest.approx([0.18, 0.74, 0.08], abs=0.01)


def test_too_large_a_load_is_refused_at_once():
    model = visits()
    assert model.largest_load == pytest.approx(2**20 / 2000, rel=0.01)
    with pytest.raises(ps.ModelError, match="takes up to 522"):
        model.sampler(1, load=600)
    saved = replace(read_checkpoint(model.sampler(1).checkpoint()), load=600.0)
    with pytest.raises(ps.CheckpointError, match="too many visits open"):
        model.resume(saved.to_bytes())
    with pytest.raises(ps.ModelError, match="lower longest"):
        visits(longest=1e6)
    assert len(model.closed_loop().sample(5, seed=1, load=1e5)) == 5


def test_a_burst_without_end_takes_bounded_work():
    bursts = rows_of(ps.Categorical([1 - 1e-9, 1e-9], [0, 1e9]), 100)
    assert len(visits(bursts, longest=10).sample(100, seed=1)) == 100


def test_a_model_without_visits_has_no_closed_loop():
    with pytest.raises(ps.ModelError, match="fit it with --identity"):
        WEEK.closed_loop()


def test_the_store_of_blocks_drops_what_was_used_longest_ago():
    store = Recent(10)
    for key in "abc":
        store.put(key, key.upper(), 4)
        store.get("a")
    store.put("d", "D", 1, outdates="c")
    assert [store.get(key) for key in "abcd"] == ["A", None, None, "D"]
