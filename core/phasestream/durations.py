"""Durations such as `90min`, and times such as `Mon 08:00`, as numbers in a gap's unit."""

import math
import re
from typing import SupportsFloat

from phasestream.errors import ModelError

Time = float | str  # a number in the gap's unit, or text

HOUR, DAY, WEEK = 3600.0, 86400.0, 604800.0  # in seconds
EPOCH = 3 * DAY  # 1970-01-01, a Thursday, counted from the Monday before it
WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_SPELLINGS = {
    1e-9: "ns nanosecond nanoseconds",
    1e-6: "us µs μs microsecond microseconds",
    1e-3: "ms millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    HOUR: "h hr hrs hour hours",
    DAY: "d day days",
    WEEK: "w week weeks",
    365.25 * DAY: "y year years",
}
_SECONDS = {name: seconds for seconds, names in _SPELLINGS.items() for name in names.split()}
_TERM = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)?\s*([^\W\d_]+)\s*")
_TIME_OF_DAY = re.compile(
    r"(?:([a-z]{3,})\.?,?\s*)?(?:(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?)?"
)
_LONGEST_TEXT = 60


def seconds_in(unit: str) -> float | None:
    """The seconds in one `unit`; None if that is no unit of time."""
    return _SECONDS.get(unit.strip().lower())


def duration(value: Time, unit: str, name: str = "the duration") -> float:
    """`value` in `unit`. It is a number in that unit, or text such as `week` or `1h 30min`."""
    examples = "a duration such as 90s, 15min, 8h, 200d or week"
    return _in_unit(value, _duration_seconds(value), unit, name, examples)


def time_of_period(value: Time, unit: str, name: str = "the time") -> float:
    """As `duration`, and also `08:00` or `Mon 08:00`, counted from Monday 00:00."""
    seconds = _wall_seconds(value)
    seconds = _duration_seconds(value) if seconds is None else seconds
    return _in_unit(value, seconds, unit, name, "a time such as 08:00, Mon 08:00 or 90min")


def duration_text(time: float, unit: str) -> str:
    """Such as `90 min`, in the largest unit that gives a short number."""
    if (scale := seconds_in(unit)) is None:
        return f"{time:.6g} {unit}".strip()
    names = [name for name in ("d", "h", "min", "s") if _SECONDS[name] <= time * scale * (1 + 1e-9)]
    for name in names:
        count = time * scale / _SECONDS[name]
        if count >= 3 or math.isclose(count, round(count)) or name == "s":
            return f"{count:.4g} {name}"
    return f"{time:.4g} {unit}"


def clock_text(time: float, unit: str, period: float | None) -> str:
    """A time as `08:00` in a day, as `Mon 08:00` in a week, and else as a duration."""
    scale = seconds_in(unit)
    days = (period or 0) * (scale or 0) / DAY
    if scale is None or not (math.isclose(days, 1) or math.isclose(days, 7)):
        return duration_text(time, unit)
    minutes, second = divmod(round(time * scale), 60)
    text = f"{minutes // 60 % 24:02}:{minutes % 60:02}" + (f":{second:02}" if second else "")
    return text if days < 2 else f"{WEEKDAYS[minutes // 1440 % 7][:3]} {text}"


def _plain(value: Time) -> str:
    return value.strip().lower() if isinstance(value, str) and len(value) <= _LONGEST_TEXT else ""


def _duration_seconds(value: Time) -> float | None:
    text, seconds, at = _plain(value), 0.0, 0
    while (term := _TERM.match(text, at)) and term[2] in _SECONDS and (term[1] or not at):
        seconds, at = seconds + float(term[1] or 1) * _SECONDS[term[2]], term.end()
    return seconds if text and at == len(text) else None


def _wall_seconds(value: Time) -> float | None:
    if not (text := _plain(value)) or not (parts := _TIME_OF_DAY.fullmatch(text)):
        return None
    days = [i for i, day in enumerate(WEEKDAYS) if day.lower().startswith(parts[1] or "mon")]
    hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
    time = HOUR * hours + 60 * minutes + seconds
    return DAY * days[0] + time if days and time <= DAY else None


def _in_unit(value: object, seconds: float | None, unit: str, name: str, examples: str) -> float:
    number = math.nan
    if seconds is not None:
        if (scale := seconds_in(unit)) is None:
            reason = (
                f"the gap's unit {unit!r} is not one of time" if unit else "the gap has no unit"
            )
            raise ModelError(f"{name} is {value!r}, but {reason}; give a plain number")
        number = seconds * round(1 / scale) if scale < 1 else seconds / scale
    elif isinstance(value, str | SupportsFloat) and not isinstance(value, bool):
        try:
            number = float(value)
        except (ValueError, TypeError, OverflowError):
            number = math.nan
    if not 0 <= number < math.inf:
        shown = repr(value)[:_LONGEST_TEXT]
        raise ModelError(f"{name} must be a number from 0 up, or {examples}, not {shown}")
    return number + 0.0


def cycle_name(period: float, unit: str) -> str:
    """Without a unit, the seconds of a day or a week are taken for one, and the number is given."""
    days = round(period * (seconds_in(unit or "s") or 0) / DAY, 9)
    length = duration_text(period, unit) + " time units" * (not unit)
    if days not in (1, 7):
        return f"a cycle of {length}"
    return f"a {'daily' if days == 1 else 'weekly'} cycle" + f" ({length})" * (not unit)
