"""Rows whose columns are drawn one after another, each given the classes of those before it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, checked_array, checked_lags, set_fields
from phasestream.classes import file_form
from phasestream.classes.engine import ClassEngine, Step
from phasestream.classes.parts import Case, ClassColumn, Split
from phasestream.classes.simulation import control_weights, number_in_service, typical_rows
from phasestream.classes.tables import Drawer
from phasestream.clock import timetable
from phasestream.clock.process import Clock
from phasestream.clock.source import index_of
from phasestream.column import PlainColumn, label_codes
from phasestream.documents import Document, Place
from phasestream.durations import seconds_in
from phasestream.errors import ModelError, within
from phasestream.estimates import sample_correlations, sample_marginal
from phasestream.gaussian.process import GaussianModel
from phasestream.limits import ModelLimits, Size
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.parametric import Exponential
from phasestream.model import Model, Overlay, checked_notes
from phasestream.sampler import checked_generator

_CORRELATED_VALUES = 2**20
_UNSEEN = 0.01  # rows; the weight of a value that can occur, but did not in the simulation


@dataclass(frozen=True, eq=False, init=False)
class ClassModel(Overlay):
    """Each class of row has its own distributions, and columns keep their relations.

    `inner` is a model of any kind, with or without a clock. It decides when events come and how
    rows depend on earlier ones. `parts` say how each column follows from its row. Statistics
    of drawn columns come from a fixed simulation.
    """

    kind: ClassVar[str] = "classes"
    inner: Model
    parts: tuple[ClassColumn, ...]
    generator: int
    fit: Mapping[str, Any]

    def __init__(
        self,
        inner: Model,
        parts: Sequence[ClassColumn],
        *,
        generator: int = 1,
        fit: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(inner, Model):
            raise ModelError(f"inner must be a phasestream model, not {inner!r}")
        if inner.identities:
            raise ModelError("inner must be a model without identities; put those outside")
        if not parts or not all(isinstance(part, ClassColumn) for part in parts):
            raise ModelError("parts must be a list of one or more ClassColumn objects")
        if len({part.name for part in parts} - {""}) < len(parts):
            raise ModelError("each column needs a name of its own")
        set_fields(self, inner=inner, parts=tuple(map(_completed, parts, [inner] * len(parts))))
        if self.clock and not self._keeps_gaps:
            raise ModelError(f"the first column must be a copy of {inner.columns[0].name}")
        set_fields(self, generator=checked_generator(generator), fit=checked_notes(fit))
        _ = self._engine

    @property
    def process(self) -> str:
        return f"{self.inner.process}, by class"

    @property
    def _keeps_gaps(self) -> bool:
        return not self.parts[0].cases and self.parts[0].source == self.inner.columns[0].name

    def _checked_load(self, load: float) -> float:
        if (load := self.inner._checked_load(load)) != 1 and not self._keeps_gaps:
            raise ModelError(f"load divides the gaps, but {self.parts[0].name} is no gap")
        return load

    def _build_engine(self) -> ClassEngine:
        labels = {part.name: part.labels for part in self.parts}
        sources, steps, loaded = [column.name for column in self.inner.columns], [], []
        for index in _drawing_order(self.parts):
            part = self.parts[index]
            source = sources.index(part.source) if part.source else None
            with within(f"column {part.name[:60]}"):
                if any(labels[name] for name in part.operands):
                    raise ModelError("it cannot compute with a column of labels")
                if not self.period and any(split.of == "time" for split in part.splits):
                    raise ModelError("a split of the time needs an inner clock with a period")
                drawer = Drawer(part, labels) if part.cases else None
                plain = part.without_gaps() if self.clock and self.clock.tick else part
                other = drawer if plain is part else Drawer(plain, labels)
            own = () if drawer or source is None else self.inner.columns[source].labels
            codes = label_codes(own, tuple(part.labels)) if own and own != part.labels else None
            steps.append(Step(part.name, index, source, codes, drawer))
            loaded.append(steps[-1]._replace(drawer=other))
        start = self.clock.start if self.clock else 0.0
        return ClassEngine(self.inner._engine, steps, loaded, self.period or 0.0, start)

    @cached_property
    def columns(self) -> tuple[PlainColumn, ...]:  # type: ignore[override]
        sources = {column.name: column for column in self.inner.columns}
        drawn = self._drawn_marginals() if any(part.cases for part in self.parts) else {}
        return tuple(
            PlainColumn(
                one.name, drawn.get(one.name) or _copied(one, sources[one.source]), one.unit
            )
            for one in self.parts
        )

    def _drawn_marginals(self) -> dict[str, Marginal]:
        names = ("_" * max(len(part.name) for part in self.parts) + str(i) for i in range(99))
        copies = (
            ClassColumn(n, source=c.name) for c, n in zip(self.inner.columns, names, strict=False)
        )
        rows = typical_rows(ClassModel(self.inner, [*self.parts, *copies]))
        if not len(rows):
            raise ModelError("the inner model's schedule has too few events to describe")
        weights = control_weights(self.inner, rows[:, len(self.parts) :])
        pairs = zip(self.parts, rows.T, strict=False)
        return {part.name: _estimated(part, own, weights) for part, own in pairs if part.cases}

    def moments(self, order: int) -> Floats:
        return self._with_copies(super().moments(order), self.inner.moments(order))

    @property
    def variances(self) -> Floats:
        return self._with_copies(super().variances, self.inner.variances)

    def _with_copies(self, own: Floats, inner: Floats) -> Floats:
        """The inner model may know a column's figure better than the column's marginal does."""
        figures = dict(zip((column.name for column in self.inner.columns), inner, strict=True))
        pairs = zip(self.parts, own, strict=True)
        return np.array(
            [x if part.cases or part.labels else figures[part.source] for part, x in pairs]
        )

    def correlations(self, lags: ArrayLike) -> Floats:
        rows = self.sample(_CORRELATED_VALUES // len(self.parts), seed=0)
        return sample_correlations(rows if len(rows) else typical_rows(self), checked_lags(lags))

    if not TYPE_CHECKING:  # a type checker would take every misspelt name

        def __getattr__(self, name: str) -> Any:
            """The inner model's public attributes, such as a clock's `start`."""
            if name == "inner" or name.startswith("_"):
                raise AttributeError(f"'ClassModel' object has no attribute {name!r}")
            return getattr(self.inner, name)

    def in_service(self, column: str, times: ArrayLike) -> Floats:
        """As `Clock.in_service`, for a clock with a period, and from a fixed simulation."""
        if not self.period:
            raise ModelError("this model has no clock with a period; fit it with --cycle")
        index, at = index_of(self.columns, column), checked_array(times, "times", 1)
        own, gaps = seconds_in(self.parts[index].unit), seconds_in(self.clock.unit)
        return number_in_service(self, index, own / gaps if own and gaps else 1, at)

    def _parameters(self) -> Document:
        columns = [file_form.column_document(part) for part in self.parts]
        return {"columns": columns, "inner": self.inner}

    def _document(self, *, whole: bool) -> Document:
        document = super()._document(whole=whole)
        places = {part.name: i for i, part in enumerate(self.parts)}
        sources = {column.name: i for i, column in enumerate(self.inner.columns)}
        for entry in () if whole else document["columns"]:
            file_form.without_names(entry, places, sources)
        return document

    @classmethod
    def _inner_places(cls, document: Document) -> Iterator[Place]:
        yield "inner", document, "inner"

    @classmethod
    def _sizes(cls, document: Document, limits: ModelLimits) -> Iterator[Size]:
        return file_form.sizes(document, limits)

    @classmethod
    def _from_parameters(cls, parameters: Document, generator: int, fit: Document) -> Self:
        parts = [file_form.read_column(entry) for entry in parameters["columns"]]
        return cls(parameters["inner"], parts, generator=generator, fit=fit)

    @classmethod
    def _examples(cls) -> Iterator[Model]:
        inner = GaussianModel([PlainColumn(name, Exponential(1.0)) for name in ("gap", "stay")])
        one, two = np.ones(1), np.arange(2.0)
        stay = ClassColumn(
            "stay",
            [Case((), two, ranks=two), Case((1, 1), one, weights=one)],
            [Split(cuts=one, of="time", every=2), Split(cuts=one, of="batch")],
            source="stay",
            source_cuts=one,
            source_ranks=one / 2,
            holds=two / 2,
            tilts=[Split("gap", one, odds=two + 1)],
            step=0.1,
        )
        yield cls(Clock([1, 3], period=100, inner=inner), [ClassColumn("gap"), stay])

    def _details(self) -> Document:
        details = {"columns": [{"drawn": _in_words(part)} for part in self.parts]}
        return (
            details
            | ({"timetable": self._timetable()} if self.period else {})
            | {"inner": self.inner}
        )

    def _timetable(self) -> Document:
        """The clock's, with the stays of this model."""
        period, unit = self.clock.period, self.clock.unit
        edges, fine = timetable.table_edges(period, unit), timetable.cell_middles(period)
        stays = [one.name for one in self.parts[1:] if seconds_in(one.unit) and seconds_in(unit)]
        cells = np.searchsorted(fine, edges[:-1])
        sums = {name: np.add.reduceat(self.in_service(name, fine), cells) for name in stays}
        present = {
            name: (one / np.diff(cells, append=len(fine))).tolist() for name, one in sums.items()
        }
        arrivals = self.clock.expected_counts(edges).tolist()
        return {"edges": edges.tolist(), "arrivals": arrivals, "in_service": present}

    def _detail_lines(self, summary: Document) -> Iterator[str]:
        yield from ("", f"The inner model: {summary['inner']['process']}")
        own = {"timetable": summary["timetable"]} if self.period else {}
        yield from self.inner._detail_lines(summary["inner"] | own)


