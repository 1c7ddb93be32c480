"""The tables from which one column is drawn, stage by stage. A change here changes streams."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.classes import kernels
from phasestream.classes.kernels import Codes
from phasestream.classes.parts import Case, ClassColumn, Split
from phasestream.clock.kernels import search_tree
from phasestream.errors import ModelError
from phasestream.marginals.transform import Lattice

Labels = Mapping[str, Sequence[str]]  # of each column; none for numbers

REALS = 3  # of a column's state: its source's last value, the place in its bin, and the last rank
_CELLS_PER_PIECE = 4


class Block:
    """Some rows: their gaps, their columns so far, and what else splits can be of."""

    def __init__(self, gaps: Floats, timing: Mapping[str, Floats]) -> None:
        self.gaps, self.timing = gaps, timing
        self.columns: dict[str, Floats] = {}
        self._classes: dict[tuple[Any, ...], Codes] = {}

    def classes(self, split: "Classifier") -> Codes:
        if split.key not in self._classes:
            self._classes[split.key] = split.classes(self)
        return self._classes[split.key]


class Classifier:
    """A split that has been checked against the columns."""

    def __init__(self, split: Split, labels: Labels) -> None:
        self.split, self.key, self.labels = split, split.key, labels.get(split.column, ())
        if (split.cuts is None) != bool(self.labels):
            raise ModelError(f"the split by {split} needs cuts for numbers, and none for labels")
        self.count = len(self.labels) if split.cuts is None else len(split.cuts) + 1
        self._search = None if split.cuts is None else _search(split.cuts)
        if split.odds is not None and len(split.odds) != self.count:
            raise ModelError(f"the tilt by {split} must have {self.count} odds, one for each class")

    def classes(self, block: Block) -> Codes:
        split = self.split
        values = block.columns[split.column] if split.column else block.timing[split.of]
        if self._search is None:
            return values.astype(np.uint32)
        if every := split.every:
            kernels.wrap(values, every, values := np.empty(len(values)))
        return _classified(self._search, values)


class Drawer:
    """The cases form a tree, with a floor for each split. Node i < len(cases) ends in case i."""

    def __init__(self, column: ClassColumn, labels: Labels) -> None:
        self.column = column
        self._given = [Classifier(one, labels) for one in column.given]
        self._tilts = [(np.array(one.odds), Classifier(one, labels)) for one in column.tilts]
        self._holds = None if column.holds is None else np.array(column.holds)
        if column.source_cuts is not None:
            edges = np.concatenate([[0], np.asarray(column.source_ranks), [1]])
            self._source = *_search(column.source_cuts), edges
        self._lattice = Lattice.of(column.step) if column.step else None
        self._root, self._links, self._nodes = _tree(self._paths(), self._given)
        self._tables = _quantile_tables(column.cases)

    def _paths(self) -> dict[tuple[int, ...], int]:
        """The number of the case for each `when`."""
        column, paths = self.column, dict[tuple[int, ...], int]()
        known = [
            {label: i for i, label in enumerate(one.labels)} or range(one.count)
            for one in self._given
        ]
        for number, case in enumerate(column.cases):
            place = f"case {number + 1}"
            if len(case.when) > len(known):
                raise ModelError(f"{place}: when is longer than given")
            path = []
            for entry, classes, split in zip(case.when, known, column.given, strict=False):
                if not isinstance(entry, str | int) or entry not in classes:
                    raise ModelError(f"{place}: {split} has no class {str(entry)[:60]!r}")
                path.append(classes[entry])  # type: ignore[index]
            if paths.setdefault(tuple(path), number) != number:
                raise ModelError(f"{place}: an earlier case has the same when")
            if column.labels and not _are_codes(case, len(column.labels)):
                raise ModelError(f"{place} needs weights, and values that count the labels from 0")
        return paths

    def places(self, block: Block) -> Codes:
        """The number of each row's case."""
        places = np.full(len(block.gaps), self._root, np.uint32)
        for one in self._given:
            kernels.descend(self._links, self._nodes, block.classes(one), places)
        return places

    def ranks(self, block: Block, source: Floats | None, words: Words, last: Floats) -> Floats:
        """Before the tilts. `words` are two bit generators, and `last` is the column's state."""
        ranks = np.empty(len(block.gaps))
        kernels.draw_ranks(words, ranks)
        if source is not None:
            kernels.rank_source(*self._source, source, last, ranks)
        if self._holds is not None:
            kernels.hold_ranks(words[4:], self._holds, block.gaps, last[2:], ranks)
        return ranks

    def tilt(self, block: Block, ranks: Floats) -> Floats:
        """Changes `ranks`."""
        for odds, one in self._tilts:
            kernels.tilt(odds, block.classes(one), ranks)
        return ranks

    def quantiles(self, places: Codes, ranks: Floats, out: Floats | None = None) -> Floats:
        out = np.empty(len(ranks)) if out is None else out
        kernels.look_up(*self._tables, places, ranks, out)
        return out

    def values(
        self, block: Block, places: Codes, ranks: Floats, out: Floats | None = None
    ) -> Floats:
        column, values = self.column, self.quantiles(places, ranks, out)
        if column.times:
            values *= block.columns[column.times]
        for name in sorted(column.plus, key=list(block.columns).index):
            values += column.plus[name] * block.columns[name]
        if self._lattice:
            kernels.round_to(self._lattice.numerator, self._lattice.denominator, values)
        if column.within is not None:
            values.clip(*column.within, out=values)
        for name in column.at_least:
            np.maximum(values, block.columns[name], out=values)
        for name in column.at_most:
            np.minimum(values, block.columns[name], out=values)
        return values


