import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import phasestream as ps
from phasestream import inspection
from phasestream.checkpoint import read_checkpoint

RANDOM = np.random.default_rng(5)
GAP, SIZE = stats.expon(scale=0.5), stats.lognorm(0.6)


def sparse(rows, width):
    """Random weights, about half of them zero, with a cycle through all."""
    kept = (RANDOM.random((rows, width)) < 0.4) | np.roll(np.eye(rows, width, dtype=bool), 1, 1)
    return np.round(kept * RANDOM.gamma(0.7, 50, (rows, width)) + kept)


def factors(width):
    return RANDOM.lognormal(0, 1, (2, width))


MODEL = ps.RegimeModel(
    [
        ps.RegimeColumn("gap", ps.Exponential(2), sparse(4, 5), "s", level_weights=factors(5)),
        ps.RegimeColumn("size", ps.Lognormal(0, 0.6), sparse(4, 3)),
        ps.RegimeColumn("level", ps.Exponential(2), [[5, 1], [1, 5]], chain=1),
    ],
    [ps.HiddenChain(sparse(4, 4), factors(4)), ps.HiddenChain([[9, 1], [2, 8]], factors(2))],
    ps.SlowChain([[5, 1, 0], [0, 2, 1], [1, 0, 6]], block=3, levels=[0, 1, 0]),
)


AHEAD = replace(MODEL, gap_to_next=True)


def stationary(steps):
    values, vectors = np.linalg.eig(steps.T)
    vector = vectors[:, np.abs(values - 1).argmin()].real
    return vector / vector.sum()


def spelled_out(model):
    """One chain over (place in the block, slow state, both hidden states), and its means."""
    slow, sizes = model.slow, [chain.states for chain in model.chains]
    states = list(itertools.product(range(slow.block), range(3), *map(range, sizes)))
    big = slow.transitions / slow.transitions.sum(axis=1, keepdims=True)
    steps = np.zeros((len(states), len(states)))
    for (i, a), (j, b) in itertools.product(enumerate(states), repeat=2):
        if b[0] == (a[0] + 1) % slow.block:
            steps[i, j] = big[a[1], b[1]] if b[0] == 0 else a[1] == b[1]
            before, level = slow.levels[[a[1], b[1]]]
            for chain, old, new in zip(model.chains, a[2:], b[2:], strict=True):
                own = chain.transitions * chain.level_weights[level]
                own /= own.sum(axis=1, keepdims=True)
                steps[i, j] *= own[old, new] if level == before else stationary(own)[new]
    shares, means = stationary(steps), []
    for column, law in zip(model.columns, (GAP, SIZE, GAP), strict=True):
        bins = np.array([column.at_level(slow.levels[s[1]])[s[2 + column.chain]] for s in states])
        edges = law.ppf(np.append(0, np.cumsum(shares @ bins)).clip(0, 1 - 1e-15))
        sums = [integrate.quad(lambda x: x * law.pdf(x), *e)[0] for e in itertools.pairwise(edges)]  # noqa: B023
        means.append(bins @ (sums / np.maximum(shares @ bins, 1e-300)) - law.mean())
    return steps, shares, np.array(means).T


def test_correlations_are_those_of_the_whole_chain_spelled_out():
    steps, shares, means = spelled_out(MODEL)
    lags, deviations = [0, 1, 2, 3, 4, 7, 30, 200], np.array([GAP.std(), SIZE.std(), GAP.std()])
    wanted = [(means.T * shares) @ np.linalg.matrix_power(steps, lag) @ means for lag in lags]
    wanted = np.array(wanted) / np.outer(deviations, deviations)
    np.fill_diagonal(wanted[0], 1)
    np.testing.assert_allclose(MODEL.correlations(lags), wanted, atol=1e-7)
    assert np.abs(wanted[1]).max() > 0.05


@pytest.mark.parametrize("model", [MODEL, AHEAD], ids=["own gap", "gap to next"])
def test_rows_have_the_marginals_and_the_exact_correlations(model):
    rows = model.sample(1_000_000, seed=1)
    for values, law in zip(rows[::25].T, (GAP, SIZE, GAP), strict=True):
        assert stats.kstest(values, law.cdf).pvalue > 0.001
    assert np.mean(rows[:, 0] > GAP.isf(1e-4)) == pytest.approx(1e-4, rel=0.3)
    scores = (rows - MODEL.means) / np.sqrt(MODEL.variances)
    for lag in 0, 1, 2, 5:
        found = scores[: len(rows) - lag].T @ scores[lag:] / len(rows)
        np.fill_diagonal(found, found.diagonal() if lag else 1)
        np.testing.assert_allclose(found, model.correlations(lag)[0], atol=0.006)


def test_with_gap_to_next_a_states_gap_comes_in_the_next_row():
    plain, delayed = MODEL.sample(5001, seed=1), ps.loads(AHEAD.dumps()).sample(5000, seed=1)
    assert np.array_equal(delayed, np.column_stack([plain[:-1, 0], plain[1:, 1:]]))
    at = read_checkpoint(AHEAD.sampler(1).checkpoint())
    at.state.reals[0] = -1
    with pytest.raises(ps.CheckpointError, match="cannot be in"):
        AHEAD.resume(at.to_bytes())


