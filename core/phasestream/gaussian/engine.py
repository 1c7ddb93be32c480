"""Packs a Gaussian-driven model into the tables that its kernels read."""

import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers, Words
from phasestream.engine import Engine, Layout, State
from phasestream.errors import ModelError
from phasestream.gaussian.blur import blur_table
from phasestream.gaussian.column import Column
from phasestream.gaussian.varma import Varma
from phasestream.kernels import variates
from phasestream.kernels.base import PAIR_VECTORS, BaseTables
from phasestream.kernels.blur import CELLS, LEVELS
from phasestream.kernels.bulk import aligned
from phasestream.kernels.erlang import TABLE_SIZE, erlang_table
from phasestream.kernels.lanes import WIDTH
from phasestream.kernels.matrices import covariance_root, product
from phasestream.kernels.random import fill_normals, gamma_constants
from phasestream.kernels.variates import GUIDE_CELLS, GUIDE_REACH, ColumnTables
from phasestream.marginals.parametric import Normal
from phasestream.marginals.series import Series
from phasestream.marginals.transform import Formula, Table, step_table

_MOST_SHAPES = 32  # a column with more Erlang shapes than this builds no table for each
_LINKS = {
    "identity": variates.IDENTITY,
    "exp": variates.EXP,
    "sinh": variates.SINH,
    "logistic": variates.LOGISTIC,
    "phi": variates.PHI,
}


class GaussianEngine(Engine):
    """The state's reals are those of the base's state-space form."""

    def __init__(self, columns: Sequence[Column], base: Varma) -> None:
        self._base, self._slots = base_tables(base)
        self.columns, self.layout = len(columns), Layout(1 + len(columns), 0, len(self._slots))
        self._tables = column_tables(columns)
        self._start_root = covariance_root(base._state_covariance)
        deviations = np.sqrt(np.abs(base._state_covariance.diagonal()))
        self._state_bounds = 20 * deviations + 1e-6 / self._base.scales.min()
        # A first row reaches all deferred kernels, so no stream is left half advanced if Ctrl-C
        # stops their compilation.
        trial = np.ones(4 * (1 + self.columns), np.uint64), np.zeros(len(self._slots))
        keeping = self._tables._replace(drops=self._tables.drops[:0])
        row = np.empty((1, self.columns))
        variates.fill_rows(tuple(self._base), tuple(keeping), self._slots, *trial, row)

    def start(self, keys: Words) -> State:
        words = keys
        while True:
            normals = np.empty(len(self._slots))
            fill_normals(words, 0, normals)
            state = State(words, product(normals[None], self._start_root.T)[0])
            if not len(self._tables.drops):
                return state
            # A stream of kept rows starts stationary if its first row is kept as drawn.
            trial = state.copy()
            if self._run(trial, np.empty((1, len(self._tables.methods)))) == 0:
                return state
            words = trial.words

    def fill(self, state: State, out: Floats) -> int:
        self._run(state, out)
        return len(out)

    def _in_bounds(self, state: State) -> bool:
        return bool((np.abs(state.reals) <= self._state_bounds).all())

    def _run(self, state: State, out: Floats) -> int:
        # Plain tuples, because numba is slow to find the type of a named one.
        dropped = variates.fill_rows(
            tuple(self._base), tuple(self._tables), self._slots, *state, out
        )
        if dropped < 0:
            raise ModelError(
                f"{variates.MOST_DROPPED:,} rows in a run were dropped for negative values; "
                "use the policy 'zero' with so slow a base"
            )
        return dropped


def dropping_columns(columns: Sequence[Column]) -> list[int]:
    marginals = enumerate(column.marginal for column in columns)
    return [i for i, one in marginals if isinstance(one, Normal) and one.negative == "drop"]


class _Packed(NamedTuple):
    lag_vectors: int
    mode_vectors: int
    weights: Floats
    slots: Integers
    size: int


