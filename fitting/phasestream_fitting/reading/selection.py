"""Decides which columns make the trace: those that the user names, or the obvious ones."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from phasestream.arrays import Floats
from phasestream_fitting.reading import names
from phasestream_fitting.reading.columns import Column
from phasestream_fitting.reading.events import group_codes
from phasestream_fitting.reading.kinds import column_kind
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.table import Integers, Table, listed
from phasestream_fitting.trace import TraceError

_MOST_CATEGORIES = 100  # of a text column that nobody asked for


@dataclass
class Selection:
    """Indices of a table's columns."""

    time: list[int] = field(default_factory=list)  # stamps, or days and times of day
    gaps: list[int] = field(default_factory=list)  # one at most
    columns: list[int] = field(default_factory=list)
    group_by: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    gaps_to_next: bool = False
    is_open: bool = False  # the columns are still to be chosen from their content
    notes: list[str] = field(default_factory=list)

    @property
    def used(self) -> list[int]:
        return list(dict.fromkeys([*self.time, *self.gaps, *self.columns, *self.group_by]))

    def as_options(self, table: Table, options: Options) -> Options:
        """Options that make the same choice in other files."""
        if options.time or options.gaps or options.columns or len(table.names) == 1:
            return options  # as the user gave them; another file's lone column is checked anew

        def references(indices: Sequence[int]) -> tuple[str | int, ...]:
            return tuple(map(table.reference, indices))

        return dataclasses.replace(
            options,
            time=references(self.time),
            gaps=references(self.gaps),
            columns=references(self.columns),
            group_by=references(self.group_by),
            labels=references(self.labels),
            gaps_to_next=self.gaps_to_next,
        )


def named_selection(table: Table, options: Options) -> Selection:
    """What the options say, before any row is read."""
    chosen = Selection(
        table.find(options.time),
        table.find(options.gaps),
        table.find(options.columns),
        table.find(options.group_by),
        table.find(options.labels),
        options.gaps_to_next,
    )
    if len(chosen.gaps) > 1 or len(chosen.time) > 2:
        raise TraceError("--gaps takes one column, and --time one, or a date and a time of day")
    if twice := [i for i in chosen.columns if chosen.columns.count(i) > 1]:
        raise TraceError(f"--columns lists {table.title(twice[0])} twice")
    if not (chosen.time or chosen.gaps):
        if len(table.names) == 1 or not (chosen.columns or table.usual):
            chosen.is_open, chosen.columns = True, []
            return chosen
        if not chosen.columns:
            chosen.time, chosen.columns = list(table.usual[:1]), list(table.usual[1:])
        else:
            is_gap = names.names_gaps if len(chosen.columns) == 1 else names.is_called_gap
            chosen.gaps = [i for i in chosen.columns if is_gap(table.names[i])][:1]
            if not chosen.gaps:
                chosen.notes.append("took no gaps; name their column with --time or --gaps")
    chosen.time = _with_clock(table, chosen.time)
    chosen.columns += [i for i in chosen.labels if i not in chosen.columns + chosen.group_by]
    chosen.columns = [i for i in chosen.columns if i not in chosen.time + chosen.gaps]
    unused = [table.title(i) for i in range(len(table.names)) if i not in chosen.used]
    if unused and not options.columns:
        chosen.notes.append(f"left out {listed(unused)}; take more with --columns")
    return chosen


