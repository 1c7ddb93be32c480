"""What a user can say about a trace, checked once."""

import codecs
import re
import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any, TypedDict

from phasestream_fitting.reading.date_questions import DateEvidence
from phasestream_fitting.reading.pattern_size import check_pattern
from phasestream_fitting.trace import TraceError, folded

Reference = str | int  # a column's name, or its number from 1

BLANK = " "  # as a separator: any run of spaces and tabs

SECONDS = {  # in each unit of time, as a fraction
    "ns": (1, 10**9),
    "us": (1, 10**6),
    "ms": (1, 1000),
    "s": (1, 1),
    "min": (60, 1),
    "h": (3600, 1),
    "d": (86400, 1),
}
_UNIT_SPELLINGS = {
    "ns": "nsec nanos nanosecond nanoseconds",
    "us": "μs usec micros microsecond microseconds",
    "ms": "msec millis millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
}
TIME_UNITS = {word: unit for unit, s in _UNIT_SPELLINGS.items() for word in (unit, *s.split())}
_MOST_ITEMS = 1000  # of one option; each may cost a pass over the rows
_NO_CODE_PAGES = {"idna", "punycode", "unicode-escape", "raw-unicode-escape"}  # some take hours
_SEPARATORS = {"tab": "\t", "\\t": "\t", "blank": BLANK, "space": BLANK}
_SEPARATORS |= {"comma": ",", "semicolon": ";", "bar": "|"}


class Keywords(TypedDict, total=False):
    """The keywords of `read_trace` and `as_trace`; each is also a flag of the command line."""

    time: Reference | Sequence[Reference] | None
    gaps: Reference | None
    columns: Reference | Sequence[Reference] | None
    group_by: Reference | Sequence[Reference] | None
    labels: Reference | Sequence[Reference] | None
    identity: Reference | Sequence[Reference] | None
    where: str | Sequence[str] | Mapping[Any, Any] | None
    pattern: str | None
    fill: str | Sequence[str] | Mapping[Any, Any] | None
    span: str | Sequence[Reference] | None
    time_unit: str | None
    gaps_to_next: bool
    sort: bool
    dotted: Reference | Sequence[Reference] | None
    date_order: str | None
    year: int | None
    time_zone: str | None
    running_total: bool | None
    repeats: str | None
    drop_invalid: bool
    allow_negative: bool
    separator: str | None
    decimal: str | None
    header: bool | None
    skip_lines: int
    encoding: str | None
    sheet: Reference | None
    max_bytes: int
    max_rows: int


@dataclass(frozen=True, kw_only=True)
class Options:
    time: tuple[Reference, ...] = ()  # stamps, or a date and a time of day
    gaps: tuple[Reference, ...] = ()
    columns: tuple[Reference, ...] = ()
    group_by: tuple[Reference, ...] = ()
    labels: tuple[Reference, ...] = ()
    identity: tuple[Reference, ...] = ()
    where: tuple[str, ...] = ()  # like "port=443" or "size>0"
    pattern: str = ""
    fill: tuple[str, ...] = ()  # like "bytes=0"
    span: tuple[Reference, ...] = ()
    time_unit: str = ""
    gaps_to_next: bool = False
    sort: bool = False
    dotted: tuple[Reference, ...] = ()
    date_order: str = ""
    year: int = 0
    time_zone: str = ""
    running_total: bool | None = None  # this and the next are for tables of counts
    repeats: str = ""
    drop_invalid: bool = False
    allow_negative: bool = False
    separator: str = ""
    decimal: str = ""
    header: bool | None = None
    skip_lines: int = 0
    encoding: str = ""
    sheet: str = ""
    max_bytes: int = 2 * 2**30
    max_rows: int = 50_000_000
    evidence: DateEvidence = field(
        default_factory=DateEvidence
    )  # no option; grows as files are read

    @property
    def references(self) -> list[str]:
        """Every column that the user mentions, with lists like "a,b" taken apart."""
        given = (*self.time, *self.gaps, *self.columns, *self.group_by, *self.labels, *self.span)
        given += self.identity + self.dotted
        given += tuple(split_condition(text)[0] for text in (*self.where, *self.fill))
        return [part.strip() for reference in given for part in str(reference).split(",")]

    def as_keywords(self) -> dict[str, Any]:
        """The keywords, as JSON values, that give these options."""
        keywords = {}
        for option in fields(self)[:-1]:
            value = getattr(self, option.name)
            if isinstance(value, tuple) and value:
                alone = len(value) == 1 and option.name in ("time", "gaps", "group_by", "span")
                keywords[option.name] = value[0] if alone else list(value)
            elif value != option.default:
                keywords[option.name] = value
        return keywords


def split_condition(text: str) -> tuple[str, str, str]:
    """The column, sign and value of a text like "size>=64"; three empty texts if it has none."""
    found = re.search(r"[!=<>]=|[=<>]", text)
    if not found:
        return "", "", ""
    return text[: found.start()].strip(), found[0].replace("==", "="), text[found.end() :].strip()


