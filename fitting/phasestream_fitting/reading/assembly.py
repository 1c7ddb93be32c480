"""Makes the trace of one table."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from phasestream.arrays import Floats
from phasestream_fitting.reading import events
from phasestream_fitting.reading.columns import Column, Reading
from phasestream_fitting.reading.disorder import check_order
from phasestream_fitting.reading.flaws import (
    Flaw,
    costly_columns,
    find_flaws,
    left_out_note,
    valid_rows,
)
from phasestream_fitting.reading.guessing import choose, rises
from phasestream_fitting.reading.identities import Roster, identity_advice
from phasestream_fitting.reading.names import names_next_gap
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.preparation import prepared
from phasestream_fitting.reading.selection import Selection, named_selection, times_in
from phasestream_fitting.reading.table import Table, counted, listed
from phasestream_fitting.reading.tallies import refuse_bare_slots
from phasestream_fitting.reading.wall_clock import timeline
from phasestream_fitting.trace import Timeline, Trace, TraceError

MOST_LABELS = 10_000


def table_trace(
    table: Table, options: Options, roster: Roster, is_array: bool = False
) -> tuple[Trace, Options]:
    """The trace in a table, and the options that take the same columns from other tables."""
    table = prepared(table, options)
    chosen = named_selection(table, options)
    offered = [
        i for i in range(len(table.names)) if i < (table.message or i + 1) or i == table.span
    ]
    named = chosen.used + chosen.labels + chosen.identities
    cells = table.fetch(list(dict.fromkeys(offered * chosen.is_open + named)))
    total = cells.rows
    if not total:
        raise TraceError(f"{table.origin} has no rows of data")
    columns = {i: Column(table, i, cells.columns.pop(i), options) for i in list(cells.columns)}
    if chosen.is_open:
        choose(table, columns, chosen)
        chosen.columns += chosen.identities
    elif chosen.time and not chosen.columns:
        refuse_bare_slots(table, chosen.time[0], options)
    _check_options(chosen, options, table.origin)
    notes = [
        f"read {counted(total + cells.passed_over, 'row')} as {table.form}",
        *table.notes,
        *cells.notes,
    ]

    first, others, keys = _readings(table, columns, chosen)
    pa.default_memory_pool().release_unused()
    groups = events.group_codes(keys) if keys else None
    flaws = find_flaws(
        table, cells, chosen, first, others, groups, options.allow_negative or is_array
    )
    for i, key in zip(chosen.group_by, keys, strict=True):
        if key.invalid.any():
            remedy = f"--fill {table.word(i)}=VALUE to make a group of such rows"
            flaws.append(Flaw(key.invalid, key.problem, remedy))
    if chosen.is_open and not is_array:
        flaws = _without_costly(table, chosen, others, flaws, options)
        chosen.warnings += [
            f"{table.title(i)} was not asked for, yet {count:,} events were dropped for its "
            f"invalid cells; to keep them, pass {chosen.flags(table, [i])}"
            for i, count in costly_columns(flaws).items()
            if i not in chosen.identities
        ]
    notes += [note for reading in (first, *others) if reading for note in reading.notes]
    notes += [
        f"{table.title(i)} is ordered, like time stamps; if it holds stamps, name it with --time"
        for i, reading in zip(
            chosen.gaps + chosen.columns, [first] * len(chosen.gaps) + [*others], strict=True
        )
        if reading and reading.is_quantity and total >= 20 and rises(reading.values)
    ]
    keep, dropped = valid_rows(flaws, table, cells, chosen, options)
    notes += dropped
    del flaws
    rows, starts = events.arranged(keep, groups, first if options.sort and chosen.time else None)
    kept = total if keep is None else int(keep.sum())
    lengths = np.diff(starts, prepend=0, append=kept)
    heads = np.append(0, starts)

    # With stamps, or times to the next event, the first event of a group has no gap.
    is_shifted = bool(chosen.time) or chosen.gaps_to_next
    has_first_rows = is_shifted and bool(set(chosen.group_by) & set(chosen.identities))
    taken: events.Rows = slice(None)
    if has_first_rows:
        notes.append("kept the first event of each identity, with a gap of 0")
    elif is_shifted:
        taken = np.delete(np.arange(kept), heads) if len(starts) else slice(1, None)
        if len(starts):
            lost = f"{len(heads):,} of {kept:,}"
            notes.append(f"dropped the first event of each group, {lost}, as it has no gap")
            order = np.arange(total)[rows]
            chosen.warnings += events.first_losses(
                order[heads], order[taken], table, chosen, others
            )
        if alone := int((lengths == 1).sum()):
            notes.append(f"left out {counted(alone, 'group')} of one row, which has no gap")
        heads, lengths = heads[lengths > 1], lengths[lengths > 1] - 1
        if not len(lengths):
            raise TraceError(f"{table.origin} has no gap, as a gap needs two events of one group")
    values = np.empty((int(lengths.sum()), (first is not None) + len(others)))
    units, labels = [reading.unit for reading in others], [reading.labels for reading in others]
    placed = Timeline()
    if first is not None:
        if chosen.time:
            placed = timeline(first, rows, heads, taken, table, options)
            gaps = events.differences(first.values[rows], starts)
            check_order(gaps, first, rows, table, cells, chosen)
        else:
            gaps = np.roll(first.values[rows], 1) if is_shifted else first.values[rows]
        if has_first_rows:
            gaps[heads] = 0
        values[:, 0], unit = events.scaled_gaps(gaps[taken], first, options.time_unit)
        units, labels = [unit, *units], [(), *labels]
        notes += _cautions(table, chosen, first, options)
        del gaps, first
    for place in range(values.shape[1] - len(others), values.shape[1]):
        reading = others.pop(0)
        values[:, place] = reading.values[rows][taken]
        if reading.identities is not None:
            roster.renumber(place, values[:, place], reading.identities)
        elif labels[place]:
            labels[place] = _occurring(values[:, place], labels[place], table.origin)

    if options.time_zone and placed.origin == "none":
        chosen.warnings.append("--time-zone has no effect, as the trace has no stamps with dates")
    firsts = (chosen.time + chosen.gaps)[:1]
    settled, names = chosen.as_options(table, options), _names(table, chosen)
    if not (chosen.identities or is_array):
        spoken_for = (*chosen.time, *chosen.gaps, *chosen.labels, *chosen.group_by, table.span)
        chosen.notes += identity_advice(table, [i for i in offered if i not in spoken_for])
    trace = Trace(
        values,
        names,
        tuple(units),
        tuple(labels),
        bool(firsts),
        tuple(lengths.tolist()),
        options=settled.as_keywords(),
        notes=(*notes, _taken(table, chosen, units, labels, len(lengths)), *chosen.notes),
        sources=tuple((i + 1, table.names[i]) for i in firsts + chosen.columns),
        timeline=placed,
        warnings=(*cells.warnings, *chosen.warnings, *_doubts(table, chosen, values, units)),
        identities=tuple(names[len(firsts) + chosen.columns.index(i)] for i in chosen.identities),
        has_first_rows=has_first_rows,
    )
    return trace, settled


def _check_options(chosen: Selection, options: Options, origin: str) -> None:
    if options.sort and not chosen.time:
        raise TraceError(f"{origin}: --sort needs time stamps; name them with --time")
    if chosen.gaps_to_next and not chosen.gaps:
        raise TraceError(f"{origin}: --gaps-to-next needs a gap column; name it with --gaps")
    if options.time_unit and not (chosen.time or chosen.gaps):
        raise TraceError(f"{origin}: --time-unit needs a column of time; pass --time or --gaps")
    if not (chosen.time or chosen.gaps or chosen.columns):
        raise TraceError(f"{origin} has no usable column; name some with --columns")


def _readings(
    table: Table, columns: dict[int, Column], chosen: Selection
) -> tuple[Reading | None, list[Reading], list[Reading]]:
    """The stamps or gaps, the other columns, and the groups' keys. Empties `columns`."""
    for i in set(columns) - set(chosen.used):
        del columns[i]
    keys = [columns[i].categories for i in chosen.group_by]
    others = []
    for i in chosen.columns:
        column = columns.pop(i)
        is_label = i in chosen.labels or column.kind == "text"
        if i in chosen.identities:
            others.append(column.identities())
        else:
            others.append(column.categories if is_label else column.numbers)
        column.release_cells()
    first = None
    if chosen.time:
        first = columns[chosen.time[0]].stamps(*(columns[i] for i in chosen.time[1:]))
    elif chosen.gaps:
        first = columns[chosen.gaps[0]].numbers
    columns.clear()
    return first, others, keys


