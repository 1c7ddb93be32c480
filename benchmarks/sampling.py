"""The samplers beside their peers, and their cost by size."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import varmapack
from scipy import signal, special
from threadpoolctl import threadpool_limits

from benchmarks.results import Comparison, best_seconds, require
from benchmarks.traces import trace_path
from phasestream import Column, GaussianModel, HyperErlang, Model, Varma, load
from phasestream.arrays import Floats
from phasestream.bundled import FOLDER
from phasestream_fitting import fit, read_trace

ROWS = 2_000_000
RANDOM = np.random.default_rng(1)
ORDERS = 1, 20, 100
# For each number of columns and each order, the floor beside as many plain normals.
FLOORS = {1: (0.8, 0.7, 0.4), 2: (0.7, 0.7, 0.2), 4: (0.55, 0.22, 0.07), 8: (0.55, 0.25, 0.06)}


def drawing(model: Model, rows: int = ROWS) -> Callable[[], Floats]:
    sampler = model.sampler(1)
    return lambda: sampler.take(rows)


def on_one_thread(*works: Callable[[], object]) -> list[float]:
    with threadpool_limits(1):
        return best_seconds(*works, repeats=15, clock=time.thread_time)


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
    ours, *peers = on_one_thread(*works)
    return Comparison(
        f"sample a {model.process}", "NumPy and SciPy", ours, min(peers), 5, ROWS, aim=8
    )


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
    ours, theirs = on_one_thread(drawing(model), lambda: peer.sim(ROWS))
    return Comparison(
        f"sample a {model.process}", "varmapack, base only", ours, theirs, 4.5, ROWS, aim=8
    )


def default_model() -> Comparison:
    model = fit(trace_path("bc-paug89-gaps.txt.gz")).model
    require(np.allclose(drawing(model)().mean(), model.means, rtol=0.15), "the mean")
    ours, theirs = on_one_thread(drawing(model), lambda: RANDOM.standard_normal(ROWS))
    return Comparison(
        "sample the default BC-pAug89 model", "standard_normal", ours, theirs, 0.6, ROWS, aim=1
    )


def two_threads(model: Model) -> Comparison:
    """No floor, as it needs a second core that nothing else uses."""

    def draw(stream: int) -> Floats:
        return model.sample(4 * ROWS, seed=1, stream=stream)

    with ThreadPoolExecutor(2) as pool:
        require(np.array_equal(list(pool.map(draw, (0, 1)))[1], draw(1)), "the same rows")
        together, in_turn = best_seconds(
            lambda: list(pool.map(draw, (0, 1))), lambda: list(map(draw, (0, 1)))
        )
    work = "two streams on two threads"
    return Comparison(work, "one after the other", together, in_turn, None, 8 * ROWS)


def cost_by_size(column: Column, k: int, p: int, floor: float) -> Comparison:
    columns, rows = [Column(f"x{i}", column.marginal) for i in range(k)], 2**16
    model = GaussianModel(columns, Varma(np.full((p, k, k), 0.5 / (p * k))))
    ours, theirs = on_one_thread(drawing(model, rows), lambda: RANDOM.standard_normal((rows, k)))
    work = f"{k} hyper-Erlang columns on VAR({p})"
    return Comparison(work, "as many normals", ours, theirs, floor, rows)


def measure() -> Iterator[Comparison]:
    model = load(FOLDER / "bellcore-chep.json")
    assert isinstance(model, GaussianModel)
    yield chep(model)
    yield vcapp()
    yield default_model()
    yield two_threads(model)
    for k, floors in FLOORS.items():
        for p, floor in zip(ORDERS, floors, strict=True):
            yield cost_by_size(model.columns[0], k, p, floor)
