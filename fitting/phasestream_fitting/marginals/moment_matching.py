"""An acyclic phase-type distribution with the data's first moments (Buchholz and Kriege, 2009).

It is fitted in canonical form: a chain of phases, entered at any one and left after the last.
Five moments leave a larger chain undecided. What freedom remains keeps its Laplace transform near
that of the maximum-likelihood hyper-Erlang distribution, from which the search starts.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from phasestream.arrays import Floats
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.phase_type import PhaseType
from phasestream_fitting.marginals.hyper_erlang import fit_hyper_erlang
from phasestream_fitting.marginals.likelihood import average
from phasestream_fitting.result import Progress, silent

# Of moments 2 to 5, in stages that keep the search out of narrow valleys. Scaling sets the mean.
_WEIGHTS = np.array([[0.3, 0.1, 0.03, 0.01], [3, 3, 3, 3], [100, 30, 10, 3], [3e4, 1e3, 10, 3]])
_STAY = 1e-4  # the weight of the distance from the start
_REACH = 30.0  # how far the log of a phase's mean or probability may move


@dataclass(frozen=True, eq=False)
class MomentFit:
    distribution: PhaseType
    errors: Floats  # relative, of the moments from the first


def fit_moments(values: Floats, phases: int, *, progress: Progress = silent) -> MomentFit:
    """Match 2·phases − 1 moments, at most five. Where not all can be, the lower ones come first."""
    start = fit_hyper_erlang(values, phases, progress=progress).distribution
    progress("matching moments")
    share = 1 - start.zero_probability
    mean, orders = start.mean / share, np.arange(1, min(2 * phases - 1, 5) + 1)
    wanted = np.log([_moment(values, mean, order) / share for order in orders.tolist()])

    canonical = _canonical(start)
    canonical[:phases] -= np.log(mean)
    points = 1 / np.geomspace(np.exp(canonical[0]) / 2, np.exp(canonical[phases - 1]) * 2, 16)
    shape = _transform(canonical, points)

    def misses(vector: Floats, first: Floats, weights: Floats) -> Floats:
        logs = _log_moments(vector, len(orders))
        moments = (logs - orders * logs[0] - wanted)[1:] * weights[: len(orders) - 1]
        transform = _transform(vector, points / np.exp(logs[0])) - shape
        return np.concatenate([moments, transform, _STAY * (vector - first)])

    def matched(first: Floats) -> tuple[float, Floats]:
        vector = first
        for weights in _WEIGHTS:
            vector = optimize.least_squares(
                misses,
                vector,
                bounds=(first - _REACH, first + _REACH),
                max_nfev=min(60, 1 + 1500 // phases),
                args=(first, weights),
            ).x
        return float(np.sum(misses(vector, vector, _WEIGHTS[-1]) ** 2)), vector

    cost, best = matched(canonical)
    too_regular = phases == 1 or phases * np.expm1(wanted[1]) <= 1  # no chain beats the Erlang
    for first in _other_starts(phases, float(values.max()) / mean):
        if cost > 2e-3 and not too_regular:
            cost, best = min((cost, best), matched(first), key=lambda fit: fit[0])
    logs = _log_moments(best, len(orders))
    rates = np.exp(logs[0] - best[:phases])[::-1] / mean
    alpha = share * _probabilities(best[phases:])[::-1]
    distribution = PhaseType(alpha, np.diag(rates[:-1], 1) - np.diag(rates))
    return MomentFit(distribution, np.expm1(logs - orders * logs[0] - wanted))


def _other_starts(phases: int, largest: float) -> Iterator[Floats]:
    """Chains of mean near 1: two close to an Erlang distribution, two with a long tail."""
    steps = np.linspace(0, 1, phases)
    for lean in 1.0, 0.3:
        yield np.append(0.2 * steps - np.log(phases), lean * phases * (steps - 1))
    for fastest in 0.5, 0.05:
        log_means = np.log(fastest) + steps * np.log(largest / 3 / fastest)
        yield np.append(log_means, -1.2 * np.maximum(log_means, 0))


def _moment(values: Floats, unit: float, order: int) -> float:
    return average(lambda x: (x / unit) ** order, values)


def _log_moments(vector: Floats, count: int) -> Floats:
    """`vector` has the phases' log means, last phase first, then the log odds of entering them.

    The n-th moment of a series is n! times the complete symmetric polynomial of its phases' means.
    """
    log_means, odds = vector.reshape(2, -1)
    means, entries, polynomials = np.exp(log_means), _probabilities(odds), np.ones(len(odds))
    moments = np.empty(count)
    for n in range(count):
        polynomials = (n + 1) * np.cumsum(means * polynomials)
        moments[n] = entries @ polynomials
    return np.log(moments)


def _transform(vector: Floats, points: Floats) -> Floats:
    """E[exp(−s·X)] at each point s."""
    log_means, odds = vector.reshape(2, -1)
    series = np.cumprod(1 / (1 + points[:, None] * np.exp(log_means)), axis=1)
    return np.asarray(series @ _probabilities(odds))


def _probabilities(odds: Floats) -> Floats:
    weights = np.exp(odds - odds.max())
    return np.asarray(weights / weights.sum())


def _canonical(mixture: HyperErlang) -> Floats:
    """The same distribution as a chain (Cumani, 1982).

    Walk the chain from its fastest phase. A phase of rate λ completes one of a branch's phases of
    rate μ with probability μ / λ, and the branch's series is the walk up to its last.
    """
    rates = np.sort(np.repeat(mixture.rates, mixture.shapes))[::-1]
    entries = np.zeros(len(rates))
    for weight, shape, rate in zip(
        mixture.probabilities, mixture.shapes, mixture.rates, strict=True
    ):
        done = np.zeros(shape)  # the probabilities of how many phases are complete
        done[0] = weight
        for j, chance in enumerate(np.minimum(rate / rates, 1)):
            entries[j] += done[-1] * chance
            done = done * (1 - chance) + np.append(0, done[:-1] * chance)
    return np.append(-np.log(rates), np.log(np.maximum(entries / entries.sum(), 1e-7)))
