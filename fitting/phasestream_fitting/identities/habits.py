"""What tells identities apart: values of their own, and habits in a column and in their pace."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from phasestream.arrays import Floats, Integers
from phasestream.column import label_codes
from phasestream.identities.kernels import QUANTILES
from phasestream.identities.population import MOST_VALUES, Own
from phasestream.kernels.compiler import kernel
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.empirical import Empirical
from phasestream.model import Model
from phasestream_fitting.contingency import tallies
from phasestream_fitting.marginals.lattice import lattice_step
from phasestream_fitting.measures.identities import previous_rows
from phasestream_fitting.rounding import short
from phasestream_fitting.trace import Trace

_MOST_PAIRS, _LEAST_PAIRS = 200_000, 30
_ALWAYS, _OWNED, _HABIT, _GROWS = 0.9, 0.5, 0.1, 0.5  # of the way from chance to always
_EXCEPTION = 0.3  # of the rows that lack their identity's own value
_POPULAR = 0.003  # of a cohort's rows
_KEY_BINS, _HABIT_COHORTS = 8, 3
_GAP_SHARES = np.array([0.1, 0.25, 0.45, 0.65, 0.85, 0.96])
_MOST_CATEGORIES, _EVEN_KNOTS, _MORE_KNOTS = 64, 25, 24


class Persistence(NamedTuple):
    """How a column's value follows the same identity's last one: 0 by chance, and 1 always."""

    same: float
    similar: float  # the correlation of the ranks
    rising: float

    @property
    def owned(self) -> bool:
        return self.same >= _OWNED

    @property
    def grows(self) -> bool:
        return self.rising >= _GROWS and not self.owned

    @property
    def strength(self) -> float:
        return self.owned + max(self.same, self.similar)


def persistence(values: Floats, previous: Integers, *, is_text: bool) -> Persistence:
    """A value that merely changes slowly also equals those of other identities at that time."""
    rows = np.flatnonzero(previous > 0)
    rows = rows[:: len(rows) // _MOST_PAIRS + 1]
    if len(rows) < _LEAST_PAIRS:
        return Persistence(0.0, 0.0, 0.0)
    now, last = values[rows], values[previous[rows]]
    others = previous[previous[rows]] != previous[rows] - 1
    ordered = np.sort(values[:: len(values) // _MOST_PAIRS + 1])
    shares = np.unique(ordered, return_counts=True)[1] / len(ordered)
    beside = values[previous[rows[others]] - 1]
    chances = shares @ shares, np.mean(now[others] == beside) if others.any() else 0.0
    same, nearby = (float((np.mean(now == last) - x) / max(1 - x, 0.01)) for x in chances)
    same = min(same, 2 * nearby)
    if is_text or not (np.ptp(now) and np.ptp(last)):
        return Persistence(same, 0.0, 0.0)
    ranks = [ordered.searchsorted(x) + ordered.searchsorted(x, "right") for x in (now, last)]
    similar = float(np.corrcoef(ranks[0], ranks[1])[0, 1]) if all(map(np.ptp, ranks)) else 0.0
    rising = float(np.mean(np.sign(now - last))) if ordered[0] > 0 and values.min() > 0 else 0.0
    return Persistence(same, similar, rising)


@kernel
def _vote(codes: Integers, values: Floats, leads: Integers, winners: Floats) -> None:
    """Each identity's value of the majority, if one has it (Boyer and Moore, 1991)."""
    for row in range(len(codes)):
        code = codes[row]
        if leads[code] == 0:
            winners[code] = values[row]
        leads[code] += 1 if winners[code] == values[row] else -1


def edges_at(values: Floats, shares: Floats, weights: Floats | None = None) -> Floats:
    """Edges between values, near these shares of the weights."""
    step = len(values) // _MOST_PAIRS + 1
    distinct, places = np.unique(values[::step], return_inverse=True)
    if len(distinct) < 2:
        return np.zeros(0)
    sums = np.cumsum(np.bincount(places, None if weights is None else weights[::step]))
    nearest = np.unique(np.abs(sums[:-1, None] / sums[-1] - shares).argmin(axis=0))
    return np.asarray((distinct[nearest] + distinct[nearest + 1]) / 2)


def even_shares(bins: int) -> Floats:
    return np.arange(1, bins) / bins


def gap_edges(gaps: Floats) -> Floats:
    return np.unique(short(edges_at(gaps, _GAP_SHARES), 4))


