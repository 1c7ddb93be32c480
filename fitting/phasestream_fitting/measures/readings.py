"""All that an assessment reads, in the same way, of the trace and of every run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.measures.distributions import spread
from phasestream_fitting.measures.measure import Reading, stacked
from phasestream_fitting.measures.yardstick import Yardstick


class Readings(NamedTuple):
    """Of one run. For several runs, every array has one more axis in front."""

    means: Floats  # [column]
    deviations: Floats  # [column]; 0 for a constant
    skews: Floats  # [column]
    negatives: Floats  # [column]: the share of values below zero
    repeats: Floats  # [column]: for labels, the share of rows that repeat the last
    quantiles: Floats  # [column, share]
    correlations: Floats  # [lag, i, j]: of column i with column j so many rows later
    variances: Floats  # [size, column]: of block means, over that of single rows
    cdfs: Reading  # by column, at its edges
    lengths: Reading  # by queue: the shares of arrivals that find 0 … places
    counts: Reading  # by time scale
    clock: Reading  # the shares of the period's parts; empty without a period
    timetable: Reading  # by part of the period: the arrivals, then the number in service

    @classmethod
    def of(cls, yardstick: Yardstick, rows: Floats, run: int = 0) -> "Readings":
        """`rows` has the trace's length. Runs count from 1, and 0 is the trace itself."""
        summary, quantiles, variances, cdfs = [], [], [], []
        for i, labels in enumerate(yardstick.trace.labels):
            column = np.ascontiguousarray(rows[:, i])
            ordered = np.sort(column)
            quantiles.append(ordered[yardstick.distribution.ranks])
            cdfs.append(yardstick.distribution.read_sorted(i, ordered))
            mean, deviation = ordered.mean(), spread(ordered)
            variances.append(yardstick.blocks.variances(column) * bool(deviation))
            negatives = ordered.searchsorted(0) / len(rows)
            ordered -= mean
            ordered /= deviation or np.inf
            skew = np.einsum("t,t,t", ordered, ordered, ordered) / len(rows)
            repeats = yardstick.blocks.repeats(column) if labels else 0.0
            summary.append((mean, deviation, skew, negatives, repeats))
        dependence = yardstick.correlation.read(rows)[0], np.transpose(variances)
        in_time = [yardstick.queues.read(rows, run) if yardstick.queues else []]
        in_time.append(yardstick.counts.read(rows) if yardstick.counts else [])
        in_time += yardstick.clock.read_all(rows, is_trace=not run) if yardstick.clock else [[], []]
        return cls._make([*np.transpose(summary), np.array(quantiles), *dependence, cdfs, *in_time])

    @classmethod
    def stacked(cls, runs: Sequence["Readings"]) -> "Readings":
        fields = zip(*runs, strict=True)
        return cls._make(stacked(f) if isinstance(f[0], list) else np.array(f) for f in fields)
