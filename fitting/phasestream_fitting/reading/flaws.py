"""Finds the invalid rows, and what would cure them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from phasestream_fitting.reading.columns import Reading
from phasestream_fitting.reading.kinds import column_kind
from phasestream_fitting.reading.options import BLANK, Options
from phasestream_fitting.reading.selection import Selection
from phasestream_fitting.reading.table import Cells, Integers, Mask, Table, counted, listed
from phasestream_fitting.trace import TraceError


@dataclass(frozen=True)
class Flaw:
    """Rows that are invalid for one reason."""

    rows: Mask
    problem: str  # of the first of them
    remedy: str = ""  # other than dropping them
    column: int | None = None  # whose cells they are, unless it is that of the time
    are_events: bool = (
        False  # only their spelling is at fault, so dropping them would bias the rest
    )


def find_flaws(
    table: Table,
    cells: Cells,
    chosen: Selection,
    first: Reading | None,
    others: Sequence[Reading],
    groups: Integers | None,
    allow_negative: bool,
) -> list[Flaw]:
    """`first` is the reading of the stamps or gaps, and `others` are those of the other columns."""
    broken = np.zeros(len((first or others[0]).values), dtype=bool)
    broken[list(cells.broken)] = True
    is_log = table.separator == BLANK and any(column_kind(c) == "text" for c in table.head)
    in_logs = "--where or --pattern to choose one kind of line" if is_log else ""
    remedy = in_logs
    if chosen.time == [0] and first and first.is_calendar and len(table.head[-1]) and not is_log:
        is_free = table.kind(-1) == "text" and len(table.names) > 1
        remedy = "--time 1, with no --columns, to take only the stamps" * (
            is_free and chosen.is_open
        )
    # A last line may be cut off. Others with a valid stamp tend to have the longest values.
    timed = np.count_nonzero((broken & ~first.invalid)[:-1]) if first and chosen.time else 0
    are_events = is_log and 2 * timed > broken.sum()
    remedy = "--pattern to cut the columns out of each line" if are_events else remedy
    flaws = [Flaw(broken, cells.damage, remedy, are_events=are_events)]
    if first is not None:
        invalid = first.invalid
        if chosen.gaps_to_next and invalid.any():  # no event follows the last of a group
            codes = np.zeros(len(invalid), dtype=np.int64) if groups is None else groups
            invalid = invalid.copy()
            invalid[len(codes) - 1 - np.unique(codes[::-1], return_index=True)[1]] = False
        is_same = invalid.argmax() == first.invalid.argmax()
        title = table.title((chosen.time + chosen.gaps)[0])
        flaws.append(
            Flaw(invalid, first.problem if is_same else f"{title} holds no number", in_logs)
        )
        if chosen.gaps:
            is_lone = len(table.names) == 1 and chosen.is_open
            remedy = "--allow-negative if these are not gaps" if is_lone else ""
            flaws.append(_negative_flaw(first, title, remedy))
    for i, reading in zip(chosen.columns, others, strict=True):
        remedy = f"--fill {table.word(i)}=VALUE to fill such cells"
        if "which is not" in reading.problem:
            are_many = reading.invalid.mean() > 0.1
            remedy = f"--labels {i + 1} if it holds categories" if are_many else in_logs
        if is_value := "in another unit" in reading.problem:
            remedy = "the file again with all of this column in plain numbers"
        flaws.append(Flaw(reading.invalid, reading.problem, remedy, i, is_value))
        if reading.is_quantity and not allow_negative:
            flaws.append(_negative_flaw(reading, table.title(i), "--allow-negative to keep it", i))
    numeric = [r for r in (first if chosen.gaps else None, *others) if r and r.is_quantity]
    if numeric and not table.is_matrix:
        flaws.append(_total_flaw(numeric))
    return [flaw for flaw in flaws if flaw.rows.any()]


def _negative_flaw(reading: Reading, title: str, remedy: str, column: int | None = None) -> Flaw:
    rows = reading.values < 0
    problem = f"{title} holds {reading.values[rows.argmax()]:g}, which is negative"
    return Flaw(rows, problem, remedy, column)


def _total_flaw(readings: Sequence[Reading]) -> Flaw:
    """A last row in which every number is the sum of those above, but that does not say so."""
    rows = np.zeros(len(readings[0].values), dtype=bool)
    sums = [(np.nansum(r.values[:-1]), r.values[-1], np.count_nonzero(r.values)) for r in readings]
    rows[-1] = all(count > 10 and abs(last - total) < 1e-6 * total for total, last, count in sums)
    return Flaw(rows, "it holds the total of the rows above, and is no event")


def costly_columns(flaws: Sequence[Flaw]) -> dict[int, int]:
    """The columns that spoil more than a stray few of the rows that are valid otherwise."""
    lost = np.logical_or.reduce([flaw.rows for flaw in flaws if flaw.column is None])
    costs = {}
    for column in sorted({flaw.column for flaw in flaws if flaw.column is not None}):
        rows = np.logical_or.reduce([flaw.rows for flaw in flaws if flaw.column == column])
        count = int((rows & ~lost).sum())
        if count > max(1, min(10, len(rows) / 100)):
            costs[column] = count
    return costs


def left_out_note(table: Table, flaws: Sequence[Flaw], costs: Mapping[int, int]) -> str:
    causes = {flaw.column: flaw.problem for flaw in reversed(flaws)}
    kinds = {
        "is negative": "negative (see --allow-negative)",
        "in another unit": "bounds or in another unit",
        "which is not": "not numbers (see --labels)",
    }
    parts = []
    for i, count in costs.items():
        kind = next((kinds[key] for key in kinds if key in causes[i]), "missing (see --fill)")
        parts.append(f"{table.title(i)}: {count:,} values are {kind}")
    return f"left out {listed(parts, 20)}"


def valid_rows(
    flaws: Sequence[Flaw], table: Table, cells: Cells, chosen: Selection, options: Options
) -> tuple[Mask | None, list[str]]:
    """The rows to keep, or None for all, and a note on those dropped."""
    if not flaws:
        return None, []
    invalid = np.logical_or.reduce([flaw.rows for flaw in flaws])
    rows = np.flatnonzero(invalid)
    if options.drop_invalid and len(rows) < len(invalid):
        dropped = f"dropped {counted(len(rows), 'invalid row')} of {len(invalid):,}"
        return np.asarray(~invalid), [f"{dropped}: {cells.places(rows)}"]

    first = min(flaws, key=lambda flaw: int(flaw.rows.argmax()))
    message = f"{table.origin} {cells.place(int(rows[0]))}: {first.problem}"
    remedies = [first.remedy] if first.remedy else []
    spoilt = sorted({flaw.column for flaw in flaws if flaw.column is not None})
    if first.column is not None and (others := chosen.flags(table, spoilt)):
        titles = listed([table.title(i) for i in spoilt])
        how = "" if "--columns" in others else ", with no --columns,"
        remedies.append(f"{others}{how} to leave out {titles}")
    if len(rows) == len(invalid):
        remedies = remedies or ["other columns"]
        raise TraceError(f"{message}, and no row is valid; pass {', or '.join(remedies)}")
    # Alone, the flag would also drop the rows of the columns that were left out for their flaws.
    flags = f"{chosen.flags(table)} " * chosen.has_left_out + "--drop-invalid"
    if len(rows) > 1:
        message += f"; {len(rows):,} of {len(invalid):,} rows are invalid ({cells.places(rows)})"
    if any(flaw.are_events for flaw in flaws):
        message += "; dropping such rows would lose events of one kind"
        remedies = list(dict.fromkeys([*(f.remedy for f in flaws if f.are_events), *remedies]))
    elif len(rows) == 1:
        remedies.insert(0, f"{flags} to drop this row")
    elif len(rows) <= len(invalid) / 100:
        remedies.insert(0, f"{flags} to drop them")
    elif not (chosen.is_open and costly_columns(flaws) and remedies):
        remedies.append(f"{flags} to drop them")
    raise TraceError(f"{message}; pass {', or '.join(remedies)}")
