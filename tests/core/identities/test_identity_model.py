"""Identities laid over a model: closed forms, the rule of streams, and bad input."""

import json
from dataclasses import replace

import numpy as np
import pytest

import phasestream as ps
from phasestream.checkpoint import read_checkpoint

INNER = ps.GaussianModel([ps.Column(name, ps.Exponential(1.0)) for name in ("gap", "size")])
BY_DEPTH = {
    "most": 3,
    "mean": 2,
    "by_open": [[1, 0, 0, 0], [1, 1, 0, 0], [1, 2, 2, 0], [0, 1, 1, 1]],
    "by_gap": [[1, 9, 1, 1], [1, 1, 1, 1]],
    "apart": True,
}
BY_AGE = BY_DEPTH | {"ages": [2.0], "by_open": [[1, 1, 1]] * 4, "by_gap": [[1, 0.01, 5]] * 2}
PASSING = {"size": 40, "runs": 3, "order": "rounds", "lengths": [1, 2.5, 9]}
OWN = {"column": 2, "marginal": ps.Empirical([0.01, 0.99], [1, 900], 1), "values": [1000, 2000]}
RICH = {
    "gap_edges": [0.5],
    "stay": [3, 1],
    "key": 2,
    "key_edges": [1.0],
    "cohorts": [
        {"pools": [{"size": 9}, PASSING], "overlap": BY_DEPTH, "by_key": [1, 0.1], "own": [OWN]},
        {"pools": [PASSING, {"runs": 1}], "overlap": BY_AGE, "by_gap": [0.2, 1]},
    ],
}


def model_of(*pools, inner=INNER, **cohort):
    return ps.IdentityModel(inner, {"cohorts": [{"pools": pools, **cohort}]})


def counts(names):
    return np.unique(names, return_counts=True)[1]


@pytest.mark.parametrize("inner", [INNER, ps.Clock([1, 4], period=50, inner=INNER)])
def test_stream_is_the_same_in_any_batch_sizes_and_from_any_checkpoint(inner):
    model = ps.loads(ps.IdentityModel(inner, RICH, place=2).dumps())
    sampler, parts = model.sampler(5, load=3), []
    for size in 1, 2, 0, 30_000, 77, 12_000:
        parts.append(sampler.take(size))
        sampler = model.resume(sampler.checkpoint())
    assert np.array_equal(np.vstack(parts), model.sample(42_080, seed=5, load=3))


def test_a_fixed_set_is_numbered_from_zero_and_has_its_shares():
    names = model_of({"size": 2, "share": 3}, {"size": 5, "share": 1}).sample(100_000, seed=1)[:, 2]
    shares = np.bincount(names.astype(int)) / len(names)
    assert shares == pytest.approx([0.375] * 2 + [0.05] * 5, abs=0.005)


def test_a_loop_is_round_robin_and_rounds_are_shuffled():
    loop = model_of({"size": 7, "order": "loop"}).sample(70, seed=1)[:, 2]
    assert (np.diff(loop) % 7 == 1).all()
    rounds = model_of({"size": 100, "order": "rounds"}).sample(100_000, seed=1)[:, 2]
    assert np.ptp(counts(rounds)) <= 2
    # The places in two rounds are independent and uniform, so their difference is triangular.
    assert np.diff(np.flatnonzero(rounds == 3)).std() == pytest.approx(100 / 6**0.5, rel=0.08)


def test_an_identity_that_passes_has_its_runs_and_their_lengths():
    pool = {"size": 30, "runs": 4, "order": "rounds", "lengths": [3]}
    names = model_of(pool).sample(60_000, seed=2)[:, 2]
    whole = np.setdiff1d(names, np.append(names[:500], names[-500:]))
    assert set(counts(names[np.isin(names, whole)])) == {12}
    assert len(whole) == pytest.approx(60_000 / 12, rel=0.03)


def test_a_stream_starts_within_a_run_as_often_as_any_row_is():
    model = model_of({"runs": 1, "lengths": [1, 9]})
    firsts = np.array([model.sample(2, seed=seed)[:, 2] for seed in range(600)])
    assert np.mean(firsts[:, 0] == firsts[:, 1]) == pytest.approx(0.8, abs=0.05)


