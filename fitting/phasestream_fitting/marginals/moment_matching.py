"""An acyclic phase-type distribution with the data's first moments (Buchholz and Kriege, 2009).

It is fitted in canonical form: a chain of phases, entered at any one and left after the last.
Five moments leave a larger chain undecided, so the search starts from the maximum-likelihood
hyper-Erlang distribution and moves no further from it than it must.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from phasestream.arrays import Floats
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.phase_type import PhaseType
from phasestream_fitting.marginals.hyper_erlang import fit_hyper_erlang
from phasestream_fitting.marginals.likelihood import average
from phasestream_fitting.result import Progress, silent

_WEIGHTS = np.array([3e4, 1e3, 10.0, 3.0])  # of moments 2 to 5; the mean is matched by scaling
_STAY = 1e-3  # the weight of the distance from the start
_REACH = 30.0  # how far the log of a phase's mean or probability may move
_RESTARTS = 6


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

    def misses(vector: Floats) -> Floats:
        logs = _log_moments(vector, len(orders))
        return np.asarray((logs - orders * logs[0] - wanted)[1:] * _WEIGHTS[: len(orders) - 1])

    def matched(first: Floats) -> tuple[float, Floats]:
        vector = first
        for stay in 300 * _STAY, 10 * _STAY, _STAY:  # loosening by steps keeps it near the start
            result = optimize.least_squares(
                lambda v, stay=stay: np.append(misses(v), stay * (v - first)),
                vector,
                bounds=(first - _REACH, first + _REACH),
                max_nfev=max(20, min(150, 6000 // phases)),
            )
            vector = result.x
        return float(np.sum(misses(vector) ** 2)), vector

    canonical = _canonical(start)
    canonical[:phases] -= np.log(mean)
    cost, best = matched(canonical)
    random = np.random.Generator(np.random.PCG64(0))
    for _ in range(_RESTARTS if phases <= 20 else 0):
        if cost < 1e-3:
            break
        spread = np.append(np.sort(random.random(phases)) * 6 - 4, -np.arange(phases) / 2)
        other_cost, other = matched(spread)
        if other_cost < 0.9 * cost:
            cost, best = other_cost, other
    logs = _log_moments(best, len(orders))
    rates = np.exp(logs[0] - best[:phases])[::-1] / mean
    alpha = share * special.softmax(best[phases:])[::-1]
    distribution = PhaseType(alpha, np.diag(rates[:-1], 1) - np.diag(rates))
    return MomentFit(distribution, np.expm1(logs - orders * logs[0] - wanted))


def _moment(values: Floats, unit: float, order: int) -> float:
    return average(lambda x: (x / unit) ** order, values)


def _log_moments(vector: Floats, count: int) -> Floats:
    """`vector` has the phases' log means, last phase first, then the log odds of entering them.

    The n-th moment of a series is n! times the complete symmetric polynomial of its phases' means.
    """
    log_means, odds = np.split(vector, 2)
    means, entries, polynomials = np.exp(log_means), special.softmax(odds), np.ones(len(odds))
    moments = np.empty(count)
    for n in range(count):
        polynomials = (n + 1) * np.cumsum(means * polynomials)
        moments[n] = entries @ polynomials
    return np.log(moments)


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