def _completed(part: ClassColumn, inner: Model) -> ClassColumn:
    """A copy has its source's unit and labels, unless it gives its own."""
    source = next((column for column in inner.columns if column.name == part.source), None)
    if part.source and source is None:
        raise ModelError(f"column {part.name[:60]}: inner has no column {part.source[:60]}")
    if part.cases or source is None:
        return part
    if part.labels and not (source.labels and set(source.labels) <= set(part.labels)):
        raise ModelError(f"column {part.name[:60]} must have all labels of its source")
    return replace(part, unit=part.unit or source.unit, labels=part.labels or source.labels)


def _drawing_order(parts: Sequence[ClassColumn]) -> list[int]:
    """Each column comes after those that it refers to, and otherwise in its place."""
    needs = [{*part.operands, *(one.column for one in part.splits)} - {""} for part in parts]
    order: list[int] = []
    for part, names in zip(parts, needs, strict=True):
        for name in sorted(names - {one.name for one in parts})[:1]:
            raise ModelError(f"column {part.name[:60]} refers to {name[:60]}, which is no column")
    while left := [i for i in range(len(parts)) if i not in order]:
        ready = [i for i in left if needs[i] <= {parts[j].name for j in order}]
        if not ready:
            raise ModelError(f"column {parts[left[0]].name[:60]} refers to a circle of columns")
        order.append(ready[0])
    return order


