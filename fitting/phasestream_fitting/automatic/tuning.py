"""Moves a model's base and blur towards the trace's queues, at a price in correlation.

Real traffic is no Gaussian copula, so the base that matches correlations best is not the one that
queues most alike. The method is Levenberg-Marquardt on simulations with common random numbers:
short ones give the slopes, long ones the errors. The marginals never change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import numpy as np
from scipy import special

from phasestream.arrays import Floats, Integers
from phasestream.errors import ModelError
from phasestream.gaussian.column import BLUR_RANGE, Column
from phasestream.gaussian.process import GaussianModel
from phasestream.kernels.blur import LEVELS
from phasestream.marginals.discrete import Categorical
from phasestream_fitting.automatic.scales import Scales
from phasestream_fitting.automatic.score import (
    CORRELATION_WEIGHTS,
    LOSS_WEIGHT,
    Behaviour,
    Scorer,
    correlation_cost,
)
from phasestream_fitting.automatic.simulation import Effort
from phasestream_fitting.automatic.threads import side_by_side
from phasestream_fitting.marginals.empirical import fit_empirical
from phasestream_fitting.measures.queues import work_columns
from phasestream_fitting.result import Progress

# By the number of tuned columns: two have three times the moves, and dearer rows.
_SLOPES = {1: Effort(pairs=24, rows=6144, seed=1), 2: Effort(pairs=8, rows=6144, seed=1)}
_ROUNDS = {1: 10, 2: 5}
_ROWS_PER_ROUND = 1500  # of the trace: a short one is too noisy to be worth a long search
_ERRORS = Effort(pairs=96, rows=12288, seed=1)
_DAMPING, _MOST_DAMPING = 0.05, 0.3
_BLUR_START, _BLUR_PACE = -2.6, 10.0  # on a logit scale: the blur starts at 0.3
_DIFFERENCE = 0.04
_SEED_FACTOR = 0.01  # a mode at exactly zero has no slope, and could never grow
_PEAKS = (1, 2, 3, 4, 6, 9, 14, 22), (1, 2, 4, 10)  # lags that move, for one column and for two
_ENOUGH_GAIN = 0.002  # relative; two rounds with less end the search


@dataclass(frozen=True, eq=False)
class _Moves:
    """Linear changes to the part of a base that belongs to the tuned columns."""

    near: Floats
    factors: Floats

    @classmethod
    def of(cls, scales: Scales, columns: Sequence[int]) -> "_Moves":
        near, factors = [], []
        order = len(scales.near) - 1
        # A mode that outlasts the simulated streams stays as the correlations have it.
        seen = np.flatnonzero(scales.times <= _ERRORS.rows)
        for i in columns:
            for j in columns:
                for shape in _near_shapes(order, len(columns)):
                    near.append(np.zeros_like(scales.near))
                    near[-1][1:, i, j] = shape
                if i > j:
                    near.append(np.zeros_like(scales.near))
                    near[-1][0, [i, j], [j, i]] = 1
                for mode in seen if i >= j else ():
                    factors.append(np.zeros_like(scales.factors))
                    factors[-1][mode, [i, j], [j, i]] = 1
        return cls(np.array(near), np.reshape(factors, (len(factors), *scales.factors.shape)))

    def __len__(self) -> int:
        return len(self.near) + len(self.factors)

    def applied(self, scales: Scales, amounts: Floats) -> Scales:
        """A mode's change shows in the near correlations too, so the short part stays as it is."""
        split = len(self.near)
        moved = replace(
            scales, factors=scales.factors + np.tensordot(amounts[split:], self.factors, 1)
        )
        decay = np.exp(-np.arange(len(scales.near))[:, None] / scales.times)
        gained = np.tensordot(decay, moved.covariances - scales.covariances, 1)
        gained[0] *= 1 - np.eye(gained.shape[1])
        return replace(
            moved, near=scales.near + gained + np.tensordot(amounts[:split], self.near, 1)
        )


