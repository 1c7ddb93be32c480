"""How people write dates and times of day.

A stamp is a clock reading with text around it. A file has many clock readings but few different
surroundings, so the first are matched by a vectorised pattern and the second parsed one by one.
The patterns suit both Python's `re` and Arrow's RE2.
"""

import calendar
import datetime
import functools
import re
import zoneinfo
from dataclasses import dataclass

_MINUTES = r"(?P<minute>[0-5]?\d)(?::(?P<second>[0-5]?\d|60)(?:[.,:](?P<fraction>\d+))?)?"
STAMP = rf"^(?P<before>.*?[^\d])(?P<hour>[01]?\d|2[0-4]):{_MINUTES}(?P<after>|[^\d:].*)$"
CLOCK = (
    r"^(?:(?P<days>\d{1,6})(?: days?,? |-))?(?P<hour>\d{1,6}):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d|60))?(?:[.,:](?P<fraction>\d+))?"
    "[ \u00a0\u202f]?"
    r"(?P<half>|[AaPp]\.?[Mm]\.?|Z)$"
)
# 08:00-09:00 and 6AM-7AM
INTERVAL = (
    r"(?i)^(\d\d?)((?::\d\d){0,2}) ?([ap]m)?"
    r" ?(?:-|–|to) ?\d\d?(?:(?::\d\d){1,2} ?(?:[ap]m)?| ?[ap]m)$"
)
# A spreadsheet shows 25:00 as 01:00 on the first day of 1900.
SHEET_DAY = r"^(?:1900-01-(\d\d)|0?1/(\d\d?)/1900|(\d\d?)[./]0?1[./]1900)(?:[ T]|$)"
# 20240131T235959, 240131 235959 and 2024-01-31 23.59.59, to be written with colons.
RESPELLINGS = (
    (r"^((?:19|20)\d{6})[T_ -]?(\d\d)(\d\d)(\d\d)([.,Z+-].*|)$", r"\1 \2:\3:\4\5"),
    (r"^(\d\d)(\d\d)(\d\d)[T_ -](\d\d)(\d\d)(\d\d)(\.\d+|)$", r"\1-\2-\3 \4:\5:\6\7"),
    (
        r"^([^:]{6,}[T_ ]|\d{4}-\d\d-\d\d-)(\d\d?)[.-](\d\d)[.-](\d\d)([.,Z+ -][^:]*|)$",
        r"\1\2:\3:\4\5",
    ),
    (r"^(\d\d?:[\d:.]+(?: ?[AaPp][Mm])?),? (.*\d{4}.*)$", r"\2 \1"),  # the clock first
)
# Beside 10:00:00:250, a stamp like 10:00:00:7 counts milliseconds too.
SHORT_MILLISECONDS = [
    (r"(\d:\d\d?:\d\d?):(\d)$", r"\1.00\2"),
    (r"(\d:\d\d?:\d\d?):(\d\d)$", r"\1.0\2"),
]

_MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = {"t", "at", "of", "de", "st", "nd", "rd", "th", "uhr", *"年月日년월일"}
_ZONE_HOURS = {
    0: "z ut utc gmt wet",
    1: "cet mez bst west",
    2: "cest mesz eet sast",
    3: "eest msk",
    5.5: "ist",
    8: "hkt sgt awst",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
    -3: "adt brt",
    -4: "edt ast",
    -5: "est cdt",
    -6: "cst mdt",
    -7: "mst pdt",
    -8: "pst akdt",
    -9: "akst",
    -10: "hst",
}
_ZONES = {name: int(h * 3600) for h, names in _ZONE_HOURS.items() for name in names.split()}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?([0-5]\d))?(?!\d)", re.I)
_ZONE_NAME = re.compile(r"\[?([A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+)\]?")
_YEARS = range(1900, 2190)  # nanoseconds between any two fit in 64 bits


@dataclass(frozen=True)
class Day:
    """What stands around a clock reading."""

    readings: dict[str, int]  # days since 1970, for each order of day, month and year that works
    offset: int | None  # seconds east of Greenwich
    zone: str  # a name like Europe/Berlin, where there is no offset
    half: str  # "a" or "p" on a 12-hour clock
    year: str  # as it is written in full; "" if the stamp has none, and "yy" for two digits
    abbreviation: str = ""  # like CST, from which the offset is taken


