"""A model whose rows say who sent them, or what they ask for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, checked_lags, set_fields
from phasestream.column import PlainColumn
from phasestream.documents import Document, Place
from phasestream.engine import Engine
from phasestream.errors import ModelError, within
from phasestream.estimates import sample_correlations, sample_marginal
from phasestream.gaussian.process import GaussianModel
from phasestream.identities.engine import IdentityEngine
from phasestream.identities.population import Population, document_of, part, whole
from phasestream.limits import ModelLimits, Size
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.parametric import Exponential
from phasestream.model import Model, Overlay, checked_notes
from phasestream.sampler import checked_generator

MOST_COLUMNS = 4
MOST_STATE_WORDS = 6000  # of all identity columns, so that a checkpoint stays under 64 KB
_ESTIMATE_VALUES = 2**19


class Identified(Overlay):
    """What the models with a column of identities share. Those of their statistics that the inner
    model does not decide come from a fixed simulation.
    """

    population: Population
    column: str
    place: int

    def _set_identity(self, inner: Model, population: Any, column: str, place: int | None) -> None:
        if not isinstance(inner, Model):
            raise ModelError(f"inner must be a phasestream model, not {inner!r}")
        names = [one.name for one in inner.columns]
        if not (isinstance(column, str) and column) or column in names:
            raise ModelError("column must be a name that none of the inner model's columns has")
        with within("population"):
            population = part(Population, population)
            population.check_columns(inner.columns)
        if any(names[i] in inner.identities for i in population.owned):
            raise ModelError("an identity cannot have another identity as a value of its own")
        place = whole(len(names) + 1 if place is None else place, "place", 1, len(names) + 1)
        set_fields(self, inner=inner, population=population, column=column, place=place)
        if len(self.identities) > MOST_COLUMNS:
            raise ModelError(f"a model may have at most {MOST_COLUMNS} columns of identities")
        if self._state_words > MOST_STATE_WORDS:
            raise ModelError(
                f"all identity columns together may have {MOST_STATE_WORDS:,} pools and open runs"
            )

    @property
    def _state_words(self) -> int:
        inner: Any = self.inner
        while isinstance(inner, Overlay) and not isinstance(inner, Identified):
            inner = inner.inner
        return self.population.state_words + int(getattr(inner, "_state_words", 0))

    @property
    def identities(self) -> tuple[str, ...]:
        return *self.inner.identities, self.column

    def _simulated_rows(self) -> Floats:
        rows = self.sample(_ESTIMATE_VALUES // self._engine.columns, seed=0)
        return rows if len(rows) > 1 else np.zeros((2, rows.shape[1]))  # a schedule may be empty

    def _outer(self, index: int) -> int:
        """Where one of the inner model's columns stands here, both from 0."""
        return index + (index >= self.place - 1)

    def correlations(self, lags: ArrayLike) -> Floats:
        return sample_correlations(self._simulated_rows(), checked_lags(lags))

    def _parameters(self) -> Document:
        own = {"column": self.column, "place": self.place, "inner": self.inner}
        return own | {"population": document_of(self.population)}

    def _document(self, *, whole: bool) -> Document:
        document = super()._document(whole=whole)
        return {key: value for key, value in document.items() if whole or key != "column"}

    @classmethod
    def _inner_places(cls, document: Document) -> Iterator[Place]:
        return ((key, document, key) for key in ("inner", "later") if key in document)

    @classmethod
    def _sizes(cls, document: Document, limits: ModelLimits) -> Iterator[Size]:
        """The schema and `Population` have fixed limits."""
        return iter(())

    @classmethod
    def _from_parameters(cls, parameters: Document, generator: int, fit: Document) -> Self:
        return cls(**parameters, generator=generator, fit=fit)  # type: ignore[call-arg]

    def _details(self) -> Document:
        return self._parameters() | {"identities": list(self.identities)}


def simulated_column(name: str, unit: str, labels: Sequence[str], values: Floats) -> PlainColumn:
    if not labels:
        return PlainColumn(name, sample_marginal(values), unit)
    shares = np.bincount(values.astype(np.intp), minlength=len(labels)) / len(values)
    return PlainColumn(name, Categorical(shares, labels=labels), unit)


@dataclass(frozen=True, eq=False, init=False)
class IdentityModel(Identified):
    """The rows of `inner`, which may be any model, with a column of identities.

    The new column is named `column`, and stands at `place`, counted from 1; by default it is the
    last. `population` has the keys that docs/identities.md describes. Identities return after so
    many rows, whatever the time, so `load` makes them all faster.
    """

    kind: ClassVar[str] = "identities"
    inner: Model
    population: Population
    column: str
    place: int
    generator: int
    fit: Mapping[str, Any]

    def __init__(
        self,
        inner: Model,
        population: Any,
        *,
        column: str = "identity",
        place: int | None = None,
        generator: int = 1,
        fit: Mapping[str, Any] | None = None,
    ) -> None:
        self._set_identity(inner, population, column, place)
        if self.place == 1 and not inner.stationary:
            raise ModelError("place must not be 1 over a clock, whose first column is the gap")
        if any(cohort.first is not None for cohort in self.population.cohorts):
            raise ModelError("population: first applies only to a model of visits")
        set_fields(self, generator=checked_generator(generator), fit=checked_notes(fit))

    @property
    def process(self) -> str:
        return f"{self.inner.process}, with identities"

    @cached_property
    def columns(self) -> tuple[PlainColumn, ...]:  # type: ignore[override]
        columns, rows = list(self.inner.columns), self._simulated_rows()
        for i in self.population.owned:
            one = columns[i]
            columns[i] = simulated_column(one.name, one.unit, one.labels, rows[:, self._outer(i)])
        own = simulated_column(self.column, "", (), rows[:, self.place - 1])
        return *columns[: self.place - 1], own, *columns[self.place - 1 :]

    def _with_inner(self, own: Floats, inner: Floats) -> Floats:
        """`own`, with the inner model's statistics for the columns that pass unchanged."""
        for i in set(range(len(inner))) - set(self.population.owned):
            own[self._outer(i)] = inner[i]
        return own

    def moments(self, order: int) -> Floats:
        return self._with_inner(super().moments(order), self.inner.moments(order))

    @property
    def variances(self) -> Floats:
        return self._with_inner(super().variances, self.inner.variances)

    def closed_loop(self) -> Model:
        return replace(self, inner=self.inner.closed_loop())

    def _checked_load(self, load: float) -> float:
        if load != 1 and self.place == 1:
            raise ModelError(f"load divides the gaps, but the first column, {self.column}, is none")
        return self.inner._checked_load(load)

    def _build_engine(self) -> Engine:
        return IdentityEngine(self.inner._engine, self.population, self.place - 1)

    @classmethod
    def _examples(cls) -> Iterator[Model]:
        inner = GaussianModel([PlainColumn(name, Exponential(1.0)) for name in ("gap", "size")])
        pools = [{"size": 5}, {"size": 9, "runs": 3, "order": "rounds", "lengths": [1, 4]}]
        own = [{"column": 2, "marginal": Categorical([0.5, 0.5], [1, 9])}]
        yield cls(inner, {"cohorts": [{"pools": pools, "own": own}]})

    def _detail_lines(self, summary: Document) -> Iterator[str]:
        yield from ("", f"Identities in {self.column}", *self.population.lines(self.inner.columns))
        yield from self.inner._detail_lines(summary["inner"])
