"""What is known of a text table before its rows are read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from phasestream_fitting.reading.kinds import (
    SHEET_ERROR,
    Kind,
    cell_kind,
    is_value,
)
from phasestream_fitting.reading.text.lines import (
    COMMENT,
    split_line,
)


@dataclass(frozen=True)
class Layout:
    separator: str
    kinds: tuple[Kind, ...]  # of each field of a row
    spans: tuple[range, ...]  # the fields of each column; a date may have blanks in it
    is_framed: bool  # each line starts and ends with the separator
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    first_line: int = 0  # of the data, from 0
    header: tuple[str, ...] = ()  # its lines, to know them where files were joined
    notes: tuple[str, ...] = ()
    steady: int | None = None  # in a log, whose lines differ in length: the columns that all have

    @property
    def valued(self) -> list[int]:
        """The columns that hold numbers or dates."""
        spans = self.spans[: self.steady]
        return [i for i, s in enumerate(spans) if len(s) > 1 or is_value(self.kinds[s.start])]

    @property
    def message(self) -> int | None:
        """The column from which on the lines of a log are free text."""
        return None if self.steady is None else self.valued[-1] + 1

    def are_steady(self, columns: Sequence[int]) -> bool:
        return self.steady is not None and max(columns) < self.steady

    def is_comment(self, line: str) -> bool:
        """A line that starts like a comment may be a row: ";5;7", "#N/A,5" or "#general,5"."""
        if not COMMENT.match(line):
            return False
        first, *others = split_line(line, self.separator)
        if SHEET_ERROR.fullmatch(first) and not first.startswith("##"):
            return False
        if len(others) + 1 != len(self.kinds) or (first and is_value(self.kinds[0])):
            return True
        found = zip(self.kinds[1:], others, strict=True)
        fits = [cell_kind(cell) == kind for kind, cell in found if is_value(kind)]
        return not any(fits) or bool(re.match(r"(#|%|//)(\s|$)", first))

    def cells(self, line: str) -> list[str]:
        fields = split_line(line.strip("|") if self.is_framed else line, self.separator)
        joined = [
            self.separator.join(fields[s.start : s.stop])
            for s in self.spans
            if s.start < len(fields)
        ]
        return joined + fields[len(self.kinds) :]