@functools.lru_cache(maxsize=4096)
def parse_day(before: str, after: str = "") -> Day | None:
    """The date in a stamp, or None. Without a year it lies in 2000, a leap year."""
    offset, zone, half, abbreviation = None, "", "", ""
    if named := _ZONE_NAME.search(after):
        zone, after = named[1], after.replace(named[0], " ")
        try:
            zoneinfo.ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            return None
    if shift := _OFFSET.search(after):
        if int(shift[2]) > 14:
            return None
        offset = int(shift[1] + "1") * (int(shift[2]) * 3600 + int(shift[3] or 0) * 60)
        after = re.sub(r"\(.*\)", "", after.replace(shift[0], " "))
    text = re.sub(r"\b([ap])\.m\.?", r"\1m", f"{before} {after}".lower())
    if re.search(r"[^\w\s,./:()\[\]-]", text) or re.match(r"[.,]\d", after):
        return None
    numbers, month = [], 0
    for token in re.findall(r"[0-9]+|[^\W0-9_]+", text):
        if token.isascii() and token.isdigit():
            numbers.append(token)
        elif token in ("am", "pm"):
            half = token[0]
        elif token in _ZONES:
            if offset is None:
                offset, abbreviation = _ZONES[token], token.upper()
        elif not month and (month := _month(token)):
            continue
        elif token not in _FILLERS and not (len(token) > 2 and _begins(_WEEKDAYS, token)):
            return None
    has_year = len(numbers) != (1 if month else 2) or not (month or before.startswith("--"))
    year = next((number for number in numbers if len(number) == 4), "yy" * has_year)
    if not has_year:
        numbers.append("2000")
    readings = {}
    for order, parts in _arrangements(numbers, month).items():
        if (days := _days(*parts)) is not None:
            readings[order] = days
    if re.search(r"\d\.\d\d?\.\d", before):
        readings.pop("mdy", None)  # nobody puts the month first and points between
    return Day(readings, offset, zone, half, year, abbreviation) if readings else None


def _begins(words: tuple[str, ...] | list[str], token: str) -> bool:
    return any(word.startswith(token) for word in words)


def _month(token: str) -> int:
    found = [i for i, names in enumerate(_MONTHS, 1) if _begins(names.split(), token)]
    return found[0] if len(found) == 1 and len(token) > 2 else 0


def _arrangements(numbers: list[str], month: int) -> dict[str, tuple[str, str, str]]:
    """Year, month and day in each order. A spelling that leaves no doubt has one for all."""
    if len(numbers) == 1 and len(numbers[0]) == 8 and not month:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) != (2 if month else 3):
        return {}
    first, middle, last = numbers[0], str(month or numbers[1]), numbers[-1]
    if len(first) == 4:
        return dict.fromkeys(("dmy", "mdy", "ymd"), (first, middle, last))
    if month:
        year_first = (last, middle, first) if len(last) == 4 else (first, middle, last)
        return {"dmy": (last, middle, first), "mdy": (last, middle, first), "ymd": year_first}
    return {
        "dmy": (last, middle, first),
        "mdy": (last, first, middle),
        "ymd": (first, middle, last),
    }


def _days(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    y = int(year) if int(year) >= 100 else int(year) + (1900 if int(year) >= 69 else 2000)
    m, d = int(month), int(day)
    if y not in _YEARS or not 1 <= m <= 12 or not 1 <= d <= calendar.monthrange(y, m)[1]:
        return None
    return (datetime.date(y, m, d) - datetime.date(1970, 1, 1)).days


def date_kind(text: str) -> str:
    """One of "stamp", "day" and "clock", or "" for any other text."""
    if len(text) > 80 or not re.search(r"\d", text):
        return ""
    if re.match(CLOCK, text, re.A):
        return "clock"
    for pattern, replacement in RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    if stamp := re.match(STAMP, text, re.A):
        return "stamp" if parse_day(stamp["before"], stamp["after"]) else ""
    marked = re.search(r"[^\W\d]|\d([-/.])\d+\1\d|\d\. \d+\. \d", text)  # unlike "1 2 33"
    return "day" if marked and parse_day(text) else ""