def _with_clock(table: Table, time: list[int]) -> list[int]:
    """Days and times of day belong together where they stand side by side."""
    if len(time) == 2:
        time = sorted(time, key=lambda i: column_kind(table.head[i]) == "clock")
        if column_kind(table.head[time[1]]) != "clock":
            raise TraceError(
                f"{table.origin}: --time with two columns needs a date and a time of day, but "
                f"{table.title(time[1])} holds no times of day"
            )
    elif time:
        i = time[0]
        for day, clock in ((i, i + 1), (i - 1, i), (i, i - 1), (i + 1, i)):
            if min(day, clock) >= 0 and max(day, clock) < len(table.names):
                kinds = column_kind(table.head[day]), column_kind(table.head[clock])
                if kinds == ("day", "clock") and not names.names_duration(table.names[clock]):
                    return [day, clock]
    return time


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
    if column.kind in ("stamp", "day") and not is_label:
        ends = pc.min_max(column.cells)
        return _Profile("constant" if ends["min"] == ends["max"] else "", True, True)
    if column.kind == "text" or is_label:
        if len(column.cells[:100_000].unique()) > _MOST_CATEGORIES and not is_label:
            return _Profile("free text")
        count = len(column.categories.labels)
        if not is_label and (count > _MOST_CATEGORIES or count > max(rows // 2, 3)):
            return _Profile("free text")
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
    is_epoch = any(6e8 * scale < low and high < 2.5e9 * scale for scale in (1, 1e3, 1e6, 1e9))
    is_epoch = is_epoch and high < 1.25 * low and not names.names_gaps(column.name)
    return _Profile("", is_rising, is_epoch)


def choose(table: Table, columns: Mapping[int, Column], chosen: Selection) -> None:
    """Fill in an open selection from the names and content of all columns."""
    free = [i for i in columns if i not in chosen.group_by]
    groups = (
        group_codes([columns[i].categories for i in chosen.group_by]) if chosen.group_by else None
    )
    profiles = {}
    for i in reversed(free):  # stamps tend to come first, and their text is needed longest
        column = columns[i]
        profiles[i] = profile = _profile(column, i in chosen.labels, groups)
        is_plain = column.kind == "number" and i not in chosen.labels
        if is_plain and not (profile.is_rising or profile.is_epoch or names.time_rank(column.name)):
            column.release_cells()
    flaws = {i: profiles[i].flaw for i in free if profiles[i].flaw}
    if table.is_matrix and not any(table.names) and flaws.get(0) != "row numbers":
        flaws = {}  # a matrix is made for the purpose, so that all of it counts
    usable = [i for i in free if i not in flaws]
    if len(free) == 1 or not usable:
        usable = [i for i in free if flaws.get(i) in (None, "constant")][:1] or free[:1]
        flaws = {i: flaw for i, flaw in flaws.items() if i not in usable}
    valued = [i for i in free if columns[i].kind != "text" and i not in chosen.labels]
    gaps = [i for i in valued if names.names_gaps(table.names[i])]
    gaps = [i for i in gaps if flaws.get(i, "constant") == "constant"]
    stamps = [i for i in valued if i in usable and i not in gaps]
    stamps = [i for i in stamps if _may_be_stamps(columns[i], profiles[i], bool(gaps))]
    if table.is_matrix and not any(table.names):  # in a few rows, any column may rise by chance
        stamps = [
            i for i in stamps if i == free[0] or profiles[i].is_epoch or columns[i].rows >= 20
        ]
    called_gap = [i for i in gaps if names.is_called_gap(table.names[i])]

    timed = [i for i in flaws if names.names_time(table.names[i])]
    spoilt = [i for i in timed if flaws[i] not in ("constant", "empty")]
    is_lone = len(usable) == 1 and usable[0] in valued and gaps in ([], usable)

    if spoilt and not (stamps or gaps):
        chosen.time = spoilt[:1]  # so that its cells get reported
    elif is_lone and (not timed or stamps or gaps):
        _take_lone(table, columns[usable[0]], profiles[usable[0]], chosen, len(free) > 1)
    elif stamps and not called_gap:
        chosen.time = _event_time(table, stamps)
        flaws |= dict.fromkeys(gaps, "gaps, as the stamps give")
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
            is_dated = columns[i].kind != "number" or profiles[i].is_epoch
            if is_dated or profiles[i].is_rising:
                flaws[i] = "stamps" if is_dated else "rising"
    chosen.columns = [i for i in usable if i not in first and i not in flaws]
    if left := [f"{table.title(i)}: {flaws[i]}" for i in sorted(flaws) if i not in first]:
        chosen.notes.append(f"left out {listed(left, 20)}")
    if not first:
        chosen.notes.append("found no stamps or gaps; name such a column with --time or --gaps")


def _may_be_stamps(column: Column, profile: _Profile, has_gaps: bool) -> bool:
    if profile.is_rising or (
        profile.is_epoch and (names.time_rank(column.name) or not column.name)
    ):
        return True
    return names.names_time(column.name) and not has_gaps


def _take_lone(
    table: Table, column: Column, profile: _Profile, chosen: Selection, has_others: bool
) -> None:
    """The only usable column is gaps, unless it looks like stamps."""
    rows = column.rows
    is_rising = profile.is_rising or profile.is_epoch or profile.flaw == "row numbers"
    is_named = names.time_rank(column.name) and not names.names_gaps(column.name)
    if column.kind in ("stamp", "day") or (is_rising and column.kind == "clock"):
        chosen.time = _with_clock(table, [column.index])
    elif is_rising and is_named and has_others:
        chosen.time = [column.index]
    elif is_rising and not (names.names_gaps(column.name) and rows < 20):
        number = column.index + 1
        trend = "is ordered" if profile.is_rising or profile.flaw else "counts from 1970"
        raise TraceError(
            f"{table.origin}: {column.title} {trend}, like rising time stamps; pass "
            f"--time {number} if it holds stamps, or --gaps {number} if it holds gaps"
        )
    else:
        chosen.gaps = [column.index]


def _event_time(table: Table, stamps: Sequence[int]) -> list[int]:
    """Of the columns that look like stamps, the one that marks the events."""
    times = list(dict.fromkeys(tuple(_with_clock(table, [i])) for i in stamps))

    def rank(time: tuple[int, ...]) -> tuple[int, bool]:
        is_dated = column_kind(table.head[time[0]]) == "stamp" or len(time) == 2
        return max(names.time_rank(table.names[i]) for i in time), is_dated

    best = [time for time in times if rank(time) == max(map(rank, times))]
    if len(best) > 1:
        titles = listed([table.title(time[0]) for time in best])
        raise TraceError(f"{table.origin}: {titles} may each be the time; choose with --time")
    return list(best[0])
