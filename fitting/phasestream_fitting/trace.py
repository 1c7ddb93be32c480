"""A measured trace, as every fitter receives it."""

import dataclasses
import itertools
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from phasestream.arrays import Floats
from phasestream.errors import PhasestreamError


class TraceError(PhasestreamError, ValueError):
    """A trace cannot be read, or could be read in more than one way."""


def folded(name: str) -> str:
    """A column's name without its letter case, spacing and Unicode spelling."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return "".join(c for c in plain if not c.isspace() and c not in "_-\u200b\ufeff")


Origin = Literal["date", "time of day", "none"]

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


@dataclass(frozen=True)
class Timeline:
    """Where a trace's events lie on the local wall clock; see `Trace.local_times`.

    With the origin "date", local times count from 1970-01-01 00:00, a Thursday. With "time of day"
    they count from some midnight, and with "none" from wherever the stamps or the gaps do.
    """

    origin: Origin = "none"
    starts: tuple[float, ...] = ()  # the local time at which each group's first gap begins; (): 0
    jumps: tuple[tuple[int, int], ...] = ()  # a row, and the seconds the clock was put forward by
    seconds_per_unit: float | None = None  # of a gap without a unit, if the stamps' size shows it
    zone: str = ""  # whose hours these are, like Europe/Berlin or UTC; "" for the stamps' own
    question: str = ""  # why dates give no weekday, and the option that would

    @property
    def hours(self) -> str:
        """Whose hours these are, for the notes of a model that follows them; or ""."""
        if self.zone == "UTC":
            return "the hours are UTC; for local hours, pass --time-zone, such as Europe/Berlin"
        if self.zone:
            return f"the hours are those of {self.zone}"
        return "" if self.origin == "none" else "the hours are local time, as the stamps give it"


@dataclass(frozen=True, eq=False)
class Trace:
    """One row per event. The rows of a group are adjacent and in the order of time."""

    values: Floats  # rows by columns, finite; a text column holds indices into its labels
    names: tuple[str, ...]
    units: tuple[str, ...]  # "" where unknown
    labels: tuple[tuple[str, ...], ...]  # () for a numeric column
    has_gaps: bool  # column 0 is the time since the previous event
    group_lengths: tuple[int, ...]  # sums to the number of rows; no lag crosses a boundary
    files: tuple[str, ...] = ()  # names without folders
    options: Mapping[str, Any] = field(default_factory=dict)  # JSON; read_trace keywords
    notes: tuple[str, ...] = ()  # what was taken, left out or dropped
    sources: tuple[tuple[int, str], ...] = ()  # each column's number and name in the file
    timeline: Timeline = Timeline()
    warnings: tuple[str, ...] = ()  # why this reading may not be the one that the user wants
    identities: tuple[str, ...] = ()  # the names of columns of codes, from 0 as they first appear
    has_first_rows: bool = False  # groups are identities, and begin with their first event, gap 0

    def __post_init__(self) -> None:
        values = np.asarray(self.values, dtype=np.float64)
        if values.ndim != 2 or not values.size:
            raise TraceError(f"a trace needs rows and columns, but has the shape {values.shape}")
        rows, width = values.shape
        if not len(self.names) == len(self.units) == len(self.labels) == width:
            raise TraceError(f"each of the trace's {width} columns needs a name, unit and labels")
        if len(set(self.names)) != width:
            raise TraceError(f"a trace's columns need distinct names, not {list(self.names)}")
        if sum(self.group_lengths) != rows or min(self.group_lengths) < 1:
            raise TraceError(f"the groups' lengths must be positive and sum to the {rows} rows")
        for i, (name, labels) in enumerate(zip(self.names, self.labels, strict=True)):
            column = values[:, i]
            valid, wanted = np.isfinite(column), "a finite number"
            if labels:
                valid &= (column >= 0) & (column < len(labels)) & (column == np.floor(column))
                wanted = f"the index of one of its {len(labels)} labels"
            elif self.has_gaps and i == 0:
                valid &= column >= 0
                wanted = "a finite gap of 0 or more"
            if not valid.all():
                row = int(valid.argmin())
                raise TraceError(f"row {row + 1} of {name} holds {column[row]}, not {wanted}")
        object.__setattr__(self, "values", values)
        if len(self.timeline.starts) not in (0, len(self.group_lengths)):  # regrouped by hand
            unplaced = Timeline(seconds_per_unit=self.timeline.seconds_per_unit)
            object.__setattr__(self, "timeline", unplaced)

    @property
    def seconds_per_unit(self) -> float | None:
        """The seconds in one unit of the gap, if they are known."""
        known = _SECONDS.get(self.units[0], self.timeline.seconds_per_unit)
        return known if self.has_gaps else None

    def local_times(self) -> Floats:
        """What the local wall clock showed at each row's event, counted from the timeline's origin.

        In seconds, or in the gap's own unit if `seconds_per_unit` is None. Unlike the sum of the
        gaps, these times jump when the clock changes to or from summer time.
        """
        if not self.has_gaps:
            raise TraceError("the trace has no gaps; name their column with --time or --gaps")
        steps = self.values[:, 0] * (self.seconds_per_unit or 1.0)
        for row, seconds in self.timeline.jumps:
            steps[row : row + 1] += seconds
        groups = np.split(steps, np.cumsum(self.group_lengths)[:-1])
        for group, start in zip(groups, self._starts, strict=True):
            group[:] = start + np.cumsum(group)
        # An event on the hour must not slip into the hour before by the rounding of a sum.
        return steps if self.timeline.origin == "none" else np.round(steps, 6)

    @property
    def _starts(self) -> tuple[float, ...]:
        return self.timeline.starts or (0.0,) * len(self.group_lengths)

    def part(self, stretches: Sequence[tuple[int, int]]) -> "Trace":
        """The rows from `start` up to `stop` of each stretch, at their places on the wall clock.

        Each stretch becomes a group, or several where it crosses from one group into the next.
        """
        firsts = np.cumsum([0, *self.group_lengths[:-1]])
        pieces = []
        for start, stop in stretches:
            inside = firsts[firsts.searchsorted(start, "right") : firsts.searchsorted(stop)]
            cuts = [start, *inside.tolist(), stop]
            pieces += [np.arange(a, b) for a, b in itertools.pairwise(cuts) if a < b]
        rows = np.concatenate(pieces)
        timeline = self.timeline
        if self.has_gaps:
            before = np.roll(self.local_times(), 1)
            before[firsts] = self._starts
            shifts = np.zeros(len(before), dtype=np.int64)
            for row, seconds in timeline.jumps:
                shifts[row : row + 1] = seconds
            timeline = dataclasses.replace(
                timeline,
                starts=tuple(float(before[piece[0]]) for piece in pieces),
                jumps=tuple((int(i), int(shifts[rows[i]])) for i in np.flatnonzero(shifts[rows])),
            )
        return dataclasses.replace(
            self, values=self.values[rows], group_lengths=tuple(map(len, pieces)), timeline=timeline
        )

    def of_columns(self, columns: Sequence[int]) -> "Trace":
        """The same rows and groups, with the columns at these indices and no calendar."""
        return Trace(
            self.values[:, columns],
            tuple(self.names[i] for i in columns),
            tuple(self.units[i] for i in columns),
            tuple(self.labels[i] for i in columns),
            self.has_gaps and columns[0] == 0,
            self.group_lengths,
            identities=tuple(self.names[i] for i in columns if self.names[i] in self.identities),
        )

    def column_index(self, reference: str | int) -> int:
        """The index in `values` of a column given by its name, or by its number in the file."""
        sources = self.sources or tuple(enumerate(self.names, 1))
        text = str(reference).strip()
        for wanted, known in (
            (text, self.names),
            (folded(text), [folded(name) for name in self.names]),
            (folded(text), [folded(name) for _, name in sources]),
            (text, [str(number) for number, _ in sources]),
        ):
            if text and wanted in known:
                return known.index(wanted)
        listed = ", ".join(f"{n} ({s[0]})" for n, s in zip(self.names, sources, strict=True))
        raise TraceError(f"no column {text!r} was taken from the trace, only {listed}")

    def recoded(self, column: int, labels: Sequence[str]) -> "Trace":
        """This trace with the text column at index `column` counted in the order of `labels`."""
        present = self.labels[column]
        if not present:
            raise TraceError(f"column {self.names[column]} holds numbers, not labels")
        places = {label: i for i, label in enumerate(labels)}
        if len(places) != len(labels):
            raise TraceError(f"the new labels of {self.names[column]} are not distinct")
        for label in present:
            if label not in places:
                raise TraceError(f"column {self.names[column]} has the unknown label {label!r}")
        values = self.values.copy()
        codes = np.array([places[label] for label in present], dtype=np.float64)
        values[:, column] = codes[values[:, column].astype(np.intp)]
        ordered = (*self.labels[:column], tuple(labels), *self.labels[column + 1 :])
        return dataclasses.replace(self, values=values, labels=ordered)
