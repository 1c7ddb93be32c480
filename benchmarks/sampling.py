"""The Gaussian samplers beside their peers, and their cost by size."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import varmapack
from scipy import signal, special

from benchmarks.results import Comparison, Figure, best_seconds, require
from benchmarks.traces import trace_path
from phasestream import Column, GaussianModel, HyperErlang, Model, Varma, load
from phasestream.arrays import Floats
from phasestream.bundled import FOLDER
from phasestream_fitting import fit, read_trace

ROWS = 2_000_000
RANDOM = np.random.default_rng(1)


def drawing(model: Model) -> Callable[[], Floats]:
    sampler = model.sampler(1)
    return lambda: sampler.take(ROWS)


def lag_one(rows: Floats) -> Floats:
    k = rows.shape[1]
    return np.asarray(np.corrcoef(rows[:-1].T, rows[1:].T)[:k, k:])


def require_rows_of(model: Model, rows: Floats) -> None:
    require(
        len(rows) == ROWS and np.allclose(rows.mean(axis=0), model.means, rtol=0.03), "the means"
    )
    require(
        np.allclose(lag_one(rows), model.correlations(1)[0], atol=0.02), "the lag 1 correlations"
    )


def vectorised_chep(model: GaussianModel, block: int) -> Floats:
    marginal, base = model.columns[0].marginal, model.base
    assert isinstance(marginal, HyperErlang)
    order = np.argsort(marginal.shapes / marginal.rates)
    cuts = special.ndtri(np.cumsum(marginal.probabilities[order])[:-1])
    shapes, scales = marginal.shapes[order].astype(float), 1 / marginal.rates[order]
    gain = np.sqrt(base.covariance.item() / base.autocovariances(0).item())
    ma, ar = gain * np.append(1, base.ma), np.append(1, -base.ar)
    state, rows = np.zeros(max(base.order)), np.empty(ROWS)
    for first in range(0, ROWS, block):
        scores, state = signal.lfilter(ma, ar, RANDOM.standard_normal(block), zi=state)
        branch = np.searchsorted(cuts, scores)
        np.multiply(
            RANDOM.standard_gamma(shapes[branch]), scales[branch], out=rows[first : first + block]
        )
    return rows[:, None]


def chep(model: GaussianModel) -> Comparison:
    """The peer runs whole and in blocks that fit the cache; the faster one counts."""
    works = (
        drawing(model),
        lambda: vectorised_chep(model, ROWS),
        lambda: vectorised_chep(model, 20_000),
    )
    for work in works:
        require_rows_of(model, work())
    ours, *peers = best_seconds(*works, repeats=9)
    return Comparison(f"sample a {model.process}", "NumPy and SciPy", ours, min(peers), 4, ROWS)


def vcapp() -> Comparison:
    trace = read_trace(trace_path("BC-pAug89-small.TL"), time=1, columns=[2])
    model = fit(trace, kind="vcapp", phases=15, order=(20, 0), coupling="series").model
    assert isinstance(model, GaussianModel)
    peer = varmapack.Model(A=np.array(model.base.ar), Sig=np.array(model.base.covariance))
    require_rows_of(model, drawing(model)())
    require(
        np.allclose(lag_one(peer.sim(ROWS)[0]), model.base.correlations(1)[0], atol=0.02),
        "the base",
    )
    ours, theirs = best_seconds(drawing(model), lambda: peer.sim(ROWS), repeats=9)
    return Comparison(f"sample a {model.process}", "varmapack, base only", ours, theirs, 4, ROWS)


def default_model() -> Comparison:
    model = fit(trace_path("bc-paug89-gaps.txt.gz")).model
    require(np.allclose(drawing(model)().mean(), model.means, rtol=0.15), "the mean")
    ours, theirs = best_seconds(drawing(model), lambda: RANDOM.standard_normal(ROWS), repeats=9)
    return Comparison(
        "sample the default BC-pAug89 model", "standard_normal", ours, theirs, 0.5, ROWS
    )


def two_threads(model: Model) -> Comparison:
    def draw(stream: int) -> Floats:
        return model.sample(4 * ROWS, seed=1, stream=stream)

    with ThreadPoolExecutor(2) as pool:
        require(np.array_equal(list(pool.map(draw, (0, 1)))[1], draw(1)), "the same rows")
        together, in_turn = best_seconds(
            lambda: list(pool.map(draw, (0, 1))), lambda: list(map(draw, (0, 1)))
        )
    work = "two streams on two threads"
    return Comparison(work, "one after the other", together, in_turn, None, 8 * ROWS)


def cost_by_size(column: Column) -> Iterator[Figure]:
    for k in 1, 2, 4, 8:
        for p in 1, 20, 100:
            columns = [Column(f"x{i}", column.marginal) for i in range(k)]
            model = GaussianModel(columns, Varma(np.full((p, k, k), 0.5 / (p * k))))
            (seconds,) = best_seconds(drawing(model), repeats=2)
            yield Figure(f"{k} hyper-Erlang columns on VAR({p})", seconds / ROWS * 1e9, "ns a row")


def measure() -> Iterator[Comparison | Figure]:
    model = load(FOLDER / "bellcore-chep.json")
    assert isinstance(model, GaussianModel)
    yield chep(model)
    yield vcapp()
    yield default_model()
    yield two_threads(model)
    yield from cost_by_size(model.columns[0])
