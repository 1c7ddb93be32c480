"""Turns the chosen columns into events: grouped, ordered, and with their gaps."""

from collections.abc import Sequence

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.reading.columns import Reading
from phasestream_fitting.reading.options import SECONDS
from phasestream_fitting.reading.table import Cells, Integers, Mask, counted
from phasestream_fitting.trace import TraceError

Rows = Integers | slice  # which rows of the file, in which order


def group_codes(keys: Sequence[Reading]) -> Integers:
    """A number for each row's group. Groups are numbered as they first appear."""
    codes = np.zeros(len(keys[0].values), dtype=np.int64)
    for key in keys:
        combined = codes * (len(key.labels) + 1) + key.values + 1
        _, firsts, inverse = np.unique(combined, return_index=True, return_inverse=True)
        codes = np.argsort(np.argsort(firsts))[inverse]
    return codes


def arranged(
    keep: Mask | None, groups: Integers | None, stamps: Reading | None
) -> tuple[Rows, Integers]:
    """The rows group by group, sorted by `stamps` if given; and where later groups start."""
    rows: Rows = slice(None) if keep is None else np.flatnonzero(keep)
    for key in (stamps.values if stamps else None, groups):
        if key is not None:
            order = np.argsort(key[rows], kind="stable")
            rows = order if isinstance(rows, slice) else rows[order]
    if groups is None:
        return rows, np.zeros(0, dtype=np.int64)
    return rows, np.flatnonzero(np.diff(groups[rows])) + 1


def differences(
    stamps: Reading, rows: Rows, starts: Integers, cells: Cells, origin: str
) -> Floats | Integers:
    """The ticks since the row before; 0 for the first of a group."""
    ticks = stamps.values[rows]
    steps = np.zeros_like(ticks)
    np.subtract(ticks[1:], ticks[:-1], out=steps[1:])
    steps[starts] = 0
    backwards = np.flatnonzero(steps < 0)
    if not len(backwards):
        return steps
    places = backwards if isinstance(rows, slice) else rows[backwards]
    first = int(places.argmin())
    amount = -steps[backwards[first]] / stamps.per_unit
    remedy = "pass --sort to order the rows"
    if not len(starts):
        remedy += ", or --where COL=VALUE or --group-by COL if they are of separate sources"
    if stamps.is_local and 0 < amount <= 3600 and amount > 600:
        remedy += ", or --time-zone if the clock was put back"
    if (
        not stamps.is_calendar
        and stamps.zero < 6e8
        and 1 / 3 < len(backwards) / (len(steps) - 1) < 0.7
    ):
        remedy += ", or --gaps if these are not stamps"
    places = np.sort(places)
    times = counted(len(places), "time") + f" ({cells.places(places)})" * (len(places) > 1)
    back = f"{amount:.6g} {stamps.unit}".rstrip()
    raise TraceError(
        f"{origin} {cells.place(int(places[0]))}: time goes back by {back}; it steps back {times} "
        f"in {len(steps):,} rows; {remedy}"
    )


def scaled_gaps(gaps: Floats | Integers, reading: Reading, time_unit: str) -> tuple[Floats, str]:
    """Ticks or gaps as floats, and their unit: seconds, if the unit to convert from is known."""
    if time_unit and not reading.is_calendar:
        times, parts = SECONDS[time_unit]
        return np.asarray(gaps * float(times) / float(parts * reading.per_unit)), "s"
    return np.asarray(gaps / float(reading.per_unit)), reading.unit
