"""A table of a simulation's results by refit, as a shell loop writes it."""

import os
import re

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream_fitting.reading.columns import Column
from phasestream_fitting.reading.options import checked_options
from phasestream_fitting.studies.intervals import FEWEST_REFITS, checked_level
from phasestream_fitting.studies.results import StudyResult
from phasestream_fitting.tables.sheet import Sheet, read_sheet
from phasestream_fitting.trace import TraceError, folded

_MODELS = "model", "refit"
_SEEDS = "seed", "run", "rngrun", "stream", "replication", "repetition", "rep"
_REFIT = re.compile(r"(?:.*refit\D?)?0*[1-9]\d*(?:\.0|\.json)?", re.I)
_NUMBER = re.compile(r"[-+\d.]*(?:\d[eE][-+]?\d+)?")  # or nothing
_FEW_REFITS = 8


def read_results(path: str | os.PathLike[str], level: float = 0.95) -> StudyResult:
    """One row for each replication: its model, perhaps its seed, and then each named result.

    A refit is named as `phasestream refit` does, or by its number. Any other name, or 0, is the
    fitted model.
    """
    level, sheet = checked_level(level), read_sheet(path, checked_options({"header": True}))
    model, seeds, results = _columns(sheet)
    values = np.column_stack([_numbers(sheet, column) for column in results])
    labels, models = _codes(sheet, model)
    keys = np.column_stack([models, *(_codes(sheet, column)[1] for column in seeds)])
    if seeds:
        repeats = np.ones(len(keys), dtype=bool)
        repeats[np.unique(keys, axis=0, return_index=True)[1]] = False
        if repeats.any():
            place = sheet.place(int(repeats.argmax()))
            raise TraceError(f"{place} repeats the model and {seeds[0].name} of an earlier row")
    order = np.lexsort(keys.T[::-1])
    rows = {label: order[models[order] == code] for code, label in enumerate(labels)}
    fitted = [label for label in labels if not _REFIT.fullmatch(label)]
    if len(fitted) > 1:
        raise sheet.error(
            f"{model.title} must name refits, as llm-refit-001 or 1 do, and at most one other "
            f"model, the fitted one; but it has {fitted[0]!r} and {fitted[1]!r}"
        )
    refits = [rows[label] for label in labels if label not in fitted]
    if len(refits) < FEWEST_REFITS:
        raise sheet.error(f"an interval needs results of several refits, and it has {len(refits)}")

    counts = {len(own) for own in refits}
    shared = bool(seeds) and len(np.unique(keys[:, 1:], axis=0)) < len(keys)
    return StudyResult(
        tuple(column.name for column in results),
        values[rows[fitted[0]]] if fitted else None,
        [values[own] for own in refits],
        level,
        paired=len(counts) == 1 and (shared or not seeds),
        warnings=_warnings(len(refits), counts, bool(fitted), shared),
    )


def _columns(sheet: Sheet) -> tuple[Column, list[Column], list[Column]]:
    """The models, the seeds and the results. A separator at the lines' ends adds no column."""
    columns = [one for one in sheet.columns if one.name or any(one.cells.to_pylist())]
    model = next((one for one in columns if folded(one.name) in _MODELS), columns[0])
    seeds = [one for one in columns if folded(one.name) in _SEEDS]
    results = [one for one in columns if one is not model and one not in seeds]
    if model in seeds or not results or any(_NUMBER.fullmatch(one.name) for one in results):
        raise sheet.error("it needs a header that names its columns, such as model,seed,wait")
    return model, seeds, results


def _numbers(sheet: Sheet, column: Column) -> Floats:
    reading = column.numbers
    if reading.invalid.any():
        place = sheet.place(int(reading.invalid.argmax()))
        raise TraceError(f"{place}: {reading.problem}; every row needs a number for each result")
    return np.asarray(reading.values, dtype=float)


def _codes(sheet: Sheet, column: Column) -> tuple[list[str], Integers]:
    cells = [str(cell).strip() if cell is not None else "" for cell in column.cells.to_pylist()]
    if "" in cells:
        raise TraceError(f"{sheet.place(cells.index(''))}: {column.title} is empty")
    labels, codes = np.unique(cells, return_inverse=True)
    return labels.tolist(), codes


def _warnings(refits: int, counts: set[int], has_fitted: bool, shared: bool) -> tuple[str, ...]:
    found = []
    if not has_fitted:
        found.append(
            "no row is of the fitted model, so the estimate is the refits' mean, which is less "
            "exact; add rows with the fitted model's name, or 0"
        )
    if refits < _FEW_REFITS:
        found.append(f"with only {refits} refits the interval's width is rough; take 16")
    if shared and counts == {1}:
        found.append(
            "all models ran on one seed, so the interval lacks the simulation's noise; run each on "
            "several seeds"
        )
    elif counts == {1}:
        found.append(
            "with one replication of each model, trace and simulation cannot be told apart, and "
            "the interval holds only if each had a seed of its own"
        )
    elif shared and len(counts) > 1:
        found.append(
            "the refits share seeds but differ in their number of replications, so the interval "
            "may be too narrow; complete the missing runs"
        )
    return tuple(found)
