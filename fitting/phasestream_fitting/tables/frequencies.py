"""A frequency table: values, or classes of values, and how often each occurs."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phasestream.arrays import Floats
from phasestream.durations import seconds_in
from phasestream.gaussian.column import Column as ModelColumn
from phasestream.gaussian.process import GaussianModel
from phasestream.marginals.discrete import Categorical
from phasestream_fitting.gaussian import fitter as gaussian
from phasestream_fitting.options import ByColumn, FitOptions
from phasestream_fitting.reading.columns import Column
from phasestream_fitting.reading.names import names_gaps
from phasestream_fitting.reading.table import quoted
from phasestream_fitting.result import FitResult, Progress
from phasestream_fitting.tables.sheet import Sheet
from phasestream_fitting.trace import Trace

_ROWS = 1_000_000  # that stand for a table whose weights are no counts, or too many
_MOST_VALUES = 2000  # that are listed one by one
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)"
_CLASS = re.compile(rf"[\[(]?{_NUMBER}(?: ?(?:-|–|—|to|,|;) ?<? ?{_NUMBER})?[\])]?")
_INDEPENDENT = "a frequency table has no order, so the values are drawn independently"


def fit_frequencies(sheet: Sheet, options: FitOptions, progress: Progress) -> FitResult:
    counting = sheet.find(options.weights or ())
    if len(counting) > 1:
        raise sheet.error("--weights takes one column")
    weights = np.asarray(sheet.amounts(counting[0]).values, dtype=float)
    columns, is_gap = _value_columns(sheet, counting[0])
    first = columns[0]
    name = "gap" if is_gap else first.name or f"column{first.index + 1}"
    is_text = first.kind == "text" and not _CLASS.fullmatch(_plain(first.example))
    labels: tuple[str, ...] = ()
    if not is_gap and (is_text or first in sheet.find(sheet.options.labels)):
        sheet.reject(first.categories.invalid, first.categories.problem)
        lows = highs = np.asarray(first.categories.values, dtype=float)
        labels, unit = first.categories.labels, ""
    else:
        lows, highs, unit = _classes(sheet, columns, is_gap)
    used = sheet.kept & (weights > 0)
    if not used.any():
        raise sheet.error(f"{counting[0].title} holds only zeros")
    lows, highs, weights = lows[used], highs[used], weights[used]
    notes, has_classes = [_INDEPENDENT], bool((highs > lows).any())
    if has_classes:
        notes.append("within a class, all values are taken to be equally likely")
    asked = options.record().keys() - {"weights", "cycle"}
    distinct, places = np.unique(lows, return_inverse=True)
    if not (asked or has_classes) and (labels or len(distinct) <= _MOST_VALUES):
        shares = np.bincount(places, weights) / weights.sum()
        texts = [labels[int(code)] for code in distinct] if labels else None
        marginal = Categorical(shares, None if labels else distinct, texts)
        summary = f"{name}: the table's {len(distinct):,} values, each with its share"
        summary += "" if labels else f"; mean {marginal.mean:.6g}"
        model = GaussianModel([ModelColumn(name, marginal, unit=unit)])
        return FitResult(model, (summary, *notes))
    rows = _rows(lows, highs, weights, has_classes)[:, None]
    trace = Trace(rows, (name,), (unit,), (labels,), is_gap, (len(rows),))
    if len(rows) != weights.sum():
        notes.append(f"the fit takes the table for {len(rows):,} values in these proportions")
    is_default = not (options.marginal or options.phases or options.shapes or options.bin_width)
    if is_default and not labels:
        options = replace(options, marginal=ByColumn("empirical"))
    result = gaussian.fit(trace, replace(options, kind="iid"), progress)
    return replace(result, notes=(*result.notes, *notes))


def _value_columns(sheet: Sheet, weights: Column) -> tuple[list[Column], bool]:
    """One column, or the two with the classes' bounds; and whether they hold gaps."""
    options = sheet.options
    if options.time or (options.gaps and options.columns):
        raise sheet.error("--weights describes one quantity: name it with --gaps or --columns")
    columns = sheet.find(options.gaps or options.columns or options.labels)
    if not columns:
        columns = [column for column in sheet.columns if column is not weights]
        if len(columns) != 1:
            raise sheet.error("name the column of values with --gaps, or --columns if it is no gap")
        sheet.notes.append(f"took the values from {columns[0].title}")
        return columns, names_gaps(columns[0].name)
    if len(columns) > 2 or weights in columns:
        raise sheet.error(
            "--weights goes with one other column, or with two that hold each class's bounds"
        )
    return columns, bool(options.gaps)


def _plain(label: str) -> str:
    return " ".join(label.lower().split())


def _classes(sheet: Sheet, columns: Sequence[Column], is_gap: bool) -> tuple[Floats, Floats, str]:
    """The bounds of each row's class, which are equal for a single value, and their unit."""
    first = columns[0]
    if first.kind == "text" or _has_ranges(first):
        lows, highs = _ranges(sheet, first)
    else:
        for column in columns:
            sheet.reject(column.numbers.invalid, column.numbers.problem)
        lows, highs = (np.asarray(c.numbers.values, dtype=float) for c in (first, columns[-1]))
    sheet.reject(highs < lows, "the class ends before it begins")
    order = np.flatnonzero(sheet.kept)[np.argsort(lows[sheet.kept], kind="stable")]
    if len(columns) == 2 and (lows[order][1:] < highs[order][:-1]).any():
        raise sheet.error(
            f"{first.title} and {columns[1].title} are not the bounds of separate classes; a "
            "frequency table of two quantities cannot be fitted"
        )
    if is_gap or not sheet.options.allow_negative:
        sheet.reject(lows < 0, f"{first.title} is negative")
    if is_gap and (scale := seconds_in(sheet.options.time_unit)):
        return lows * scale, highs * scale, "s"
    return lows, highs, first.numbers.unit


def _has_ranges(column: Column) -> bool:
    """Whether some cells are classes, as in 0, 1, 2, 3-5."""
    return bool(column.numbers.invalid.any()) and any(
        (match := _CLASS.fullmatch(_plain(label))) and match[2]
        for label in column.categories.labels
    )


def _ranges(sheet: Sheet, column: Column) -> tuple[Floats, Floats]:
    reading = column.categories
    sheet.reject(reading.invalid, reading.problem)
    codes = np.where(sheet.kept, reading.values, 0).astype(np.intp)
    matches = [_CLASS.fullmatch(_plain(label)) for label in reading.labels]
    bounds = [(float(m[1]), float(m[2] or m[1])) if m else (np.nan, np.nan) for m in matches]
    lows, highs = np.array(bounds)[codes].T
    shown = quoted(reading.labels[codes[(np.isnan(lows) & sheet.kept).argmax()]])
    sheet.reject(np.isnan(lows), f"{column.title} holds {shown}, and a class needs both its bounds")
    return lows, highs


def _rows(lows: Floats, highs: Floats, weights: Floats, has_classes: bool) -> Floats:
    """Values at even steps of probability. Whole counts of single values give those very rows."""
    total = weights.sum()
    are_counts = not (weights % 1).any() and 2 <= total <= _ROWS and not has_classes
    count = int(total) if are_counts else _ROWS
    places, ends = (np.arange(count) + 0.5) * (total / count), np.cumsum(weights)
    row = np.searchsorted(ends, places).clip(max=len(ends) - 1)
    return np.asarray(highs[row] - (highs - lows)[row] * (ends[row] - places) / weights[row])
