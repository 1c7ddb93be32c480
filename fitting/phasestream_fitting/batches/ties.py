"""The two readings of events that share a stamp: as a batch, or as rounding."""

from dataclasses import replace

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream_fitting.result import FitError
from phasestream_fitting.trace import Trace

COMMON = 0.05  # a share of ties from which the fit says how it read them
_NOISE = 1e-9  # of the mean gap: less is what subtracting equal stamps can leave


def tie_share(trace: Trace) -> float:
    """The share of events that have the stamp of the event before them."""
    return float(np.mean(trace.values[:, 0] == 0)) if trace.has_gaps else 0.0


def batch_sizes(gaps: Floats) -> Integers:
    """Ties before the first gap above zero belong to an earlier batch, and are left out."""
    return np.diff(np.flatnonzero(gaps > 0), append=len(gaps))


def batch_trace(trace: Trace, size_name: str) -> Trace:
    """A row for each batch: its gap and its size. Leading ties go to the last batch of all, as
    if the trace went round, so that the means stay the trace's.
    """
    firsts = np.flatnonzero(trace.values[:, 0] > 0)
    if len(firsts) < 2:
        raise FitError("batches need at least two gaps above zero")
    sizes = np.diff(firsts, append=len(trace.values) + firsts[0])
    lengths = np.diff(np.searchsorted(firsts, np.cumsum(trace.group_lengths)), prepend=0)
    return Trace(
        np.column_stack([trace.values[firsts, 0], sizes]),
        (trace.names[0], size_name),
        (trace.units[0], ""),
        ((), ()),
        True,
        tuple(lengths[lengths > 0].tolist()),
    )


def resolution(gaps: Floats) -> float:
    """The stamps' resolution: the least gap above zero, but for a few odd ones."""
    positive = gaps[gaps > _NOISE * gaps.mean()]
    if not len(positive):
        raise FitError("all events have one stamp, so --spread cannot tell the stamps' resolution")
    return float(np.quantile(positive, 0.002, method="lower"))


def spread_out(trace: Trace, width: float) -> Trace:
    """Each event moves to a random time within `width` of its stamp. Their order is kept."""
    values, random = trace.values.copy(), np.random.default_rng(0)
    gaps = values[:, 0]
    stamps = np.cumsum(gaps > 0)
    stamps += np.repeat(np.arange(len(trace.group_lengths)), trace.group_lengths)
    shifts = random.random(len(gaps))
    shifts = width * shifts[np.lexsort((shifts, stamps))]
    before = np.roll(shifts, 1)
    firsts = np.cumsum([0, *trace.group_lengths[:-1]])
    # The event before a group's first is not in the trace. If tied, it came just before.
    before[firsts] = random.random(len(firsts)) * np.where(gaps[firsts] > 0, width, shifts[firsts])
    values[:, 0] = np.abs(gaps + shifts - before)  # odd short gaps may swap two events
    return replace(trace, values=values)
