"""Times of a clock that have an inner model of their own, such as nights and weekends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats, Integers
from phasestream.clock.by_time import ByTime
from phasestream.clock.profile import Profile
from phasestream.durations import Time, clock_text, time_of_period
from phasestream.errors import ModelError, within
from phasestream.model import Model

_LISTED_SPANS = 3


@dataclass(frozen=True, eq=False)
class Shift:
    """During `spans`, pairs such as `("18:00", "08:00")`, the rows come from `inner`.

    It has the columns of the clock's own inner model. Outside its spans it pauses, and later goes
    on where it was. `follow` is as for the clock, whose own does not apply during a shift.
    """

    spans: Sequence[Sequence[Time]]
    inner: Model
    follow: Sequence[ByTime] = ()


def checked_spans(spans: object, length: float, unit: str, *, repeats: bool) -> list[list[float]]:
    """As numbers. In a period, a span that ends before it begins goes on into the next period."""
    listed = spans.tolist() if isinstance(spans, np.ndarray) else spans
    if not isinstance(listed, list | tuple) or not listed:
        raise ModelError("spans must be a list of one or more pairs of times")
    found = []
    for number, span in enumerate(listed, 1):
        with within(f"entry {number} of spans"):
            if not isinstance(span, list | tuple) or len(span) != 2:
                raise ModelError("it must be a pair of times, such as ['18:00', '08:00']")
            begin, end = (time_of_period(time, unit) for time in span)
            if begin >= length or end > length:
                raise ModelError(f"{span[0]} to {span[1]} does not lie within the clock's times")
            if begin == end or (end < begin and not repeats):
                raise ModelError(f"it must end after {span[0]}, not at {span[1]}")
            found.append([begin, end])
    return found


def spans_text(shift: Shift, unit: str, period: float | None) -> str:
    """Such as `Mon 18:00 to Tue 08:00, and 5 more spans`. The spans must be checked."""
    texts = [" to ".join(clock_text(float(t), unit, period) for t in one) for one in shift.spans]
    more = len(texts) - _LISTED_SPANS
    listed = ", ".join(texts if more < 2 else texts[:_LISTED_SPANS])
    return listed + f", and {more} more spans" * (more >= 2)


def shared_out(profile: Profile, shifts: Sequence[Sequence[Sequence[Time]]]) -> list[Profile]:
    """The rate outside all shifts, and then within each. Each is given by its checked spans."""
    if not shifts:
        return [profile]
    spans = [np.array(one, dtype=np.float64) for one in shifts]
    cut = profile.cut_at(np.concatenate([one.ravel() for one in spans]))
    owners = np.zeros(len(cut.rates), np.int64)
    for number, own in enumerate(spans, 1):
        covered = _coverage(cut.edges, own)
        for slot in np.flatnonzero(covered + (owners > 0) > 1)[:1]:
            other = f"shift {owners[slot]}" if owners[slot] else "each other"
            raise ModelError(f"the spans of shift {number} overlap {other} at {cut.edges[slot]:g}")
        owners[covered > 0] = number
    return [_within(cut, owners == i) for i in range(len(shifts) + 1)]


def _within(profile: Profile, own: NDArray[np.bool_]) -> Profile:
    """Each run of other slots becomes one with the rate 0, as the sampler passes them in turn."""
    needed = own | np.append(True, own[:-1])
    return Profile(profile.edges[np.append(needed, True)], (profile.rates * own)[needed])


def _coverage(edges: Floats, spans: Floats) -> Integers:
    """How many spans cover each slot."""
    begins, ends = (np.bincount(at, minlength=len(edges)) for at in edges.searchsorted(spans.T))
    return np.asarray(np.cumsum(begins - ends)[:-1] + np.sum(spans[:, 1] < spans[:, 0]))
