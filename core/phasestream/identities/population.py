"""The identities of one column, as a model file describes them.

A *run* is a number of events of one identity that lie close together. A *pool* holds identities
of like popularity, and says whose the next run is. A *cohort* holds the pools of identities with
like habits. A row picks a cohort by the bins in which its gap and one other column, the key, lie.
Nothing is kept for each identity, so a million of them cost no more than ten.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, checked_array, checked_count, checked_number, set_fields
from phasestream.column import PlainColumn
from phasestream.documents import Document
from phasestream.errors import ModelError, within
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.empirical import Empirical
from phasestream.marginals.file_form import marginal_document, read_marginal
from phasestream.marginals.marginal import Marginal

ORDERS = "random", "rounds", "loop"
# An open run is chosen by its depth, the number of open runs that had an event since its last.
DEPTHS = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 256])
MOST_COHORTS, MOST_GAP_BINS, MOST_KEY_BINS, MOST_AGE_BINS = 16, 8, 16, 15
MOST_POOLS, MOST_LENGTHS, MOST_VALUES = 1024, 32, 128
MOST_CHANGED = 16  # columns that stay with an identity, and columns that grow
LARGEST_POOL, MOST_RUNS, LONGEST_RUN = 2**30, 2**20, 2**16
LAST_COLUMN = 2**16  # until the model is known
_Part = TypeVar("_Part")


@dataclass(frozen=True, eq=False)
class Pool:
    """`size` identities at a time. Each is replaced after `runs` runs, or never if that is 0.

    They take turns at random, in rounds that are shuffled anew, or in a loop. A run has one of the
    `lengths`, which are equally likely; a fraction is rounded up or down at random.
    """

    size: int = 1
    share: float = 1.0  # of the cohort's runs; shares are weights, and need not add up to 1
    runs: int = 0
    order: str = "random"
    lengths: Any = (1.0,)

    def __post_init__(self) -> None:
        set_fields(self, size=whole(self.size, "size", 1, LARGEST_POOL))
        set_fields(self, runs=whole(self.runs, "runs", 0, MOST_RUNS))
        set_fields(self, share=float(weights(self.share, "share", ())))
        if self.order not in ORDERS:
            raise ModelError(f"order must be one of {', '.join(ORDERS)}")
        lengths = checked_array(self.lengths, "lengths", 1)
        within_bounds = ((lengths >= 1) & (lengths <= LONGEST_RUN)).all()
        if not (within_bounds and 1 <= len(lengths) <= MOST_LENGTHS):
            raise ModelError(
                f"lengths must be 1 to {MOST_LENGTHS} numbers between 1 and {LONGEST_RUN:,}"
            )
        set_fields(self, lengths=lengths)


@dataclass(frozen=True, eq=False)
class Overlap:
    """How a cohort's runs interleave. Choice 0 begins a run, and the others continue one.

    Choice c takes a run at a depth from `DEPTHS[c - 1]` up to the next. Its weight is a product of
    entries from one row of each table: for the number of such choices that would find a run, the
    gap's bin, and the last choice.

    With `ages`, which are edges, each open run is a choice of its own, and has the weight in
    column b + 1 if the time since its last event is in bin b. There is then no `by_last`.
    """

    most: int  # open at once
    mean: float  # open at once; a stream starts with so many
    by_open: Floats
    by_gap: Floats
    by_last: Any = None
    ages: Any = ()
    apart: bool = False  # a new run of an identity that has one open is added to that one

    def __post_init__(self) -> None:
        set_fields(self, most=whole(self.most, "most", 1, int(DEPTHS[-1])), apart=bool(self.apart))
        set_fields(self, mean=checked_number(self.mean, "mean"))
        if not 0 <= self.mean <= self.most:
            raise ModelError("mean must be between 0 and most")
        set_fields(self, ages=edges(self.ages, "ages", MOST_AGE_BINS))
        if ((self.ages <= 0) | (self.ages > 1e100)).any():
            raise ModelError("ages must be above 0, and at most 1e100")
        rows = int(choices_for(self.most))
        choices = len(self.ages) + 2 if len(self.ages) else rows
        set_fields(self, by_open=weights(self.by_open, "by_open", (rows, choices)))
        set_fields(self, by_gap=checked_array(self.by_gap, "by_gap", 2))
        if self.by_last is not None:
            if len(self.ages):
                raise ModelError("by_last does not go with ages")
            set_fields(self, by_last=weights(self.by_last, "by_last", (choices, choices)))


@dataclass(frozen=True, eq=False)
class Own:
    """Each identity has one value of a column. By the key's bin, `keep` is the probability that a
    row shows it in place of the inner model's value. The cohort's first identities that stay have
    the `values`, and the others one from the marginal.
    """

    column: int
    marginal: Marginal
    keep: Any = None
    values: Any = ()

    def __post_init__(self) -> None:
        set_fields(self, column=whole(self.column, "column", 1, LAST_COLUMN))
        set_fields(self, marginal=listed_marginal(self.marginal))
        set_fields(self, values=checked_array(self.values, "values", 1))
        if len(self.values) > MOST_VALUES or (np.abs(self.values) > 1e100).any():
            raise ModelError(f"values must be at most {MOST_VALUES} numbers, none beyond 1e100")


@dataclass(frozen=True, eq=False)
class Cohort:
    """A row's weight for this cohort is the product of an entry of `by_gap` and one of `by_key`.
    The first row of a visit has an entry of `first` instead. Entries left out are 1.
    """

    pools: tuple[Pool, ...]
    by_gap: Any = None
    by_key: Any = None
    first: Any = None
    overlap: Overlap | None = None  # without it, one run follows another
    own: tuple[Own, ...] = ()

    def __post_init__(self) -> None:
        set_fields(self, pools=parts(Pool, self.pools, "pool"), own=parts(Own, self.own, "own"))
        if not sum(pool.share for pool in self.pools):
            raise ModelError("pools must hold a pool with a share above 0")
        if self.overlap is not None:
            with within("overlap"):
                set_fields(self, overlap=part(Overlap, self.overlap))

    @property
    def shares(self) -> Floats:
        shares = np.array([pool.share for pool in self.pools])
        return np.asarray(shares / shares.sum())

    @property
    def mean_length(self) -> float:
        return float(self.shares @ [pool.lengths.mean() for pool in self.pools])


@dataclass(frozen=True, eq=False)
class Population:
    """A value is in bin b if b of the edges are at most that value. Columns count from 1, among
    the inner model's. By the gap's bin, `stay` multiplies the weight of the last row's cohort.
    """

    cohorts: tuple[Cohort, ...]
    gap_edges: Any = ()
    key: int | None = None
    key_edges: Any = ()
    stay: Any = None

    def __post_init__(self) -> None:
        set_fields(self, cohorts=parts(Cohort, self.cohorts, "cohort"))
        if not 1 <= len(self.cohorts) <= MOST_COHORTS or len(self.pools) > MOST_POOLS:
            raise ModelError(
                f"there must be 1 to {MOST_COHORTS} cohorts, with at most {MOST_POOLS:,} pools"
            )
        set_fields(self, gap_edges=edges(self.gap_edges, "gap_edges", MOST_GAP_BINS))
        set_fields(self, key_edges=edges(self.key_edges, "key_edges", MOST_KEY_BINS))
        if (self.key is None) != (not len(self.key_edges)):
            raise ModelError("key and key_edges go together")
        if self.key is not None:
            set_fields(self, key=whole(self.key, "key", 1, LAST_COLUMN))
        gaps, keys = len(self.gap_edges) + 1, len(self.key_edges) + 1
        _set_weights(self, stay=gaps)
        for number, cohort in enumerate(self.cohorts, 1):
            with within(f"cohort {number}"):
                _set_weights(cohort, by_gap=gaps, by_key=keys, first=keys)
                if overlap := cohort.overlap:
                    weights(overlap.by_gap, "overlap: by_gap", (gaps, overlap.by_open.shape[1]))
                for own in cohort.own:
                    _set_weights(own, keep=keys)

    @property
    def pools(self) -> list[Pool]:
        return [pool for cohort in self.cohorts for pool in cohort.pools]

    @property
    def fixed_size(self) -> int:
        """The number of identities if none is ever replaced, else 0."""
        return 0 if any(pool.runs for pool in self.pools) else sum(p.size for p in self.pools)

    @property
    def owned(self) -> list[int]:
        """The columns, from 0, of which identities have a value of their own."""
        return sorted({own.column - 1 for cohort in self.cohorts for own in cohort.own})

    @property
    def state_words(self) -> int:
        overlaps = (cohort.overlap for cohort in self.cohorts if cohort.overlap)
        return len(self.pools) + sum(one.most * (2 if len(one.ages) else 1) for one in overlaps)

    def check_columns(self, columns: Sequence[PlainColumn]) -> None:
        if self.key is not None:
            whole(self.key, "key", 1, len(columns))
        for number, cohort in enumerate(self.cohorts, 1):
            with within(f"cohort {number}: own"):
                places = [whole(own.column, "column", 1, len(columns)) for own in cohort.own]
                if len(set(places)) < len(places):
                    raise ModelError("a column is given twice")
                for own in cohort.own:
                    _check_codes(own, columns[own.column - 1])
        if len(self.owned) > MOST_CHANGED:
            raise ModelError(f"at most {MOST_CHANGED} columns can stay with an identity")

    def lines(self, columns: Sequence[PlainColumn]) -> Iterator[str]:
        """What `inspect` says of them."""
        staying = sum(pool.size for pool in self.pools if not pool.runs)
        if self.fixed_size:
            yield f"  a fixed set of {staying:,}"
        else:
            yield "  they come and go" + f", besides {staying:,} that stay" * (staying > 0)
        if len(self.cohorts) > 1:
            key = f" and in {columns[self.key - 1].name}" if self.key else ""
            yield f"  they differ in their pace{key}"
        yield from (f"  {columns[i].name} stays with an identity" for i in self.owned)


def choices_for(open_runs: ArrayLike) -> Any:
    """How many choices a row has with so many runs open."""
    return 1 + np.searchsorted(DEPTHS[:-1], open_runs)


def whole(value: Any, name: str, least: int, most: int) -> int:
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    if not least <= checked_count(value, name) <= most:
        raise ModelError(f"{name} must be between {least} and {most:,}, not {value}")
    return int(value)


def weights(value: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
    found = checked_array(value, name, len(shape))
    if found.shape != shape:
        raise ModelError(f"{name} must have {' by '.join(map(str, shape))} entries")
    if ((found < 0) | (found > 1e30)).any():
        raise ModelError(f"{name} must be between 0 and 1e30")
    return found


def edges(value: ArrayLike, name: str, most_bins: int) -> Floats:
    found = checked_array(value, name, 1)
    if len(found) >= most_bins or (np.diff(found) <= 0).any():
        raise ModelError(f"{name} must ascend strictly, and be at most {most_bins - 1}")
    return found


def listed_marginal(value: Any) -> Marginal:
    """A marginal or its document, of a family that is quick to tabulate."""
    families = Empirical.family, Categorical.family
    if isinstance(value, Mapping) and value.get("family") in families:
        return read_marginal(value)
    if not isinstance(value, Empirical | Categorical):
        raise ModelError("the marginal must be of the family empirical or categorical")
    return value


def part(kind: Callable[..., _Part], value: Any) -> _Part:
    """A dataclass of this module, from itself or from its keys in a model file."""
    if type(value) is kind:
        return value  # type: ignore[no-any-return]
    try:
        return kind(**value)
    except TypeError:
        names = ", ".join(field.name for field in fields(kind))  # type: ignore[arg-type]
        raise ModelError(f"it must be a dictionary with keys among {names}") from None


def parts(kind: Callable[..., _Part], values: Any, name: str) -> tuple[_Part, ...]:
    found = []
    for number, value in enumerate(values, 1):
        with within(f"{name} {number}"):
            found.append(part(kind, value))
    return tuple(found)


def document_of(value: Any) -> Any:
    """The keys of a model file. Those at their defaults are left out."""
    if isinstance(value, Marginal):
        return marginal_document(value)
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return [document_of(item) for item in value]
    if not is_dataclass(value):
        return value
    document: Document = {}
    for field in fields(value):
        if (own := document_of(getattr(value, field.name))) != document_of(field.default):
            document[field.name] = own
    return document


def _set_weights(holder: object, **counts: int) -> None:
    for name, count in counts.items():
        if (given := getattr(holder, name)) is not None:
            set_fields(holder, **{name: weights(given, name, (count,))})


def _check_codes(own: Own, column: PlainColumn) -> None:
    codes, marginal = np.arange(len(column.labels)), own.marginal
    if len(codes) and not (
        isinstance(marginal, Categorical) and np.isin([*marginal.values, *own.values], codes).all()
    ):
        raise ModelError(
            f"column {column.name} holds text, so its marginal must be categorical, with the "
            "numbers of its labels as values"
        )
