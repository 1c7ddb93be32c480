"""Chooses the columns of a trace where the user names none, by their names and their values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from phasestream.arrays import Floats
from phasestream_fitting.reading import names
from phasestream_fitting.reading.columns import Column, with_clock
from phasestream_fitting.reading.events import arranged, group_codes
from phasestream_fitting.reading.kinds import BRACKETED
from phasestream_fitting.reading.options import SECONDS
from phasestream_fitting.reading.selection import Selection, times_in
from phasestream_fitting.reading.table import Integers, Table, listed
from phasestream_fitting.reading.tallies import refuse_intervals, refuse_tallies
from phasestream_fitting.reading.wall_clock import epoch_unit
from phasestream_fitting.trace import TraceError

_MOST_CATEGORIES = 100  # of a text column that nobody asked for
_SCALES = [  # between any two units of time
    (a * d) / (b * c) for a, b in SECONDS.values() for c, d in SECONDS.values()
]


@dataclass(frozen=True)
class _Profile:
    flaw: str = ""  # why the column is of no use
    is_rising: bool = False  # or falling, nearly throughout
    is_epoch: bool = False  # like a count from 1970 to recent years


def rises(values: Floats | Integers) -> bool:
    """Whether values go up, or down, more steadily than any measured quantity."""
    ups = int(np.count_nonzero(values[1:] > values[:-1]))
    downs = int(np.count_nonzero(values[1:] < values[:-1]))
    if not downs:
        return ups >= 3 or ups == 2 == len(values) - 1
    if not ups:
        return downs >= 6
    steps = ups + downs
    mostly = ups >= 0.75 * steps + 1.5 * steps**0.5 or (ups >= 7 and downs == 1)
    return mostly or downs >= 0.9 * steps + 4


def _rises_within(values: Floats | Integers, groups: Integers) -> bool:
    order = np.argsort(groups, kind="stable")
    steps = np.sign(np.diff(values[order])) * (np.diff(groups[order]) == 0)
    return rises(np.cumsum(np.append(0, steps)))


def _profile(column: Column, is_label: bool, groups: Integers | None) -> _Profile:
    rows = column.rows
    if column.kind == "missing":
        return _Profile("empty")
    if column.is_dated and not is_label:
        ends = pc.min_max(column.cells)
        return _Profile("constant" if ends["min"] == ends["max"] else "", True, True)
    if column.kind == "text" or is_label:
        if len(column.cells[:100_000].unique()) > _MOST_CATEGORIES and not is_label:
            return _Profile("free text")
        count = len(column.categories.labels)
        if not is_label and (count > _MOST_CATEGORIES or count > max(rows // 2, 3)):
            return _Profile("free text")
        if not is_label and any(text[:2] in ("[{", '["') for text in column.categories.labels):
            return _Profile("lists")  # such as cookies, which have no place in a model file
        if 2 * column.categories.invalid.sum() > rows:
            return _Profile("mostly empty")
        return _Profile("constant" if count == 1 else "")
    reading = column.numbers
    values = reading.values[~reading.invalid] if reading.invalid.any() else reading.values
    if 2 * len(values) < rows:
        return _Profile("" if "which is not" in reading.problem else "mostly empty")
    low, high = float(values.min()), float(values.max())
    if low == high:
        return _Profile("constant")
    is_rising = rises(values) if groups is None else _rises_within(values, groups[~reading.invalid])
    is_whole = bool((values[:10_000] % 1 == 0).all())
    if is_whole and not names.time_rank(column.name) and not names.names_gaps(column.name):
        steps = np.diff(values[:100_000])
        counts = len(steps) > 1 and np.mean(steps == 1) > 0.9 and (steps != 0).all()
        is_key = len(np.unique(values[:100_000])) > 0.95 * len(steps) > 20
        if counts or (names.names_counter(column.name) and (is_rising or is_key)):
            return _Profile("row numbers")
    return _Profile("", is_rising, bool(epoch_unit(low, high)))


def choose(table: Table, columns: Mapping[int, Column], chosen: Selection) -> None:
    """Fill in an open selection from the names and content of all columns."""
    free = [i for i in columns if i not in (*chosen.group_by, *chosen.identities, table.span)]
    if not free:
        return
    groups = (
        group_codes([columns[i].categories for i in chosen.group_by]) if chosen.group_by else None
    )
    profiles = {}
    for i in reversed(free):  # stamps tend to come first, and their text is needed longest
        column = columns[i]
        profiles[i] = profile = _profile(column, i in chosen.labels, groups)
        is_plain = column.kind == "number" and i not in chosen.labels
        is_timely = names.names_period(column.name) or len(with_clock(table, [i])) > 1
        if is_plain and not (profile.is_rising or profile.is_epoch or is_timely):
            column.release_cells()
    numbers = [i for i in free if columns[i].kind == "number" and i not in chosen.labels]
    are_steady = {i: p.flaw or (p.is_rising and columns[i].rows >= 20) for i, p in profiles.items()}
    if not chosen.group_by:  # then the rows are readings of each group
        refuse_intervals(table, columns, [i for i in numbers if not profiles[i].flaw])
    refuse_tallies(table, columns, [i for i in numbers if not are_steady[i]])
    flaws = {i: profiles[i].flaw for i in free if profiles[i].flaw}
    if table.is_matrix and not any(table.names) and flaws.get(0) != "row numbers":
        flaws = {}  # a matrix is made for the purpose, so that all of it counts
    usable = [i for i in free if i not in flaws]
    if len(free) == 1 or not usable:
        usable = [i for i in free if flaws.get(i) in (None, "constant")][:1] or free[:1]
        flaws = {i: flaw for i, flaw in flaws.items() if i not in usable}
    valued = [i for i in free if columns[i].kind != "text" and i not in chosen.labels]
    gaps = [i for i in valued if names.names_gaps(table.names[i]) and not columns[i].is_dated]
    gaps = [i for i in gaps if flaws.get(i, "constant") == "constant"]
    gaps = [i for i in gaps if not (profiles[i].is_epoch and profiles[i].is_rising)]
    stamps = [i for i in valued if i in usable and i not in gaps]
    stamps = [i for i in stamps if _may_be_stamps(columns[i], profiles[i], bool(gaps))]
    if table.is_matrix and not any(table.names):  # in a few rows, any column may rise by chance
        stamps = [
            i for i in stamps if i == free[0] or profiles[i].is_epoch or columns[i].rows >= 20
        ]
    called_gap = [i for i in gaps if names.is_called_gap(table.names[i])]
    if called_gap:  # any other column may rise, in a few rows by chance
        stamps_for_sure = [i for i in stamps if _is_clearly_time(columns[i], profiles[i])]
    else:
        stamps_for_sure = stamps

    timed = [i for i in flaws if names.names_time(table.names[i])]
    spoilt = [i for i in timed if flaws[i] not in ("constant", "empty")]
    is_lone = len(usable) == 1 and usable[0] in valued and gaps in ([], usable)
    if is_lone and len(table.names) > 1 and not (stamps or gaps):
        is_lone = table.message is None
        timed += [i for i in times_in(table) if i not in usable + chosen.group_by]

    if spoilt and not (stamps or gaps):
        chosen.time = spoilt[:1]  # so that its cells get reported
    elif is_lone and (not timed or stamps or gaps):
        _take_lone(table, columns[usable[0]], profiles[usable[0]], chosen, len(free) > 1)
    elif stamps_for_sure:
        time = _event_time(table, columns, stamps_for_sure, profiles, is_strict=not called_gap)
        same = _repeating(columns, time, [i for i in gaps if i not in flaws], groups)
        if repeated := [i for i in called_gap if i in same]:
            chosen.gaps, chosen.gaps_to_next = repeated[:1], same[repeated[0]]
        else:
            chosen.time = time
        flaws |= dict.fromkeys(same, "the same as the gaps")
    elif len(called_gap or gaps) > 1:
        titles = listed([table.title(i) for i in gaps])
        raise TraceError(f"{table.origin}: {titles} may each hold the gaps; choose with --gaps")
    elif gaps:
        chosen.gaps = called_gap or gaps
    elif table.is_matrix and not any(table.names) and usable[0] in valued:
        chosen.gaps = usable[:1]
    if chosen.gaps and names.names_next_gap(table.names[chosen.gaps[0]]):
        chosen.gaps_to_next = True
    if chosen.gaps and columns[chosen.gaps[0]].options.allow_negative:
        is_named = names.names_gaps(table.names[chosen.gaps[0]])
        if not is_named and (columns[chosen.gaps[0]].numbers.values < 0).any():
            chosen.gaps = []

    first = chosen.time + chosen.gaps
    if any(table.names) or not table.is_matrix:
        for i in stamps:
            is_dated = columns[i].is_dated or profiles[i].is_epoch
            if columns[i].kind == "clock":  # or a duration, whatever its name
                is_dated = not first or columns[first[-1]].kind == "clock"
                is_dated |= profiles[i].is_rising or len(with_clock(table, [i])) > 1
            is_chance = columns[i].rows < 6 and not names.time_rank(table.names[i])
            if is_dated or (profiles[i].is_rising and not is_chance):
                flaws[i] = "further time stamps" if is_dated else "only rises"
    if chosen.time and columns[chosen.time[0]].kind == "number":
        spanned = table.find(columns[first[0]].options.span)
        for i in numbers:
            if i not in (*first, *flaws) and (i in spanned or _ends(columns, first, [i])):
                flaws[i] = "further time stamps"
    chosen.columns = [i for i in usable if i not in first and i not in flaws]
    if table.span is not None and table.span not in chosen.group_by:
        chosen.columns.append(table.span)
    if left := [f"{table.title(i)}: {flaws[i]}" for i in sorted(flaws) if i not in first]:
        chosen.notes.append(f"left out {listed(left, 20)}")
    if table.message is not None:
        chosen.notes.append(
            f"left out the text from column {table.message + 1} on, as the lines differ in length; "
            "take from it with --columns or --pattern"
        )
    if not first:
        chosen.notes.append("found no stamps or gaps; name such a column with --time or --gaps")


def _may_be_stamps(column: Column, profile: _Profile, has_gaps: bool) -> bool:
    if (
        profile.is_rising
        or len(with_clock(column.table, [column.index])) > 1
        or (profile.is_epoch and (names.time_rank(column.name) or not column.name))
    ):
        return True
    return names.names_time(column.name) and not has_gaps


def _is_clearly_time(column: Column, profile: _Profile) -> bool:
    return profile.is_epoch or (
        profile.is_rising and (column.kind == "clock" or names.names_time(column.name))
    )


def _repeating(
    columns: Mapping[int, Column], time: list[int], gaps: list[int], groups: Integers | None
) -> dict[int, bool]:
    """The columns named like gaps that hold the stamps' gaps, and whether those to the next row.

    They may be in another unit, and finer than the stamps. If none agrees, two readings remain.
    """
    if not gaps:
        return {}
    stamps = columns[time[0]].stamps(*(columns[i] for i in time[1:]))
    rows, starts = arranged(~stamps.invalid, groups, stamps)
    steps = np.diff(stamps.values[rows]) / stamps.per_unit
    steps[starts - 1] = np.nan
    tick = (
        float(np.gcd.reduce(stamps.values[rows] - stamps.values[rows][:1])) / stamps.per_unit
        if stamps.values.dtype.kind == "i"
        else 0.0
    )

    def agree(values: Floats | Integers) -> bool:
        both = ~(np.isnan(values) | np.isnan(steps))
        said, found = values[both], steps[both]
        if not both.any() or not said.sum() or not found.sum():
            return bool(said.sum() == found.sum() or not found.sum())
        scale = min(_SCALES, key=lambda s: abs(np.log(s * abs(said.sum()) / found.sum())))
        slack = max(tick, scale * float((said % 1 == 0).all()), 0.02 * found.mean())
        is_near = np.abs(scale * said - found) <= slack + 0.01 * found
        return bool(
            is_near.mean() >= 0.9
            and abs(scale * said.sum() - found.sum()) <= slack + 0.1 * found.sum()
        )

    same = {}
    for i in gaps:
        values = columns[i].numbers.values[rows]
        if agree(values[1:]):
            same[i] = False
        elif agree(values[:-1]):
            same[i] = True
    if not same:
        table = columns[gaps[0]].table
        raise TraceError(
            f"{table.origin}: {table.title(gaps[0])} is named like gaps, but differs from the gaps "
            f"between the stamps in {table.title(time[0])}; pass --time {table.word(*time)} to "
            f"take the stamps, or --gaps {table.word(gaps[0])} to take that column"
        )
    return same


def _take_lone(
    table: Table, column: Column, profile: _Profile, chosen: Selection, has_others: bool
) -> None:
    """The only usable column is gaps, unless it looks like stamps."""
    rows = column.rows
    is_rising = profile.is_rising or profile.is_epoch or profile.flaw == "row numbers"
    is_named = names.time_rank(column.name) and not names.names_gaps(column.name)
    is_clock = column.kind == "clock" and not names.names_gaps(column.name)
    if is_clock and rows > 9:  # times of day may start again each morning
        is_rising |= bool(np.mean(np.diff(column.numbers.values) >= 0) > 0.8)
    if column.is_dated or (is_rising and column.kind == "clock"):
        chosen.time = with_clock(table, [column.index])
    elif is_rising and (column.is_bracketed or (has_others and (is_named or profile.is_epoch))):
        chosen.time = [column.index]
    elif is_rising and not (names.names_gaps(column.name) and rows < 20):
        number = column.index + 1
        trend = "is ordered" if profile.is_rising or profile.flaw else "seems to count from 1970"
        raise TraceError(
            f"{table.origin}: {column.title} {trend}, like time stamps; pass "
            f"--time {number} if it holds stamps, or --gaps {number} if it holds gaps"
        )
    elif names.names_duration(column.name) and not names.names_gaps(column.name):
        return  # such as service times
    else:
        chosen.gaps = [column.index]
        if has_others and not names.names_gaps(column.name):
            chosen.warnings.append(
                f"took {column.title} as the gaps only because no other column is of use; pass "
                f"--gaps {table.word(column.index)} if that is right, or --columns if it is not"
            )


def _ends(columns: Mapping[int, Column], start: Sequence[int], end: Sequence[int]) -> bool:
    """Whether stamps are the ends of what others start: they are later, and move with them."""
    if columns[start[0]].kind != columns[end[0]].kind or len(start) != len(end):
        return False
    pairs = np.array([_instants(*(columns[i] for i in time)) for time in (start, end)])
    early, late = pairs[:, ~np.isnan(pairs).any(axis=0)]
    if len(early) < 6 or np.mean(late >= early) < 0.95 or not (np.ptp(early) and np.ptp(late)):
        return False
    is_short = 0 < np.median(late - early) < np.ptp(early)
    return bool(is_short and np.corrcoef(early, late)[0, 1] > 0.8)


def _instants(*time: Column) -> Floats:
    """The stamps of some rows from the first to the last, with NaN for the invalid ones."""
    rows = np.arange(0, time[0].rows, time[0].rows // 5000 + 1)
    if len(time) == 1 and time[0].kind == "number":
        return np.asarray(time[0].numbers.values[rows], dtype=float)
    day, *clock = (column.excerpt(rows) for column in time)
    stamps = day.stamps(*clock)
    return np.where(stamps.invalid, np.nan, stamps.values / stamps.per_unit)


def _event_time(
    table: Table,
    columns: Mapping[int, Column],
    stamps: Sequence[int],
    profiles: Mapping[int, _Profile],
    is_strict: bool,
) -> list[int]:
    """Of the columns that look like stamps, the one that marks the events."""
    pairs = ((i, with_clock(table, [i])) for i in stamps)
    times = list(
        dict.fromkeys(tuple(pair) if set(pair) <= set(profiles) else (i,) for i, pair in pairs)
    )

    def is_dated(time: tuple[int, ...]) -> bool:
        return table.kind(time[0]) == "stamp" or len(time) == 2

    if any(map(is_dated, times)):  # a mere name, such as that of a response time, gives way
        times = [
            t for t in times if is_dated(t) or profiles[t[0]].is_rising or profiles[t[0]].is_epoch
        ]

    def rank(time: tuple[int, ...]) -> tuple[int, bool, bool, bool]:
        is_clock = table.kind(time[0]) == "clock"
        is_stamp = is_clock or bool(re.match(BRACKETED, str(table.head[time[0]][0])))
        name_rank = max(names.time_rank(table.names[i]) for i in time)
        is_finer_than_days = table.kind(time[0]) == "number" and profiles[time[-1]].is_epoch
        return name_rank, is_dated(time), is_stamp, is_finer_than_days

    best = [time for time in times if rank(time) == max(map(rank, times))]
    best = [t for t in best if not any(u != t and _ends(columns, u, t) for u in best)] or best
    if len(best) > 1 and is_strict:
        titles = listed([table.title(time[0]) for time in best])
        raise TraceError(
            f"{table.origin}: {titles} may each be the time; choose with --time, and see "
            "--span for the time between two"
        )
    return list(best[0])
