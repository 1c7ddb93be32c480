"""The transforms far into their tails, and the independence of neighbouring keys.

Every figure is in standard deviations from what exact, independent draws would give.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.results import Figure
from phasestream import (
    Column,
    GaussianModel,
    HyperErlang,
    Marginal,
    MarkovianArrivalProcess,
    Model,
    Normal,
)


def _alone(marginal: Marginal) -> Model:
    return GaussianModel([Column("x", marginal)])


# Models that pass a transform's draws through unchanged.
TRANSFORMS: dict[str, tuple[Model, Any]] = {
    "normal": (_alone(Normal(0, 1)), stats.norm()),
    "exponential": (_alone(HyperErlang([1], [1], [1])), stats.expon()),
    "Erlang(2)": (_alone(HyperErlang([1], [2], [1])), stats.gamma(2)),
    "Erlang(40)": (_alone(HyperErlang([1], [40], [1])), stats.gamma(40)),
    "Erlang(1)": (_alone(HyperErlang([1, 1e-30], [1, 2], [1, 1])), stats.expon()),
    "gamma(3) of a MAP": (
        MarkovianArrivalProcess.renewal(HyperErlang([1], [3], [1])),
        stats.gamma(3),
    ),
}
_BLOCK = 10**6


def _counts(name: str, draws: int) -> tuple[Any, Any, Any]:
    """Bins of equal width in normal score, out to where 20 draws are expected beyond."""
    model, exact = TRANSFORMS[name]
    scores = np.linspace(1, -1, 101) * special.ndtri(20 / draws)
    edges = np.where(scores < 0, exact.ppf(special.ndtr(scores)), exact.isf(special.ndtr(-scores)))
    sampler = model.sampler(1)
    below = sum(
        np.searchsorted(np.sort(sampler.take(_BLOCK)[:, 0]), edges) for _ in range(draws // _BLOCK)
    )
    expected = draws * np.diff(special.ndtr(scores), prepend=0, append=1)
    return np.diff(below, prepend=0, append=draws), expected, scores


def _chi_square_score(found: Any, expected: Any) -> float:
    return float(-special.ndtri(stats.chisquare(found, expected).pvalue))


def chi_square_score(name: str, draws: int) -> float:
    return _chi_square_score(*_counts(name, draws)[:2])


def largest_neighbour_score(rows: int) -> float:
    """Among all pairs of 8 seeds × 8 streams: correlations of the values and of their squares."""
    model = _alone(Normal(0, 1))
    keys = 0, 1, 2, 3, 2**32, 2**32 + 1, 2**63, 2**64 - 1
    values = np.array([model.sample(rows, seed=a, stream=b)[:, 0] for a in keys for b in keys])
    return float(
        max(np.abs(np.triu(np.corrcoef(x), 1)).max() for x in (values, values**2)) * rows**0.5
    )


def measure() -> Iterator[Figure]:
    for name in TRANSFORMS:
        found, expected, scores = _counts(name, 10**9)
        yield Figure(
            f"{name}, 10^9 draws: chi-square", abs(_chi_square_score(found, expected)), at_most=4
        )
        far = np.append(False, scores > 4.5)
        excess = (found[far].sum() - expected[far].sum()) / np.sqrt(expected[far].sum())
        yield Figure("  draws in the last 3e-6 of the upper tail", abs(excess), at_most=4)
    yield Figure(
        "largest of 4,032 correlations between keys", largest_neighbour_score(10**6), at_most=5
    )
