"""How one column of a `ClassModel` is drawn. docs/classes.md describes each field."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from phasestream.arrays import Floats, checked_array, checked_number, set_fields
from phasestream.errors import ModelError

LARGEST_BATCH = 1024  # that a split tells apart, since the sampler looks so many rows ahead
BY_GAPS = "gap", "next_gap", "batch"
_OF = {"gap": "the gap", "next_gap": "the next gap", "batch": "the batch size", "time": "the time"}
_LARGEST = 1e100  # of any number here, so that a variance fits a float
_MOST_ODDS = 1e6


@dataclass(frozen=True, eq=False)
class Split:
    """Divides rows into classes: by a `column`, by the gaps around a row, or by the time.

    A column of labels has a class for each. Otherwise class k has the values that reach k of the
    `cuts`. The time is that within `every`. As a tilt, a split has `odds` for each class.
    """

    column: str = ""
    cuts: Floats | None = None
    _: KW_ONLY
    of: Literal["column", "gap", "next_gap", "batch", "time"] = "column"
    every: float | None = None
    odds: Floats | None = None

    def __post_init__(self) -> None:
        if self.of not in ("column", *_OF) or bool(self.column) != (self.of == "column"):
            raise ModelError(f"a split must either name a column, or be of: {', '.join(_OF)}")
        if (self.every is None) == (self.of == "time"):
            raise ModelError("a split of the time needs every, and no other split takes it")
        if self.every is not None:
            set_fields(self, every=checked_number(self.every, "every", positive=True))
        if self.cuts is not None:
            set_fields(self, cuts=_ascending(self.cuts, "cuts"))
        if self.of == "batch" and self.cuts is not None and self.cuts[-1] > LARGEST_BATCH:
            raise ModelError(f"cuts of the batch size must be at most {LARGEST_BATCH:,}")
        if self.odds is not None:
            set_fields(self, odds=(odds := _numbers(self.odds, "odds")))
            if odds.min() < 1 / _MOST_ODDS or odds.max() > _MOST_ODDS:
                raise ModelError(f"odds must be between {1 / _MOST_ODDS:g} and {_MOST_ODDS:g}")

    @property
    def key(self) -> tuple[Any, ...]:
        """The same for splits that give the same classes."""
        return self.of, self.column, self.every, self.cuts is None or self.cuts.tobytes()

    def __str__(self) -> str:
        return _OF.get(self.of, self.column)


@dataclass(frozen=True, eq=False)
class Case:
    """A distribution for the rows whose first classes are those of `when`.

    With `weights`, only the `values` occur. With `ranks`, which rise from 0 to 1, the values are
    quantiles that straight lines join.
    """

    when: tuple[int | str, ...]
    values: Floats
    _: KW_ONLY
    weights: Floats | None = None
    ranks: Floats | None = None

    def __post_init__(self) -> None:
        set_fields(self, when=tuple(self.when), values=_numbers(self.values, "values"))
        if (self.weights is None) == (self.ranks is None):
            raise ModelError("give either weights or ranks")
        name = "weights" if self.ranks is None else "ranks"
        shares = _numbers(getattr(self, name), name)
        set_fields(self, **{name: shares})
        if len(shares) != len(self.values):
            raise ModelError(f"values and {name} must be equally long")
        if self.ranks is None:
            if shares.min() < 0 or not shares.any():
                raise ModelError("weights must not be negative, nor all be 0")
        elif shares[0] or shares[-1] != 1 or (np.diff([shares, self.values]) < 0).any():
            raise ModelError("ranks must rise from 0 to 1, and their values must not fall")

    @property
    def tops(self) -> Floats:
        """The rank at which each value, or each line between two, ends."""
        if self.ranks is not None:
            return self.ranks[1:]
        sums = np.cumsum(np.asarray(self.weights))
        return np.asarray(sums / sums[-1])


@dataclass(frozen=True, eq=False)
class ClassColumn:
    """Without `cases`, a copy of the inner model's column `source`, by default of the same name.

    With them, each row takes the longest case that matches its classes under the splits `given`.
    A rank between 0 and 1 picks the value. It is random, or else that of `source`, of which
    `source_cuts` has values and `source_ranks` the share below each.
    """

    name: str
    cases: Sequence[Case] = ()
    given: Sequence[Split] = ()
    _: KW_ONLY
    unit: str = ""
    labels: Sequence[str] = ()
    source: str = ""
    source_cuts: Floats | None = None
    source_ranks: Floats | None = None
    holds: Floats | None = None  # the chance to keep the last rank: within a batch, and otherwise
    tilts: Sequence[Split] = ()  # each multiplies the rank's odds, u / (1 − u)
    times: str = ""  # the value is multiplied by this column,
    plus: Mapping[str, float] = field(default_factory=dict)  # these multiples are added,
    step: float | None = None  # it is rounded,
    within: Floats | None = None  # brought into this range,
    at_least: Sequence[str] = ()  # and put in order with these columns
    at_most: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in "cases", "given", "labels", "tilts", "at_least", "at_most":
            set_fields(self, **{name: tuple(getattr(self, name))})
        set_fields(self, plus={k: float(_numbers([v], "plus")[0]) for k, v in self.plus.items()})
        if len(set(self.labels)) < len(self.labels):
            raise ModelError("labels must differ from each other")
        computed = any(self.operands) or self.step is not None or self.within is not None
        ranked = self.source_cuts is not None, self.source_ranks is not None
        if not self.cases:
            if computed or self.given or self.tilts or any(ranked) or self.holds is not None:
                raise ModelError("without cases, a column takes only a source and labels")
            set_fields(self, source=self.source or self.name)
            return
        if self.labels and computed:
            raise ModelError("labels cannot be computed, rounded or put in order")
        if ranked != (bool(self.source),) * 2:
            raise ModelError("source, source_cuts and source_ranks go together")
        if self.source:
            self._check_source()
        if any(one.odds is None or one.of in BY_GAPS for one in self.tilts):
            raise ModelError("each tilt needs odds, and must be by a column or the time")
        if any(one.odds is not None for one in self.given):
            raise ModelError("only tilts take odds")
        self._check_ranges()

    def _check_source(self) -> None:
        cuts, ranks = _ascending(self.source_cuts, "source_cuts"), self.source_ranks
        ranks = _numbers(ranks, "source_ranks")
        if len(ranks) != len(cuts) or (np.diff(ranks, prepend=0, append=1) < 0).any():
            raise ModelError("source_ranks must rise between 0 and 1, one for each of source_cuts")
        set_fields(self, source_cuts=cuts, source_ranks=ranks)

    def _check_ranges(self) -> None:
        if self.holds is not None:
            set_fields(self, holds=(holds := _numbers(self.holds, "holds")))
            if len(holds) != 2 or holds.min() < 0 or holds.max() > 1:
                raise ModelError("holds must be two probabilities")
        if self.step is not None:
            set_fields(self, step=(step := checked_number(self.step, "step")))
            if not 1 / _LARGEST <= step <= _LARGEST:
                raise ModelError(f"step must be between {1 / _LARGEST:g} and {_LARGEST:g}")
        if self.within is not None:
            set_fields(self, within=(within := _numbers(self.within, "within")))
            if len(within) != 2 or within[0] > within[1]:
                raise ModelError("within must be a least and a greatest value")
        elif self.times or self.plus:
            raise ModelError("times and plus need within, the column's least and greatest value")

    @property
    def operands(self) -> Iterator[str]:
        """The columns whose numbers it computes with."""
        yield from filter(None, [self.times, *self.plus, *self.at_least, *self.at_most])

    def without_gaps(self) -> "ClassColumn":
        """With only the cases that come before its first split by gaps."""
        depth = next((i for i, one in enumerate(self.given) if one.of in BY_GAPS), None)
        if depth is None:
            return self
        cases = [case for case in self.cases if len(case.when) <= depth]
        if not cases:
            raise ModelError("at other loads, gaps do not count; add a case with an empty when")
        return replace(self, given=self.given[:depth], cases=cases)

    @property
    def splits(self) -> tuple[Split, ...]:
        return *self.given, *self.tilts


def _numbers(values: Any, name: str) -> Floats:
    array = checked_array(values, name, 1)
    if not len(array) or np.abs(array).max() > _LARGEST:
        raise ModelError(f"{name} must not be empty, nor hold a number above {_LARGEST:g}")
    return array


def _ascending(values: Any, name: str) -> Floats:
    array = _numbers(values, name)
    if (np.diff(array) <= 0).any():
        raise ModelError(f"{name} must ascend strictly")
    return array
