"""The slow chain: blocks of rows are sorted into levels, and a chain remembers their course."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from phasestream.arrays import Floats, Integers
from phasestream.kernels.compiler import kernel
from phasestream.regimes.parts import SlowChain
from phasestream_fitting.contingency import tallies
from phasestream_fitting.measures.queues import work_columns
from phasestream_fitting.trace import Trace

FEWEST_BLOCKS = 24  # enough for six levels
_MOST_LEVELS = 12  # each has a weight for every state and bin in the file
_BLOCKS_PER_LEVEL = 4  # at the least, or a level would be a single stretch of the trace
_BLOCKS_PER_SLOW_STATE = 3  # on average: with fewer, the chain would replay the trace's course
# The shares at which the running means are cut into classes, from fine to coarse. The finest
# tells high loads apart, since long overloads decide the losses of large buffers.
_THIRDS, _QUARTERS = (1 / 3, 2 / 3), (0.25, 0.5, 0.75)
_FINEST = (0.2, 0.5, 0.75, 0.9, 0.97), (0.3, 0.7, 0.9)
_MEMORY_CUTS = (
    (*_FINEST, (0.5,)),
    _FINEST,
    (_QUARTERS, _QUARTERS),
    (_THIRDS, _QUARTERS),
    (_THIRDS, _THIRDS),
    ((0.5,), _THIRDS),
    ((0.5,), (0.5,)),
    ((), (0.5,)),
    (),
)
_MEMORIES = 5, 40, 320  # blocks, of the running means; half or twice as long do as well
_MOST_SLOW_STATES = 400  # a model file may have 512
_SPANS = 10  # of a running mean, that a trace must hold to show its swings
_MOST_CLUSTERED = 20_000  # blocks; more would not move the centres


@dataclass(frozen=True, eq=False)
class Course:
    """The trace's blocks, as states of a slow chain."""

    slow: SlowChain
    states: Integers

    @classmethod
    def of(cls, trace: Trace, block: int, longest_memory: int | None = None) -> "Course":
        features = _features(trace, block)
        count = min(_MOST_LEVELS, len(features) // _BLOCKS_PER_LEVEL)
        levels, most = _clusters(features, count), len(features) // _BLOCKS_PER_SLOW_STATE
        means = [
            _running_mean(features[:, 0], blocks)
            for blocks in _MEMORIES
            if blocks * block <= (longest_memory or np.inf) and _SPANS * blocks <= len(features)
        ]
        for cuts in _MEMORY_CUTS:
            keys = levels
            for values, shares in zip(means, cuts, strict=False):
                keys = keys * (len(shares) + 1) + np.quantile(values, shares).searchsorted(values)
            _, firsts, states = np.unique(keys, return_index=True, return_inverse=True)
            if len(firsts) <= min(most, _MOST_SLOW_STATES):
                break
        # The end leads back to the start, so that the chain has the trace's shares exactly.
        counts = tallies([states, np.roll(states, -1)], (len(firsts), len(firsts)))
        return cls(SlowChain(counts, block, levels[firsts]), states)

    def row_levels(self, rows: int) -> Integers:
        """The last block takes the rows that are left over."""
        blocks = np.minimum(np.arange(rows) // self.slow.block, len(self.states) - 1)
        return np.asarray(self.slow.levels[self.states[blocks]])

    def even_levels(self, rounds: int) -> Integers:
        """Levels for so many times the trace, in which each step of the chain has its exact share.

        Long memory makes the sampler's own levels stray from their shares for millions of rows.
        """
        random = np.random.default_rng(0)
        sources, targets = (np.tile(one, rounds) for one in (self.states, np.roll(self.states, -1)))
        order = np.lexsort((random.random(len(sources)), sources))
        walk = np.empty(len(sources), np.int64)
        _walk_through(targets[order], np.append(0, np.cumsum(np.bincount(sources))), walk)
        return np.asarray(self.slow.levels[walk])


@kernel
def _walk_through(successors: Integers, starts: Integers, out: Integers) -> None:
    """Each visit to a state takes the next of its successors, round and round."""
    visits, state = np.zeros(len(starts), np.int64), successors[0]
    for i in range(len(out)):
        out[i], place = state, starts[state] + visits[state] % (starts[state + 1] - starts[state])
        visits[state] += 1
        state = successors[place]


def _features(trace: Trace, block: int) -> Floats:
    """By block. With gaps: the logarithm of the load first, then what else sets blocks apart."""
    rows, values = len(trace.values), trace.values
    firsts = np.arange(0, rows - block // 2, block)
    means = np.add.reduceat(values, firsts) / np.diff(firsts, append=rows)[:, None]
    overall, deviations = values.mean(axis=0), values.std(axis=0)
    features = (means - overall) / np.where(deviations > 0, deviations, np.inf)
    if trace.has_gaps and overall[0] > 0:
        work = work_columns(trace)
        logs = np.log(means[:, [0, *work]] / overall[[0, *work]] + 0.01)
        gap, size = logs[:, 0], logs[:, 1:2].sum(axis=1)
        others = np.delete(features, [0, *work], axis=1)
        features = np.column_stack([size - gap, (size + gap) / 2, logs[:, 2:], np.arcsinh(others)])
    return np.asarray(features)


def _clusters(features: Floats, count: int) -> Integers:
    """k-means, started from equal shares of the first feature, and numbered in its order."""
    sample = features[:: 1 + len(features) // _MOST_CLUSTERED]
    found = np.argsort(np.argsort(sample[:, 0], kind="stable")) * count // len(sample)
    for _ in range(30):
        sizes = np.bincount(found)
        sums = np.column_stack([np.bincount(found, values) for values in sample.T])
        centres = sums[sizes > 0] / sizes[sizes > 0, None]
        centres = centres[np.argsort(centres[:, 0], kind="stable")]
        found, before = _nearest(sample, centres), found
        if np.array_equal(found, before):
            break
    return np.unique(_nearest(features, centres), return_inverse=True)[1]


def _nearest(points: Floats, centres: Floats) -> Integers:
    return np.asarray(((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1))


def _running_mean(values: Floats, blocks: float) -> Floats:
    """Exponentially weighted, and started from its own end."""
    decay = np.exp(-1 / blocks)
    return np.asarray(signal.lfilter([1 - decay], [1, -decay], np.tile(values, 2))[len(values) :])