def classified(cuts: Floats, values: Floats) -> Codes:
    """How many of the cuts each value reaches."""
    return _classified(_search(cuts), np.ascontiguousarray(values))


def _classified(search: tuple[Floats, Any], values: Floats) -> Codes:
    out = np.empty(len(values), np.uint32)
    kernels.classify(*search, values, out)
    return out


def _search(cuts: Floats) -> tuple[Floats, Any]:
    tree, floors = search_tree(cuts[None])
    return tree[0], floors


def _are_codes(case: Case, count: int) -> bool:
    whole = (case.values >= 0) & (case.values < count) & (case.values % 1 == 0)
    return case.ranks is None and bool(whole.all())


def _tree(paths: dict[tuple[int, ...], int], given: list[Classifier]) -> tuple[int, Codes, Codes]:
    """The root, the links and the nodes. A node that ends in a case has one link, to itself."""
    forks = sorted({path[:depth] for path in paths for depth in range(len(path))})
    numbers = paths | {fork: len(paths) + i for i, fork in enumerate(forks)}
    links = {}
    for fork in forks:
        begun = (fork[:depth] for depth in range(len(fork), -1, -1))
        otherwise = next((paths[path] for path in begun if path in paths), -1)
        links[fork] = np.full(given[len(fork)].count, otherwise)
    for path, number in numbers.items():
        if path:
            links[path[:-1]][path[-1]] = number
    flat = np.concatenate([np.arange(len(paths)), *links.values()])
    if flat.min() < 0:
        raise ModelError("some rows have no case; add one with an empty when")
    lengths = np.array([1] * len(paths) + [len(one) for one in links.values()])
    nodes = np.column_stack([np.cumsum(lengths) - lengths, np.arange(len(lengths)) >= len(paths)])
    return numbers[()], flat.astype(np.uint32), nodes.astype(np.uint32).ravel()


def _quantile_tables(cases: Sequence[Case]) -> tuple[Codes, Codes, Floats]:
    guides, cells, pieces, first_cell, first_piece = [], [], [], 0, 0
    for case in cases:
        tops, values = case.tops, case.values
        feet, slopes = np.append(0, tops[:-1]), np.zeros(len(tops))
        if case.ranks is not None:
            np.divide(np.diff(values), tops - feet, out=slopes, where=tops - feet > 1e-100)
        count = (
            1 << (_CELLS_PER_PIECE * len(tops) - 1).bit_length()
        )  # so that rank · count is exact
        starts = np.minimum(np.arange(count + 1) / count, kernels.BELOW_ONE)
        guides += [first_cell, count]
        cells.append(first_piece + np.searchsorted(tops, starts, side="right"))
        pieces.append(np.column_stack([tops, feet, values[: len(tops)], slopes]).ravel())
        first_cell, first_piece = first_cell + count + 1, first_piece + len(tops)
    guide = np.concatenate(cells).astype(np.uint32)
    return np.array(guides, np.uint32), guide, np.concatenate(pieces)
