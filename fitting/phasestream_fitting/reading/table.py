"""What every format is turned into: named columns of cells that are not yet interpreted."""

import datetime
import re
import shlex
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from phasestream_fitting.reading.kinds import Kind, column_kind
from phasestream_fitting.reading.options import Reference
from phasestream_fitting.trace import TraceError, folded

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]

HEAD_ROWS = 1000


def by_row(row: int) -> str:
    return f"row {row + 1}"


@dataclass
class Cells:
    """All rows of some columns."""

    columns: dict[int, pa.ChunkedArray]  # by index; text is trimmed
    place: Callable[[int], str] = by_row  # where the user finds a row, such as "line 12"
    broken: Sequence[int] = ()  # rows that are invalid as a whole
    damage: str = ""  # what is wrong with the first of them
    notes: list[str] = field(default_factory=list)
    passed_over: int = 0  # rows of the file that were filtered out
    warnings: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))

    def places(self, rows: Integers) -> str:
        return listed([self.place(int(row)) for row in rows[:3]]) + ", ..." * (len(rows) > 3)

    def filtered(self, keep: Mask) -> "Cells":
        rows, mask = np.flatnonzero(keep), pa.array(keep)
        broken = np.array(self.broken, dtype=np.int64)
        is_same = len(broken) and keep[broken[0]]
        place = self.place
        return Cells(
            {i: column.filter(mask) for i, column in self.columns.items()},
            lambda row: place(int(rows[row])),
            np.searchsorted(rows, broken[keep[broken]]).tolist(),
            self.damage if is_same else "it has too many or too few fields, or is damaged",
            self.notes,
            self.passed_over + len(keep) - len(rows),
            self.warnings,
        )


@dataclass(frozen=True)
class Table:
    origin: str  # as messages call it
    form: str  # such as "comma-separated text"
    names: Sequence[str]  # "" where a column has none
    head: Sequence[pa.ChunkedArray]  # the first rows of each column
    fetch: Callable[[Sequence[int]], Cells]
    separator: str = ","  # says which decimal mark to expect
    units: Mapping[int, str] = field(default_factory=dict)
    aliases: Mapping[str, int] = field(default_factory=dict)  # further names of columns
    missing: str = "missing"  # what to call an absent cell
    usual: Sequence[int] = ()  # the stamps and the columns that the format is about
    is_matrix: bool = False  # without names, its first column is gaps, as in a model's samples
    notes: Sequence[str] = ()
    epoch: float | None = None  # the seconds since 1970 at which numeric stamps are zero
    zone: datetime.tzinfo | None = None  # where the events took place
    span: int | None = None  # the column that --span adds
    dotted: Sequence[int] = ()  # the columns whose dots were made colons
    message: int | None = None  # the column from which on the lines of a log are free text

    @cached_property
    def _kinds(self) -> dict[int, Kind]:
        return {}

    def kind(self, index: int) -> Kind:
        """What a column holds, judging by its first rows."""
        if index not in self._kinds:
            self._kinds[index] = column_kind(self.head[index])
        return self._kinds[index]

    def title(self, index: int) -> str:
        name = self.names[index]
        return f"{name} (column {index + 1})" if name else f"column {index + 1}"

    def reference(self, index: int) -> Reference:
        """How to find this column again, also in a file with its columns in another order."""
        name = self.names[index]
        is_plain = name and not name.isdecimal() and self._named(name) == [index]
        return name if is_plain else index + 1

    def word(self, *indices: int) -> str:
        """These columns, as one would type them after a flag."""
        return shlex.quote(",".join(str(self.reference(i)) for i in indices))

    def find(self, references: Sequence[Reference]) -> list[int]:
        """The indices of the columns that a user means. A text may list several, with commas."""
        found, longest = [], 1 + max((name.count(",") for name in self.names), default=0)
        for reference in references:
            parts = str(reference).split(",")
            while parts:  # a name may hold commas itself, so the longest name wins
                counts = range(min(len(parts), longest), 1, -1)
                count = next((n for n in counts if self._named(",".join(parts[:n]))), 1)
                found.append(self._index(",".join(parts[:count]).strip()))
                del parts[:count]
        return found

    def find_one(self, reference: Reference, flag: str) -> int:
        found = self.find([reference])
        if len(found) > 1:
            raise TraceError(f"{flag} takes one column at a time, not {reference!r}; repeat it")
        return found[0]

    def _named(self, text: str) -> list[int]:
        spellings: tuple[Callable[[str], str], ...] = (str.strip, folded)
        for spelling in spellings:
            found = [i for i, n in enumerate(self.names) if n and spelling(n) == spelling(text)]
            if found:
                return found
        known = [*((name, i) for i, name in enumerate(self.names)), *self.aliases.items()]
        return [i for name, i in known if answers_to(name, text)]

    def _index(self, text: str) -> int:
        width = len(self.names)
        if text.isdecimal() and len(text) < 10 and 1 <= int(text) <= width:
            return int(text) - 1
        found = self._named(text)
        found = found or [i for i in range(width) if folded(text) == f"column{i + 1}"]
        if len(found) > 1:
            numbers = " and ".join(str(i + 1) for i in found)
            raise TraceError(f"{self.origin}: columns {numbers} are named {text!r}; give a number")
        if found:
            return found[0]
        if any(self.names):
            known = [f"{i + 1} {name}".strip() for i, name in enumerate(self.names)]
            has = f"its columns are {listed(known, 20)}"
        else:
            has = f"it has {counted(width, 'column')} without names, numbered from 1"
        raise TraceError(f"{self.origin} has no column {text!r}: read as {self.form}, {has}")


def answers_to(name: str, text: str) -> bool:
    """Whether `text` is this column's name, with or without a unit in brackets."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", name)
    return bool(folded(text)) and folded(text) in (folded(name), folded(bare))


def unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking a text for a formula."""
    return re.sub(r"^'(?=[=+@-])", "", text)


def tidy_names(names: Sequence[object]) -> list[str]:
    """Names on one printable line. Those that pandas gives to unnamed columns are dropped."""
    texts = [unicodedata.normalize("NFC", str(name)) for name in names]
    texts = [
        re.sub(r"[\s\0-\x1f\x7f-\x9f\u200b\ufeff\ud800-\udfff]+", " ", t).strip() for t in texts
    ]
    texts = [re.sub(r"^(Unnamed: \d+|__index_level_\d+__)$", "", text) for text in texts]
    texts = [unguarded(text) for text in texts]
    given = [text for text in texts if text]
    return [""] * len(texts) if given == [str(i) for i in range(len(given))] else texts


def held_table(
    origin: str, form: str, names: Sequence[object], columns: Sequence[pa.ChunkedArray]
) -> Table:
    """The table of columns that are already in memory."""
    if not columns or not len(columns[0]):
        raise TraceError(f"{origin} has no rows of data")
    head = [column[:HEAD_ROWS] for column in columns]
    tidy = tidy_names(names)

    def fetch(wanted: Sequence[int]) -> Cells:
        return Cells({i: columns[i] for i in wanted})

    return Table(origin, form, tidy, head, fetch, is_matrix=not any(tidy))


@contextmanager
def damage_reported(origin: str, form: str) -> Iterator[None]:
    """Parsers of binary formats raise errors of every type at a damaged file."""
    try:
        yield
    except (TraceError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        raise TraceError(f"{origin} cannot be read as {form}: {error}") from None


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int = 5) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def quoted(text: str, most: int = 50) -> str:
    """A piece of the user's file, short and safe to print."""
    return repr(text if len(text) <= most else text[: most - 3] + "...")
