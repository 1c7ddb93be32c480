"""Numbers and lists, as verdicts and tables write them."""

import math
from collections.abc import Sequence


def number(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"


def percent(share: float) -> str:
    if share <= 0:
        return "0%"
    return f"{100 * share:.{max(1 - math.floor(math.log10(100 * share)), int(share < 1))}f}%"


def listed(words: Sequence[str], most: int = 5) -> str:
    shown = [*words[: most - 1], f"{len(words) - most + 1} more"] if len(words) > most else words
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
