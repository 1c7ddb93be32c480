"""Whether the columns' couplings can reach the trace's correlations, and widening them if not."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations_with_replacement

from phasestream.arrays import Floats
from phasestream.errors import ModelError
from phasestream.gaussian.column import Column
from phasestream.gaussian.correlation_map import CorrelationMap


@dataclass(frozen=True)
class PairRange:
    first: int
    second: int
    reachable: tuple[float, float]
    measured: tuple[float, float]  # the least and greatest over the fitted lags, both ways
    outside: int  # how many of those lie beyond the reachable range

    @property
    def excess(self) -> float:
        return max(self.reachable[0] - self.measured[0], self.measured[1] - self.reachable[1], 0)


def pair_range(columns: Sequence[Column], measured: Floats, i: int, j: int) -> PairRange:
    low, high = CorrelationMap(columns[i], columns[j]).range
    values = measured[1:, i, i] if i == j else measured[:, [i, j], [j, i]].ravel()[1:]
    span = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    return PairRange(i, j, (low, high), span, int(((values < low) | (values > high)).sum()))


def pair_ranges(columns: Sequence[Column], measured: Floats) -> list[PairRange]:
    """Each column with itself, then the pairs."""
    pairs = combinations_with_replacement(range(len(columns)), 2)
    return [
        pair_range(columns, measured, *pair) for pair in sorted(pairs, key=lambda p: p[0] != p[1])
    ]


def widened(
    columns: Sequence[Column], measured: Floats, movable: Collection[int], tolerance: float
) -> tuple[list[Column], dict[int, PairRange]]:
    """Move as few of the `movable` columns from the series coupling to inversion as will do.

    Inversion reaches every correlation that two marginals can have. Also returns, for each
    column that was moved, the pair that was out of reach.
    """
    current = list(columns)
    reasons: dict[int, PairRange] = {}
    for stale in pair_ranges(columns, measured):
        if stale.excess <= tolerance:
            continue
        i, j = stale.first, stale.second
        best = before = pair_range(current, measured, i, j)
        chosen = current
        series = [c for c in sorted({i, j}) if c in movable and current[c].coupling == "series"]
        for moved in [*([c] for c in series), series]:
            if best.excess > tolerance:
                with suppress(ModelError):  # a distribution too wide for a quantile table
                    trial = [_inverted(c) if n in moved else c for n, c in enumerate(current)]
                    after = pair_range(trial, measured, i, j)
                    if after.excess < best.excess - tolerance / 4:
                        best, chosen = after, trial
        reasons |= {c: before for c in series if chosen[c] is not current[c]}
        current = chosen
    return current, reasons


def _inverted(column: Column) -> Column:
    return Column(column.name, column.marginal, "inversion", column.unit)