def _copied(part: ClassColumn, source: PlainColumn) -> Marginal:
    if not isinstance(source.marginal, Categorical) or source.labels == part.labels:
        return source.marginal
    codes = label_codes(source.labels, tuple(part.labels)).astype(np.intp)
    shares = np.bincount(codes, source.marginal.probabilities, len(part.labels))
    return Categorical(shares, labels=part.labels)


def _estimated(part: ClassColumn, values: Floats, weights: Floats) -> Marginal:
    if all(case.ranks is None for case in part.cases):
        listed = np.unique(np.concatenate([case.values for case in part.cases]))
        points = np.arange(len(part.labels), dtype=np.float64) if part.labels else listed
        places = np.searchsorted(points, values).clip(max=len(points) - 1)
        if not (part.plus or part.times) and np.array_equal(points[places], values):
            counts = np.bincount(places, weights, len(points))
            counts = np.maximum(counts, _UNSEEN * np.isin(points, listed))
            return Categorical(counts / counts.sum(), points, part.labels or None)
    order = np.argsort(values)
    sums = np.cumsum(weights[order])
    picks = np.searchsorted(sums, (np.arange(len(sums)) + 0.5) * (sums[-1] / len(sums)))
    return sample_marginal(values[order[picks]])


def _in_words(part: ClassColumn) -> str:
    if not part.cases:
        return "by the inner model"
    phrases = {
        "given": [str(split) for split in part.given],
        "shifted by": [str(split) for split in part.tilts],
        "from": list(filter(None, [part.times, *part.plus])),
        "at least": part.at_least,
        "at most": part.at_most,
    }
    words = [f"{phrase} {', '.join(names)}" for phrase, names in phrases.items() if names]
    return "; ".join([*words, "at the inner model's ranks" if part.source else "at random"])
