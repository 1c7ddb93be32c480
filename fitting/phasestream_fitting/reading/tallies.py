"""Notices tables whose rows are intervals or classes, which must not be fitted as events."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.reading import names
from phasestream_fitting.reading.columns import Column, with_clock
from phasestream_fitting.reading.date_questions import DateEvidence
from phasestream_fitting.reading.options import SECONDS, Options
from phasestream_fitting.reading.table import Integers, Table
from phasestream_fitting.reading.wall_clock import epoch_unit
from phasestream_fitting.trace import TraceError

_MOST_CLASSES = 2000  # rows of a frequency table, or of a schedule with uneven steps
_CLASS = re.compile(r"[\d.]+ ?(-|–|to) ?[\d.]+")


def refuse_bare_slots(table: Table, time: int, options: Options) -> None:
    """Stamps that were named with no other column must not be a table's intervals either."""
    is_named = any(names.tally_in(name) or names.weekday(name) is not None for name in table.names)
    if not is_named and table.kind(time) != "text":
        return
    options = dataclasses.replace(
        options, evidence=DateEvidence()
    )  # the first rows show too little
    head = {i: Column(table, i, cells, options) for i, cells in enumerate(table.head) if len(cells)}
    if time in head and _is_even(table, head, time):
        numbers = [i for i, column in head.items() if column.kind == "number" and i != time]
        numbers = [i for i in numbers if len(head[i].cells.unique()) > 1]
        if head[time].has_intervals:
            refuse_intervals(table, head, numbers)
        refuse_tallies(table, head, numbers)


def refuse_intervals(table: Table, columns: Mapping[int, Column], numbers: Sequence[int]) -> None:
    """By the cells alone: counts beside ranges of times, and running totals beside even stamps."""
    read = {i: columns[i].numbers for i in numbers}
    values = {i: x.values[~x.invalid] if x.invalid.any() else x.values for i, x in read.items()}
    counts = [i for i, v in values.items() if len(v) and v.min() >= 0 and not (v[:9999] % 1).any()]
    timed = [i for i, c in columns.items() if c.is_dated or c.kind == "clock" or c.has_intervals]
    epochs = [i for i in counts if epoch_unit(values[i].min(), values[i].max())]
    totals = [i for i in counts if i not in epochs and is_running_total(values[i])]
    totals = [i for i in totals if not names.time_rank(table.names[i])]
    tallies = {names.tally_in(name) for name in table.names} - {""}

    def refuse(what: str, time: Sequence[int], choices: Sequence[int], more: str = "") -> None:
        when = f"--time {table.word(*time)} " if time else ""
        _refuse(
            table, what, " or ".join(f"{when}--counts {table.word(i)}{more}" for i in choices[:3])
        )

    if counts and tallies <= {"counts"} and (bounds := _bounds(columns, timed)):
        refuse("counts by interval", bounds * (len(timed) == len(bounds)), counts)
    if (
        totals
        and (time := next(iter(timed + epochs), None)) is not None
        and _are_readings(table, columns, time)
    ):
        totals.sort(key=lambda i: -len(np.unique(values[i])))
        refuse("running totals", with_clock(table, [time]), totals, " --running-total")


def is_running_total(counts: Floats | Integers) -> bool:
    """Whether counts only grow, but for starting again now and then."""
    before, after = counts[:-1], counts[1:]
    ups, falls = np.count_nonzero(after > before), after < before
    return bool(ups >= 5 + 10 * falls.sum() and (after[falls] <= 0.25 * before[falls]).all())


def _are_readings(table: Table, columns: Mapping[int, Column], time: int) -> bool:
    """Whether the rows were taken every second or more rarely, with some of them late."""
    pair, rows = with_clock(table, [time]), np.arange(min(columns[time].rows, 1000))
    if not set(pair) <= set(columns):
        return False
    day, *clock = (columns[i].excerpt(rows) for i in pair)
    stamps = day.stamps(*clock)
    unit = "s" if stamps.is_calendar else epoch_unit(stamps.zero, stamps.zero) or "s"
    steps = np.diff(stamps.values[~stamps.invalid]) / stamps.per_unit / SECONDS[unit][1]
    usual = np.median(steps) if len(steps) else 0
    return bool(
        usual > 0.9 and steps.min() > 0 and np.mean(np.abs(steps - usual) <= usual / 20) > 0.7
    )


def _bounds(columns: Mapping[int, Column], timed: Sequence[int]) -> list[int]:
    """A column of ranges, one a row; or a start and an end on round minutes that meet the next."""
    for i in timed:
        if columns[i].has_intervals and all(columns[j].kind == "day" for j in timed if j != i):
            is_new = np.diff(columns[i].categories.values, prepend=-1) != 0
            return [i] if is_new.mean() > 0.9 else []
    for i, j in itertools.permutations(timed[:4], 2):
        if columns[i].kind == columns[j].kind != "text" and columns[i].rows > 2:
            rows = np.arange(min(columns[i].rows, 200))
            if adjoin(columns[i].excerpt(rows), columns[j].excerpt(rows), rounded_to=300):
                return [i, j]
    return []


def adjoin(start: Column, end: Column, rounded_to: float = 0) -> bool:
    """Whether most rows end after they start, and where the next one starts."""
    opens, closes = in_seconds(start), in_seconds(end)
    meet = np.isin(opens[1:] - closes[:-1], (0, 1, 60))  # 09:00 may follow 08:59
    is_round = not (rounded_to and (opens % rounded_to).any())
    return bool(is_round and meet.sum() >= 0.6 * len(meet) > 0 and np.mean(closes > opens) > 0.5)


def in_seconds(column: Column) -> Floats:
    """Or as they are, if the cells are plain numbers."""
    if column.kind == "number":
        return np.asarray(column.numbers.values, dtype=float)
    stamps = column.stamps()
    return np.asarray(stamps.values / stamps.per_unit)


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
