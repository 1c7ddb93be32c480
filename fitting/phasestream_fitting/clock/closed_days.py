"""Days on which next to nothing arrives, such as holidays. A clock draws them as whole days."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from phasestream.arrays import Floats
from phasestream.clock.levels import MOST_CORRELATION, Levels
from phasestream.clock.profile import Profile

_CLOSED = 1 / 3  # of the usual day's arrivals
_FEWEST_EVENTS = 30  # due in a day; Poisson counts then fall below a third once in 100,000 days
_CLEAR = 3.0  # standard deviations of the open days; where days vary more, none stands apart
_FEWEST_DAYS = 8  # that show what is usual


@dataclass(frozen=True, eq=False)
class ClosedDays:
    begins: Floats
    levels: Levels

    def lost(self, times: Floats, profile: Profile) -> Floats:
        """The Λ that the closed days lack, from the trace's start up to these times."""
        day = float(self.levels.every or 0)
        begins = profile.events_until(self.begins)
        whole = profile.events_until(self.begins + day) - begins
        last = np.maximum(np.searchsorted(self.begins, times, side="right") - 1, 0)
        within = np.clip(profile.events_until(times) - begins[last], 0, whole[last])
        return np.asarray(
            ((np.cumsum(whole) - whole)[last] + within) * (1 - self.levels.closed_rate)
        )


def closed_days(times: Floats, profile: Profile, day: float) -> ClosedDays | None:
    """Of one unbroken trace, whose mean rate is `profile`. Its first and last day count in part."""
    numbers = np.floor(times / day).astype(np.int64)
    edges: Floats = np.arange(float(numbers.min()), numbers.max() + 2) * day
    days, counts = edges[:-1], np.bincount(numbers - numbers.min()).astype(np.float64)
    due = np.diff(profile.events_until(edges.clip(times.min(), times.max())))
    days, counts, due = (one[due >= _FEWEST_EVENTS] for one in (days, counts, due))
    if len(days) < _FEWEST_DAYS:
        return None
    logs = np.log((counts + 0.5) / due)
    closed = logs < np.median(logs) + np.log(_CLOSED)
    spread = stats.median_abs_deviation(logs[~closed], scale="normal")
    if not closed.any() or _CLEAR * spread > -np.log(_CLOSED):
        return None
    share = due[closed].sum() / due.sum()
    rate = counts[closed].sum() / due[closed].sum() * due[~closed].sum() / counts[~closed].sum()
    again = np.count_nonzero(closed[1:] & closed[:-1]) / np.count_nonzero(closed)
    short = (float(f"{one:.4g}") for one in (_correlation(share, again), share, min(rate, 1)))
    return ClosedDays(days[closed], Levels(0.0, day, *short))


def _correlation(share: float, again: float) -> float:
    """Of two normal scores, if one is below its quantile `share` and the other then is too with
    the probability `again`.
    """

    def excess(correlation: float) -> float:
        slope = np.sqrt((1 - correlation) / (1 + correlation))
        return float(1 - 2 * special.owens_t(special.ndtri(share), slope) / share - again)

    if excess(0) >= 0 or excess(MOST_CORRELATION) <= 0:
        return MOST_CORRELATION * (excess(0) < 0)
    return float(optimize.brentq(excess, 0, MOST_CORRELATION))
