"""One inner model of a clock, with the rate of its events and the columns that follow the time."""

from collections.abc import Iterator, Sequence

import numpy as np

from phasestream.arrays import Floats
from phasestream.clock import timetable
from phasestream.clock.by_time import ByTime, Follower, quadrature
from phasestream.clock.profile import Profile
from phasestream.column import PlainColumn, label_codes
from phasestream.errors import ModelError, within
from phasestream.gaussian.process import GaussianModel
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.parametric import Exponential
from phasestream.model import Model

_MOST_KEPT = 0.25  # of the time, for the parts of gaps that keep their length


class Source:
    """`codes` has, for each column of text whose labels are in another order than the clock's,
    the clock's value for each of the model's.
    """

    def __init__(
        self,
        inner: Model,
        follow: Sequence[ByTime],
        profile: Profile,
        columns: Sequence[PlainColumn],
        unit: str,
        *,
        repeats: bool,
    ) -> None:
        self.inner, self.profile, self._repeats = inner, profile, repeats
        self.codes = _codes(inner.columns, columns)
        if not isinstance(follow, Sequence) or not all(isinstance(one, ByTime) for one in follow):
            raise ModelError("follow must be a list of ByTime objects")
        found: dict[int, Follower] = {}
        for one in follow:
            with within(f"follow, column {str(one.column)[:60]}"):
                if (i := index_of(columns, one.column)) in found:
                    raise ModelError("it is given twice")
                found[i] = Follower(one, i, inner.columns[i], profile.length, unit, repeats)
        self.followers = dict(sorted(found.items()))

    @property
    def follow(self) -> tuple[ByTime, ...]:
        return tuple(one.given for one in self.followers.values())

    def mean_kept(self, below: float) -> float:
        """The mean of an inner gap, if it is cut off at `below`."""
        gaps, weights = quadrature(self.inner.columns[0], bend=below)
        return float(weights @ np.minimum(gaps, below))

    def check_kept(self, below: float, *, holds: bool) -> None:
        rates, kept = self.profile.rates, self.mean_kept(below)
        mean_rate = self.profile.events / (np.diff(self.profile.edges) @ (rates > 0))
        share = kept * max(mean_rate, holds * rates[-1], 1 / self.inner.means[0])
        if share > _MOST_KEPT:
            raise ModelError(
                f"keep_below would keep {share:.0%} of the time, and may keep {_MOST_KEPT:.0%}; "
                "lower it"
            )

    def _changed(self) -> set[int]:
        return {*self.followers, *self.codes}

    def _distributions(self, index: int) -> Iterator[tuple[Floats, Floats]]:
        """For each of a column's times, values and weights that stand for its distribution."""
        column = self.inner.columns[index]
        if follower := self.followers.get(index):
            own = follower.distributions()
        elif isinstance(column.marginal, Categorical):
            own = iter([(column.marginal.values, column.marginal.probabilities)])
        else:
            own = iter([quadrature(column)])
        codes = self.codes.get(index)
        return ((x if codes is None else codes[x.astype(np.intp)], odds) for x, odds in own)

    def weighted_values(self, index: int) -> Iterator[tuple[Floats, Floats]]:
        """Parts of a column's distribution over all events. Their weights add up to 1."""
        shares = np.ones(1)
        if follower := self.followers.get(index):
            cut = self.profile.cut_at(follower.cuts)
            parts = follower.parts_at(cut.middles)
            shares = np.bincount(parts, np.diff(cut.cumulative), len(follower.times)) / cut.events
        pairs = zip(self._distributions(index), shares, strict=True)
        return ((values, share * odds) for (values, odds), share in pairs)

    def is_discrete(self, index: int) -> bool:
        if follower := self.followers.get(index):
            return follower.discrete
        return isinstance(self.inner.columns[index].marginal, Categorical)

    def _expectation(self, index: int, order: int, centre: float = 0.0) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(sum(w @ (x - centre) ** order for x, w in self.weighted_values(index)))

    def moments(self, order: int) -> Floats:
        """That of the gap is the inner model's, as is its variance."""
        found = self.inner.moments(order).copy()
        for index in self._changed():
            found[index] = self._expectation(index, order)
        return found

    @property
    def variances(self) -> Floats:
        found = self.inner.variances.copy()
        for index in self._changed():
            found[index] = self._expectation(index, 2, self._expectation(index, 1))
        return found

    def in_service(self, index: int, scale: float, times: Floats) -> Floats:
        """`scale` turns the column's values into the clock's unit."""
        middles, follower = timetable.cell_middles(self.profile.length), self.followers.get(index)
        parts = follower.parts_at(middles) if follower else np.zeros(len(middles), np.int64)
        stays = ((values * scale, odds) for values, odds in self._distributions(index))
        return timetable.number_in_service(self.profile, parts, stays, times, repeats=self._repeats)


def index_of(columns: Sequence[PlainColumn], name: str) -> int:
    others = [column.name for column in columns[1:]]
    if name not in others:
        raise ModelError(f"besides the gap, the model has {', '.join(others) or 'no column'}")
    return 1 + others.index(name)


def _codes(own: Sequence[PlainColumn], wanted: Sequence[PlainColumn]) -> dict[int, Floats]:
    names = [", ".join(f"{c.name} {c.unit}".strip() for c in one) for one in (wanted, own)]
    if [(c.name, c.unit) for c in own] != [(c.name, c.unit) for c in wanted]:
        raise ModelError("inner must have the clock's columns and units, {}, not {}".format(*names))
    codes = {}
    for index, (column, other) in enumerate(zip(own, wanted, strict=True)):
        if set(column.labels) != set(other.labels):
            raise ModelError(f"column {column.name} must have the same labels as the clock's")
        if column.labels != other.labels:
            codes[index] = label_codes(column.labels, other.labels)
    return codes


def checked_inner(inner: Model | None) -> Model:
    if inner is None:
        return GaussianModel([PlainColumn("gap", Exponential(1.0))])
    if not isinstance(inner, Model) or not inner.stationary:
        raise ModelError("inner must be a stationary model; one clock cannot hold another")
    if inner.identities:
        raise ModelError("inner must have no identities; put them outside the clock")
    gap = inner.columns[0]
    if gap.labels or not 1e-100 < inner.means[0] < 1e100 or gap.marginal.cdf(-1e-300) > 1e-9:
        raise ModelError(
            f"the inner model's first column, {gap.name}, must be a gap: a number that is never "
            "negative, with a mean above 0"
        )
    return inner


def mixed_categories(
    sources: Sequence[tuple[Source, float]], index: int, labels: tuple[str, ...]
) -> Categorical:
    """The marginal of a column that is discrete in all sources, each with its share of events."""
    parts = [(x, share * w) for one, share in sources for x, w in one.weighted_values(index)]
    values, weights = map(np.concatenate, zip(*parts, strict=True))
    values, places = np.unique(values, return_inverse=True)
    return Categorical(np.bincount(places, weights), values, labels or None)