def _without_costly(
    table: Table, chosen: Selection, others: list[Reading], flaws: list[Flaw], options: Options
) -> list[Flaw]:
    """Give up columns that nobody asked for rather than the events that they would spoil.

    Takes them from `chosen` and `others`, and returns the flaws that are left.
    """
    asked = (*chosen.labels, *chosen.identities, table.span)
    costs = {i: count for i, count in costly_columns(flaws).items() if i not in asked}
    if options.drop_invalid:  # the user has chosen to lose rows, but hardly most of them
        costs = {i: count for i, count in costs.items() if 2 * count > len(flaws[0].rows)}
    is_timed = bool(chosen.time or chosen.gaps)
    if not costs or len(chosen.columns) == 1 or (len(costs) == len(others) and not is_timed):
        return flaws
    chosen.notes.append(left_out_note(table, flaws, costs))
    others[:] = [
        reading for i, reading in zip(chosen.columns, others, strict=True) if i not in costs
    ]
    chosen.columns, chosen.has_left_out = [i for i in chosen.columns if i not in costs], True
    return [flaw for flaw in flaws if flaw.column not in costs]


def _occurring(codes: Floats, labels: Sequence[str], origin: str) -> tuple[str, ...]:
    """The labels that are left once rows were dropped. Renumbers `codes` in place."""
    indices = codes.astype(np.intp)
    occurs = np.bincount(indices, minlength=len(labels)) > 0
    if occurs.sum() > MOST_LABELS:
        raise TraceError(
            f"{origin}: a text column has {occurs.sum():,} different values, such as "
            f"{labels[0]!r}; the limit is {MOST_LABELS:,}, so leave it out of --columns, or "
            "name it with --identity"
        )
    codes[:] = (np.cumsum(occurs) - 1)[indices]
    return tuple(label for label, is_left in zip(labels, occurs, strict=True) if is_left)


