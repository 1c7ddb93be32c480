"""A trace and a model without their identities, whose numbers mean nothing to other measures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, Words, checked_lags, set_fields
from phasestream.engine import Engine, Layout, OverlayEngine, State, joined
from phasestream.estimates import sample_correlations, sample_marginal
from phasestream.model import Model, Overlay
from phasestream.visits.process import VisitModel
from phasestream_fitting.trace import Trace
from phasestream_fitting.views import View


def without_identities(trace: Trace) -> Trace:
    """The trace with its other columns, and all else that it knows."""
    if not trace.identities:
        return trace
    kept = [i for i, name in enumerate(trace.names) if name not in trace.identities]
    part = trace.of_columns(kept)
    sources = tuple(trace.sources[i] for i in kept if trace.sources)
    heads = {"names": part.names, "units": part.units, "labels": part.labels, "sources": sources}
    trace = replace(trace, has_first_rows=groups_are_identities(trace) is not None)
    return replace(trace, values=part.values, identities=(), **heads)  # type: ignore[arg-type]


def groups_are_identities(trace: Trace) -> str | None:
    """The identity column, if any, of which each of the trace's groups holds another one."""
    firsts = np.cumsum([0, *trace.group_lengths[:-1]])
    for name in trace.identities if len(firsts) > 1 else ():
        column = trace.values[:, trace.names.index(name)]
        changes = np.flatnonzero(np.diff(column, prepend=-1))
        if np.array_equal(changes, firsts) and len(np.unique(column[firsts])) == len(firsts):
            return name
    return None


def visits_in(model: Model) -> VisitModel | None:
    while isinstance(model, Overlay) and not isinstance(model, VisitModel):
        model = model.inner
    return model if isinstance(model, VisitModel) else None


def comparable(model: Model, trace: Trace, *, anonymous: bool = True) -> Model:
    """The model's rows as the trace has them: whole visits one after another if its groups are
    identities, and else merged. It serves only to draw rows, and has no file.
    """
    if not model.identities:
        return model
    visits = visits_in(model)
    whole = visits is not None and (visits.closed or groups_are_identities(trace) is not None)
    if visits and whole and groups_are_identities(trace) is None:
        model, whole = _opened(model), False
    source = model.closed_loop() if whole else model
    names = [column.name for column in source.columns]
    kept = [
        i
        for i, name in enumerate(names[: len(names) - 2 * whole])
        if not (anonymous and name in model.identities)
    ]
    lasting = None
    if visits and whole:
        name = visits.inner.columns[(visits.duration or 1) - 1].name
        lasting = names.index(name), visits._duration_factor
    return _Part(source, kept, lasting)


def _opened(model: Any) -> Any:
    if isinstance(model, VisitModel):
        return replace(model, closed=False)
    return replace(model, inner=_opened(model.inner))


class _PartEngine(OverlayEngine):
    """The own real is how long the last event lasted, if its visit goes on."""

    def __init__(self, inner: Engine, kept: list[int], lasting: tuple[int, float] | None) -> None:
        super().__init__(len(kept), Layout(0, reals=1), [inner])
        self._kept, self._lasting = kept, lasting

    def start(self, keys: Words) -> State:
        return joined(State(keys[:0], np.zeros(1)), self.inner[0].start(keys))

    def fill(self, state: State, out: Floats) -> int:
        own, inner = self.split(state)
        rows = np.empty((len(out), self.inner[0].columns))
        rows = rows[: self.inner[0].fill(inner, rows)]
        if self._lasting:
            column, factor = self._lasting
            lasted = np.append(own.reals, rows[:, column] * factor * (rows[:, -1] > 0))
            rows[:, 0], own.reals[0] = rows[:, -2] + lasted[:-1], lasted[-1]
        out[: len(rows)] = rows[:, self._kept]
        return len(rows)

    def _in_bounds(self, state: State) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class _Part(View):
    """Some columns of a model. With `lasting`, its think times become the gaps within visits."""

    inner: Model
    kept: list[int]
    lasting: tuple[int, float] | None

    def __post_init__(self) -> None:
        model, columns = self.inner, [self.inner.columns[i] for i in self.kept]
        set_fields(self, kind=model.kind, digest=model.digest, generator=model.generator)
        set_fields(self, fit=model.fit, columns=tuple(columns))
        if self.lasting:
            gaps = sample_marginal(self.sample(2**17, seed=0)[:, 0])
            set_fields(self, columns=(replace(columns[0], marginal=gaps), *columns[1:]))

    @property
    def identities(self) -> tuple[str, ...]:
        return tuple(c.name for c in self.columns if c.name in self.inner.identities)

    def moments(self, order: int) -> Floats:
        return super().moments(order) if self.lasting else self.inner.moments(order)[self.kept]

    @property
    def variances(self) -> Floats:
        return super().variances if self.lasting else self.inner.variances[self.kept]

    def correlations(self, lags: ArrayLike) -> Floats:
        return sample_correlations(self.sample(2**18, seed=0), checked_lags(lags))

    def _build_engine(self) -> Engine:
        return _PartEngine(self.inner._engine, self.kept, self.lasting)
