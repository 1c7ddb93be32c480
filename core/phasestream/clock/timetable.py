"""A clock's mean arrivals and mean number in service, and their tables by the hour."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.clock.profile import Profile
from phasestream.documents import Document
from phasestream.durations import DAY, HOUR, WEEKDAYS, clock_text, duration_text, seconds_in
from phasestream.text_table import text_table

_CELLS = 4032  # of a period, 2.5 minutes in a week
_MOST_HOURS = 168


def cell_middles(length: float) -> Floats:
    """The times at which `number_in_service` lets events arrive."""
    return (np.arange(_CELLS) + 0.5) * length / _CELLS


def number_in_service(
    profile: Profile,
    parts: Integers,
    stays: Iterable[tuple[Floats, Floats]],
    times: Floats,
    *,
    repeats: bool,
) -> Floats:
    """The mean number present at `times` if nobody waits: ∫ λ(s)·P(stay of s > t − s) ds.

    An event in cell i stays by the distribution `parts[i]`, given as values and weights. This is
    the offered load (Eick, Massey and Whitt, Operations Research 41, 1993).
    """
    edges = np.linspace(0, profile.length, _CELLS + 1)
    arrivals, present = np.diff(profile.events_until(edges)), np.zeros(_CELLS + 1)
    for part, (values, weights) in enumerate(stays):
        own = np.where(parts == part, arrivals, 0.0)
        cells = np.maximum(values, 0) / edges[1]
        periods, cells = np.divmod(cells, _CELLS) if repeats else (0 * cells, cells.clip(0, _CELLS))
        whole = cells.astype(np.int64)
        # The share of a cell's arrivals that is present at the end of the cell so many later.
        longer = np.cumsum(np.bincount(whole, weights, _CELLS + 1)[::-1])[::-1][1:]
        staying = longer + np.bincount(whole, weights * (cells - whole), _CELLS + 1)[:-1]
        spread = np.fft.irfft(np.fft.rfft(own, 2 * _CELLS) * np.fft.rfft(staying, 2 * _CELLS))
        present[1:] += spread[:_CELLS] + repeats * spread[_CELLS:] + own.sum() * (periods @ weights)
    present[0] = present[-1] if repeats else 0.0
    return np.asarray(np.interp(times % profile.length if repeats else times, edges, present))


def table_edges(length: float, unit: str) -> Floats:
    """Hours if the length is from 4 to 168 of them, and else 24 equal parts."""
    hours = length * (seconds_in(unit) or 0.0) / HOUR
    by_hour = 4 <= round(hours) <= _MOST_HOURS and math.isclose(hours, round(hours))
    return np.linspace(0, length, 1 + (round(hours) if by_hour else 24))


def table_lines(timetable: Document, unit: str) -> Iterator[str]:
    """A week has a column for each day; anything else has a column for each quantity."""
    edges = timetable["edges"]
    columns = {"arrivals": timetable["arrivals"]}
    columns |= {f"in service ({name})": row for name, row in timetable["in_service"].items()}
    if len(edges) == _MOST_HOURS + 1:
        for title, values in columns.items():
            title = "arrivals" if title == "arrivals" else f"number {title}"
            yield from ("", f"Mean {title}, by hour of the week")
            rows = [["", *(day[:3] for day in WEEKDAYS), "all days"]]
            for hour, row in enumerate(np.reshape(values, (7, 24)).T):
                rows.append([f"{hour:02}:00", *map(_short, [*row, row.mean()])])
            yield from text_table(rows, indent="  ").splitlines()
        return
    scale = seconds_in(unit)
    day = DAY / scale if scale and 4 * HOUR <= edges[-1] * scale <= DAY * (1 + 1e-9) else None
    yield from ("", f"Means in each {duration_text(edges[1], unit)}")
    rows = [["from", *columns]]
    for i, edge in enumerate(edges[:-1]):
        rows.append([clock_text(edge, unit, day), *(_short(row[i]) for row in columns.values())])
    yield from text_table(rows, indent="  ").splitlines()


def _short(value: float) -> str:
    return f"{value:z.2f}" if value < 1000 else f"{value:.0f}" if value < 1e8 else f"{value:.3g}"
