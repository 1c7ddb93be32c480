"""Whether a trace changes for good at one point, and how to select the rows on either side.

The trace is cut into blocks, and their means into an earlier and a later part. Chance is judged
by how the blocks vary within the parts, not by a model: one with long memory would take the
change for a swing, and repeat it.
"""

import shlex
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats
from phasestream.durations import DAY, seconds_in
from phasestream_fitting.measures.wording import number, time_unit
from phasestream_fitting.trace import Trace

_BLOCKS, _FEWEST_BLOCKS = 32, 4  # in all, and of a part
_FEWEST_ROWS = 10 * _BLOCKS
_CLEAR = 5.0  # standard errors; the best of 25 cuts of independent blocks gets so far in 1 of 2,000
_MATTERS = 0.25  # of the mean; for signed values, of the standard deviation
_MOST_MEMORY = 0.5  # the correlation of neighbouring blocks; more is itself a drift


class Change(NamedTuple):
    certainty: float  # in standard errors
    row: int  # the first of the later part
    column: int


def change_line(trace: Trace, period: float | None) -> str | None:
    """With a `period`, in the gap's unit, the blocks of time hold whole periods."""
    if len(trace.group_lengths) > 1 or len(trace.values) < _FEWEST_ROWS:
        return None
    if (change := max(_changes(trace, period), default=None)) is None:
        return None
    values = trace.values[:, change.column]
    means = values[: change.row].mean(), values[change.row :].mean()
    what = f"the mean of {trace.names[change.column]} goes from {number(means[0])}"
    what += f" to {number(means[1])}"
    if trace.has_gaps and not change.column and min(means) > 0:
        unit, length = time_unit(10 * max(means), trace)
        rates = (number(float(f"{length / mean:.3g}")) for mean in means)
        unit = unit.removesuffix("s") if len(unit) > 2 else unit
        what = "the rate goes from {} to {} per {}".format(*rates, unit)
    if (stamp := _stamp(trace, change.row)) is None:
        return (
            f"The trace changes near row {change.row + 1:,}: {what}. Split it there to fit a part."
        )
    place, name = trace.sources[0]
    before, after = (shlex.quote(f"{name or place}{sign}{stamp}") for sign in ("<", ">="))
    return (
        f"The trace changes near {stamp}: {what}. The model mixes both parts; to fit one, pass "
        f"--where {before} or --where {after}."
    )


def _changes(trace: Trace, period: float | None) -> Iterator[Change]:
    rows = len(trace.values)
    times = np.cumsum(trace.values[:, 0]) if trace.has_gaps else np.arange(1.0, rows + 1)
    if times[-1] <= 0:
        return
    width = times[-1] / _BLOCKS
    width = max(width // period, 1) * period if period else width
    ends = times.searchsorted(width * np.arange(1, int(times[-1] / width + 1e-9) + 1), "right")
    counts = np.diff(ends, prepend=0).astype(np.float64)
    if trace.has_gaps and (found := _cut(counts, _MATTERS * rows * width / times[-1])):
        yield Change(found, _likeliest_row(times), 0)
    for column in range(trace.has_gaps, len(trace.names)):
        values = trace.values[:, column]
        if trace.labels[column] or trace.names[column] in trace.identities:
            continue
        means = np.array([block.mean() for block in np.array_split(values, _BLOCKS)])
        least = _MATTERS * (values.mean() if values.min() >= 0 else values.std())
        if found := _cut(means, least):
            yield Change(
                found, 1 + int(np.abs(np.cumsum(values - values.mean()))[:-1].argmax()), column
            )


def _cut(blocks: Floats, least: float) -> float:
    """The certainty of the best cut, or 0 if chance explains it or the difference is small."""
    cuts = range(_FEWEST_BLOCKS, len(blocks) - _FEWEST_BLOCKS + 1)
    parts = [np.split(blocks, [cut]) for cut in cuts]
    if not parts:
        return 0.0
    early, late = min(parts, key=lambda pair: sum(len(one) * one.var() for one in pair))
    rests = np.append(early - early.mean(), late - late.mean())
    difference, squares = abs(early.mean() - late.mean()), rests @ rests + 1e-300
    # The second term makes up for the estimate's bias.
    memory = np.clip(rests[1:] @ rests[:-1] / squares + 4 / len(rests), 0, _MOST_MEMORY)
    variance = squares / (len(rests) - 2) * (1 + memory) / (1 - memory)
    certainty = float(difference / np.sqrt(variance * (1 / len(early) + 1 / len(late))))
    return certainty * bool(certainty > _CLEAR and difference > least)


def _likeliest_row(times: Floats) -> int:
    """At which one constant rate gives way to another."""
    rows, margin = np.arange(1.0, len(times)), _FEWEST_BLOCKS / _BLOCKS / 2
    before = np.clip(times[:-1] / times[-1], 1e-12, 1 - 1e-12)
    gain = rows * np.log(rows / before) + rows[::-1] * np.log(rows[::-1] / (1 - before))
    return 1 + int(np.where(np.abs(before - 0.5) < 0.5 - margin, gain, -np.inf).argmax())


def _stamp(trace: Trace, row: int) -> str | None:
    """The time before this row as `--where` takes it, if the trace was read from stamps."""
    origin = trace.timeline.origin
    if (
        not trace.has_gaps
        or not trace.sources
        or (origin == "none" and "time" not in trace.options)
    ):
        return None
    times = trace.local_times()
    time, span = float(times[row - 1]), float(times[-1] - times[0])
    if origin == "none":
        scale = (
            seconds_in(trace.options.get("time_unit") or trace.units[0]) or trace.seconds_per_unit
        )
        time, span = (one / (scale or 1) for one in (time, span))
        return f"{round(time, 3 - int(np.log10(span))):.15g}"
    step = "D" if span > 2 * _BLOCKS * DAY else "m" if span > 7200 else "s"
    text = str(np.datetime64(round(time), "s").astype(f"M8[{step}]")).replace("T", " ")
    return text if origin == "date" else text[11:] if span < DAY else None
