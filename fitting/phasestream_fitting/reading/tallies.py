"""Notices tables whose rows are intervals or classes, which must not be fitted as events."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from phasestream_fitting.reading import names
from phasestream_fitting.reading.columns import Column, with_clock
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.table import Table
from phasestream_fitting.trace import TraceError

_MOST_CLASSES = 2000  # rows of a frequency table, or of a schedule with uneven steps
_CLASS = re.compile(r"[\d.]+ ?(-|–|to) ?[\d.]+")


def refuse_bare_slots(table: Table, time: int, options: Options) -> None:
    """Stamps that were named with no other column must not be a table's intervals either."""
    if not any(names.tally_in(name) or names.weekday(name) is not None for name in table.names):
        return
    head = {i: Column(table, i, cells, options) for i, cells in enumerate(table.head) if len(cells)}
    if time in head and _is_even(table, head, time):
        numbers = [i for i, column in head.items() if column.kind == "number" and i != time]
        refuse_tallies(table, head, [i for i in numbers if len(head[i].cells.unique()) > 1])


def refuse_tallies(table: Table, columns: Mapping[int, Column], varying: Sequence[int]) -> None:
    """`varying` are the columns of numbers that are neither constant nor steadily rising."""
    tallies = {i: name for i in varying if (name := names.tally_in(table.names[i]))}
    gaps = [i for i in varying if names.names_gaps(table.names[i]) and i not in tallies]
    days = [i for i in varying if names.weekday(table.names[i]) is not None]
    if not (tallies or gaps or len(days) > 1):
        return
    times = [
        i
        for i, column in columns.items()
        if i not in tallies and i not in gaps
        if column.is_dated
        or column.has_intervals
        or names.names_period(column.name)
        or _is_week(column)
    ]
    even = next((i for i in times if _is_even(table, columns, i)), None)
    rows = next(iter(columns.values())).rows
    is_small = rows <= _MOST_CLASSES and len(varying) <= 3
    time = even if even is not None else next(iter(times), None)
    # With no --time, the fit of a table combines its columns of time, such as a date and an hour.
    when = f"--time {table.word(time)} " if time is not None and len(times) == 1 else ""
    if even is not None and len(days) > 1:
        _refuse(table, "counts by interval", f"{when}--counts {table.word(*days)}")
    has_ends = any(names.words(column.name) == ["endpoints"] for column in columns.values())
    classes = [j for j, c in columns.items() if c.kind == "text" and _CLASS.fullmatch(c.example)]
    if even is not None:
        tallies |= dict.fromkeys(gaps, "mean gaps")

    for i, tally in tallies.items():
        values = columns[i].numbers.values[~columns[i].numbers.invalid]
        are_whole = bool((values % 1 == 0).all())
        others = [j for j, column in columns.items() if j != i and column.kind == "number"]
        word = table.word(i)
        if tally == "mean gaps" and (even is not None or (is_small and not gaps)):
            what, flags = "mean gaps by interval", f"{when}--mean-gaps {word}"
        elif tally.endswith("rates") and (
            even is not None or (is_small and (has_ends or tally != "rates"))
        ):
            what, flags = "rates by interval", f"{when}--rates {word} --per UNIT"
        elif tally in ("counts", "frequencies") and are_whole and even is not None:
            what, flags = "counts by interval", f"{when}--counts {word}"
        elif is_small and not times and len(others) == 1 and _are_weights(columns, i, others[0]):
            what, flags = "frequencies", f"--gaps {table.word(others[0])} --weights {word}"
        elif (
            is_small
            and not times
            and classes
            and len(columns) <= 3
            and tally in ("counts", "frequencies")
        ):
            what, flags = "frequencies", f"--gaps {table.word(classes[0])} --weights {word}"
        else:
            continue
        _refuse(table, what, flags)


def _refuse(table: Table, what: str, flags: str) -> None:
    raise TraceError(
        f"{table.origin} looks like a table of {what}, not a list of events; fit it with "
        f"{flags}. If each row is one event, name its columns with --time or --gaps, and "
        "--columns"
    )


def _is_week(column: Column) -> bool:
    return column.kind == "text" and names.weekday(column.example) is not None


def _is_even(table: Table, columns: Mapping[int, Column], index: int) -> bool:
    """Whether stamps are evenly spaced, each about as frequent as the others."""
    if columns[index].has_intervals:
        return True
    if _is_week(columns[index]):
        return len(columns[index].categories.labels) == columns[index].rows > 2
    day, *clock = (columns.get(i) for i in with_clock(table, [index]))
    if not day or None in clock or day.kind in ("text", "missing"):
        return False
    stamps = day.stamps(*clock)
    ticks, counts = np.unique(stamps.values[~stamps.invalid], return_counts=True)
    steps = np.diff(ticks)
    return bool(
        len(steps) >= 3
        and np.mean(steps == np.median(steps)) >= 0.9
        and np.mean(counts == np.median(counts)) >= 0.7
    )


def _are_weights(columns: Mapping[int, Column], weights: int, classes: int) -> bool:
    """A count beside gaps may be the size of a batch, unless the gaps are in order."""
    amounts, values = (columns[i].numbers.values for i in (weights, classes))
    total = np.nansum(amounts)
    are_shares = abs(total - 1) < 0.01 or abs(total - 100) < 1
    if len(np.unique(values)) < len(values) or not (are_shares or (amounts % 1 == 0).all()):
        return False
    is_ordered = len(values) > 3 and bool((np.diff(values) > 0).all())
    is_class = is_ordered and names.names_gaps(columns[classes].name)
    return names.tally_in(columns[weights].name) == "frequencies" or is_class
