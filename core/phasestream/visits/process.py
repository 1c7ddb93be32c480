"""Visits begin as an inner model says, and each then keeps its own pace.

This is a cluster process, as in Hohn, Veitch and Abry, IEEE Trans. Signal Processing 51, 2003.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from phasestream.arrays import Floats, checked_number, set_fields
from phasestream.column import PlainColumn, label_codes
from phasestream.documents import Document
from phasestream.durations import duration_text
from phasestream.engine import Engine
from phasestream.errors import ModelError, within
from phasestream.gaussian.process import GaussianModel
from phasestream.identities.population import MOST_CHANGED, Population, document_of, parts, whole
from phasestream.identities.process import Identified, simulated_column
from phasestream.identities.tables import cohort_weights
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.parametric import Exponential
from phasestream.model import Model, checked_notes
from phasestream.sampler import checked_generator
from phasestream.visits.engine import MOST_WORK, Plan, VisitEngine
from phasestream.visits.growth import Growth

CLOSED_COLUMNS = "think", "events_left"
_SECONDS_PER_WORK = 2e-7  # with room for a slow processor and a burst
_FINEST_TICK = 1e-9  # of the mean gap and of the longest visit; floats must hold whole ticks


@dataclass(frozen=True, eq=False, init=False)
class VisitModel(Identified):
    """Runs of one identity's events, merged by time. `load` brings more visits at the same pace.

    `inner` gives the first event of each visit, and may be a clock. `later` gives the others, with
    the think time in place of the gap. That counts from the end of the event before, if column
    `duration` says how long events last, in units of `duration_unit`. A visit is cut off after
    `longest`, and with a `tick` all times are rounded down to its multiples. These are in the gap's
    unit. docs/identities.md describes the other arguments.
    """

    kind: ClassVar[str] = "visits"
    inner: Model
    later: Model
    population: Population
    longest: float
    column: str
    place: int
    tick: float | None
    duration: int | None
    duration_unit: float
    grows: tuple[Growth, ...]
    closed: bool
    generator: int
    fit: Mapping[str, Any]

    def __init__(
        self,
        inner: Model,
        later: Model,
        population: Any,
        *,
        longest: float,
        column: str = "identity",
        place: int | None = None,
        tick: float | None = None,
        duration: int | None = None,
        duration_unit: float = 1.0,
        grows: Sequence[Any] = (),
        closed: bool = False,
        generator: int = 1,
        fit: Mapping[str, Any] | None = None,
    ) -> None:
        self._set_identity(inner, population, column, place)
        _check_models(inner, later)
        if self.place == 1 or 0 in self.population.owned:
            raise ModelError("the first column must stay the gap, so place and own cannot name it")
        if self.population.stay is not None or any(g.overlap for g in self.population.cohorts):
            raise ModelError("population: stay and overlap do not apply to a model of visits")
        set_fields(self, later=later, longest=checked_number(longest, "longest", positive=True))
        set_fields(self, tick=None if tick is None else checked_number(tick, "tick", positive=True))
        if self.tick and self.tick < _FINEST_TICK * max(inner.means[0], self.longest):
            raise ModelError("tick is too fine for visits this long and this far apart")
        set_fields(self, duration=None if duration is None else self._number(duration, "duration"))
        set_fields(
            self, duration_unit=checked_number(duration_unit, "duration_unit", positive=True)
        )
        set_fields(self, grows=parts(Growth, grows, "grows"), closed=bool(closed))
        with within("grows"):
            grown = [self._number(one.column, "column") for one in self.grows]
            if not len(grown) == len(set(grown)) <= MOST_CHANGED:
                raise ModelError(f"each column may be given once, and at most {MOST_CHANGED} may")
        set_fields(self, generator=checked_generator(generator), fit=checked_notes(fit))
        self._checked_load(1.0)

    def _number(self, column: int, name: str) -> int:
        column = whole(column, name, 2, len(self.inner.columns))
        if self.inner.columns[column - 1].labels:
            raise ModelError(f"{name} must be a column of numbers")
        return column

    def closed_loop(self) -> "VisitModel":
        """The same visits one after another, for a simulator that makes users wait for answers.

        A visit's first row has the gap since the last visit began, and its others a gap of 0. Two
        columns are added: the `think` time since the event before ended, and the `events_left`.
        """
        return replace(self, closed=True)

    @property
    def process(self) -> str:
        return f"{'whole ' * self.closed}visits that begin as {self.inner.process}"

    @property
    def _duration_factor(self) -> float:
        return self.duration_unit if self.duration else 0.0

    @cached_property
    def _labels(self) -> list[tuple[str, ...]]:
        pairs = zip(self.inner.columns, self.later.columns, strict=True)
        return [tuple(dict.fromkeys(first.labels + other.labels)) for first, other in pairs]

    @cached_property
    def _later_codes(self) -> dict[int, Floats]:
        pairs = enumerate(zip(self.later.columns, self._labels, strict=True))
        return {i: label_codes(own.labels, all_) for i, (own, all_) in pairs if own.labels != all_}

    @cached_property
    def mean_length(self) -> float:
        """The mean number of events in a visit, before `longest` cuts any off."""
        population = self.population
        key = self.inner.columns[(population.key or 1) - 1].marginal
        below = key.cdf(np.nextafter(population.key_edges, -np.inf))
        weights = cohort_weights(population, first=True)[0]
        weights[weights.sum(axis=1) == 0, 0] = 1.0
        shares = np.diff(below, prepend=0, append=1) @ (weights / weights.sum(axis=1)[:, None])
        return float(shares @ [cohort.mean_length for cohort in population.cohorts])

    @cached_property
    def _plan(self) -> Plan:
        visits, clock = self.longest / self.inner.means[0], self.clock
        if clock:
            begins = np.linspace(0, clock.period or clock.end, 257)
            edges = np.column_stack([begins, begins + self.longest]).ravel()
            visits = clock.expected_counts(edges)[::2].max()
        columns = len(self.inner.columns) + 1
        reals = max(model._engine.layout.reals for model in (self.inner, self.later))
        weight = max(columns / 4, 1) + columns * reals // 256
        longest = max(pool.lengths.max() for pool in self.population.pools)
        return Plan(float(visits * self.mean_length), self.mean_length, float(longest), weight)

    @property
    def largest_load(self) -> float:
        """Beyond it, too many visits would be open to start or resume an open loop quickly."""
        plan = self._plan
        room = MOST_WORK / plan.weight - plan.longest_length
        return room / max(plan.under_way, 1e-6 * room)

    def _checked_load(self, load: float) -> float:
        load = self.inner._checked_load(load)
        if not self._plan.at(0.0 if self.closed else load) <= MOST_WORK:
            if load == 1:
                raise ModelError("the visits hold too many events; lower longest or their lengths")
            raise ModelError(
                f"a load of {load:g} would keep too many visits open; this model takes up to "
                f"{float(f'{0.995 * self.largest_load:.3g}'):g}. For more, merge several streams"
            )
        return load

    def replay_seconds(self, load: float = 1.0) -> float:
        return _SECONDS_PER_WORK * (self._plan.at(0.0 if self.closed else load) + 2**14)

    @cached_property
    def columns(self) -> tuple[PlainColumn, ...]:  # type: ignore[override]
        pairs = zip(self.inner.columns, self._labels, strict=True)
        heads = [(column.name, column.unit, labels) for column, labels in pairs]
        heads.insert(self.place - 1, (self.column, "", ()))
        for name, unit in zip(CLOSED_COLUMNS * self.closed, (heads[0][1], ""), strict=False):
            while name in (head[0] for head in heads):
                name += "_"
            heads.append((name, unit, ()))
        values = self._simulated_rows().T
        return tuple(simulated_column(*head, own) for head, own in zip(heads, values, strict=True))

    def moments(self, order: int) -> Floats:
        found, share = super().moments(order), 1 / self.mean_length
        mixed = share * self.inner.moments(order) + (1 - share) * self.later.moments(order)
        for i in self._passed:
            found[self._outer(i)] = mixed[i]
        found[0] = self.inner.means[0] * share if order == 1 else found[0]
        return found

    @property
    def variances(self) -> Floats:
        found, share = super().variances, 1 / self.mean_length
        between = share * (self.inner.means - self.later.means) ** 2
        mixed = share * self.inner.variances + (1 - share) * (self.later.variances + between)
        for i in self._passed:
            found[self._outer(i)] = mixed[i]
        return found

    @property
    def _passed(self) -> set[int]:
        """The inner models' columns whose values stay as they are, and need no simulation."""
        changed = {*self.population.owned, *(one.column - 1 for one in self.grows)}
        return set(range(1, len(self.inner.columns))) - changed - set(self._later_codes)

    def _build_engine(self) -> Engine:
        return VisitEngine(self, self._plan)

    def _parameters(self) -> Document:
        own: Document = {"longest": self.longest, "tick": self.tick, "duration": self.duration}
        own |= {"grows": document_of(self.grows), "closed": self.closed}
        own |= {"duration_unit": self.duration_unit} if self.duration_unit != 1 else {}
        given = {key: value for key, value in own.items() if value}
        return given | super()._parameters() | {"later": self.later}

    @classmethod
    def _examples(cls) -> Iterator[Model]:
        rows = GaussianModel([PlainColumn(name, Exponential(1.0)) for name in ("gap", "size")])
        population = {"cohorts": [{"pools": [{"runs": 1, "lengths": [1, 5]}]}]}
        grows = [{"column": 2, "changes": [Categorical([0.1, 0.9], [-0.5, 2])], "most": 10}]
        yield cls(rows, rows, population, longest=30, grows=grows)

    def _details(self) -> Document:
        found = {"mean_length": self.mean_length, "largest_load": self.largest_load}
        return super()._details() | found

    def _detail_lines(self, summary: Document) -> Iterator[str]:
        columns, unit = self.inner.columns, self.inner.columns[0].unit
        yield from ("", f"Visits of {self.column}", *self.population.lines(columns))
        yield f"  a visit has {self.mean_length:.3g} events on average"
        yield from (f"  {columns[one.column - 1].name} grows within a visit" for one in self.grows)
        if self.duration:
            yield f"  think times count from the end of {columns[self.duration - 1].name}"
        if self.tick:
            yield f"  times are multiples of {duration_text(self.tick, unit)}"
        if not self.closed:
            yield f"  a visit lasts at most {duration_text(self.longest, unit)}"
            yield f"  the largest load is {self.largest_load:.3g}"
        for key, title in ("inner", "The first events"), ("later", "The later events"):
            yield from ("", f"{title}: {summary[key]['process']}")
            yield from getattr(self, key)._detail_lines(summary[key])


def _check_models(inner: Model, later: Model) -> None:
    if not isinstance(later, Model) or not later.stationary:
        raise ModelError("later must be a model without a clock")
    if inner.identities or later.identities:
        raise ModelError("inner and later must have no identities; put those outside the visits")
    heads = [[(c.name, c.unit, bool(c.labels)) for c in model.columns] for model in (inner, later)]
    gap_units = {model.columns[0].unit for model in (inner, later)} - {""}
    if heads[0][1:] != heads[1][1:] or len(gap_units) > 1:
        raise ModelError("later must have the columns of inner, with the same units")
    if inner.columns[0].labels or not 1e-100 < inner.means[0] < 1e100:
        raise ModelError("the first column of inner must be a gap, with a mean above 0")
