"""Settles the order of day and month, and the year, for all files together.

Each column of dates is first read by its own best guess, and leaves here what it shows. Once all
are read, the guesses stand, or the files are read again in the one order that suits them all, or
the user is asked. A doubt that changes no gap and no `--where`, in a trace too short to tell one
weekday from another, is no question yet: the trace then has times of day, but no weekday.
"""

import datetime
import zoneinfo
from dataclasses import dataclass, field

from phasestream_fitting.trace import TraceError

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_WEEKDAY_CYCLE = 28  # years, after which dates fall on the same weekdays again


@dataclass(frozen=True)
class Dates:
    """What one column shows."""

    example: str  # a stamp, after the names of its file and column
    days: dict[str, tuple[int, ...]]  # since 1970, in each order that suits the column
    taken: str = ""  # the order in which it was read
    has_zone: bool = False  # of their own, so that their local hour depends on the season


@dataclass
class DateEvidence:
    needs_date: bool = False  # something else depends on it, such as --where
    orders: list[Dates] = field(default_factory=list)  # of columns whose spelling names no order
    yearless: list[Dates] = field(default_factory=list)  # with their days in a stand-in year
    first_day: int | None = None  # of its year: where the dates without one begin

    def common_orders(self) -> list[str]:
        return [order for order in ORDERS if all(order in one.days for one in self.orders)]

    def better_order(self) -> str:
        """The one order that suits all columns, if some column was read in another."""
        common = self.common_orders()
        is_better = len(common) == 1 and any(one.taken != common[0] for one in self.orders)
        return common[0] if is_better else ""

    def open_question(self, zone: str) -> str:
        """What is not known, but changes only the weekday. Raises what changes more."""
        common, question = self.common_orders(), ""
        days = {o: {d for one in self.orders for d in one.days.get(o, ())} for o in ORDERS}
        for one in self.orders:
            orders = common or list(one.days)
            if len({one.days[order] for order in orders}) > 1:
                choices = " or ".join(f"--date-order {o} ({ORDERS[o]})" for o in orders)
                question = f"{one.example} does not show which is the day and which the month; "
                question += f"pass {choices}"
                seasons = [[*days[order]] for order in orders]
                if one.has_zone:
                    seasons = [[day for season in seasons for day in season]]
                moved = any(_clock_moves(zone, season) for season in seasons)
                if self.needs_date or moved or len(days[orders[0]]) > 1:
                    raise TraceError(question)
        if self.yearless and not question:
            question = f"{self.yearless[0].example} names no year; pass --year, that of the "
            question += "earliest stamp"
        if seen := sorted({day for one in self.yearless for day in one.days[""]}):
            dates = {f"{_date(day):%m-%d}" for day in seen}
            may_leap = "02-29" not in dates and {"02", "03"} <= {date[:2] for date in dates}
            shifts = (round(365.25 * years) for years in range(_WEEKDAY_CYCLE))
            moved = any(_clock_moves(zone, [seen[0] + by, seen[-1] + by]) for by in shifts)
            if self.needs_date or moved or may_leap or seen[-1] - seen[0] >= 6:
                raise TraceError(question)
        return question


def _date(day: int) -> datetime.datetime:
    return datetime.datetime(1970, 1, 1) + datetime.timedelta(day)


def _clock_moves(zone: str, days: list[int]) -> bool:
    """Whether the zone's clock is not the same throughout these days."""
    dates = (_date(day + end) for day in days for end in (0, 1))
    return bool(zone) and len({zoneinfo.ZoneInfo(zone).utcoffset(date) for date in dates}) > 1