def _names(table: Table, chosen: Selection) -> tuple[str, ...]:
    names = ["gap"] if chosen.time or chosen.gaps else []
    for i in chosen.columns:
        name = table.names[i] or f"column{i + 1}"
        while name in names:
            name += f"_{i + 1}"
        names.append(name)
    return tuple(names)


def _cautions(table: Table, chosen: Selection, first: Reading, options: Options) -> list[str]:
    """Where the file speaks against what the user said."""
    notes = []
    if options.time_unit not in ("", "s", "d") and first.is_calendar:
        notes.append("ignored --time-unit, as dates and times of day give seconds")
    elif options.time_unit and first.unit not in ("", options.time_unit) and not first.is_calendar:
        notes.append(
            f"took the time to be in {options.time_unit}, though the file says {first.unit}"
        )
    if chosen.gaps and not chosen.is_open:
        title = table.title(chosen.gaps[0])
        if names_next_gap(table.names[chosen.gaps[0]]) and not chosen.gaps_to_next:
            notes.append(f"if {title} is the time to the next event, pass --gaps-to-next")
    return notes


def _doubts(table: Table, chosen: Selection, values: Floats, units: Sequence[str]) -> list[str]:
    """Why the trace may not be what the user takes it for."""
    if not (chosen.time or chosen.gaps):
        return [
            f"{table.title(i)} holds times, but the trace has no gaps, so nothing is known of its "
            "arrivals; pass "
            + (
                "--pattern to cut the stamps out of their text"
                if table.kind(i) == "text"
                else f"--time {table.word(i)}"
            )
            for i in times_in(table)[:1]
        ]
    gaps = values[:1000, 0]
    are_slots = (
        len(gaps) >= 4 and gaps[0] >= 60 and units[0] == "s" and (gaps == gaps[0]).mean() > 0.9
    )
    if chosen.is_open and chosen.time and chosen.columns and are_slots and not chosen.group_by:
        return [
            f"the stamps are evenly spaced, {gaps[0]:,.0f} s apart; if the rows are intervals "
            "rather than events, fit them with --counts COL, or --rates COL --per UNIT"
        ]
    return []


def _taken(
    table: Table,
    chosen: Selection,
    units: Sequence[str],
    labels: Sequence[Sequence[str]],
    groups: int,
) -> str:
    others = zip(chosen.columns, labels[len(labels) - len(chosen.columns) :], strict=True)
    titles = [
        table.title(i)
        + " as categories" * bool(texts)
        + " as identities" * (i in chosen.identities)
        for i, texts in others
    ]
    parts = [listed(titles, 64)] if titles else []
    if first := " and ".join(table.title(i) for i in chosen.time + chosen.gaps):
        unit = f" in {units[0]}" if units[0] else ""
        how = "the times to the next event in " if chosen.gaps_to_next else ""
        parts.insert(0, f"gap{unit} from {'the stamps in ' if chosen.time else how}{first}")
    keys = " and ".join(table.title(i) for i in chosen.group_by)
    grouping = f"; {counted(groups, 'group')} by {keys}" if keys else ""
    return f"took {', then '.join(parts)}{grouping}"
