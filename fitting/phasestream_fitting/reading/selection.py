"""The columns that make the trace, and those of them that the user names."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from phasestream_fitting.reading import names
from phasestream_fitting.reading.columns import with_clock
from phasestream_fitting.reading.kinds import column_kind, spread_sample
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.table import Table, listed
from phasestream_fitting.trace import TraceError

# A time of day, a date, or the seconds since 1970, within a longer text.
_TIME_IN_TEXT = re.compile(r"\b\d\d?:\d\d(:\d\d)?\b(?!:\w\w:)|(19|20)\d\d-\d\d-\d\d|\b1\d{9}\.\d")


@dataclass
class Selection:
    """Indices of a table's columns."""

    time: list[int] = field(default_factory=list)  # stamps, or days and times of day
    gaps: list[int] = field(default_factory=list)  # one at most
    columns: list[int] = field(default_factory=list)
    group_by: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    identities: list[int] = field(default_factory=list)
    gaps_to_next: bool = False
    is_open: bool = False  # the columns are still to be chosen from their content
    has_left_out: bool = False  # some of those, for their invalid cells
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def used(self) -> list[int]:
        return list(dict.fromkeys([*self.time, *self.gaps, *self.columns, *self.group_by]))

    def flags(self, table: Table, without: Sequence[int] = ()) -> str:
        """The flags that make this choice, but for some columns."""
        others = [i for i in self.columns if i not in (*without, *self.identities)]
        named = (("--time", self.time), ("--gaps", self.gaps), ("--columns", others))
        flags = [f"{flag} {table.word(*indices)}" for flag, indices in named if indices]
        return " ".join(flags + ["--gaps-to-next"] * self.gaps_to_next)

    def as_options(self, table: Table, options: Options) -> Options:
        """Options that make the same choice in other files."""
        options = dataclasses.replace(options, dotted=tuple(map(table.reference, table.dotted)))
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
            identity=references(self.identities),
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
        list(dict.fromkeys(table.find(options.identity))),
        options.gaps_to_next,
    )
    if len(chosen.gaps) > 1 or len(chosen.time) > 2:
        raise TraceError("--gaps takes one column, and --time one, or a date and a time of day")
    if twice := [i for i in chosen.columns if chosen.columns.count(i) > 1]:
        raise TraceError(f"--columns lists {table.title(twice[0])} twice")
    if both := set(chosen.identities) & {*chosen.time, *chosen.gaps, *chosen.labels}:
        raise TraceError(f"{table.title(min(both))} cannot be an --identity and a time or a label")
    if not (chosen.time or chosen.gaps):
        if not (table.usual or chosen.columns):
            chosen.is_open = True
            return chosen
        if not chosen.columns:
            chosen.time = list(table.usual[:1])
            apart = chosen.group_by + chosen.identities
            chosen.columns = [i for i in table.usual[1:] if i not in apart]
        else:
            is_gap = names.names_gaps if len(chosen.columns) == 1 else names.is_called_gap
            chosen.gaps = [i for i in chosen.columns if is_gap(table.names[i])][:1]
            if not chosen.gaps:
                chosen.notes.append("took no gaps; name their column with --time or --gaps")
    chosen.time = with_clock(table, chosen.time)
    chosen.columns += [i for i in chosen.labels if i not in chosen.columns + chosen.group_by]
    if table.span is not None and table.span not in chosen.used:
        chosen.columns.append(table.span)
    chosen.columns += [i for i in chosen.identities if i not in chosen.columns]
    chosen.columns = [i for i in chosen.columns if i not in chosen.time + chosen.gaps]
    used = chosen.used + table.find(options.span)
    unused = [table.title(i) for i in range(len(table.names)) if i not in used]
    if unused and not options.columns:
        chosen.notes.append(f"left out {listed(unused)}; take more with --columns")
    return chosen


def times_in(table: Table) -> list[int]:
    """The columns that clearly hold times, judging by their first rows."""

    def holds_times(name: str, cells: pa.ChunkedArray) -> bool:
        kind = column_kind(cells)
        if kind == "missing" or names.names_duration(name) or len(cells.unique()) < 2:
            return False
        if kind in ("stamp", "day") or names.names_time(name):
            return True
        sample = spread_sample(pc.cast(cells, pa.string()), 50)
        pattern = r"^1\d{9}(\d{3}){0,3}(\.|$)" if kind == "number" else _TIME_IN_TEXT
        is_usual = 2 * sum(bool(re.search(pattern, cell)) for cell in sample) > len(sample)
        return is_usual and (kind == "text" or sample == sorted(sample))

    columns = enumerate(zip(table.names, table.head, strict=True))
    return [i for i, column in columns if holds_times(*column)]
