"""What a trace holds: how it was read, each column's summary, and whether it is correlated."""

import dataclasses
import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from phasestream.arrays import Floats
from phasestream.text_table import printable, text_table
from phasestream_fitting.clock.cycles import cycle_words
from phasestream_fitting.description.diagnostics import ENOUGH_ROWS, trace_warnings
from phasestream_fitting.measures.correlations import lag_pairs, trace_correlations
from phasestream_fitting.trace import Trace

SIGNIFICANCE = 0.001  # how often an independent trace is called correlated
_TESTED_LAGS = 20
_SHOWN_LAGS = (1, 2, 10, 100, 1000)
_FEWEST_ROWS = 30
_WEAK = 0.05
_TITLES = {"deviation": "standard deviation", "99%": "99th percentile"}


@dataclass(frozen=True)
class ColumnSummary:
    name: str
    unit: str
    distinct: int
    statistics: dict[str, float]  # empty for categories
    commonest: dict[str, float]  # the shares of the commonest labels
    autocorrelations: dict[int, float]  # by lag; empty for categories
    correlated: bool  # with its own past
    identity: bool = False  # its numbers are codes


@dataclass(frozen=True)
class PairSummary:
    columns: tuple[str, str]
    correlation: float | None  # within a row; None for categories
    correlated: bool  # within a row, or some rows apart


@dataclass(frozen=True)
class Description:
    notes: tuple[str, ...]
    rows: int
    groups: int
    columns: tuple[ColumnSummary, ...]
    pairs: tuple[PairSummary, ...]
    correlated: bool | None  # None if there are too few rows to tell
    verdict: str
    warnings: tuple[str, ...] = ()
    period: float | None = None  # of the arrivals' cycle, in the gap's unit
    cycle: str | None = None  # in words

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self), indent=2)

    def __str__(self) -> str:
        groups = f" in {self.groups:,} groups" if self.groups > 1 else ""
        parts = ["\n".join(self.notes), f"{self.rows:,} rows{groups}"]
        numeric = [column for column in self.columns if column.statistics]
        if numeric:
            rows = [[c.name, c.unit, *(f"{v:.5g}" for v in c.statistics.values())] for c in numeric]
            rows = [[*row, f"{c.distinct:,}"] for row, c in zip(rows, numeric, strict=True)]
            titles = [_TITLES.get(key, key) for key in numeric[0].statistics]
            parts.append(_table(["column", "unit", *titles, "distinct values"], rows, 2))
        for column in self.columns:
            if column.identity:
                shares = [f"{share:.1%}" for share in column.commonest.values()]
                count = f"{column.name}: {column.distinct:,} identities"
                parts.append(f"{count}; the commonest have {', '.join(shares)} of the rows")
            elif shares := [f"{label!r} {share:.1%}" for label, share in column.commonest.items()]:
                parts.append(f"{column.name}: {column.distinct:,} categories; {', '.join(shares)}")
        if numeric and numeric[0].autocorrelations:
            lags = [f"lag {lag}" for lag in numeric[0].autocorrelations]
            rows = [[c.name, *(f"{r:.3f}" for r in c.autocorrelations.values())] for c in numeric]
            parts.append(_table(["autocorrelation", *lags], rows, 1))
        measured = [pair for pair in self.pairs if pair.correlation is not None]
        if rows := [[" and ".join(p.columns), f"{p.correlation:.3f}"] for p in measured]:
            parts.append(_table(["correlation", "within a row"], rows, 1))
        parts.append(self.cycle or "")
        parts.append("\n".join(printable(f"Warning: {warning}.") for warning in self.warnings))
        return "\n\n".join(part for part in (*parts, self.verdict) if part)


def _table(titles: list[str], rows: list[list[str]], keys: int) -> str:
    return text_table([titles, *rows], keys)


def _statistics(values: Floats) -> dict[str, float]:
    low, median, high, top = map(float, np.quantile(values, [0, 0.5, 0.99, 1]))
    scale = max(abs(low), abs(top)) or 1.0  # so that squares stay in range
    mean, deviation = (float(f(values / scale)) * scale for f in (np.mean, np.std))
    spread = {"mean": mean, "deviation": deviation if low < top else 0.0}
    shape = {"min": low, "median": median, "99%": high, "max": top}
    return {**spread, **shape, "zeros": float(np.count_nonzero(values == 0))}


def _classes(ranks: Floats, is_label: bool) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
    """Each row in one of a few classes, all with enough rows for a test."""
    most = int(np.clip((len(ranks) / 10) ** 0.5, 2, 10))
    if not is_label:
        return np.minimum(ranks * most, most - 1).astype(np.intp)
    _, codes, counts = np.unique(ranks, return_inverse=True, return_counts=True)
    return np.minimum(np.argsort(np.argsort(-counts)), most - 1)[codes]


def _association(first: Floats, second: Floats, are_labels: Sequence[bool]) -> tuple[float, float]:
    """Pearson's test of independence on a contingency table: its p-value, and Cramér's V."""
    cells = _classes(first, are_labels[0]) * 10 + _classes(second, are_labels[1])
    table = np.bincount(cells, minlength=100).reshape(10, 10)
    least = (5 * len(cells)) ** 0.5  # so that every cell expects five rows
    table = table[np.ix_(table.sum(1) >= least, table.sum(0) >= least)]
    table = table[np.ix_(table.any(1), table.any(0))]
    if min(table.shape) < 2:
        return 1.0, 0.0
    expected = np.outer(table.sum(1), table.sum(0)) / table.sum()
    statistic = float(((table - expected) ** 2 / expected).sum())
    freedom = (table.shape[0] - 1) * (table.shape[1] - 1)
    size = (statistic / table.sum() / (min(table.shape) - 1)) ** 0.5
    return float(chdtrc(freedom, statistic)), float(size)