def listed(values: Floats, *, is_text: bool = False) -> Empirical | Categorical:
    """A marginal in few numbers, as a file holds many of them.

    Its knots are among the quantiles that the sampler keeps: at even steps, at the ends of atoms
    and around 0, and then one by one where the lines between them are furthest off.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if is_text or len(distinct) <= _MOST_CATEGORIES:
        return Categorical(counts / len(values), distinct)
    shares = (np.arange(QUANTILES) + 0.5) / QUANTILES
    places = np.cumsum(counts).searchsorted(shares * len(values), "right")
    x, z = distinct[places], special.ndtri(shares)
    marks = np.where(counts[places] * _EVEN_KNOTS > 2 * len(values), places, -1 - (x < 0))
    steps = np.flatnonzero(np.diff(marks))
    knots = np.unique([*np.linspace(0, QUANTILES - 1, _EVEN_KNOTS).astype(int), *steps, *steps + 1])
    for _ in range(_MORE_KNOTS):
        off = np.abs(x - np.interp(z, z[knots], x[knots]))
        low, high = np.append(knots, QUANTILES)[np.add.reduceat(off, knots).argmax() :][:2]
        knots = np.union1d(knots, low + off[low:high].argmax())
    step = lattice_step(distinct)
    return Empirical(shares[knots], x[knots] if step else short(x[knots], 6), step)


@dataclass(frozen=True, eq=False)
class Habits:
    """One identity column beside the rows of the inner model, whose columns count from 0 here."""

    values: Floats
    codes: Integers
    is_text: Sequence[bool]
    found: dict[int, Persistence]  # for the columns that this identity may shape

    @cached_property
    def previous(self) -> Integers:
        return previous_rows(self.codes)

    @cached_property
    def counts(self) -> Integers:
        return np.bincount(self.codes)

    @cached_property
    def key(self) -> int | None:
        """The column that identities decide most."""
        best = max(self.found, key=lambda column: self.found[column].strength, default=None)
        return best if best is not None and self.found[best].strength >= _HABIT else None

    @cached_property
    def own_values(self) -> dict[int, Floats]:
        """By column, each identity's. Only the key's bins tell where a row lacks its own value, so
        another column must nearly always have it.
        """
        found = {}
        for column, one in self.found.items():
            is_key = column == self.key
            if one.same >= _ALWAYS or (is_key and (one.owned or self.is_text[column])):
                found[column], leads = np.empty(len(self.counts)), np.zeros_like(self.counts)
                _vote(self.codes, self.values[:, column].copy(), leads, found[column])
        return found

    @cached_property
    def key_edges(self) -> Floats:
        """Half of the bins share out the rows and half their sum, which splits a heavy tail.

        A value that often stands in for own ones, as 0 bytes do for an unchanged page, gets a bin
        to itself. Rows with it then keep it, and so what other columns say with it.
        """
        if self.key is None:
            return np.zeros(0)
        values, weights = self.values[:, self.key], None
        if self.key in self.own_values and not self.is_text[self.key] and values.min() >= 0:
            weights = 1 + values / values.mean()
        around = self._around_exception(self.key) if self.key in self.own_values else np.zeros(0)
        return np.union1d(edges_at(values, even_shares(_KEY_BINS - len(around)), weights), around)

    def _around_exception(self, column: int) -> Floats:
        values = self.values[:, column]
        others = values[values != self.own_values[column][self.codes]]
        distinct, counts = np.unique(others, return_counts=True)
        if counts.max(initial=0) < max(_EXCEPTION * len(others), _POPULAR * len(values)):
            return np.zeros(0)
        value = distinct[counts.argmax()]
        below, above = values[values < value], values[values > value]
        sides = below.max(initial=-np.inf), above.min(initial=np.inf)
        return np.array([(side + value) / 2 for side in sides if np.isfinite(side)])

    @cached_property
    def key_bins(self) -> Integers:
        return self.key_edges.searchsorted(self.values[:, self.key or 0], "right")

    def mean_of(self, values: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """Each identity's mean of `values`, which belong to these rows; infinite without any."""
        codes, count = self.codes[rows], len(self.counts)
        with np.errstate(invalid="ignore"):
            means = np.bincount(codes, values, count) / np.bincount(codes, minlength=count)
        return np.nan_to_num(means, nan=np.inf)

    def split(self, scores: Floats, parts: int, rows: Integers | slice = slice(None)) -> Integers:
        """Each identity's part, by its score. The parts have about equally many of the `rows`."""
        scores = np.minimum(scores, np.finfo(float).max / 4)
        return edges_at(scores[self.codes[rows]], even_shares(parts)).searchsorted(scores, "right")

    @cached_property
    def by_key(self) -> Integers:
        """Each identity's cohort by the key alone."""
        if self.key in self.own_values:
            return self.key_edges.searchsorted(self.own_values[self.key], "right")
        return self.split(self.mean_of(self.key_bins.astype(float)), _HABIT_COHORTS)

    def own(self, rows: Integers, staying: Integers) -> list[Own]:
        """For a cohort with these rows. Its most popular identities that stay keep their values,
        as one draw for each would decide much of the column's mean.
        """
        found, bins, heads = [], self.key_bins[rows], staying[:MOST_VALUES]
        heads = heads[: np.count_nonzero(self.counts[heads] >= _POPULAR * len(rows))]
        others = ~np.isin(self.codes[rows], heads)
        for column, values in self.own_values.items():
            own = values[self.codes[rows]]
            kept = own == self.values[rows, column]
            if self.found[column].owned and kept.any():
                counts = tallies([bins, kept.astype(np.int64)], (len(self.key_edges) + 1, 2))
                keep = (counts[:, 1] + 1e-6 * kept.mean()) / (counts.sum(axis=1) + 1e-6)
                drawn = own[kept & others] if (kept & others).any() else own[:1]
                marginal = listed(drawn, is_text=self.is_text[column])
                found.append(Own(column + 1, marginal, keep.round(3), values[heads]))
        return found


def in_model_order(trace: Trace, *models: Model) -> Floats:
    """The trace's values, with labels numbered as the models have them."""
    values = trace.values
    for i, labels in enumerate(trace.labels):
        known = [label for model in models for label in model.columns[i].labels] if labels else []
        if (order := tuple(dict.fromkeys([*known, *labels]))) != labels:
            values = values.copy() if values is trace.values else values
            values[:, i] = label_codes(labels, order)[values[:, i].astype(np.intp)]
    return values


def combined(*parts: Integers) -> Integers:
    """Numbers from 0 for the combinations that occur."""
    cells = np.ravel_multi_index(parts, [int(part.max()) + 1 for part in parts])
    return np.asarray((np.cumsum(np.bincount(cells) > 0) - 1)[cells])
