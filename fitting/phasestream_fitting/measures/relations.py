"""What always holds within a trace's rows, beyond chance. The fit keeps it; a verdict checks it.

A relation is beyond chance if shuffling one of its columns breaks it far more often than further
rows of the trace would. The gap takes part in none.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats, Integers
from phasestream_fitting.measures.class_columns import (
    ClassValues,
    class_name,
    combined,
    decides,
    other_columns,
)
from phasestream_fitting.measures.wording import listed
from phasestream_fitting.trace import Trace

Flags = NDArray[np.bool_]
Columns = Sequence[Floats] | Mapping[int, Floats] | Floats  # by their indices in the trace

_EXCEPTIONS = 0.05  # the largest share of the trace's own rows that may break a relation
_ERRORS = 3.0  # standard errors of their count, by which a shuffle must break more rows
_ROWS = 10  # the fewest that show a constant, or for each column of a sum
_SURPRISE = 7.0  # in nats, beyond the log of the number of classes, for a class to be constant
_MOST_TRIPLES = 120
_SAMPLE = 2**16  # rows that are enough to look for triples and sums


class Relation(ABC):
    """`usual` is the share of further rows of the trace that would break it."""

    factor = 1.7  # a shuffle must break it so many times as often

    def __init__(self, columns: Sequence[int], words: str, usual: float = 0.0) -> None:
        self.columns, self.words, self.usual = tuple(columns), words, usual

    @property
    def interest(self) -> int:
        """Its place in a list for people."""
        return 0

    @abstractmethod
    def broken(self, columns: Columns) -> Flags:
        """For each row. Labels are counted as in the trace."""

    def is_within(self, other: "Relation") -> bool:
        """Whether the other only says the same of more columns."""
        return False


class Combinations(Relation):
    """Only some combinations of classes occur."""

    factor = 3.0  # columns that merely depend on each other may still combine in new ways

    def __init__(self, classes: Mapping[int, ClassValues], words: str, usual: float | None) -> None:
        """`usual` is None if one column decides the other."""
        super().__init__(list(classes), words, usual or 0.0)
        self._decided = usual is None
        self._classes, self._seen = classes, []
        self._occur = [one.coded.counts() > 0 for one in classes.values()]
        so_far, *others = (one.coded for one in classes.values())
        for other in others:
            keys, so_far = so_far.codes * other.size + other.codes, so_far.by(other)
            self._seen.append(keys[so_far.examples()])

    @property
    def interest(self) -> int:
        return 0 if self._decided else sum(2 - one.is_text for one in self._classes.values())

    def is_within(self, other: Relation) -> bool:
        return isinstance(other, Combinations) and set(self.columns) < set(other.columns)

    def broken(self, columns: Columns) -> Flags:
        """A label that the trace lacks is a matter of its column's distribution."""
        codes = [one.nearest(columns[i]) for i, one in self._classes.items()]
        places, lacking = codes[0], np.zeros(len(codes[0]), bool)
        for seen, own, occur in zip(self._seen, codes[1:], self._occur[1:], strict=True):
            keys = places * len(occur) + own
            if (count := int(keys.max()) + 1) <= len(keys):  # then a table is faster than a search
                places = np.searchsorted(seen, np.arange(count))[keys]
            else:
                places = np.searchsorted(seen, keys)
            places = np.minimum(places, len(seen) - 1)
            lacking |= seen[places] != keys
        known = [occur[own] for occur, own in zip(self._occur, codes, strict=True)]
        return np.asarray(lacking & np.all(known, axis=0))


class Constants(Relation):
    """Some classes of the first column have one value of the second; NaN for the others."""

    def __init__(self, columns: Sequence[int], by: ClassValues, values: Floats, words: str) -> None:
        super().__init__(columns, words)
        self.by, self.values = by, values

    def broken(self, columns: Columns) -> Flags:
        by, found = (columns[i] for i in self.columns)
        wanted = self.values[self.by.nearest(by)]
        return np.asarray(np.abs(found - wanted) > 1e-9 * np.abs(wanted))


class Order(Relation):
    """The first column is at most the second."""

    def broken(self, columns: Columns) -> Flags:
        low, high = self.columns
        return np.asarray(columns[low] > columns[high])


