"""Explains stamps that step back, and advises only what would read them right.

Sorting is right for rows that share one clock. It is wrong where the clock starts again, was put
back, or is no clock at all, and then nothing in the result would show it.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasestream.arrays import Floats
from phasestream_fitting.reading.columns import Reading
from phasestream_fitting.reading.events import Rows
from phasestream_fitting.reading.selection import Selection, times_in
from phasestream_fitting.reading.table import Cells, Integers, Table, counted
from phasestream_fitting.reading.wall_clock import epoch_unit
from phasestream_fitting.trace import TraceError

_MOST_KEYS = 30  # columns that are tried as the source of each row


def check_order(
    steps: Floats | Integers,
    stamps: Reading,
    rows: Rows,
    table: Table,
    cells: Cells,
    chosen: Selection,
) -> None:
    """`steps` are the ticks since the row before, for the `rows` of the file."""
    backwards = np.flatnonzero(steps < 0)
    if not len(backwards):
        return
    places = backwards if isinstance(rows, slice) else rows[backwards]
    amount = -steps[backwards[places.argmin()]] / stamps.per_unit
    places = np.sort(places)
    times = counted(len(places), "time") + f" ({cells.places(places)})" * (len(places) > 1)
    back = f"{amount:.6g} {stamps.unit}".rstrip()
    raise TraceError(
        f"{table.origin} {cells.place(int(places[0]))}: time goes back by {back}; it steps back "
        f"{times} in {len(steps):,} rows; {_remedy(steps, stamps, rows, table, chosen)}"
    )


def _remedy(
    steps: Floats | Integers, stamps: Reading, rows: Rows, table: Table, chosen: Selection
) -> str:
    ticks, falls, word = stamps.values[rows], -steps[steps < 0], table.word(*chosen.time)
    share = len(falls) / (len(steps) - 1)
    ends = (stamps.zero + float(end) / stamps.per_unit for end in (ticks.min(), ticks.max()))
    is_absolute = stamps.origin == "date" or bool(epoch_unit(*ends))
    is_chance = is_absolute and len(falls) < 10  # any column may keep a few late rows apart
    key = None if chosen.group_by or is_chance else _source_column(ticks, rows, table, chosen)
    apart = f"--group-by {'COL' if key is None else table.word(key)}"
    if not (stamps.is_calendar or is_absolute) and 0.25 < share < 0.75:
        readings = [f"--gaps {word} if it holds gaps"]
        if key is not None:
            readings.append(f"{apart} if it holds stamps that rise within each such group")
        if stamps.per_unit == 1:
            readings.append(f"--counts {word} if it counts the events of each row")
        if 2 * len(np.unique(ticks)) > len(ticks) and set(times_in(table)) <= set(chosen.time):
            readings.append(f"--time {word} --sort only if it holds stamps in shuffled rows")
        return f"{table.title(chosen.time[0])} is in no order at all; pass {', or '.join(readings)}"
    highs = ticks[np.flatnonzero(steps < 0) - 1] - ticks.min()
    if (
        not is_absolute
        and share <= 0.25
        and np.median(falls / highs) > 0.9
        and falls.max() > 0.5 * np.ptp(ticks)
    ):
        if key is not None:
            return f"it starts again for each value of {table.title(key)}, so pass {apart}"
        return (
            f"if it starts again for each day or run, split the file there or pass {apart}; pass "
            "--sort only if the parts took place at the same time"
        )
    remedy = "pass --sort to order the rows"
    seconds, hours = falls / stamps.per_unit, ticks[steps < 0] // (3600 * stamps.per_unit) % 24
    if (
        stamps.is_local
        and share < 0.5
        and (seconds <= 3600).all()
        and np.isin(hours, (23, 0, 1, 2, 3)).all()
    ):
        remedy = "pass --time-zone if the clock was put back that night, and otherwise --sort"
    if not chosen.group_by:
        remedy += f", or --where COL=VALUE or {apart} if they are of separate sources"
    return remedy


def _source_column(
    ticks: Floats | Integers, rows: Rows, table: Table, chosen: Selection
) -> int | None:
    """The column with the fewest different values, within each of which time only rises."""
    others = [i for i, head in enumerate(table.head) if len(head) and i not in chosen.time]
    others = [i for i in others if table.kind(i) != "missing"][:_MOST_KEYS]
    counts = {}
    for i, cells in table.fetch(others).columns.items() if others else ():
        encoded = (
            pc.cast(cells, pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
        )
        if 2 * len(encoded.dictionary) <= len(ticks):
            codes = encoded.indices.to_numpy()[rows]
            order = np.argsort(codes, kind="stable")
            if not ((np.diff(ticks[order]) < 0) & (np.diff(codes[order]) == 0)).any():
                counts[i] = len(encoded.dictionary)
    return min(counts, key=counts.__getitem__, default=None)
