"""The regime model: a Markovian arrival process carried over to rows of several columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, Integers, checked_lags, set_fields
from phasestream.column import checked_columns
from phasestream.documents import Document
from phasestream.engine import keyed_words
from phasestream.errors import ModelError
from phasestream.limits import ModelLimits, Size
from phasestream.marginals.marginal import Marginal
from phasestream.marginals.parametric import Exponential
from phasestream.markovian.chains import normalized, stationary
from phasestream.model import Model, checked_notes
from phasestream.regimes import file_form, statistics
from phasestream.regimes.engine import RegimeEngine
from phasestream.regimes.mixture import mixture_column
from phasestream.regimes.occupancy import Occupancy
from phasestream.regimes.parts import HiddenChain, RegimeColumn, SlowChain
from phasestream.sampler import checked_generator
from phasestream.text_table import text_table

_LISTED_STATES = 12  # `inspect` prints the most frequent of a chain


@dataclass(frozen=True, eq=False, init=False)
class RegimeModel(Model):
    """Hidden Markov chains whose states decide the range in which each column's value falls.

    Columns with one chain depend on each other and on earlier rows through its state. A `slow`
    chain adds long memory: it sets a level, which reweights the steps and the bins of all chains.
    When the level changes, each chain starts afresh from the new level's stationary distribution.

    With `gap_to_next`, a state decides the first column of the next row: the gap after its event.
    That suits users who wait for one job before they send the next.
    """

    kind: ClassVar[str] = "regimes"
    columns: tuple[RegimeColumn, ...]
    chains: tuple[HiddenChain, ...]
    slow: SlowChain | None
    gap_to_next: bool
    generator: int
    fit: Mapping[str, Any]

    def __init__(
        self,
        columns: Sequence[RegimeColumn],
        chains: HiddenChain | Sequence[HiddenChain],
        slow: SlowChain | None = None,
        *,
        gap_to_next: bool = False,
        generator: int = 1,
        fit: Mapping[str, Any] | None = None,
    ) -> None:
        listed = tuple(chains) if isinstance(chains, Sequence) else (chains,)
        set_fields(self, columns=checked_columns(columns), chains=listed, slow=slow)
        set_fields(self, gap_to_next=bool(gap_to_next))
        set_fields(self, generator=checked_generator(generator), fit=checked_notes(fit))
        self._check_parts()
        _ = self._occupancy

    @classmethod
    def of_states(
        cls,
        transitions: ArrayLike,
        columns: Mapping[str, Sequence[Marginal]],
        *,
        units: Mapping[str, str] | None = None,
    ) -> Self:
        """A hidden Markov model: in state i, the column `name` follows `columns[name][i]`.

        Categorical columns are kept exactly. Others are tabulated, in several hundred bins.
        """
        chain, named = HiddenChain(transitions), units or {}
        shares = stationary(chain.at_level(0))
        mixed = [mixture_column(n, parts, shares, named.get(n, "")) for n, parts in columns.items()]
        return cls(mixed, chain)

    def _check_parts(self) -> None:
        if not all(isinstance(column, RegimeColumn) for column in self.columns):
            raise ModelError("a regime model's columns must be RegimeColumn objects")
        if not all(isinstance(chain, HiddenChain) for chain in self.chains):
            raise ModelError("chains must be a HiddenChain, or a list of them")
        if not isinstance(self.slow, SlowChain | None):
            raise ModelError("slow must be a SlowChain, or None")
        for column in self.columns:
            if column.chain >= len(self.chains):
                raise ModelError(
                    f"column {column.name} names chain {column.chain}, but there are "
                    f"{len(self.chains)}, numbered from 0"
                )
            if len(column.emissions) != (states := self.chains[column.chain].states):
                raise ModelError(
                    f"column {column.name} has {len(column.emissions)} rows of emissions, "
                    f"but its chain has {states} states"
                )
        if idle := set(range(len(self.chains))) - {column.chain for column in self.columns}:
            raise ModelError(f"no column uses chain {min(idle)}")
        weights = {f"column {column.name}": column.level_weights for column in self.columns}
        weights |= {f"chain {i}": chain.level_weights for i, chain in enumerate(self.chains)}
        for part, rows in weights.items():
            if rows is not None and len(rows) != self._slow.level_count:
                raise ModelError(
                    f"{part} has level_weights for {len(rows)} levels, "
                    f"but the model has {self._slow.level_count}"
                )

    @property
    def process(self) -> str:
        states = "+".join(str(chain.states) for chain in self.chains)
        return f"regimes({states})" if self.slow is None else f"regimes({states},{self.levels})"

    @property
    def levels(self) -> int:
        """The number of levels; 1 without a slow chain."""
        return self._slow.level_count

    @cached_property
    def _slow(self) -> SlowChain:
        return self.slow or SlowChain([[1]], block=2**32)

    @cached_property
    def _occupancy(self) -> Occupancy:
        return Occupancy.of(self.columns, self.chains, self._slow)

    @cached_property
    def _state_means(self) -> list[Floats]:
        pairs = zip(self.columns, self._occupancy.bins, strict=True)
        return [statistics.state_means(column, shares, self.levels) for column, shares in pairs]

    def correlations(self, lags: ArrayLike) -> Floats:
        steps, deviations = checked_lags(lags), np.sqrt(self.variances)
        parts = self.columns, self.chains, self._slow, self._occupancy, self._state_means
        at = partial(statistics.covariances, *parts)
        result = statistics.with_first_delayed(at, steps) if self.gap_to_next else at(steps)
        scales = np.where(deviations > 0, deviations, np.inf)
        result = result / scales / scales[:, None]
        result[steps == 0] = np.where(np.eye(len(scales)), 1, result[steps == 0])
        return result

    def _build_engine(self) -> RegimeEngine:
        return RegimeEngine(
            self.columns, self.chains, self._slow, self._occupancy, self.gap_to_next
        )

    def _rows_at_levels(self, levels: Integers) -> Floats:
        """Rows whose blocks have these levels, for a fit to judge the model with less noise."""
        engine = self._build_engine()  # not kept, as a fit holds many models
        return engine.rows_at_levels(levels, keyed_words(0, 0, engine.layout.bit_generators))

    def _parameters(self) -> Document:
        document: Document = {
            "columns": [file_form.column_document(column) for column in self.columns],
            "chains": [file_form.chain_document(chain) for chain in self.chains],
        }
        document |= {"gap_to_next": True} if self.gap_to_next else {}
        return document | ({"slow": file_form.slow_document(self.slow)} if self.slow else {})

    @classmethod
    def _sizes(cls, document: Document, limits: ModelLimits) -> Iterator[Size]:
        return file_form.sizes(document, limits)

    @classmethod
    def _from_parameters(cls, parameters: Document, generator: int, fit: Document) -> Self:
        columns = [file_form.read_column(entry) for entry in parameters["columns"]]
        chains = [file_form.read_chain(*entry) for entry in enumerate(parameters["chains"])]
        slow = file_form.read_slow(parameters["slow"]) if "slow" in parameters else None
        to_next = parameters.get("gap_to_next", False)
        return cls(columns, chains, slow, gap_to_next=to_next, generator=generator, fit=fit)

    @classmethod
    def _examples(cls) -> Iterator[Model]:
        column = RegimeColumn("gap", Exponential(1), [[9, 1], [1, 3]])
        chain = HiddenChain([[3, 1], [1, 3]], [[1, 1], [1, 4]])
        yield cls([column], chain, SlowChain([[2, 1], [1, 2]], block=4), gap_to_next=True)

    def _details(self) -> Document:
        occupancy, slow = self._occupancy, self._slow
        joint = [occupancy.levels[:, None] * shares for shares in occupancy.states]
        sums = [joint[c.chain] * m for c, m in zip(self.columns, self._state_means, strict=True)]
        chains = []
        for number, shares in enumerate(one.sum(axis=0) for one in joint):
            own = [i for i, column in enumerate(self.columns) if column.chain == number]
            means = np.column_stack([sums[i].sum(axis=0) / shares.clip(1e-300) for i in own])
            names = [self.columns[i].name for i in own]
            chains.append({"columns": names, "shares": shares.tolist(), "means": means.tolist()})
        details: Document = {"columns": [{"chain": c.chain, "bins": c.bins} for c in self.columns]}
        details["gap_to_next"] = self.gap_to_next
        if self.slow is None:
            return details | {"chains": chains}
        changes = (normalized(slow.transitions) * (slow.levels[:, None] != slow.levels)).sum(axis=1)
        means = np.column_stack([one.sum(axis=1) / occupancy.levels.clip(1e-300) for one in sums])
        levels: Document = {"columns": [c.name for c in self.columns], "block": slow.block}
        levels |= {"shares": occupancy.levels.tolist(), "means": means.tolist()}
        levels |= {"changes_per_row": float(occupancy.slow @ changes) / slow.block}
        return details | {"chains": chains, "levels": levels}

    def _detail_lines(self, summary: Document) -> Iterator[str]:
        if self.gap_to_next:
            yield from ("", f"A state decides the {self.columns[0].name} of the next row")
        if levels := summary.get("levels"):
            yield from ("", "Levels, which may change every {block:,} rows".format(**levels))
            yield from _mean_lines("level", levels, list(range(len(levels["shares"]))))
        for number, chain in enumerate(summary["chains"]):
            states = len(chain["shares"])
            shown = sorted(np.argsort(chain["shares"])[-_LISTED_STATES:].tolist())
            more = f"; the {len(shown)} most frequent" if len(shown) < states else ""
            yield from ("", f"Hidden chain {number}: {states} states{more}")
            yield from _mean_lines("state", chain, shown)


def _mean_lines(what: str, part: Document, shown: list[int]) -> Iterator[str]:
    rows = [[what, "share of rows", *(f"mean {name}" for name in part["columns"])]]
    for i in shown:
        rows.append([str(i), f"{part['shares'][i]:.1%}", *(f"{x:.5g}" for x in part["means"][i])])
    yield from text_table(rows, keys=0, indent="  ").splitlines()
