"""Events in batches: the first row of a batch has its gap, and the others a gap of zero."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from phasestream.arrays import Floats, checked_lags, set_fields
from phasestream.batches.engine import LARGEST_SIZE, BatchEngine, SizedEvents
from phasestream.column import PlainColumn, checked_columns
from phasestream.documents import Document, Place
from phasestream.errors import ModelError, within
from phasestream.estimates import sample_correlations
from phasestream.gaussian.column import Column
from phasestream.gaussian.process import GaussianModel
from phasestream.limits import ModelLimits, Size
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.empirical import Empirical
from phasestream.marginals.file_form import marginal_document, most_phases, read_marginal
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.parametric import Exponential
from phasestream.model import Model, checked_notes
from phasestream.sampler import checked_generator

_SIMULATED_ROWS = 2**20
_SCORES = np.linspace(-7, 7, 897)


@dataclass(frozen=True, eq=False, init=False)
class BatchModel(Model):
    """Events that come several at a time, over stationary models of any kind.

    `events` has a row for each batch: the gap before it, and its size. Or it has only the gap,
    and the sizes are independent draws from the marginal `sizes`. Sizes are whole numbers from 1.
    `rows` gives each event its other columns, independently of the batches.
    """

    kind: ClassVar[str] = "batches"
    events: Model
    rows: Model | None
    sizes: Marginal | None
    generator: int
    fit: Mapping[str, Any]

    def __init__(
        self,
        events: Model,
        rows: Model | None = None,
        *,
        sizes: Marginal | None = None,
        generator: int = 1,
        fit: Mapping[str, Any] | None = None,
    ) -> None:
        for name, model in ("events", events), ("rows", events if rows is None else rows):
            if not isinstance(model, Model) or not model.stationary:
                raise ModelError(f"{name} must be a model without a clock; put the clock outside")
            if model.identities:
                raise ModelError(f"{name} must be a model without identities; put those outside")
        if isinstance(events, BatchModel):
            raise ModelError("events must not come in batches themselves")
        if not isinstance(sizes, Marginal | None):
            raise ModelError(f"sizes must be a phasestream marginal, not {sizes!r}")
        if len(events.columns) != (2 if sizes is None else 1):
            raise ModelError(
                "events must have two columns, the gap and the batch size; "
                "or only the gap, if sizes is given"
            )
        set_fields(self, events=events, rows=rows, sizes=sizes)
        _check_sizes(self._size)
        gap = events.columns[0]
        if gap.labels or gap.marginal.from_normal(_SCORES[0]) < 0:
            raise ModelError(f"column {gap.name} of events must be a gap, which is never negative")
        own = PlainColumn(gap.name, _with_zeros(gap.marginal, 1 / self.mean_size), gap.unit)
        set_fields(self, columns=checked_columns([own, *(rows.columns if rows else ())]))
        set_fields(self, generator=checked_generator(generator), fit=checked_notes(fit))

    @property
    def process(self) -> str:
        return f"batches of {self.events.process}" + (
            f" with {self.rows.process}" if self.rows else ""
        )

    @property
    def mean_size(self) -> float:
        """The mean number of events in a batch."""
        return self._size.mean

    @property
    def _size(self) -> Marginal:
        return self.sizes or self.events.columns[1].marginal

    def moments(self, order: int) -> Floats:
        gap = self.events.moments(order)[0] / (self.mean_size if order else 1)
        return np.append(gap, self.rows.moments(order) if self.rows else [])

    @property
    def variances(self) -> Floats:
        share, mean = 1 / self.mean_size, self.events.means[0]
        gap = share * (self.events.variances[0] + (1 - share) * mean * mean)
        return np.append(gap, self.rows.variances if self.rows else [])

    def correlations(self, lags: ArrayLike) -> Floats:
        """Those of the gap are estimated from a million rows, and the others are exact."""
        steps = checked_lags(lags)
        result = np.zeros((len(steps), len(self.columns), len(self.columns)))
        gaps = self._arrivals.sample(_SIMULATED_ROWS, seed=0)
        result[:, :1, :1] = sample_correlations(gaps, steps)
        if self.rows:
            result[:, 1:, 1:] = self.rows.correlations(steps)
        return result

    @cached_property
    def _arrivals(self) -> Model:
        return BatchModel(self.events, sizes=self.sizes) if self.rows else self

    def _build_engine(self) -> BatchEngine:
        events = self.events._engine
        if self.sizes:
            events = SizedEvents(events, GaussianModel([Column("size", self.sizes)])._engine)
        largest = float(self._size.from_normal(9.0))
        return BatchEngine(
            events, self.rows._engine if self.rows else None, self.mean_size, largest
        )

    def _parameters(self) -> Document:
        document: Document = {"events": self.events}
        document |= {"sizes": marginal_document(self.sizes)} if self.sizes else {}
        return document | ({"rows": self.rows} if self.rows else {})

    @classmethod
    def _inner_places(cls, document: Document) -> Iterator[Place]:
        return ((key, document, key) for key in ("events", "rows") if key in document)

    @classmethod
    def _sizes(cls, document: Document, limits: ModelLimits) -> Iterator[Size]:
        yield Size("number of phases", most_phases([document.get("sizes", {})]), limits.max_phases)

    @classmethod
    def _from_parameters(cls, parameters: Document, generator: int, fit: Document) -> Self:
        with within("sizes"):
            sizes = read_marginal(parameters["sizes"]) if "sizes" in parameters else None
        events, rows = parameters["events"], parameters.get("rows")
        return cls(events, rows, sizes=sizes, generator=generator, fit=fit)

    @classmethod
    def _examples(cls) -> Iterator[Model]:
        gaps = GaussianModel([Column("gap", Exponential(1), "inversion")])
        yield cls(gaps, sizes=Categorical([0.5, 0.5], values=[1, 4]))

    def _details(self) -> Document:
        size = {"mean": self.mean_size, "variance": self._size.variance}
        return self._parameters() | {"batch_size": size}

    def _detail_lines(self, summary: Document) -> Iterator[str]:
        size = "Batch size: mean {mean:.6g}, variance {variance:.6g}"
        yield from ("", size.format(**summary["batch_size"]))
        for key, title in ("events", "The batches"), ("rows", "The other columns"):
            if key in summary:
                yield from ("", f"{title}: {summary[key]['process']}")
                yield from getattr(self, key)._detail_lines(summary[key])


def _check_sizes(marginal: Marginal) -> None:
    sizes = marginal.from_normal(np.concatenate([[-12], _SCORES, [12]]))
    sizes = marginal.values if isinstance(marginal, Categorical) else sizes
    if (wrong := (sizes < 1) | (sizes > LARGEST_SIZE) | (sizes % 1 != 0)).any():
        raise ModelError(
            f"a batch's size must be a whole number from 1 to 2^40, but can be {sizes[wrong][0]:g}"
        )


def _with_zeros(gap: Marginal, share: float) -> Marginal:
    """The gap of a row, of which `share` begin a batch. A continuous one is tabulated."""
    if isinstance(gap, Categorical):
        values, places = np.unique(np.append(0, gap.values), return_inverse=True)
        shares = np.bincount(places, np.append(1 - share, share * gap.probabilities))
        return Categorical(shares, values)
    scores, step = _SCORES, 0.0
    if isinstance(gap, Empirical):
        knots, step = special.ndtri(gap.probabilities), gap.step
        scores = np.union1d(scores, np.append(knots - 1e-9, knots + 1e-9))
    probabilities = np.append(1 - share, 1 - share * special.ndtr(-scores)).clip(1e-16, 1 - 1e-16)
    values = np.maximum.accumulate(np.append(0, gap.from_normal(scores)))
    return Empirical(np.maximum.accumulate(probabilities), values, step)
