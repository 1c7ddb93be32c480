"""Numbers and lists, as verdicts and tables write them."""

import math
import re
from collections.abc import Sequence

from phasestream_fitting.trace import Trace

UNKNOWN_UNIT = "time units"
_TIME_UNITS = {"days": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6}


def number(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"


def percent(share: float) -> str:
    if share <= 0:
        return "0%"
    return f"{100 * share:.{max(1 - math.floor(math.log10(100 * share)), int(share < 1))}f}%"


def time_unit(time: float, trace: Trace) -> tuple[str, float]:
    """A unit in which `time` is a handy number, and its length. Both are in the gaps' unit."""
    if (seconds := trace.seconds_per_unit) is None:
        is_a_word = re.fullmatch(r"[A-Za-z]{1,16}", trace.units[0])  # which a plot can show
        return trace.units[0] if is_a_word else UNKNOWN_UNIT, 1.0
    name = next((n for n, length in _TIME_UNITS.items() if time * seconds >= 2 * length), "µs")
    return name, _TIME_UNITS[name] / seconds


def time_text(time: float, trace: Trace) -> str:
    name, length = time_unit(time, trace)
    return f"{number(float(f'{time / length:.3g}'))} {name}"


def listed(words: Sequence[str], most: int = 5) -> str:
    shown = [*words[: most - 1], f"{len(words) - most + 1} more"] if len(words) > most else words
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