def _vectors(matrices: Floats, places: Integers, count: int) -> Floats:
    """[lag or mode, column, input] as [column, vector, input, lane], with zeros in other places."""
    padded = np.zeros((count * WIDTH, *matrices.shape[1:]))
    padded[places[: len(matrices)]] = matrices
    return padded.reshape(count, WIDTH, *matrices.shape[1:]).transpose(2, 0, 3, 1)


def _by_column(base: Varma, lag_parts: list[Floats], gains: Floats) -> _Packed:
    k, lags, modes = base.columns, max(base.order), len(base.decays)
    lag_vectors, mode_vectors = math.ceil(lags / WIDTH), math.ceil(modes / WIDTH)
    if k == 2 and lags and not (len(base.ma) or modes):
        lag_vectors = max(lag_vectors, PAIR_VECTORS)
    lanes, vectors = np.divmod(np.arange(lags), max(lag_vectors, 1))
    lag_places, mode_places = WIDTH * vectors + lanes, np.arange(modes)
    mode_parts = np.broadcast_to(base.decays[:, None, None], (modes, k, 1)), gains
    parts = (
        np.concatenate([_vectors(one, lag_places, lag_vectors) for one in lag_parts], axis=2),
        np.concatenate([_vectors(one, mode_places, mode_vectors) for one in mode_parts], axis=2),
    )
    weights = np.hstack([part.reshape(k, -1) for part in parts]).ravel()
    places = np.append(lag_places, WIDTH * lag_vectors + mode_places)
    stride = WIDTH * (lag_vectors + mode_vectors)
    slots = (places[:, None] + stride * np.arange(k)).ravel()
    return _Packed(lag_vectors, mode_vectors, weights, slots, k * stride)


