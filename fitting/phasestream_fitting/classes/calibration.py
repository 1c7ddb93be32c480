"""Makes each column's cases, and corrects them on simulated rows of the inner model.

The inner model is fitted to the trace's own values, so it gets a class roughly right. The ranks of
a case are then moved to where the inner model's ranks fall within that class, which changes nothing
where it was right. Classes that no case tells apart get their means by tilts.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from phasestream.arrays import Floats
from phasestream.classes import kernels
from phasestream.classes.engine import by_gaps
from phasestream.classes.parts import Case, ClassColumn, Split
from phasestream.classes.simulation import control_weights, times_of_period, typical_runs
from phasestream.classes.statistics import Moments
from phasestream.classes.tables import REALS, Block, Classifier, Drawer
from phasestream.column import label_codes
from phasestream.engine import keyed_words
from phasestream.model import Model
from phasestream_fitting.classes.cases import (
    MOST_LISTED,
    binned,
    listed_case,
    quantile_case,
    quantile_cuts,
    short_ranks,
    tailed_case,
)
from phasestream_fitting.classes.coupling import Steps, moved, raised, raked
from phasestream_fitting.classes.structure import Plan, Table
from phasestream_fitting.classes.timing import is_shared
from phasestream_fitting.marginals.lattice import lattice_step
from phasestream_fitting.marginals.tails import mean_excess
from phasestream_fitting.measures.class_columns import FEW_VALUES, Coded

_TIMES_THE_TRACE, _SIMULATED_ROWS, _STREAM_ROWS = 64, (2**18, 2**21), 256
_SOURCE_SHARES = special.ndtr(np.linspace(-2.5, 3.8, 56))  # with atoms, the search has two floors
_NUMBERS, _NUMBERS_OF_ALL = 60_000, 400_000  # in one column's quantiles, and in a file's
_REPEATS = 0.01  # a share of repeated values that is worth mending
# A class of so many rows is tilted if its mean is off by this share, and so many standard errors.
_TILTED_ROWS, _OFF, _ERRORS = 50, 0.03, 1.25
_MEAN = 0.003  # by which a column's mean may be off
_ROUNDS, _SWEEPS, _PROBE, _MOST_LOG_ODDS = 3, 3, 0.3, 6.0


class Calibration:
    """Holds the simulated rows, to which `part` adds one column after another."""

    def __init__(self, table: Table, inner: Model) -> None:
        self._table, self._inner, trace = table, inner, table.trace
        self._labels = dict(zip(trace.names, trace.labels, strict=True))
        rows = int(np.clip(_TIMES_THE_TRACE * len(trace.values), *_SIMULATED_ROWS))
        runs = list(typical_runs(inner, rows, _STREAM_ROWS))
        times = {"time": times_of_period(runs, inner.period)} if inner.period else {}
        made = np.concatenate([run for _, run in runs])
        del runs
        self._sources = {one.name: made[:, i].copy() for i, one in enumerate(inner.columns)}
        self._weights = control_weights(inner, made)
        gaps = self._sources[inner.columns[0].name]
        self.block = Block(gaps, by_gaps(gaps) | times)

    def copy(self, index: int) -> ClassColumn:
        """The column as the inner model has it."""
        name, labels = self._table.trace.names[index], self._table.trace.labels[index]
        values = self._sources[name]
        if labels:
            values = label_codes(self._own_labels(name), labels)[values.astype(np.intp)]
        self.block.columns[name] = values
        return ClassColumn(name, labels=labels)

    def _own_labels(self, name: str) -> tuple[str, ...]:
        return next(column.labels for column in self._inner.columns if column.name == name)

    def _classes(self, split: Split) -> Coded:
        classifier = Classifier(split, self._labels)
        return Coded(self.block.classes(classifier).astype(np.int64), classifier.count)

    def part(self, plan: Plan) -> ClassColumn:
        """The column by its cases, or as a copy if the inner model has it right."""
        name, block = self._table.trace.names[plan.index], self.block
        part, source = self._plain(plan), self._sources.get(name)
        if plan.tree.exact and (depth := len(part.without_gaps().given)) < len(part.given):
            rows = np.bincount(Drawer(part, self._labels).places(block), minlength=len(part.cases))
            part = replace(part, cases=raked(part.cases, depth, rows))
        ranks = self._drawn_ranks(plan, part)
        if (holds := self._holds(plan, part, ranks)).any():
            part = replace(part, holds=holds)
            ranks = self._drawn_ranks(plan, part)
        elif source is not None and not part.given and not any(part.operands):
            copy = self.copy(plan.index)
            if not any(one.off(block.columns[name]).any() for one in self._tilts(plan)):
                return copy
        tilted = self._tilted(plan, part, ranks.copy())
        return self._with_mean(plan, part, tilted, Drawer(tilted, self._labels).tilt(block, ranks))

    def _with_mean(
        self, plan: Plan, plain: ClassColumn, part: ClassColumn, ranks: Floats
    ) -> ClassColumn:
        """Small errors of all cases can add up. One tilt of the `plain` cases mends that."""
        block, shares = self.block, self._weights / self._weights.sum()
        places, steps = Drawer(part, self._labels).places(block), self._steps(part)

        def mean_of(one: ClassColumn) -> float:
            block.columns[one.name] = Drawer(one, self._labels).values(block, places, ranks)
            return float(shares @ block.columns[one.name])

        def tilted(log_odds: float) -> ClassColumn:
            cases = [raised(case, np.exp(log_odds)) for case in plain.cases]
            return replace(part, cases=moved(cases, places, ranks, steps))

        found, wanted = mean_of(part), self._table.columns[plan.index].mean()
        # Ranks that are random and untilted give the trace's mean, and only seem not to.
        adapted = part.source or part.tilts or part.without_gaps() is not part
        if part.labels or not adapted or abs(wanted - found) <= _MEAN * abs(wanted):
            return part
        if (slope := (mean_of(tilted(_PROBE)) - found) / _PROBE) > 0:
            part = tilted(np.clip((wanted - found) / slope, -_PROBE, _PROBE))
        mean_of(part)
        return part

    def _plain(self, plan: Plan) -> ClassColumn:
        """With the trace's distributions, which are right for ranks that are uniform."""
        trace, tree = self._table.trace, plan.tree
        name, labels = trace.names[plan.index], trace.labels[plan.index]
        given, found, cases = [one.split for one in tree.splits], tree.cases(), []
        room = min(_NUMBERS, _NUMBERS_OF_ALL // len(trace.names)) // len(found)
        source, places, ranked = self._sources.get(name), None, {}
        if source is not None:
            distinct = np.unique(source)
            cuts = (distinct[1:] + distinct[:-1]) / 2
            if len(distinct) > MOST_LISTED and not tree.exact:
                cuts = quantile_cuts(source, _SOURCE_SHARES)
            if len(cuts):
                shares = np.cumsum(binned(source, cuts).counts())[:-1] / len(source)
                ranked = {"source": name, "source_cuts": cuts, "source_ranks": short_ranks(shares)}
            places = label_codes(labels, self._own_labels(name)) if labels else None
        texts = [self._labels.get(split.column) for split in given]
        # A bound of the whole column holds for each class, and a long trace needs no tail.
        tailed = not labels and mean_excess(plan.target, lattice_step(plan.target))
        measured = tailed_case if tailed else quantile_case
        for path, rows in found:
            when = tuple(own[i] if own else i for i, own in zip(path, texts, strict=False))
            values = plan.target[rows]
            listed = tree.exact or labels
            cases.append(
                listed_case(when, values, places) if listed else measured(when, values, room)
            )
        unit = trace.units[plan.index]
        return ClassColumn(name, cases, given, unit=unit, labels=labels, **ranked, **plan.rest)

    def _steps(self, part: ClassColumn) -> Steps | None:
        if part.source_ranks is None:
            return None
        values = np.unique(self._sources[part.source])
        if len(values) != len(part.source_ranks) + 1:
            return None
        if part.labels:
            codes = label_codes(self._own_labels(part.name), tuple(part.labels))
            values = codes[values.astype(np.intp)]
        return Steps(values, np.append(part.source_ranks, 1))

    def _drawn_ranks(self, plan: Plan, part: ClassColumn) -> Floats:
        words, last = keyed_words(plan.index, 1, 2), np.full(REALS, 0.5)
        bare = replace(part, cases=[Case((), np.zeros(1), weights=np.ones(1))], given=())
        return Drawer(bare, self._labels).ranks(
            self.block, self._sources.get(part.source), words, last
        )

    def _holds(self, plan: Plan, part: ClassColumn, ranks: Floats) -> Floats:
        """The chances with which rows of one case repeat a value as often as the trace's do,
        within batches and otherwise.
        """
        table, holds, drawer = self._table, np.zeros(2), Drawer(part, self._labels)
        # The inner model has the repeats of a column that it carries, unless its bins join labels.
        is_coarse = plan.tree.exact and plan.tree.bins.size > FEW_VALUES
        if part.source and not (is_coarse or is_shared(table.trace, plan.target)):
            return holds
        places = drawer.places(self.block)
        own = table.columns[0], plan.tree.leaves.codes, plan.target
        made = self.block.gaps, places, drawer.quantiles(places, ranks)
        for kind in (0,) if part.source and not is_coarse else (0, 1):
            wanted, found = (
                (values[1:] == values[:-1])[
                    (cases[1:] == cases[:-1]) & (((gaps[1:] == 0) & table.trace.has_gaps) != kind)
                ]
                for gaps, cases, values in (own, made)
            )
            if len(wanted) and not found.all():
                lack, free = wanted.mean() - found.mean(), 1 - found.mean()
                if lack > max(_REPEATS, 4 * np.sqrt(free * (1 - free) / len(wanted))):
                    holds[kind] = lack / free
        holds = holds if table.trace.has_gaps else holds[[1, 1]]
        # A rank that is held for ever would make each stream a constant.
        holds = np.minimum(holds, [1, 1 - 1 / len(plan.target)])
        return np.array([round(one, 4 if one < 0.99 else 10) for one in holds.tolist()])

    def _tilts(self, plan: Plan) -> list["_Tilt"]:
        table = self._table
        if table.trace.labels[plan.index] or not np.ptp(plan.target):
            return []
        splits = (table.finest(i) for i in table.before(plan.index) if i in table.classes)
        values = table.columns[plan.index][None]
        return [
            _Tilt(
                one.split, Moments.of(*one.classes, values), self._classes(one.split), self._weights
            )
            for one in splits
        ]

    def _tilted(self, plan: Plan, plain: ClassColumn, ranks: Floats) -> ClassColumn:
        """Moves the cases' ranks and the tilts in turn, by Newton's method for the latter."""
        block, tilts, part = self.block, self._tilts(plan), plain
        places, steps = Drawer(plain, self._labels).places(block), self._steps(plain)
        for turn in range(_ROUNDS):
            if turn or plain.source:
                part = replace(plain, cases=moved(plain.cases, places, ranks, steps))
            drawer, changed = Drawer(part, self._labels), False
            values = drawer.values(block, places, ranks)
            clean = 0  # tilts in a row that needed no step
            for tilt in tilts * _SWEEPS:
                if (clean := clean + 1) > len(tilts):
                    break
                if tilt.off(values).any():
                    odds = tilt.step(values, drawer.values(block, places, _probed(ranks)))
                    kernels.tilt(odds, tilt.made.codes.astype(np.uint32), ranks)
                    values, changed, clean = drawer.values(block, places, ranks), True, 0
            if not changed:
                break
        used = [replace(one.split, odds=one.odds()) for one in tilts if one.logs.any()]
        return replace(part, tilts=used)


def _probed(ranks: Floats) -> Floats:
    """At slightly higher odds."""
    higher = ranks.copy()
    kernels.tilt(np.exp([_PROBE]), np.zeros(len(ranks), np.uint32), higher)
    return higher


class _Tilt:
    """The odds of one column's classes."""

    def __init__(self, split: Split, wanted: Moments, made: Coded, weights: Floats) -> None:
        self.split, self._wanted, self.made = split, wanted.means[0], made
        self.logs, self._weights = np.zeros(made.size), weights
        self._rows = np.bincount(made.codes, weights, made.size) + 1e-300
        self._hopeless = wanted.rows < _TILTED_ROWS
        self._slack = np.maximum(_OFF * np.abs(self._wanted), _ERRORS * wanted.errors[0]) + 1e-300

    def _means(self, values: Floats) -> Floats:
        return np.asarray(
            np.bincount(self.made.codes, values * self._weights, self.made.size) / self._rows
        )

    def off(self, values: Floats) -> np.typing.NDArray[np.bool_]:
        """A class that has a tilt anyway is brought closer."""
        slack = self._slack / np.where(self.logs != 0, 4, 1)
        return np.asarray((np.abs(self._means(values) - self._wanted) > slack) & ~self._hopeless)

    def step(self, values: Floats, higher: Floats) -> Floats:
        """`higher` are the values at slightly higher odds. Returns the factors on the odds."""
        means, off = self._means(values), self.off(values)
        slopes = (self._means(higher) - means) / _PROBE
        self._hopeless |= off & (slopes <= 0)
        off &= slopes > 0
        steps = np.divide(self._wanted - means, slopes, out=0 * means, where=off).clip(-1, 1)
        before, self.logs = self.logs, (self.logs + steps).clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)
        return np.asarray(np.exp(self.logs - before))

    def odds(self) -> Floats:
        return np.array([float(f"{one:.4g}") for one in np.exp(self.logs)])
