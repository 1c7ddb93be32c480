"""Places a trace's events on the local wall clock."""

import bisect
import dataclasses
import datetime
import zoneinfo
from dataclasses import dataclass

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.reading.columns import Reading
from phasestream_fitting.reading.events import Rows
from phasestream_fitting.reading.options import SECONDS, Options
from phasestream_fitting.reading.table import Integers, Table
from phasestream_fitting.trace import Origin, Timeline

_DAY = 86_400


def epoch_unit(low: float, high: float) -> str:
    """The unit in which numbers from `low` to `high` are dates of recent decades, or ""."""
    for unit in ("s", "ms", "us", "ns"):
        parts = SECONDS[unit][1]
        if 6e8 * parts < low and high < min(2.5e9 * parts, 1.25 * low):
            return unit
    return ""


@dataclass(frozen=True)
class Placement:
    """How the ticks of some stamps become seconds on the wall clock."""

    origin: Origin
    zero: float  # the seconds at tick 0, before any offset
    ticks_per_second: float
    offsets: Integers | None = None  # for each row, the seconds that the local clock is ahead
    guessed_unit: float | None = None  # in seconds, where only the stamps' size shows it
    zone: str = ""  # as in a Timeline

    def seconds(self, ticks: Floats | Integers) -> Floats:
        return np.asarray(self.zero + ticks / self.ticks_per_second)


def place(stamps: Reading, rows: Rows, table: Table, options: Options) -> Placement:
    """Stamps of an unknown unit are taken for seconds."""
    ticks = stamps.values[rows]
    low, high = (stamps.zero + float(end) / stamps.per_unit for end in (ticks.min(), ticks.max()))
    said = "s" if stamps.is_calendar else options.time_unit or stamps.unit
    unit = said or epoch_unit(low, high)
    if unit and not said and ticks.dtype.kind == "i":
        step = int(np.gcd.reduce(np.diff(ticks[:1000]))) // stamps.per_unit // SECONDS[unit][1]
        if len(ticks) > 20 and step and _DAY % step and step % _DAY:
            unit = ""  # no clock ticks every 1,000 s: these are a simulation's nanoseconds
    times, parts = SECONDS.get(unit, (1, 1))
    origin, epoch, is_utc = stamps.origin, 0.0, not stamps.is_local
    if unit and not stamps.is_calendar:
        if epoch_unit(low, high) == unit:
            origin = "date"
        elif table.epoch is not None:
            origin, epoch = "date", table.epoch
    placed = Placement(
        origin,
        epoch + stamps.zero * times / parts,
        stamps.per_unit * parts / times,
        None if stamps.offsets is None else stamps.offsets[rows],
        times / parts if unit and not said else None,
    )
    zone = zoneinfo.ZoneInfo(options.time_zone) if options.time_zone else table.zone
    if origin != "date":
        return dataclasses.replace(placed, zone=options.time_zone * (origin != "none"))
    if zone and is_utc:
        offsets = _offsets(zone, placed.seconds(ticks))
        return dataclasses.replace(placed, offsets=offsets, zone=str(zone))
    is_greenwich = is_utc and (placed.offsets is None or not placed.offsets.any())
    return dataclasses.replace(placed, zone="UTC" * is_greenwich)


def timeline(
    stamps: Reading, rows: Rows, firsts: Integers, taken: Rows, table: Table, options: Options
) -> Timeline:
    """Where the events in `rows` lie. Groups begin at `firsts`; those `taken` get a gap."""
    placed = place(stamps, rows, table, options)
    starts, jumps = placed.seconds(stamps.values[rows][firsts]), list[tuple[int, int]]()
    if placed.offsets is not None:
        starts += placed.offsets[firsts]
    if placed.offsets is not None and np.ptp(placed.offsets):
        steps = np.diff(placed.offsets, prepend=placed.offsets[0])
        steps[firsts] = 0
        steps = steps[taken]
        changed = np.flatnonzero(steps)
        jumps = list(zip(changed.tolist(), steps[changed].tolist(), strict=True))
    begins = tuple(starts.tolist())
    return Timeline(placed.origin, begins, tuple(jumps), placed.guessed_unit, placed.zone)


def _offsets(zone: datetime.tzinfo, instants: Floats) -> Integers:
    """The seconds by which the zone's clock is ahead of UTC at each instant since 1970."""
    start = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)

    def offset(instant: int) -> int:
        shift = (start + datetime.timedelta(seconds=instant)).astimezone(zone).utcoffset()
        return int(shift.total_seconds()) if shift else 0

    low, high = np.clip([instants.min(), instants.max()], -3e9, 8e9).astype(int).tolist()
    changes, offsets = [], [offset(low)]
    for day in range(low, high + 1, _DAY):
        if (new := offset(day + _DAY)) != offsets[-1]:
            seconds = range(day, day + _DAY + 1)
            changes.append(day + bisect.bisect(seconds, False, key=lambda t: offset(t) == new))
            offsets.append(new)
    return np.array(offsets)[np.searchsorted(changes, instants, side="right")]
