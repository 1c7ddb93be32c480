"""Known processes for the coverage benchmark, written without the product, and the queue they feed.

Each gives rows of gaps with mean 1, from its stationary state, and perhaps work with mean 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import signal, special

from phasestream.arrays import Floats

CUSTOMERS = 20_000  # in one replication, from an empty queue
DAY = 50.0  # mean gaps, so that the shortest trace sees four days


@dataclass(frozen=True)
class Source:
    rows: Callable[[Generator, int], Floats]
    load: float  # the utilization of the server


def waits(rows: Floats, load: float, random: Generator) -> Floats:
    """At one server, by Lindley's recursion. Without a column of work, that is exponential."""
    work = rows[:, 1] if rows.shape[1] > 1 else random.exponential(size=len(rows))
    surplus = np.cumsum(np.append(0, load * work[:-1] - rows[1:, 0]))
    return np.asarray(surplus - np.minimum.accumulate(surplus))


def _poisson_with_work(random: Generator, rows: int) -> Floats:
    return np.column_stack([random.exponential(size=rows), random.lognormal(-0.32, 0.8, rows)])


def _lognormal_ar(correlation: float) -> Callable[[Generator, int], Floats]:
    def draw(random: Generator, rows: int) -> Floats:
        noise = random.normal(0, np.sqrt(1 - correlation**2), rows + 200)
        scores = signal.lfilter([1], [1, -correlation], noise)[200:]
        return np.asarray(np.exp(0.8 * scores - 0.32)[:, None])

    return draw


def _gaps(times: Floats, rows: int) -> Floats:
    """After an arbitrary event, well beyond the start."""
    return np.diff(np.sort(times))[len(times) // 4 :][:rows, None]


def _modulated(random: Generator, rows: int, stays: Floats, rates: tuple[float, float]) -> Floats:
    """Poisson arrivals whose rate alternates, with mean 1 if the two stays are alike."""
    edges = np.append(0, np.cumsum(stays))
    expected = np.append(0, np.cumsum(stays * np.resize(rates, len(stays))))
    events = np.cumsum(random.exponential(size=2 * rows + 2000))
    return _gaps(np.interp(events, expected, edges), rows)


def _two_rates(random: Generator, rows: int) -> Floats:
    return _modulated(random, rows, random.exponential(20, rows // 4 + 1000), (0.5, 1.5))


def _on_off(random: Generator, rows: int) -> Floats:
    """On and off for Pareto times of index 1.5 and mean 3, so the variance is infinite."""
    return _modulated(random, rows, 1 + random.pareto(1.5, 2 * rows + 4000), (0.0, 2.0))


def _hawkes(random: Generator, rows: int) -> Floats:
    """Each event has half a child on average, three mean gaps later."""
    span = 2.0 * rows + 2000
    born = [random.uniform(0, span, random.poisson(span / 2))]
    while len(born[-1]):
        parents = np.repeat(born[-1], random.poisson(0.5, len(born[-1])))
        born.append(parents + random.exponential(3, len(parents)))
    return _gaps(np.concatenate(born), rows)


def _daily(random: Generator, rows: int) -> Floats:
    """From midnight, when the rate is least. It swings by 70% to either side."""
    times = np.cumsum(random.exponential(1 / 1.7, 2 * rows + 500))
    kept = times[1.7 * random.random(len(times)) < 1 - 0.7 * np.cos(2 * np.pi * times / DAY)]
    return np.diff(kept, prepend=0)[:rows, None]


def _regular(random: Generator, rows: int) -> Floats:
    return random.gamma(4, 1 / 4, (rows, 1))


def _batches(random: Generator, rows: int) -> Floats:
    """Poisson batches of geometric size, with mean 2."""
    return np.where(random.random((rows, 1)) < 0.5, random.exponential(2, (rows, 1)), 0.0)


def _correlated_work(random: Generator, rows: int) -> Floats:
    scores = signal.lfilter([1], [1, -0.8], random.normal(0, 0.6, rows + 200))[200:]
    return np.column_stack([random.exponential(size=rows), -special.log_ndtr(scores)])


def _slow_swing(random: Generator, rows: int) -> Floats:
    """A rate that wanders by a fifth, over a hundred events: hardly visible, and yet felt."""
    scores = signal.lfilter([1], [1, -0.99], random.normal(0, np.sqrt(1 - 0.99**2), rows + 1000))
    return np.asarray(random.exponential(np.exp(0.2 * scores[1000:] - 0.02))[:, None])


SOURCES = {
    "Poisson, lognormal work": Source(_poisson_with_work, 0.7),
    "weak autoregression": Source(_lognormal_ar(0.15), 0.7),
    "two Markov rates": Source(_two_rates, 0.6),
    "Hawkes": Source(_hawkes, 0.6),
    "on and off, heavy tails": Source(_on_off, 0.4),
    "daily cycle": Source(_daily, 0.6),
}
OTHERS = {
    "regular gaps": Source(_regular, 0.8),
    "batches": Source(_batches, 0.5),
    "correlated work": Source(_correlated_work, 0.6),
    "slow swing": Source(_slow_swing, 0.7),
}
