"""The numbers by class, of any rows and of a model of any kind."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.classes.simulation import typical_rows
from phasestream.documents import Document
from phasestream.marginals.discrete import Categorical
from phasestream.model import Model
from phasestream.text_table import text_table

FEW_CLASSES = 12  # a column of numbers with no more values is shown as classes, such as a status
_LISTED = 20  # the most frequent of a column's classes; the JSON has all


class Moments(NamedTuple):
    """By class, which is the last axis. A class without rows has zeros."""

    rows: Integers
    means: Floats
    deviations: Floats

    @classmethod
    def of(cls, classes: Integers, count: int, columns: Floats) -> "Moments":
        rows = np.bincount(classes, minlength=count)
        means, variances = np.zeros((2, len(columns), count))
        for mean, variance, values in zip(means, variances, columns, strict=True):
            mean[:] = np.bincount(classes, values, count) / np.maximum(rows, 1)
            squares = mean.take(classes)
            squares -= values
            squares *= squares
            variance[:] = np.bincount(classes, squares, count) / np.maximum(rows, 1)
        # Rounding must not give a constant a spread.
        return cls(rows, means, np.sqrt(variances * (variances > (1e-10 * means) ** 2)))

    @classmethod
    def pooled(cls, parts: Sequence["Moments"]) -> "Moments":
        rows, means, deviations = (np.array(field) for field in zip(*parts, strict=True))
        shares = (rows / np.maximum(rows.sum(axis=0), 1))[:, None]
        mean = np.sum(shares * means, axis=0)
        variances = np.sum(shares * (deviations**2 + (means - mean) ** 2), axis=0)
        return cls(rows.sum(axis=0), mean, np.sqrt(variances * (variances > (1e-10 * mean) ** 2)))

    @property
    def errors(self) -> Floats:
        """The standard errors of the means, if rows are independent."""
        return np.asarray(self.deviations / np.sqrt(np.maximum(self.rows, 1)))


def by_class(model: Model) -> list[Document]:
    """For each column of classes, their shares and the other numbers, from a fixed simulation.

    The gap is left out: it is the time since an event of any class.
    """
    columns = model.columns
    others = range(columns[0].name == "gap", len(columns))
    numbers = [i for i in others if not columns[i].labels]
    classes = {
        i: marginal.values
        for i in others
        if isinstance(marginal := columns[i].marginal, Categorical) and set(numbers) - {i}
        if marginal.labels or 1 < marginal.phases <= FEW_CLASSES
    }
    if not classes or not len(rows := typical_rows(model)):
        return []
    found = []
    for i, values in classes.items():
        own = [j for j in numbers if j != i]
        codes = np.searchsorted(values, rows[:, i]).clip(max=len(values) - 1)
        moments = Moments.of(codes, len(values), rows.T[own])
        entry = {"column": columns[i].name, "classes": [*columns[i].labels] or values.tolist()}
        found.append(entry | {"shares": (moments.rows / len(rows)).tolist()})
        for key, table in ("means", moments.means), ("deviations", moments.deviations):
            listed = np.where(moments.rows, table.astype(object), np.array(None)).tolist()
            found[-1][key] = {columns[j].name: one for j, one in zip(own, listed, strict=True)}
    return found


def class_lines(entry: Document) -> Iterator[str]:
    """One entry of `by_class`, for people."""
    shares, names = np.array(entry["shares"]), entry["classes"]
    shown = np.argsort(-shares, kind="stable")[: min(_LISTED, np.count_nonzero(shares))]
    pairs = list(zip(entry["means"].values(), entry["deviations"].values(), strict=True))
    rows = [
        [names[i] if isinstance(names[i], str) else f"{names[i]:.12g}", f"{shares[i]:.2%}"]
        + [f"{means[i]:.4g} ({deviations[i]:.4g})" for means, deviations in pairs]
        for i in sorted(shown, key=names.__getitem__)
    ]
    yield from ("", f"By {entry['column']}: mean (and standard deviation), from a simulation")
    yield from text_table([["", "share", *entry["means"]], *rows], indent="  ").splitlines()
    if len(names) > len(shown):
        yield f"  and {len(names) - len(shown):,} rarer classes"