class Sum(Relation):
    """The last column is a constant plus multiples of the others, but for rounding."""

    def __init__(self, columns: Sequence[int], weights: Floats, slack: float, words: str) -> None:
        super().__init__(columns, words)
        self.constant, self.weights, self._slack = float(weights[0]), weights[1:], slack

    def broken(self, columns: Columns) -> Flags:
        *terms, total = (columns[i] for i in self.columns)
        return np.asarray(np.abs(self.constant + self.weights @ terms - total) > self._slack)


def relations_of(trace: Trace, classes: Mapping[int, ClassValues]) -> list[Relation]:
    """`classes` are the trace's `class_columns`."""
    columns = np.ascontiguousarray(trace.values.T)
    numbers = [i for i in other_columns(trace) if not trace.labels[i] and np.ptp(columns[i])]
    measured = [i for i in numbers if i not in classes]
    sums = list(_sums(trace, [*(i for i in classes if i in numbers), *measured], columns))
    found = [
        *_combinations(trace, classes, columns),
        *_constants(trace, classes, measured, columns),
    ]
    return [*found, *_orders(trace, numbers, columns), *sums]


def _beyond_chance(relation: Relation, columns: Columns, known: Sequence[Relation] = ()) -> bool:
    """Shuffled rows that break a `known` relation among these columns prove nothing new."""
    shuffled = {i: columns[i] for i in relation.columns}
    last = shuffled[relation.columns[-1]]
    shuffled[relation.columns[-1]] = last[np.random.default_rng(0).permutation(len(last))]
    telling = np.ones(len(last), bool)
    for other in (one for one in known if one.is_within(relation)):
        telling &= ~other.broken(shuffled)
    found, usual = int(relation.broken(shuffled)[telling].sum()), relation.usual * telling.sum()
    return bool(found > relation.factor * usual and found - usual >= _ERRORS * np.sqrt(found))