def test_runs_wait_for_the_age_at_which_they_are_likely():
    overlap = BY_AGE | {"by_gap": [[1, 0, 1e6]], "most": 64, "by_open": [[1, 1, 1]] * 13}
    rows = model_of({"runs": 1, "lengths": [2]}, overlap=overlap).sample(20_000, seed=1)[100:]
    order = np.argsort(rows[:, 2], kind="stable")
    waits = np.diff(np.cumsum(rows[:, 0])[order])[np.diff(rows[order, 2]) == 0]
    assert len(waits) > 9_900
    assert waits.min() >= 2 - 1e-9


def test_an_own_value_is_the_same_in_every_row_and_stream():
    model = model_of({"size": 500}, PASSING, own=[OWN])
    rows = np.vstack([model.sample(20_000, seed=seed) for seed in (1, 2)])
    assert len(np.unique(rows[:, 1:], axis=0)) == len(np.unique(rows[:, 2]))
    assert {*rows[rows[:, 2] == 0, 1], *rows[rows[:, 2] == 1, 1]} == {1000, 2000}
    assert np.median(rows[:, 1]) == pytest.approx(450, rel=0.05)


def test_the_other_columns_are_the_inner_models_own_stream():
    rows = model_of(PASSING).sample(1000, seed=3, stream=2)
    assert np.array_equal(rows[:, :2], INNER.sample(1000, seed=3, stream=2))


def test_load_changes_only_the_gaps():
    model = ps.IdentityModel(INNER, RICH)
    usual, fast = (model.sample(5000, seed=1, load=load) for load in (1, 4))
    assert np.array_equal(fast * [4, 1, 1], usual)


def test_a_clock_inside_keeps_its_start_and_its_end():
    clock = ps.Clock([0, 50], end=20, then="stop", inner=INNER)
    model = model_of({"size": 3}, inner=clock)
    assert (model.clock, model.ends, model.stationary) == (clock, True, False)
    assert len(model.sample(9999, seed=1, start=15)) == pytest.approx(250, abs=50)


def test_the_digest_leaves_out_the_name_of_the_column():
    model = model_of({"size": 3})
    assert replace(model, column="user").digest == model.digest != replace(model, place=2).digest


def test_a_damaged_state_is_refused_or_does_no_harm():
    model, random = ps.IdentityModel(INNER, RICH), np.random.default_rng(1)
    saved, refused = read_checkpoint(model.sampler(1).checkpoint()), 0
    for place in range(model._engine.layout.words):
        for word in 0, 3, 2**43 + 2**33, 2**64 - 1, int(random.integers(2**63)):
            state = saved.state.copy()
            state.words[place] = word
            try:
                rows = model.resume(replace(saved, state=state).to_bytes()).take(50)
            except ps.CheckpointError:
                refused += 1
            else:
                assert ((rows >= 0) & (rows < 2**53)).all()
    assert refused > 10


def test_the_most_pools_and_open_runs_fit_into_a_checkpoint_of_64_kb():
    overlap = {"most": 256, "mean": 9, "by_open": np.ones((16, 16)), "by_gap": np.ones((1, 16))}
    population = {"cohorts": [{"pools": [PASSING] * 123, "overlap": overlap}] * 8}
    model = ps.IdentityModel(INNER, population, column="a")
    population["cohorts"].pop()
    model = ps.IdentityModel(model, population, column="b")
    assert len(model.sampler(1).checkpoint()) < 64_000
    with pytest.raises(ps.ModelError, match="6,000 pools and open runs"):
        ps.IdentityModel(model, population, column="c")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"column": "size"}, "none of the inner model's columns"),
        ({"place": 4}, "place must be between 1 and 3"),
        ({"population": {"cohorts": []}}, "1 to 16 cohorts"),
        ({"population": {"cohorts": [{"pools": [{"size": 0}]}]}}, "pool 1: size must be"),
        ({"population": {"cohorts": [{"pools": [{"share": 0}]}]}}, "a share above 0"),
        ({"population": {"cohorts": [{"pools": [{"lengths": [0.5]}]}]}}, "lengths must be"),
        ({"population": {"cohorts": [{"pools": [{}], "by_gap": [1, 1]}]}}, "must have 1 entries"),
        ({"population": {"cohorts": [{"pools": [{}]}], "key": 2}}, "go together"),
    ],
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(change, message):
    with pytest.raises(ps.ModelError, match=message):
        ps.loads(json.dumps(json.loads(model_of({}).dumps()) | change))


def test_no_clock_holds_identities():
    with pytest.raises(ps.ModelError, match="outside the clock"):
        ps.Clock([1], period=9, inner=model_of({}))