def checked_options(keywords: Keywords) -> Options:
    if unknown := sorted(set(keywords) - set(Keywords.__annotations__)):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    given = {name: _checked(name, value) for name, value in keywords.items() if value is not None}
    options = Options(**given)
    if options.time and options.gaps:
        raise TraceError("pass --time for stamps or --gaps for gaps, not both")
    return options


def overridden(recorded: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords with which a model's trace was read, but for those `given` now."""
    given = {name: value for name, value in given.items() if value is not None}
    obsolete: tuple[str, ...] = ()
    if "time" in given and "time" not in recorded:
        obsolete = ("gaps", "gaps_to_next")
    elif "gaps" in given and "gaps" not in recorded:
        obsolete = ("time", "sort", "time_unit") if "time" in recorded else ()
    if "columns" in given:
        obsolete += ("labels",)
    known = set(Keywords.__annotations__) - set(obsolete)
    return {**{name: value for name, value in recorded.items() if name in known}, **given}


def _checked(name: str, value: Any) -> Any:
    flag = "--" + name.replace("_", "-")
    if isinstance(value, list | tuple | Mapping) and len(value) > _MOST_ITEMS:
        raise TraceError(f"{flag} exceeds the limit of {_MOST_ITEMS:,} entries")
    if name in ("where", "fill"):
        return _checked_conditions(flag, value)
    if name in ("time", "gaps", "columns", "group_by", "labels", "identity", "span", "dotted"):
        listed = hasattr(value, "__iter__") and not isinstance(value, str)
        references = list(value) if listed else [value]
        if any(isinstance(r, bool) or not isinstance(r, str | Integral) for r in references):
            raise TraceError(f"{flag} takes column names, or numbers from 1, not {value!r}")
        given = tuple(str(r) if isinstance(r, str) else int(r) for r in references)
        if sum(str(reference).count(",") for reference in given) > _MOST_ITEMS:
            raise TraceError(f"{flag} exceeds the limit of {_MOST_ITEMS:,} entries")
        return () if name in ("span", "identity", "dotted") and given == ("",) else given
    if name in (
        "gaps_to_next",
        "sort",
        "drop_invalid",
        "allow_negative",
        "header",
        "running_total",
    ):
        if value not in (True, False):
            raise TraceError(f"{name} is true or false, not {value!r}")
        return bool(value)
    if name in ("skip_lines", "max_bytes", "max_rows"):
        least = int(name != "skip_lines")
        if not isinstance(value, Integral) or int(value) < least:
            raise TraceError(f"{flag} takes a whole number of {least} or more, not {value!r}")
        return int(value)
    if name == "year":
        if not isinstance(value, Integral) or not 1900 <= int(value) < 2100:
            raise TraceError(f"--year takes a year such as 2024, not {value!r}")
        return int(value)
    return _checked_word(name, flag, str(value))


def _checked_conditions(flag: str, value: Any) -> tuple[str, ...]:
    """An empty text is no condition, so that it can take the place of recorded ones."""
    if isinstance(value, Mapping):
        value = [f"{column}={cell}" for column, cell in value.items()]
    texts = [text for text in (value if isinstance(value, list | tuple) else [value]) if text != ""]
    for text in texts:
        column, sign, _ = split_condition(text) if isinstance(text, str) else ("", "", "")
        if flag == "--fill" and not (column and sign == "="):
            raise TraceError(f"--fill takes COL=VALUE, such as bytes=0, not {text!r}")
        if not column:
            raise TraceError(
                f"--where takes a column, one of = != < <= > >= and a value, not {text!r}; in a "
                "shell, put it in quotes, as in --where 'size>0'"
            )
    return tuple(texts)


def _checked_word(name: str, flag: str, word: str) -> str:
    choices = {
        "time_unit": TIME_UNITS,
        "date_order": {order: order for order in ("dmy", "mdy", "ymd")},
        "repeats": {"once": "once", "add": "add"},
        "decimal": {"point": "point", "comma": "comma", ".": "point", ",": "comma"},
    }.get(name)
    if choices is not None:
        if folded(word) not in choices:
            listed = ", ".join(dict.fromkeys(choices.values()))
            raise TraceError(f"{flag} takes one of {listed}, not {word!r}")
        return choices[folded(word)]
    if name == "pattern":
        check_pattern(word)
    if name == "separator":
        mark = _SEPARATORS.get(word.lower(), word)
        if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n':
            raise TraceError(f"{flag} takes a punctuation mark, 'tab' or 'blank', not {word!r}")
        return mark
    if name == "encoding":
        try:
            "a".encode(word)
            if codecs.lookup(word).name in _NO_CODE_PAGES:
                raise LookupError
        except (LookupError, ValueError):
            raise TraceError(f"{flag}: {word!r} is unknown; try a name like cp1252") from None
        return codecs.lookup(word).name
    if name == "time_zone":
        try:
            zoneinfo.ZoneInfo(word)
        except (KeyError, ValueError, OSError):
            raise TraceError(
                f"{flag}: {word!r} is no zone; try a name like Europe/Berlin"
            ) from None
    return word