def _combinations(
    trace: Trace, classes: Mapping[int, ClassValues], columns: Floats
) -> list[Relation]:
    """Of two columns; of three that are free in pairs; and of all up to each, from three on."""

    found: list[Relation] = []

    def add_closed(candidates: Iterable[tuple[int, ...]]) -> None:
        for one in candidates:
            found.extend(
                filter(None, [_closed(trace, {i: classes[i] for i in one}, columns, found)])
            )

    def may_be_closed(triple: tuple[int, ...]) -> bool:
        parts = [
            classes[i].coded.at(slice(None, None, len(trace.values) // _SAMPLE + 1)) for i in triple
        ]
        whole, product = combined(parts), np.prod([float(part.size) for part in parts])
        return bool(whole.size < product and whole.singles() <= 2 * _EXCEPTIONS)

    add_closed(combinations(classes, 2))
    related, order = {relation.columns for relation in found}, tuple(classes)
    triples = [one for one in combinations(order, 3) if related.isdisjoint(combinations(one, 2))]
    larger: list[tuple[int, ...]] = [*filter(may_be_closed, triples[:_MOST_TRIPLES])]
    larger += [order[:count] for count in range(3, len(order) + 1)]
    add_closed(dict.fromkeys(larger))
    return found


def _closed(
    trace: Trace, classes: Mapping[int, ClassValues], columns: Floats, known: Sequence[Relation]
) -> Relation | None:
    names, parts = [trace.names[i] for i in classes], [one.coded for one in classes.values()]
    whole = combined(parts)
    possible = np.prod([float(np.count_nonzero(part.counts())) for part in parts])
    if whole.size == possible:
        return None
    for first, second in (tuple(classes), tuple(classes)[::-1]) if len(parts) == 2 else ():
        if decides(classes[first].coded, columns[second]):
            return Combinations(
                classes, f"{trace.names[first]} decides {trace.names[second]}", None
            )
    # A run of equal rows shows a combination once. A class that is seen once shows nothing new.
    firsts = np.flatnonzero(np.diff(whole.codes, prepend=-1))
    once = [one.counts()[one.codes] == 1 for one in (part.at(firsts) for part in (whole, *parts))]
    telling = ~np.any(once[1:], axis=0)
    usual = float(once[0][telling].mean()) if telling.any() else 1.0
    if usual > _EXCEPTIONS or telling.mean() < 0.5:
        return None
    words = f"{listed(names, 8)} occur in only {whole.size:,} of {possible:,.0f} combinations"
    relation = Combinations(classes, words, usual)
    return (
        relation
        if _beyond_chance(relation, {i: columns[i][firsts] for i in classes}, known)
        else None
    )


def _constants(
    trace: Trace, classes: Mapping[int, ClassValues], measured: Sequence[int], columns: Floats
) -> Iterator[Relation]:
    for j in measured:
        ordered = np.sort(columns[j])
        for i, by in classes.items():
            name, other = trace.names[i], trace.names[j]
            counts, values = by.coded.counts(), columns[j][by.coded.examples()]
            if decides(by.coded, columns[j]):
                yield Constants((i, j), by, _where(counts > 1, values), f"{name} decides {other}")
                continue
            equal = ordered.searchsorted(values, "right") - ordered.searchsorted(values)
            surprise = (counts - 1) * np.log(len(ordered) / equal) - np.log(len(counts))
            constant = by.coded.constant(columns[j]) & (counts > 2) & (surprise > _SURPRISE)
            if counts[constant].sum() < _ROWS:
                continue
            largest = int(np.argmax(counts * constant))
            words = f"{other} is {values[largest]:.6g} for {name} "
            words += class_name(trace, i, by.values[largest])
            if more := np.count_nonzero(constant) - 1:
                words += f", and constant for {more:,} more"
            yield Constants((i, j), by, _where(constant, values), words)


def _where(chosen: Flags, values: Floats) -> Floats:
    return np.where(chosen, values, np.nan)


def _orders(trace: Trace, numbers: Sequence[int], columns: Floats) -> Iterator[Relation]:
    for pair in combinations(numbers, 2):
        for low, high in pair, pair[::-1]:
            if (usual := float(np.mean(columns[low] > columns[high]))) <= _EXCEPTIONS:
                words = f"{trace.names[low]} is {'almost ' * bool(usual)}never above "
                relation = Order((low, high), words + trace.names[high], usual)
                if _beyond_chance(relation, columns):
                    yield relation


def _sums(trace: Trace, numbers: Sequence[int], columns: Floats) -> Iterator[Relation]:
    """Each column is regressed on those before it that are no sums themselves."""
    sample, free = columns[:, :: columns.shape[1] // _SAMPLE + 1], list[int]()
    for total in numbers if columns.shape[1] >= _ROWS * len(numbers) else ():
        found = _sum_of(trace, free, total, sample) if free else None
        if found and not found.broken(columns).any():
            yield found
        else:
            free.append(total)


def _sum_of(trace: Trace, terms: Sequence[int], total: int, columns: Floats) -> Sum | None:
    wanted, spreads = columns[total], columns[terms].std(axis=1) + 1e-300
    centred = (columns[terms].T - columns[terms].mean(axis=1)) / spreads
    effects = np.linalg.lstsq(centred, wanted - wanted.mean())[0]
    error = float(np.abs(centred @ effects + wanted.mean() - wanted).max())
    # Only rounding may be left, which is small beside the differences between most rows.
    if error > 0.02 * np.median(np.abs(wanted - np.median(wanted))) + 1e-9 * wanted.std():
        return None
    slack = 1.5 * error + 1e-9 * np.abs(wanted).max()
    needed = np.abs(effects) * np.abs(centred).max(axis=0) > slack
    used: Integers = np.array(terms)[needed]
    for digits in range(1, 16) if len(used) else ():
        weights = np.array([float(f"{one:.{digits}g}") for one in (effects / spreads)[needed]])
        rest = wanted - weights @ columns[used]
        constant = 0.0 if abs(rest.mean()) < slack / 2 else float(f"{rest.mean():.{digits}g}")
        if np.abs(rest - constant).max() <= slack:
            names = [trace.names[i] for i in used]
            words = f"{trace.names[total]} = {_formula(names, weights, constant)}"
            return Sum([*used.tolist(), total], np.append(constant, weights), 2 * slack, words)
    return None


def _formula(names: Sequence[str], weights: Floats, constant: float) -> str:
    terms = [
        (weight < 0, name if abs(weight) == 1 else f"{abs(weight):.6g} × {name}")
        for name, weight in zip(names, weights, strict=True)
    ]
    terms = sorted(
        terms + [(constant < 0, f"{abs(constant):.6g}")] * bool(constant), key=lambda t: t[0]
    )
    return "".join(f" {'−' if minus else '+'} {text}" for minus, text in terms).removeprefix(" +")[
        1:
    ]