def _is_coded(trace: Trace, column: int) -> bool:
    return bool(trace.labels[column]) or trace.names[column] in trace.identities


def _dependence(trace: Trace, ranks: Floats) -> dict[tuple[int, int], float]:
    """The strength of each dependence that chance does not explain, by pair of columns.

    Numbers take the Box-Pierce test on ranks, which heavy tails do not mislead; categories take a
    test that needs no order.
    """
    rows, width = ranks.shape
    lags = min(_TESTED_LAGS, rows // 10)
    ranked = dataclasses.replace(trace, values=ranks, labels=((),) * width)
    correlations, pairs = trace_correlations(ranked, lags), lag_pairs(trace, lags)
    follows = np.delete(np.arange(rows - 1), np.cumsum(trace.group_lengths)[:-1] - 1)
    tests = {}
    for i, j in [*((i, i) for i in range(width)), *combinations(range(width), 2)]:
        are_labels = _is_coded(trace, i), _is_coded(trace, j)
        if any(are_labels):
            sides = (ranks[follows, i], ranks[follows + 1, i]) if i == j else ranks.T[[i, j]]
            tests[i, j] = _association(sides[0], sides[1], are_labels)
            continue
        found, counts = correlations[1:, i, j], pairs[1:]
        if i != j:
            found = np.concatenate([found, correlations[:, j, i]])
            counts = np.concatenate([counts, pairs])
        squares, freedom = counts * found**2, max(1, int(np.count_nonzero(counts)))
        # Correlation may be spread over many lags, or stand out at one.
        p_value = min(chdtrc(freedom, squares.sum()), freedom * chdtrc(1, squares.max()))
        tests[i, j] = 2 * float(p_value), float(np.abs(found[squares.argmax()]))
    return {pair: size for pair, (p, size) in tests.items() if p < SIGNIFICANCE / len(tests)}


def _verdict(trace: Trace, found: dict[tuple[int, int], float] | None, doubts: bool) -> str:
    names = trace.names
    if found is None:
        return "There are too few rows to tell whether the trace is correlated."
    if not found and trace.warnings and not trace.has_gaps:
        return "The times were not read, so nothing is known about the arrivals; see the warning."
    if not found and doubts:
        return "No correlation found between nearby rows, but see the warning."
    if not found:
        return "No correlation found: independent draws (fit --kind iid) should serve."
    claims = []
    if own := [names[i] for i, j in found if i == j]:
        claims.append(f"{', '.join(own)} with earlier rows")
    claims += [f"{names[i]} with {names[j]}" for i, j in found if i != j]
    weak = max(found.values()) < _WEAK
    return f"The trace is {'weakly ' * weak}correlated: {'; '.join(claims)}."


def describe(trace: Trace) -> Description:
    rows, width = trace.values.shape
    lags = [lag for lag in _SHOWN_LAGS if lag <= rows // 10 and lag < max(trace.group_lengths)]
    correlations = trace_correlations(trace, max(lags, default=0))
    ranks, distinct = np.empty_like(trace.values), []
    for i in range(width):
        _, codes, count = np.unique(trace.values[:, i], return_inverse=True, return_counts=True)
        ranks[:, i] = ((np.cumsum(count) - count / 2) / rows)[codes]
        distinct.append(len(count))
    found = _dependence(trace, ranks) if rows >= _FEWEST_ROWS else None
    columns = []
    for i, labels in enumerate(trace.labels):
        values, is_coded = trace.values[:, i], _is_coded(trace, i)
        shares = np.bincount(values.astype(np.intp)) / rows if is_coded else np.zeros(0)
        top = np.argsort(-shares, kind="stable")[:5]
        commonest = {labels[c] if labels else str(c): float(shares[c]) for c in top}
        lagged = {} if is_coded else {lag: float(correlations[lag, i, i]) for lag in lags}
        statistics = {} if is_coded else _statistics(values)
        summary = (distinct[i], statistics, commonest, lagged, (i, i) in (found or {}))
        columns.append(
            ColumnSummary(trace.names[i], trace.units[i], *summary, is_coded and not labels)
        )
    pairs = [
        PairSummary(
            (trace.names[i], trace.names[j]),
            None if _is_coded(trace, i) or _is_coded(trace, j) else float(correlations[0, i, j]),
            (i, j) in (found or {}),
        )
        for i, j in combinations(range(width), 2)
    ]
    cycles = cycle_words(trace)
    warnings = trace_warnings(trace, cycles=cycles)
    hours = [trace.timeline.hours] * bool(cycles.period and trace.timeline.zone)
    return Description(
        trace.notes,
        rows,
        len(trace.group_lengths),
        tuple(columns),
        tuple(pairs),
        None if found is None else bool(found),
        _verdict(trace, found, doubts=len(warnings) > (rows < ENOUGH_ROWS)),
        tuple(warnings),
        cycles.period,
        " ".join(f"{note[0].upper()}{note[1:]}." for note in (*cycles.notes, *hours)) or None,
    )