def test_the_first_rows_of_many_streams_are_stationary():
    column = ps.RegimeColumn("x", ps.Uniform(0, 1), np.eye(2))
    chain = ps.HiddenChain([[99, 1], [5, 95]], [[1, 1], [1, 30]])
    model = ps.RegimeModel([column], chain, ps.SlowChain([[1, 1], [3, 1]], block=4))
    rows = np.array([model.sample(3, seed=2, stream=i)[:, 0] for i in range(6000)])
    assert stats.kstest(rows[:, 0], "uniform").pvalue > 0.001
    found = np.corrcoef(rows.T)[0, 1:]
    np.testing.assert_allclose(found, model.correlations([1, 2]).ravel(), atol=0.025)


@pytest.mark.parametrize("model", [MODEL, AHEAD], ids=["own gap", "gap to next"])
def test_stream_is_the_same_in_any_batch_sizes_and_after_a_checkpoint(model):
    sampler, parts = model.sampler(4), []
    for size in 0, 1, 1, 2, 3, 700, 5, 3000:
        parts.append(sampler.take(size))
        sampler = model.resume(sampler.checkpoint())
    assert np.array_equal(np.vstack(parts), model.sample(3712, seed=4))


@pytest.mark.parametrize("counter", range(1, 5))
def test_a_checkpoint_with_a_state_out_of_range_is_refused(counter):
    at = read_checkpoint(MODEL.sampler(1).checkpoint())
    at.state.words[-counter] = 5
    with pytest.raises(ps.CheckpointError, match="cannot be in"):
        MODEL.resume(at.to_bytes())


def test_states_with_their_own_distributions_give_the_closed_forms():
    parts = {
        "gap": [ps.Exponential(10), ps.Exponential(1, zero_probability=0.2)],
        "kind": [ps.Categorical(p, labels=["get", "put"]) for p in ([0.9, 0.1], [0, 1])],
    }
    model = ps.RegimeModel.of_states([[0.9, 0.1], [0.3, 0.7]], parts, units={"gap": "s"})
    mean, square = 0.75 * 0.1 + 0.25 * 0.8, 0.75 * 0.02 + 0.25 * 1.6
    assert model.means == pytest.approx([mean, 0.325], rel=1e-3)
    assert model.columns[0].marginal.cdf(0) == pytest.approx(0.05, rel=1e-3)
    lag_one = 0.75 * 0.25 * 0.7**2 * 0.6 / (square - mean**2)
    assert model.correlations([1, 3])[:, 0, 0] == pytest.approx([lag_one, lag_one * 0.36], rel=3e-3)
    assert (model.columns[0].unit, model.columns[1].labels) == ("s", ("get", "put"))


def test_a_cycle_of_states_repeats_for_ever():
    column = ps.RegimeColumn("frame", ps.Categorical([1 / 40] * 40), np.eye(40))
    model = ps.loads(ps.RegimeModel([column], ps.HiddenChain(np.roll(np.eye(40), 1, 1))).dumps())
    assert set(np.diff(model.sample(500, seed=1)[:, 0]) % 40) == {1}
    assert model.correlations([40 * 10**12]).item() == pytest.approx(1)
    assert json.loads(model.dumps())["chains"][0]["transitions"]["places"][:2] == [[1], [2]]


def test_inspect_gives_the_shares_and_means_of_states_and_levels():
    summary = inspection.summary(MODEL)
    for part in summary["levels"], summary["chains"][0]:
        assert np.dot(part["shares"], part["means"])[:2] == pytest.approx(MODEL.means[:2])
    assert "Hidden chain 1: 2 states" in inspection.lines(MODEL)


SPARSE = {"width": 2, "places": [[1], [0]], "weights": [[1], [1]]}


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        ("chains", {"transitions": [[1, 0], [1, 1]]}, "row 1 never leads to row 2"),
        ("chains", {"transitions": [[1, -1], [1, 1]]}, "row 1, entry 2 is -1"),
        ("chains", {"transitions": [[1, 1, 1], [1, 1, 1]]}, "square"),
        ("chains", {"transitions": []}, "chain 1"),
        ("chains", {"transitions": SPARSE | {"places": [[2], [0]]}}, "from 0 to 1"),
        ("chains", {"transitions": SPARSE | {"weights": [[1], []]}}, "same lengths"),
        ("chains", {"transitions": SPARSE | {"width": 10**30}}, "above the limit"),
        ("chains", {"level_weights": [[1, 1]]}, "for 1 levels, but the model has 2"),
        ("chains", {"level_weights": [[1, 1], [0, 1]]}, "numbers above 0"),
        ("columns", {"emissions": [[1, 1], [0, 0]]}, "row 2 of emissions holds only zeros"),
        ("columns", {"emissions": [[1, 1]]}, "1 rows of emissions"),
        ("columns", {"chain": 2}, "names chain 2"),
        ("slow", {"levels": [0, 2, 0]}, "none left out"),
        ("slow", {"block": 2**40}, "block must be"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(part, change, message):
    document = json.loads(MODEL.dumps())
    (document[part] if part == "slow" else document[part][-1]).update(change)
    with pytest.raises(ps.ModelError, match=message):
        ps.loads(json.dumps(document))


def test_the_number_of_weights_is_limited_and_notes_change_no_digest():
    with pytest.raises(ps.ModelError, match="emissions over all levels is 112, above the limit"):
        ps.loads(MODEL.dumps(), limits=ps.ModelLimits(max_weights=100))
    assert replace(MODEL, fit={"by": "hand"}).digest == MODEL.digest
