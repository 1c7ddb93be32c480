"""Turns the chosen columns into events: checked, grouped, ordered, and with their gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.reading.columns import Reading
from phasestream_fitting.reading.options import SECONDS, Options
from phasestream_fitting.reading.table import Cells, Integers, Mask, counted, listed
from phasestream_fitting.trace import TraceError

Rows = Integers | slice  # which rows of the file, in which order


@dataclass(frozen=True)
class Flaw:
    """Rows that are invalid for one reason."""

    rows: Mask
    problem: str  # of the first of them
    remedy: str = ""  # other than dropping them


def negative_flaw(reading: Reading, title: str, remedy: str) -> Flaw:
    rows = reading.values < 0
    return Flaw(rows, f"{title} holds {reading.values[rows.argmax()]:g}, which is negative", remedy)


def total_flaw(readings: Sequence[Reading]) -> Flaw:
    """A last row in which every number is the sum of those above, but that does not say so."""
    rows = np.zeros(len(readings[0].values), dtype=bool)
    sums = [(np.nansum(r.values[:-1]), r.values[-1], np.count_nonzero(r.values)) for r in readings]
    rows[-1] = all(count > 10 and abs(last - total) < 1e-6 * total for total, last, count in sums)
    return Flaw(rows, "it holds the total of the rows above")


def valid_rows(
    flaws: Sequence[Flaw], cells: Cells, origin: str, options: Options, notes: list[str]
) -> Mask | None:
    """The rows to keep; None for all."""
    flaws = [flaw for flaw in flaws if flaw.rows.any()]
    if not flaws:
        return None
    invalid = np.logical_or.reduce([flaw.rows for flaw in flaws])
    rows = np.flatnonzero(invalid)
    first = min(flaws, key=lambda flaw: int(flaw.rows.argmax()))
    start = f"{origin} {cells.place(int(rows[0]))}: {first.problem}"
    remedy = f", or {first.remedy}" if first.remedy else ""
    if len(rows) == len(invalid):
        raise TraceError(f"{start}, and no row is valid; choose other columns{remedy}")
    if not options.drop_invalid:
        if len(rows) == 1:
            raise TraceError(f"{start}; pass --drop-invalid to drop this row{remedy}")
        raise TraceError(
            f"{start}; {len(rows):,} of {len(invalid):,} rows are invalid "
            f"({_places(cells, rows)}); pass --drop-invalid to drop them{remedy}"
        )
    notes.append(
        f"dropped {counted(len(rows), 'invalid row')} of {len(invalid):,}: {_places(cells, rows)}"
    )
    return np.asarray(~invalid)


def _places(cells: Cells, rows: Integers) -> str:
    shown = [cells.place(int(row)) for row in rows[:3]]
    return listed(shown) + (", ..." if len(rows) > 3 else "")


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
    """The ticks from each row to the next; any number where that is in another group."""
    steps = np.diff(stamps.values[rows])
    steps[starts - 1] = 0
    backwards = np.flatnonzero(steps < 0)
    if not len(backwards):
        return steps
    places = backwards + 1 if isinstance(rows, slice) else rows[backwards + 1]
    first = int(places.argmin())
    amount = -steps[backwards[first]] / stamps.per_unit
    remedy = "pass --sort to order the rows"
    if not len(starts) and len(backwards) > 1:
        remedy += ", or --group-by COL if they are separate cases"
    if stamps.is_local and 0 < amount <= 3600 and amount > 600:
        remedy += ", or --time-zone if the clock was put back"
    if not stamps.is_calendar and len(steps) / 3 < len(backwards) < 0.7 * len(steps):
        remedy += ", or --gaps if these are not stamps"
    places = np.sort(places)
    times = counted(len(places), "time") + f" ({_places(cells, places)})" * (len(places) > 1)
    back = f"{amount:.6g} {stamps.unit}".rstrip()
    raise TraceError(
        f"{origin} {cells.place(int(places[0]))}: time goes back by {back}; it steps back {times} "
        f"in {len(steps) + 1:,} rows; {remedy}"
    )


def scaled_gaps(gaps: Floats | Integers, reading: Reading, time_unit: str) -> tuple[Floats, str]:
    """Ticks or gaps as floats, and their unit: seconds, if the unit to convert from is known."""
    if time_unit and not reading.is_calendar:
        times, parts = SECONDS[time_unit]
        return np.asarray(gaps * float(times) / float(parts * reading.per_unit)), "s"
    return np.asarray(gaps / float(reading.per_unit)), reading.unit
