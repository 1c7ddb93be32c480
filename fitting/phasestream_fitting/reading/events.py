"""Turns the chosen columns into events: grouped, ordered, and with their gaps."""

from collections.abc import Sequence

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.reading.columns import Reading
from phasestream_fitting.reading.options import SECONDS
from phasestream_fitting.reading.selection import Selection
from phasestream_fitting.reading.table import Integers, Mask, Table, listed, quoted

Rows = Integers | slice  # which rows of the file, in which order


def group_codes(keys: Sequence[Reading]) -> Integers:
    """A number for each row's group. Groups are numbered as they first appear."""
    codes = np.zeros(len(keys[0].values), dtype=np.int64)
    for key in keys:
        combined = codes * (len(key.labels) + 1) + key.values + 1
        _, firsts, inverse = np.unique(combined, return_index=True, return_inverse=True)
        codes = np.argsort(np.argsort(firsts))[inverse]
    return codes


def arranged(
    keep: Mask | None, groups: Integers | None, stamps: Reading | None
) -> tuple[Rows, Integers]:
    """The rows group by group, sorted by `stamps` if given; and where later groups start."""
    rows: Rows = slice(None) if keep is None else np.flatnonzero(keep)
    for key in (stamps.values if stamps else None, groups):
        if key is not None:
            order = np.argsort(key[rows], kind="stable")
            rows = order if isinstance(rows, slice) else rows[order]
    if groups is None:
        return rows, np.zeros(0, dtype=np.int64)
    return rows, np.flatnonzero(np.diff(groups[rows])) + 1


def differences(ticks: Floats | Integers, starts: Integers) -> Floats | Integers:
    """The ticks since the row before; 0 for the first of a group."""
    steps = np.zeros_like(ticks)
    np.subtract(ticks[1:], ticks[:-1], out=steps[1:])
    steps[starts] = 0
    return steps


def scaled_gaps(gaps: Floats | Integers, reading: Reading, time_unit: str) -> tuple[Floats, str]:
    """Ticks or gaps as floats, and their unit: seconds, if the unit to convert from is known."""
    if time_unit and not reading.is_calendar:
        times, parts = SECONDS[time_unit]
        return np.asarray(gaps * float(times) / float(parts * reading.per_unit)), "s"
    return np.asarray(gaps / float(reading.per_unit)), reading.unit


def first_losses(
    firsts: Integers, later: Integers, table: Table, chosen: Selection, others: Sequence[Reading]
) -> list[str]:
    """A warning if the groups' first rows, which are dropped, are clearly unlike the later ones."""
    losses = []
    for i, reading in zip(chosen.columns, others, strict=True) if len(later) else ():
        lost, left, labels = reading.values[firsts], reading.values[later], reading.labels
        if labels and i not in chosen.group_by:
            gone, stay = (np.bincount(c.astype(int), minlength=len(labels)) for c in (lost, left))
            is_lost = (gone > np.maximum(stay, 1)) & (gone / len(lost) > 2 * stay / len(left))
            for c in sorted(np.flatnonzero(is_lost), key=lambda c: -gone[c]):
                losses.append(f"{gone[c]:,} of the {gone[c] + stay[c]:,} {quoted(labels[c])}")
        elif reading.is_quantity and len(lost) > 1:
            error = np.sqrt((lost.var() + left.var()) / len(lost))
            if abs(lost.mean() - left.mean()) > max(4 * error, 0.2 * left.std()):
                losses.append(
                    f"a mean {table.title(i)} of {lost.mean():.4g}, not {left.mean():.4g}"
                )
    advice = f"--identity {table.word(*chosen.group_by)} in place of --group-by"
    return [
        f"the groups' first events were dropped, though they are unlike the others, with "
        f"{listed(losses, 3)}; to keep them, pass {advice}"
    ] * bool(losses)