def tune(
    scales: Scales, columns: Sequence[Column], whole: Scorer, progress: Progress
) -> tuple[list[Column], Scales]:
    """Tune the gap column and the first work column, watching the second work column too."""
    watched = [0, *work_columns(whole.yardstick.trace)[:2]]
    tuned, scorer = watched[:2], whole.select(watched)
    moves = _Moves.of(scales, tuned)
    blurred = [i for i in tuned if _takes_blur(columns[i])]
    # A series draws by rejection, which puts common random numbers out of step.
    smooth = [
        Column(c.name, fit_empirical(values))
        if c.coupling == "series" and not isinstance(c.marginal, Categorical)
        else c
        for c, values in zip(columns, whole.yardstick.trace.values.T, strict=True)
    ]

    @lru_cache(maxsize=32)  # a column remembers its share of the exact correlations
    def with_blur(i: int, amounts: tuple[float, ...]) -> Column:
        low, high = BLUR_RANGE
        levels = low + (high - low) * special.expit(_BLUR_START + _BLUR_PACE * np.array(amounts))
        return replace(columns[i], blur=tuple(levels.clip(low, high).tolist()))

    def moved(amounts: Floats, others: Sequence[Column]) -> tuple[list[Column], Scales]:
        own = zip(blurred, amounts[len(moves) :].reshape(-1, LEVELS), strict=True)
        changed = {i: with_blur(i, tuple(part)) for i, part in own}
        return [changed.get(i, c) for i, c in enumerate(others)], moves.applied(
            scales, amounts[: len(moves)]
        )

    def errors(amounts: Floats, others: Sequence[Column], effort: Effort) -> Floats:
        now, base = moved(amounts, others)
        model = GaussianModel([now[i] for i in watched], base.select(watched).base())
        return _errors(scorer, scorer.measure(model, effort))

    squared = scorer.behaviour.correlations.size
    scales = replace(scales, factors=scales.factors + _SEED_FACTOR * np.eye(len(columns)))
    amounts, damping, idle = np.zeros(len(moves) + LEVELS * len(blurred)), _DAMPING, 0
    current = errors(amounts, columns, _ERRORS)
    slopes = np.zeros((len(current), len(amounts)))
    rounds = min(_ROUNDS[len(tuned)], 1 + len(whole.yardstick.trace.values) // _ROWS_PER_ROUND)
    for turn in range(rounds):
        progress(f"tuning against queues, round {turn + 1} of at most {rounds}")
        effort, before = _SLOPES[len(tuned)]._replace(seed=2 + turn), _cost(current, squared)
        step = _DIFFERENCE * (-1) ** turn
        here, *nearby = side_by_side(
            partial(errors, others=smooth, effort=effort),
            [amounts, *(amounts + step * np.eye(len(amounts)))],
        )
        fresh = (np.array(nearby) - here).T / step
        # Steps go up and down in turn, so the average is a central difference with less noise.
        slopes = (slopes + fresh) / 2 if turn else fresh
        for _ in range(3):
            change = _damped_step(current, slopes, squared, damping)
            try:
                trial = errors(amounts + change, columns, _ERRORS)
            except ModelError:
                damping *= 4
                continue
            # What the long simulation showed corrects the slopes along this step (Broyden).
            surprise = trial - current - slopes @ change
            slopes += np.outer(surprise, change) / (change @ change + 1e-12)
            if _cost(trial, squared) < _cost(current, squared):
                amounts, current, damping = amounts + change, trial, damping / 1.6
            else:
                damping *= 3
        damping = min(damping, _MOST_DAMPING)
        idle = idle + 1 if _cost(current, squared) > (1 - _ENOUGH_GAIN) * before else 0
        if idle == 2:
            break
    return moved(amounts, columns)


def _takes_blur(column: Column) -> bool:
    drops = getattr(column.marginal, "negative", "") == "drop"
    return column.coupling == "inversion" and column.marginal.variance > 0 and not drops


def _near_shapes(order: int, columns: int) -> list[Floats]:
    """Triangles over the lags 1 … order, each peaking where its neighbours end."""
    peaks = [lag for lag in _PEAKS[columns > 1] if lag <= order]
    lags = np.arange(1, order + 1)
    return [np.interp(lags, [*peaks, order + 1], row) for row in np.eye(len(peaks) + 1)[:-1]]


@cache
def _length_bins(places: int) -> Integers:
    """Fine near the empty and the full queue, where the distribution has its detail."""
    steps = np.unique(np.geomspace(1, max(places / 2, 1), 16).astype(np.int64))
    return np.unique(np.concatenate([[0], steps, places + 1 - steps]))


def _errors(scorer: Scorer, found: Behaviour) -> Floats:
    """Correlation errors first, then those whose absolute values add up."""
    queues = zip(found.lengths, scorer.behaviour.lengths, strict=True)
    shares = [np.add.reduceat(a - b, _length_bins(len(a) - 1)) / 2 for a, b in queues]
    absolute = np.concatenate([*shares, LOSS_WEIGHT * scorer.loss_errors(found.lengths)])
    return np.append(
        scorer.yardstick.correlation.errors(found.correlations), absolute / len(shares)
    )


def _cost(errors: Floats, squared: int) -> float:
    size = float(np.linalg.norm(errors[:squared]))
    return correlation_cost(size) + float(np.abs(errors[squared:]).sum())


def _damped_step(errors: Floats, slopes: Floats, squared: int, damping: float) -> Floats:
    """Minimise the linearised cost plus damping · |step|², by reweighted least squares."""
    change = np.zeros(slopes.shape[1])
    floor = 0.05 * np.abs(errors[squared:]).mean() + 1e-12
    for _ in range(20):
        expected = errors + slopes @ change
        weights = 1 / np.maximum(np.abs(expected), floor)
        size = max(float(np.linalg.norm(expected[:squared])), 1e-3)
        weights[:squared] = CORRELATION_WEIGHTS[0] / size + 2 * CORRELATION_WEIGHTS[1]
        weighted = slopes.T * weights
        change = -np.linalg.solve(
            weighted @ slopes + 2 * damping * np.eye(len(change)), weighted @ errors
        )
    return change
