"""A column cut into the bins that hidden states choose among."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats, Integers

_FEWEST_BINS, _MOST_BINS = 4, 64  # of equal share; the count grows with the root of the rows
_MOST_LABELS = 200  # that all get a bin of their own; more would swell the file


@dataclass(frozen=True, eq=False)
class Binned:
    codes: NDArray[np.uint16]  # each row's bin
    shares: Floats  # of the rows, by bin

    @classmethod
    def of(cls, values: Floats, *, labelled: bool = False) -> "Binned":
        """Bins of equal share. A frequent value gets its own. The widest bins are cut further:
        first by difference, as queues feel the upper tail most, and then by ratio.
        """
        rows = len(values)
        equal = int(np.clip(2 ** int(np.log2(rows) / 2 - 1), _FEWEST_BINS, _MOST_BINS))
        distinct, counts = np.unique(values, return_counts=True)
        firsts = np.arange(len(distinct))
        if len(distinct) > (_MOST_LABELS if labelled else equal):
            firsts = _firsts(distinct, counts, equal)
        codes = np.searchsorted(distinct[firsts[1:]], values, side="right").astype(np.uint16)
        return cls(codes, np.add.reduceat(counts, firsts) / rows)

    @property
    def bins(self) -> int:
        return len(self.shares)

    @property
    def ranks(self) -> Floats:
        """By bin, the share of rows below its middle."""
        return np.asarray(np.cumsum(self.shares) - self.shares / 2)


def _firsts(distinct: Floats, counts: Integers, equal: int) -> Integers:
    """Which of the distinct values begin a bin."""
    ends = np.cumsum(counts)
    cuts = np.searchsorted(ends, np.arange(1, equal) * ends[-1] / equal) + 1
    frequent = np.flatnonzero((counts > 1) & (counts >= ends[-1] / equal / 2))
    firsts = np.unique(np.concatenate([[0], cuts, frequent, frequent + 1]))
    firsts, heights = firsts[firsts < len(distinct)], distinct - distinct[0]
    for scale in heights, np.log(heights + 0.01 * (heights @ counts) / ends[-1]):
        firsts = _refined(firsts, scale, counts, max(equal // 4, _FEWEST_BINS))
    return firsts


def _refined(firsts: Integers, values: Floats, counts: Integers, cuts: int) -> Integers:
    """Cuts at its mean, so many times, the bin whose values lie furthest from that mean in all."""
    rows, sums = np.append(0, np.cumsum(counts)), np.append(0, np.cumsum(values * counts))
    for _ in range(cuts):
        ends = np.append(firsts[1:], len(values))
        means = (sums[ends] - sums[firsts]) / (rows[ends] - rows[firsts])
        middles = np.searchsorted(values, means).clip(firsts, ends - 1)
        below = means * (rows[middles] - rows[firsts]) - (sums[middles] - sums[firsts])
        firsts = np.union1d(firsts, middles[below.argmax()])
    return firsts
