"""The cases of one column, as a tree that grows by one split of all its rows at a time.

A class gets a case of its own where that predicts held-out rows better than the case it is in. Rows
are held out in blocks, so that a burst does not pass for a class's habit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.classes.parts import BY_GAPS, Split
from phasestream_fitting.measures.class_columns import Coded
from phasestream_fitting.measures.relations import Flags

FOLDS = 8
_BLOCK = 256  # rows, in a trace that has eight for each fold
_STRENGTHS = 1.0, 8.0, 64.0  # in rows: how far a class's shares are drawn towards its case's
_FEWEST = 8, 24  # rows of a case, after the first split and after others
_LEAST_GAIN = 6.0  # in nats; a gain in held-out likelihood that is hardly ever chance
NEW = 0.25  # a list of combinations is not kept if a larger share of its rows is unique


class Candidate(NamedTuple):
    split: Split
    classes: Coded
    folds: Coded | None = None  # in which it is held out, if not blocks of rows

    def at(self, rows: slice) -> "Candidate":
        return Candidate(self.split, self.classes.at(rows), self.folds and self.folds.at(rows))


class Trial(NamedTuple):
    """What one more split would give."""

    candidate: Candidate
    contexts: Coded
    own: Flags  # whether each context is worth a case
    odds: Floats  # of each row's bin, when held out
    gain: float


@dataclass(frozen=True, eq=False)
class Tree:
    bins: Coded  # of the column's values
    exact: bool  # whether the bins are the values themselves, and cases list them
    contexts: Coded  # the combinations of all splits so far
    odds: Floats  # with which each row's case gives its bin, when it is held out
    splits: tuple[Candidate, ...] = ()
    # For the root and each split: the context of each row that has a case there, or else −1.
    floors: tuple[Integers, ...] = ()

    @classmethod
    def root(cls, bins: Coded, *, exact: bool) -> "Tree":
        whole = Coded(np.zeros(len(bins.codes), np.int64), 1)
        seen, rows = _held_out(whole, bins, folds_of(len(bins.codes)))
        return cls(bins, exact, whole, (seen + 0.5) / (rows + 0.5 * bins.size), (), (whole.codes,))

    def tried(self, candidate: Candidate, least: float) -> Trial:
        """Unless the split gains `least` nats a row, only classes that clearly differ get cases."""
        contexts, count = self.contexts.by(candidate.classes), len(self.odds)
        odds = self._held_out_odds(contexts, candidate.folds or folds_of(count))
        gains = np.bincount(contexts.codes, np.log(odds / self._unsplit))
        general = gains.sum() > max(least * count, _LEAST_GAIN)
        counts = contexts.counts()
        own = gains > (0 if general else _LEAST_GAIN + np.log(contexts.size))
        if (
            candidate.split.of in BY_GAPS
        ):  # all or none, as no case is made of the rest; see `cases`
            own[:] = general
        own &= ~self.leaves.constant(self.bins.codes)[self.leaves.codes[contexts.examples()]]
        own &= counts >= _FEWEST[bool(self.splits)]
        if self.exact:
            cells = contexts.by(self.bins)
            alone = contexts.codes[cells.examples()][cells.counts() == 1]
            own &= np.bincount(alone, minlength=contexts.size) <= NEW * counts
        gain = gains.sum() if general and own.any() else gains[own].sum()
        return Trial(candidate, contexts, own, odds, float(gain))

    def _held_out_odds(self, contexts: Coded, folds: Coded) -> Floats:
        seen, rows = _held_out(contexts, self.bins, folds)
        options = ((seen + one * self.odds) / (rows + one) for one in _STRENGTHS)
        return max(options, key=lambda one: float(np.log(one).sum(dtype=np.float64)))

    @cached_property
    def _unsplit(self) -> Floats:
        """Each further floor trusts the counts more. That alone must not count as a gain."""
        return self._held_out_odds(self.leaves, folds_of(len(self.odds)))

    def grown(self, trial: Trial) -> "Tree":
        own = trial.own[trial.contexts.codes]
        return replace(
            self,
            contexts=trial.contexts,
            odds=np.where(own, trial.odds, self.odds),
            splits=(*self.splits, trial.candidate),
            floors=(*self.floors, np.where(own, trial.contexts.codes, -1).astype(np.int32)),
        )

    @cached_property
    def leaves(self) -> Coded:
        """Each row's deepest case."""
        keys, count = np.zeros(len(self.odds), np.int64), len(self.floors)
        for depth, floor in enumerate(self.floors):
            keys = np.where(floor < 0, keys, floor * count + depth)
        return Coded.of(keys, int(keys.max()) + 1)

    def donors(self) -> Integers:
        """For each row, a random one of its case."""
        leaves = self.leaves
        counts, order = leaves.counts(), np.argsort(leaves.codes, kind="stable")
        steps = np.random.default_rng(0).integers(counts[leaves.codes])
        return np.asarray(order[(np.cumsum(counts) - counts)[leaves.codes] + steps])

    def cases(self) -> list[tuple[tuple[int, ...], Integers]]:
        """The classes and the rows of each. A case keeps the rows that no deeper one takes, so
        that the column's distribution adds up; if none are left, it is there for new combinations.
        Splits by gaps take no rows from the cases before them, which serve at other loads.
        """
        found, taken = [], np.zeros(len(self.odds), bool)
        kinds = enumerate((one.split.of for one in self.splits), 1)
        first_by_gaps = next((depth for depth, of in kinds if of in BY_GAPS), None)
        for depth, floor in reversed(list(enumerate(self.floors))):
            order = np.argsort(floor, kind="stable")[np.count_nonzero(floor < 0) :]
            for rows in np.split(order, np.flatnonzero(np.diff(floor[order])) + 1)[::-1]:
                left = rows[~taken[rows]]
                when = tuple(int(one.classes.codes[rows[0]]) for one in self.splits[:depth])
                enough = len(left) >= (1 if self.exact else _FEWEST[0] // 2)
                found.append((when, left if enough else rows))
            taken |= floor >= 0
            if depth == first_by_gaps:
                taken[:] = False
        return sorted(found, key=lambda case: case[0])


def folds_of(rows: int) -> Coded:
    return Coded(np.arange(rows) // np.clip(rows // FOLDS**2, 1, _BLOCK) % FOLDS, FOLDS)


def _held_out(contexts: Coded, bins: Coded, folds: Coded) -> tuple[Floats, Floats]:
    """For each row, the rows of other folds with its context and bin, and with its context."""

    def elsewhere(classes: Coded) -> Floats:
        keys = classes.codes * FOLDS + folds.codes
        counts = np.bincount(keys, minlength=classes.size * FOLDS).reshape(-1, FOLDS)
        others = counts.sum(axis=1, keepdims=True) - counts
        return np.asarray(others.astype(np.float32).take(keys))  # which halves time and memory

    return elsewhere(contexts.by(bins)), elsewhere(contexts)
