"""Makes the trace of one table, and pools the traces of several."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from phasestream.arrays import Floats
from phasestream_fitting.reading import events
from phasestream_fitting.reading.columns import Column, Reading
from phasestream_fitting.reading.events import Flaw
from phasestream_fitting.reading.names import names_next_gap
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.selection import Selection, choose, named_selection, rises
from phasestream_fitting.reading.table import Cells, Integers, Table, counted, listed
from phasestream_fitting.reading.wall_clock import timeline
from phasestream_fitting.trace import Timeline, Trace, TraceError

MOST_LABELS = 10_000


def table_trace(
    table: Table, options: Options, is_array: bool = False, keep_first: bool = False
) -> tuple[Trace, Options]:
    """The trace in a table, and the options that take the same columns from other tables."""
    chosen = named_selection(table, options)
    cells = table.fetch(range(len(table.names)) if chosen.is_open else chosen.used)
    total = len(next(iter(cells.columns.values())))
    if not total:
        raise TraceError(f"{table.origin} has no rows of data")
    columns = {i: Column(table, i, cells.columns.pop(i), options) for i in list(cells.columns)}
    if chosen.is_open:
        choose(table, columns, chosen)
    _check_options(chosen, options, table.origin)
    notes = [f"read {counted(total, 'row')} as {table.form}", *table.notes, *cells.notes]

    first, others, keys = _readings(table, columns, chosen)
    pa.default_memory_pool().release_unused()
    notes += [note for reading in (first, *others) if reading for note in reading.notes]
    notes += [
        f"{table.title(i)} is ordered, like time stamps; if it holds such, use --time"
        for i, reading in zip(
            chosen.gaps + chosen.columns, [first] * len(chosen.gaps) + [*others], strict=True
        )
        if reading and not reading.labels and total >= 20 and rises(reading.values)
    ]
    groups = events.group_codes(keys) if keys else None
    flaws = _flaws(table, cells, chosen, first, others, groups, options.allow_negative or is_array)
    flaws += [Flaw(key.invalid, key.problem) for key in keys]
    keep = events.valid_rows(flaws, cells, table.origin, options, notes)
    del flaws
    rows, starts = events.arranged(keep, groups, first if options.sort and chosen.time else None)
    kept = total if keep is None else int(keep.sum())
    if keep_first and chosen.time:  # each group's first row follows a copy of itself
        rows, heads = np.arange(total)[rows], np.append(0, starts)
        rows = np.insert(rows, heads, rows[heads])
        starts, kept = starts + np.arange(1, len(heads)), len(rows)
    lengths = np.diff(starts, prepend=0, append=kept)
    heads = np.append(0, starts)[lengths > 1]

    # With stamps, or times to the next event, the first event of a group has no gap.
    is_shifted = bool(chosen.time) or chosen.gaps_to_next
    later: slice | Integers = slice(None)
    if is_shifted:
        later = np.delete(np.arange(kept - 1), starts - 1) if len(starts) else slice(None)
        if alone := int((lengths == 1).sum()):
            notes.append(f"left out {counted(alone, 'group')} of one row, which has no gap")
        lengths = lengths[lengths > 1] - 1
        if not len(lengths):
            raise TraceError(f"{table.origin} has no two events in a row, and so no gap")
    values = np.empty((int(lengths.sum()), (first is not None) + len(others)))
    units, labels = [reading.unit for reading in others], [reading.labels for reading in others]
    placed = Timeline()
    if first is not None:
        if chosen.time:
            placed = timeline(first, rows, heads, later, table, options)
            gaps = events.differences(first, rows, starts, cells, table.origin)[later]
        else:
            gaps = first.values[rows][:-1][later] if is_shifted else first.values[rows]
        values[:, 0], unit = events.scaled_gaps(gaps, first, options.time_unit)
        units, labels = [unit, *units], [(), *labels]
        notes += _cautions(table, chosen, first, options)
        del gaps, first
    for place in range(values.shape[1] - len(others), values.shape[1]):
        ordered = others.pop(0).values[rows]
        values[:, place] = ordered[1:][later] if is_shifted else ordered
        if labels[place]:
            labels[place] = _occurring(values[:, place], labels[place], table.origin)

    firsts = (chosen.time + chosen.gaps)[:1]
    settled = chosen.as_options(table, options)
    trace = Trace(
        values,
        _names(table, chosen),
        tuple(units),
        tuple(labels),
        bool(firsts),
        tuple(lengths.tolist()),
        options=settled.as_keywords(),
        notes=(*notes, _taken(table, chosen, units, labels, len(lengths)), *chosen.notes),
        sources=tuple((i + 1, table.names[i]) for i in firsts + chosen.columns),
        timeline=placed,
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
        others.append(column.categories if is_label else column.numbers)
        column.release_cells()
    first = None
    if chosen.time:
        first = columns[chosen.time[0]].stamps(*(columns[i] for i in chosen.time[1:]))
    elif chosen.gaps:
        first = columns[chosen.gaps[0]].numbers
    columns.clear()
    return first, others, keys


def _flaws(
    table: Table,
    cells: Cells,
    chosen: Selection,
    first: Reading | None,
    others: Sequence[Reading],
    groups: Integers | None,
    allow_negative: bool,
) -> list[Flaw]:
    broken = np.zeros(len((first or others[0]).values), dtype=bool)
    broken[list(cells.broken)] = True
    flaws = [Flaw(broken, cells.damage)]
    if first is not None:
        invalid = first.invalid
        if chosen.gaps_to_next and invalid.any():  # no event follows the last of a group
            codes = np.zeros(len(invalid), dtype=np.int64) if groups is None else groups
            invalid = invalid.copy()
            invalid[len(codes) - 1 - np.unique(codes[::-1], return_index=True)[1]] = False
        is_same = invalid.argmax() == first.invalid.argmax()
        title = table.title((chosen.time + chosen.gaps)[0])
        flaws.append(Flaw(invalid, first.problem if is_same else f"{title} holds no number"))
        if chosen.gaps:
            is_lone = len(table.names) == 1 and chosen.is_open
            remedy = "--allow-negative if these are not gaps" if is_lone else ""
            flaws.append(events.negative_flaw(first, title, remedy))
    for i, reading in zip(chosen.columns, others, strict=True):
        are_many = not reading.labels and "which is not" in reading.problem
        are_many = are_many and reading.invalid.mean() > 0.1
        remedy = f"--labels {i + 1} if it holds categories" if are_many else ""
        flaws.append(Flaw(reading.invalid, reading.problem, remedy))
        if not reading.labels and not allow_negative:
            flaws.append(
                events.negative_flaw(reading, table.title(i), "--allow-negative to keep it")
            )
    numeric = [r for r in (first if chosen.gaps else None, *others) if r and not r.labels]
    if numeric and not table.is_matrix:
        flaws.append(events.total_flaw(numeric))
    return flaws


def _occurring(codes: Floats, labels: Sequence[str], origin: str) -> tuple[str, ...]:
    """The labels that are left once rows were dropped. Renumbers `codes` in place."""
    indices = codes.astype(np.intp)
    occurs = np.bincount(indices, minlength=len(labels)) > 0
    if occurs.sum() > MOST_LABELS:
        raise TraceError(
            f"{origin}: a text column has {occurs.sum():,} different values, such as "
            f"{labels[0]!r}; the limit is {MOST_LABELS:,}, so leave it out of --columns"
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
    if options.time_unit not in ("", "s") and first.is_calendar:
        notes.append("the cells say their unit themselves, so --time-unit does not apply")
    elif options.time_unit and first.unit and first.unit != options.time_unit:
        notes.append(
            f"took the time to be in {options.time_unit}, though the file says {first.unit}"
        )
    if chosen.gaps and not chosen.is_open:
        title = table.title(chosen.gaps[0])
        if names_next_gap(table.names[chosen.gaps[0]]) and not chosen.gaps_to_next:
            notes.append(f"if {title} is the time to the next event, pass --gaps-to-next")
    return notes


def _taken(
    table: Table,
    chosen: Selection,
    units: Sequence[str],
    labels: Sequence[Sequence[str]],
    groups: int,
) -> str:
    others = zip(chosen.columns, labels[len(labels) - len(chosen.columns) :], strict=True)
    titles = [table.title(i) + " as categories" * bool(texts) for i, texts in others]
    parts = [listed(titles, 64)] if titles else []
    if first := " and ".join(table.title(i) for i in chosen.time + chosen.gaps):
        unit = f" in {units[0]}" if units[0] else ""
        how = "the times to the next event in " if chosen.gaps_to_next else ""
        parts.insert(0, f"gap{unit} from {'the stamps in ' if chosen.time else how}{first}")
    keys = " and ".join(table.title(i) for i in chosen.group_by)
    grouping = f"; {counted(groups, 'group')} by {keys}" if keys else ""
    return f"took {', then '.join(parts)}{grouping}"


def pooled(traces: Sequence[Trace], origins: Sequence[str]) -> Trace:
    """One trace, with the groups of all."""
    first = traces[0]
    for trace, origin in zip(traces, origins, strict=True):
        if (len(trace.names), trace.has_gaps) != (len(first.names), first.has_gaps):
            raise TraceError(f"{origin} has other columns than {origins[0]}; name those to take")
        for i, name in enumerate(first.names):
            if bool(trace.labels[i]) != bool(first.labels[i]):
                raise TraceError(
                    f"{name} holds text in only one of {origins[0]} and {origin}; pass --labels "
                    "if it holds categories"
                )
    units = []
    for i, name in enumerate(first.names):
        known = {
            t.units[i]: origin for t, origin in zip(traces, origins, strict=True) if t.units[i]
        }
        if len(known) > 1:
            shown = listed([f"{unit} in {origin}" for unit, origin in known.items()])
            raise TraceError(f"the unit of {name} differs: {shown}")
        units.append(next(iter(known), ""))
        if first.labels[i]:
            labels = sorted({label for trace in traces for label in trace.labels[i]})
            traces = [trace.recoded(i, labels) for trace in traces]
    return dataclasses.replace(
        traces[0],
        values=np.concatenate([t.values for t in traces]) if len(traces) > 1 else traces[0].values,
        units=tuple(units),
        group_lengths=tuple(length for trace in traces for length in trace.group_lengths),
        timeline=_pooled_timeline(traces),
    )


def _pooled_timeline(traces: Sequence[Trace]) -> Timeline:
    origins = {trace.timeline.origin for trace in traces}
    scales = {trace.timeline.seconds_per_unit for trace in traces}
    if len({trace.seconds_per_unit for trace in traces}) > 1:
        return Timeline()
    starts, jumps, passed = list[float](), list[tuple[int, int]](), 0
    for trace in traces:
        starts += trace.timeline.starts or [0.0] * len(trace.group_lengths)
        jumps += [(passed + row, seconds) for row, seconds in trace.timeline.jumps]
        passed += len(trace.values)
    vaguest = min(origins, key=("none", "time of day", "date").index)
    return Timeline(vaguest, tuple(starts), tuple(jumps), scales.pop())
