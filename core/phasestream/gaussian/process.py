"""Marginals coupled to a Gaussian base: VCAPP, CAPP, CHEP, VARTA, ARTA and ARMA in one type."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, Integers, checked_count, checked_lags, set_fields
from phasestream.column import PlainColumn, checked_columns
from phasestream.documents import Document
from phasestream.errors import ModelError
from phasestream.estimates import sample_correlations
from phasestream.gaussian import file_form
from phasestream.gaussian.column import Column
from phasestream.gaussian.correlation_map import CorrelationMap
from phasestream.gaussian.engine import GaussianEngine, dropping_columns
from phasestream.gaussian.varma import Varma
from phasestream.limits import ModelLimits, Size
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.parametric import Normal
from phasestream.model import Model, checked_notes
from phasestream.sampler import checked_generator

_ESTIMATE_ROWS, _BLOCK_ROWS = 2**21, 2**13
_ESTIMATE_VALUES = 2**23  # the most that are held at once, for correlations


@dataclass(frozen=True, eq=False, init=False)
class GaussianModel(Model):
    """Column i's variates come from column i of `base`, scaled to unit variance.

    With no base, all variates are independent. Statistics are exact, unless rows are dropped for
    negative values: then the correlations, and the moments of several columns, have no closed
    form and are estimated from two million rows of a fixed stream (the correlations of more than
    four columns, from eight million values).
    """

    kind: ClassVar[str] = "gaussian"
    columns: tuple[Column, ...]
    base: Varma
    generator: int
    fit: Mapping[str, Any]

    def __init__(
        self,
        columns: Sequence[PlainColumn],
        base: Varma | None = None,
        *,
        generator: int = 1,
        fit: Mapping[str, Any] | None = None,
    ) -> None:
        listed = tuple(
            one if isinstance(one, Column) else Column(one.name, one.marginal, unit=one.unit)
            for one in checked_columns(columns)
        )
        base = Varma(covariance=np.eye(len(listed))) if base is None else base
        if base.columns != len(listed):
            raise ModelError(f"the base has {base.columns} columns, but the model {len(listed)}")
        normals = [column.marginal for column in listed if isinstance(column.marginal, Normal)]
        if sum(normal._dropped for normal in normals) > 0.9:
            raise ModelError("the columns' shares of dropped rows must add up to at most 0.9")
        set_fields(self, columns=listed, base=base, fit=checked_notes(fit))
        set_fields(self, generator=checked_generator(generator))
        for column in listed:
            if column.coupling == "inversion":
                column.marginal._transform  # noqa: B018 (a table that cannot be built fails here)

    @property
    def process(self) -> str:
        base, several = self.base, len(self.columns) > 1
        (p, q), modes = base.order, len(base.decays)
        marginals = [column.marginal for column in self.columns]
        couplings = {column.coupling for column in self.columns}
        if not (p or q or modes or np.triu(base.covariance, 1).any()):
            return "independent"
        sizes = [p, q]
        if couplings == {"series"}:
            erlang = isinstance(marginals[0], HyperErlang)
            name = "VCAPP" if several else "CHEP" if erlang else "CAPP"
            sizes = [getattr(marginal, "phases", 1) for marginal in marginals] + sizes
        elif "series" in couplings:
            name = "VCAPP/VARTA"
        else:
            plain = all(isinstance(marginal, Normal) for marginal in marginals)
            name = "V" * several + ("ARMA" if plain else "ARTA")
        slow = f" with {modes} mode{'s' * (modes > 1)}" if modes else ""
        return f"{name}({','.join(map(str, sizes))}){slow}"

    @cached_property
    def _maps(self) -> dict[tuple[int, int], CorrelationMap]:
        pairs = combinations_with_replacement(range(len(self.columns)), 2)
        return {(i, j): CorrelationMap(self.columns[i], self.columns[j]) for i, j in pairs}

    def correlation_range(self, first: int, second: int) -> tuple[float, float]:
        """The correlations that any base could give two columns, counted from 0."""
        return CorrelationMap(self.columns[first], self.columns[second]).range

    def correlations(self, lags: ArrayLike) -> Floats:
        steps = checked_lags(lags)
        if dropping_columns(self.columns):
            result = self._estimated_correlations(steps)
        else:
            result = self.base.correlations(steps)
            diagonal = np.arange(len(self.columns))
            result[np.flatnonzero(steps == 0)[:, None], diagonal, diagonal] = 1
            for (i, j), omega in self._maps.items():
                result[:, [i, j], [j, i]] = omega(result[:, [i, j], [j, i]])
        result[steps == 0] = np.where(np.eye(len(self.columns)), 1, result[steps == 0])
        return result

    def moments(self, order: int) -> Floats:
        if not self._has_estimated_moments:
            return super().moments(order)
        if checked_count(order, "order") == 1:
            return self._estimated_spread[0].copy()
        return np.asarray(np.mean([np.mean(x**order, axis=0) for x in self._blocks()], axis=0))

    @property
    def variances(self) -> Floats:
        if self._has_estimated_moments:
            return self._estimated_spread[1].copy()
        return super().variances

    @property
    def _has_estimated_moments(self) -> bool:
        return len(self.columns) > 1 and bool(dropping_columns(self.columns))

    def _blocks(self) -> Iterator[Floats]:
        """The rows of the estimates, a few at a time."""
        sampler = self.sampler(0)
        return (sampler.take(_BLOCK_ROWS) for _ in range(_ESTIMATE_ROWS // _BLOCK_ROWS))

    @cached_property
    def _estimated_spread(self) -> tuple[Floats, Floats]:
        """Means and variances."""
        blocks = [(block.mean(axis=0), block.var(axis=0)) for block in self._blocks()]
        means, variances = np.array(blocks).transpose(1, 0, 2)
        return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)

    def _estimated_correlations(self, lags: Integers) -> Floats:
        rows = min(_ESTIMATE_ROWS, _ESTIMATE_VALUES // len(self.columns))
        return sample_correlations(self.sample(rows, seed=0), lags)

    def _build_engine(self) -> GaussianEngine:
        return GaussianEngine(self.columns, self.base)

    def _parameters(self) -> Document:
        columns = [file_form.column_document(column) for column in self.columns]
        return {"columns": columns, "base": file_form.base_document(self.base)}

    @classmethod
    def _sizes(cls, document: Document, limits: ModelLimits) -> Iterator[Size]:
        return file_form.sizes(document, limits)

    @classmethod
    def _from_parameters(cls, parameters: Document, generator: int, fit: Document) -> Self:
        columns = [file_form.read_column(entry) for entry in parameters["columns"]]
        base = file_form.read_base(parameters.get("base", {}), len(columns))
        return cls(columns, base, generator=generator, fit=fit)

    @classmethod
    def _examples(cls) -> Iterator[Model]:
        # A double root near 1 takes the stationary start through its long arithmetic too.
        yield cls([Column("x", HyperErlang([1], [2], [1]))], Varma(ar=[1.998, -0.998001]))
        # Each of these bases has a loop of its own.
        columns = [Column(name, Normal(9, 1), blur=[0.5] * 5) for name in "xyz"]
        yield cls(columns[:1], Varma(ar=[0.1] * 9))
        yield cls(columns[:2], Varma(ar=[0.5 * np.eye(2)]))
        yield cls(columns[:2], Varma(ma=[0.5 * np.eye(2)]))
        yield cls(columns, Varma(ar=[0.1 * np.eye(3)] * 9))
        # So has each way to draw a column.
        marginals = HyperErlang([1], [1], [1]), Categorical([0.5, 0.5]), Normal(9, 1)
        yield cls([Column(name, one) for name, one in zip("xyz", marginals, strict=True)])

    def _details(self) -> Document:
        details, names = self._parameters(), [column.name for column in self.columns]
        for entry in details["columns"]:
            del entry["marginal"]
        ranges = [
            {"columns": [names[i], names[j]], "range": list(self.correlation_range(i, j))}
            for i, j in combinations_with_replacement(range(len(names)), 2)
        ]
        return details | {"correlation_ranges": ranges}

    def _detail_lines(self, summary: Document) -> Iterator[str]:
        yield from ("", "Reachable range of correlation")
        for pair in summary["correlation_ranges"]:
            yield "  {} and {}: {:z.4f} to {:z.4f}".format(*pair["columns"], *pair["range"])
