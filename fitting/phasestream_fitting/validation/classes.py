"""The section on classes and relations."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from phasestream.arrays import Floats
from phasestream.classes.statistics import Moments
from phasestream_fitting.measures.class_means import ByClass, broken_size, worth_naming
from phasestream_fitting.measures.wording import number, percent
from phasestream_fitting.validation.comparison import Comparison
from phasestream_fitting.validation.tables import Section, Table, column_title

_MOST_CLASSES, _MOST_TABLES = 15, 12  # the JSON has all


def section(comparison: Comparison) -> Section | None:
    if (measure := comparison.yardstick.by_class) is None:
        return None
    readings = [model.assessment.by_class for model in comparison.models]
    moments = {
        column: [own, *(Moments.pooled([run.moments[i] for run in runs]) for runs in readings)]
        for i, (column, own) in enumerate(
            zip(measure.classes, measure.of_trace.moments, strict=True)
        )
    }
    broken = np.array([np.mean([run.broken for run in runs], axis=0) for runs in readings])
    pairs = _worst_pairs(measure, moments)
    tables = [_relations(comparison, measure, broken)]
    tables += [_means(comparison, measure, *pair, moments[pair[0]]) for pair in pairs]
    note = (
        "A class is the rows that share a label, or one of a column's few values. In the plots, a "
        "dot is a class's mean, and its line holds eight in ten of its values."
    )
    document = _document(measure, moments, broken)
    figures = partial(_figures, comparison, measure, pairs)
    return Section("by_class", document, "Classes and relations", note, tables, figures)


def _worst_pairs(measure: ByClass, moments: dict[int, list[Moments]]) -> list[tuple[int, int]]:
    """Class columns and columns of numbers; of many, those that the models fit worst."""

    def error(pair: tuple[int, int]) -> float:
        (own, *made), k = moments[pair[0]], measure.numbers.index(pair[1])
        errors = max(own.rows @ np.abs(one.means[k] - own.means[k]) for one in made)
        return float(errors / (own.rows @ own.deviations[k] + 1e-300))

    pairs = [(i, j) for i in measure.classes for j in measure.numbers if i != j]
    return sorted(sorted(pairs, key=error)[-_MOST_TABLES:])


def _relations(comparison: Comparison, measure: ByClass, broken: Floats) -> Table:
    shares = dict(zip(measure.relations, broken.T, strict=True))
    missed = [one for one, own in shares.items() if broken_size(one, own.max()) > 1]
    shown = dict.fromkeys([*worth_naming(measure.relations), *worth_naming(missed)])
    rows = [[one.words, *map(percent, [one.usual, *shares[one]])] for one in shown]
    header = ["", "trace", *(model.name for model in comparison.models)]
    note = (
        "The share of rows that break each relation. For combinations, the trace's figure is the "
        "share of further rows that would be expected to bring a new one."
    )
    return Table("Relations", header, rows, 1, note)


def _means(
    comparison: Comparison, measure: ByClass, column: int, other: int, moments: list[Moments]
) -> Table:
    k, codes = measure.numbers.index(other), measure.largest(column, _MOST_CLASSES)

    def cell(one: Moments, code: int) -> str:
        mean, deviation = one.means[k, code], one.deviations[k, code]
        return f"{number(mean)} ({number(deviation)})" if one.rows[code] else "-"

    rows = [
        [
            measure.name(column, code),
            f"{moments[0].rows[code]:,}",
            *(cell(m, code) for m in moments),
        ]
        for code in codes
    ]
    name, count = comparison.trace.names[column], np.count_nonzero(moments[0].rows)
    header = [name, "rows", "trace", *(model.name for model in comparison.models)]
    title = f"Mean (and standard deviation) of {column_title(comparison, other)} by {name}"
    note = f"The {len(codes)} largest of {count:,} classes." * bool(count > len(codes))
    return Table(title, header, rows, 1, note)


def _document(measure: ByClass, moments: dict[int, list[Moments]], broken: Floats) -> Any:
    names = measure.trace.names

    def figures(column: int, one: Moments) -> dict[str, Any]:
        others = {names[j]: k for k, j in enumerate(measure.numbers) if j != column}
        return {"shares": one.rows / one.rows.sum()} | {
            key: {name: np.where(one.rows, table[k], np.nan) for name, k in others.items()}
            for key, table in (("means", one.means), ("deviations", one.deviations))
        }

    relations = [
        {"relation": one.words, "columns": [names[i] for i in one.columns], "trace": one.usual}
        | {"models": shares}
        for one, shares in zip(measure.relations, broken.T, strict=True)
    ]
    classes = [
        {
            "column": names[i],
            "classes": measure.trace.labels[i] or measure.classes[i].values,
            "trace": figures(i, own),
            "models": [figures(i, one) for one in made],
        }
        for i, (own, *made) in moments.items()
    ]
    return {"relations": relations, "classes": classes}


def _figures(
    comparison: Comparison, measure: ByClass, pairs: list[tuple[int, int]]
) -> Iterator[tuple[str, str]]:
    from phasestream_fitting.validation.class_plots import figures  # loads matplotlib

    return figures(comparison, measure, pairs)