def _by_lag(base: Varma, lag_parts: list[Floats]) -> _Packed:
    k, lags = base.columns, max(base.order)
    width = WIDTH * math.ceil(k / WIDTH)

    def vectors(matrices: Floats, count: int) -> Floats:
        """[lag, column, input] as [lag, vector, input, lane], with zeros in other places."""
        padded = np.pad(matrices, ((0, count - len(matrices)), (0, width - k), (0, 0)))
        return padded.reshape(count, width // WIDTH, WIDTH, k).transpose(0, 1, 3, 2)

    steps = np.concatenate([vectors(one, lags) for one in lag_parts], axis=2)
    slots = (width * np.arange(lags)[:, None] + np.arange(k)).ravel()
    return _Packed(
        lags, 0, np.append(vectors(base._root[None], 1), steps), slots, width * (lags + 2)
    )


def base_tables(base: Varma) -> tuple[BaseTables, Integers]:
    """The kernel's tables, and where in its memory each value of the state belongs."""
    k, lags, has_ma = base.columns, max(base.order), len(base.ma) > 0

    def on_normals(matrices: Floats) -> Floats:
        return product(matrices.reshape(-1, k), base._root).reshape(matrices.shape)

    lag_parts = [base.ar, on_normals(base.ma)] if has_ma else [base.ar]
    fewer_vectors = lags * math.ceil(k / WIDTH) <= k * math.ceil(lags / WIDTH)
    by_lag = k > 2 and fewer_vectors and not len(base.decays)
    lag_vectors, mode_vectors, flat, slots, size = (
        _by_lag(base, lag_parts) if by_lag else _by_column(base, lag_parts, on_normals(base.gains))
    )
    weights = aligned.py_func(np.empty(len(flat) + WIDTH))  # type: ignore[attr-defined]
    weights[:] = flat
    scales = 1 / np.sqrt(base._lag_zero.diagonal())
    tables = BaseTables(
        lag_vectors, mode_vectors, has_ma, weights, base._root, scales, by_lag, size
    )
    return tables, slots


def column_tables(columns: Sequence[Column]) -> ColumnTables:
    methods = np.empty(len(columns), np.int64)
    formulas = np.zeros((len(columns), 5))
    guides = np.zeros((len(columns), GUIDE_CELLS), np.uint32)
    # Each cell starts a little early, in case rounding puts a score into the next one.
    cell_starts = np.linspace(-GUIDE_REACH, GUIDE_REACH, GUIDE_CELLS, endpoint=False) - 1e-9
    cell_starts[0] = -np.inf
    flat_pieces, stages = array("d"), array("d")  # millions of rows, which these hold only once
    shapes: dict[int, int] = {}
    for i, column in enumerate(columns):
        series = column.marginal.elementary_series if column.coupling == "series" else ()
        if any(one.stages for one in series):
            methods[i], knots, entries = _series_pieces(series, stages, shapes)
        elif isinstance(form := column.marginal._transform, Formula):
            methods[i] = _LINKS[form.link]
            formulas[i] = form.shift, form.scale, form.a, form.b, form.floor
            continue
        else:
            methods[i], knots, entries = _table_pieces(form)
            if lattice := form.lattice:
                formulas[i, :3] = lattice.density, lattice.numerator, lattice.denominator
        guides[i] = len(flat_pieces) // 6 + np.searchsorted(knots, cell_starts)
        entries = np.pad(entries, ((0, 0), (0, 5 - entries.shape[1])))
        flat_pieces.frombytes(np.column_stack([np.append(knots, np.inf), entries]).tobytes())
    pieces, stage_rows = np.asarray(flat_pieces).reshape(-1, 6), np.asarray(stages).reshape(-1, 4)
    drops = np.array(dropping_columns(columns), np.int64)
    erlangs = np.array([erlang_table(shape) for shape in shapes]).ravel()
    return ColumnTables(
        methods, formulas, guides, pieces, stage_rows, erlangs, drops, *_blurs(columns)
    )


def _blurs(columns: Sequence[Column]) -> tuple[Floats, Floats]:
    levels = np.zeros((len(columns), LEVELS + 2))
    cubics = np.zeros((len(columns), CELLS * any(column.blur for column in columns), 4))
    for i, column in enumerate(columns):
        if column.blur:
            table = blur_table(column.blur)
            levels[i] = *column.blur, column.blur[-1], CELLS / (2 * table.sums[-1])
            cubics[i] = table.cubics
    return levels, cubics


def _table_pieces(table: Table) -> tuple[int, Floats, Floats]:
    """No score falls between two equal knots, so such a piece is left out."""
    reached = np.diff(table.knots, prepend=-np.inf, append=np.inf) > 0
    entries = np.column_stack([table.origins, table.cubics])[reached]
    method = variates.LOG_CUBICS if table.logarithmic else variates.LINES
    return method, table.knots[reached[:-1]], entries


def _series_pieces(
    series: Sequence[Series], stages: "array[float]", shapes: dict[int, int]
) -> tuple[int, Floats, Floats]:
    """Method, knots and entries of a series column; it adds to `stages`, or numbers `shapes`."""
    shares = np.array([one.probability for one in series])
    knots, discrete = step_table(shares, shares).knots, series[0].discrete
    constants = gamma_constants.py_func  # type: ignore[attr-defined]
    single = not discrete and all(len(one.stages) <= 1 for one in series)
    counts = {count for one in series for count, _ in one.stages}
    if single and counts != {1} and len(counts) <= _MOST_SHAPES:
        branches = [one.stages[0] if one.stages else (1, math.inf) for one in series]
        rows = [(1 / rate, TABLE_SIZE * shapes.setdefault(n, len(shapes))) for n, rate in branches]
        return variates.ERLANGS, knots, np.array(rows)
    entries = []
    for one in series:
        first = len(stages) // 4
        entries.append((one.offset, one.step, first, first + len(one.stages)))
        for count, rate in one.stages:
            # A geometric is 1 + the floor of an exponential of rate −log(1 − p).
            speed = (-math.log1p(-rate) if rate < 1 else math.inf) if discrete else rate
            stages.extend((count, 1 / speed, *constants(count)))
    return variates.DISCRETE_STAGES if discrete else variates.STAGES, knots, np.array(entries)
