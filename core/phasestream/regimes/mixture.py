"""A column from one distribution for each state."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from phasestream.arrays import Floats
from phasestream.errors import ModelError
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.empirical import Empirical
from phasestream.marginals.marginal import Marginal
from phasestream.regimes.parts import MOST_OUTCOMES, RegimeColumn

_SCORES = np.linspace(-6, 6, 385)
_MOST_KNOTS = 4000
_MOST_BINS = 512
_TINY = 1e-15


def mixture_column(name: str, parts: Sequence[Marginal], shares: Floats, unit: str) -> RegimeColumn:
    """The column that follows `parts[i]` in state i, which has `shares[i]` of the rows."""
    if len(parts) != len(shares) or not all(isinstance(part, Marginal) for part in parts):
        raise ModelError(f"column {name} needs a marginal for each of the {len(shares)} states")
    categories = [part for part in parts if isinstance(part, Categorical)]
    labels = {part.labels if isinstance(part, Categorical) else () for part in parts}
    if len(labels) > 1:
        raise ModelError(f"the states of column {name} must all have the same labels")
    if len(categories) == len(parts):
        values = np.unique(np.concatenate([part.values for part in categories]))
        if len(values) <= MOST_OUTCOMES:
            emissions, names = _emissions(parts, values[:-1]), labels.pop()
            mixed = shares @ emissions
            marginal = Categorical(mixed, labels=names) if names else Categorical(mixed, values)
            return RegimeColumn(name, marginal, emissions, unit)
    points = _thinned(np.concatenate([part.from_normal(_SCORES) for part in parts]), _MOST_KNOTS)
    # An atom takes two knots: one for all below it, and one for all up to it.
    before = np.nextafter(points, -np.inf)
    below, up_to = (shares @ np.array([part.cdf(x) for part in parts]) for x in (before, points))
    knots = np.column_stack([up_to - below > 1e-9, np.ones(len(points), bool)])
    probabilities = np.maximum.accumulate(np.column_stack([below, up_to])[knots])
    step = 1.0 if not (points % 1).any() and (up_to - below).sum() > special.ndtr(3) else 0.0
    quantiles = Empirical(
        probabilities.clip(_TINY, 1 - _TINY), np.repeat(points, knots.sum(axis=1)), step
    )
    cuts = np.union1d(_thinned(points, _MOST_BINS), _thinned(before[knots[:, 0]], _MOST_BINS // 2))
    return RegimeColumn(name, quantiles, _emissions(parts, cuts), unit)


def _thinned(points: Floats, most: int) -> Floats:
    """At most so many of the distinct points, evenly by rank."""
    distinct = np.unique(points)
    ranks = np.linspace(0, len(distinct) - 1, min(most, len(distinct)))
    return np.asarray(distinct[ranks.round().astype(np.intp)])


def _emissions(parts: Sequence[Marginal], cuts: Floats) -> Floats:
    shares = np.diff([part.cdf(cuts) for part in parts], prepend=0, append=1)
    return np.where(shares > _TINY, shares, 0)
