"""`fit --counts`, `--rates`, `--mean-gaps` and `--weights`."""

from dataclasses import replace
from typing import Any

from phasestream_fitting.options import FitOptions, flag
from phasestream_fitting.reading.options import Keywords, Options, checked_options
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.tables.frequencies import fit_frequencies
from phasestream_fitting.tables.intervals import read_intervals
from phasestream_fitting.tables.schedule import fit_schedule
from phasestream_fitting.tables.sheet import read_sheet

_OF_INTERVALS = {"counts", "rates", "per", "mean_gaps", "interval", "cycle"}
_OF_FREQUENCIES = {"weights", "marginal", "coupling", "phases", "shapes", "bin_width", "negative"}


def fit_table(data: Any, options: FitOptions, keywords: Keywords, progress: Progress) -> FitResult:
    """`data` is a path, a list of paths, or columns in memory; `keywords` say how to read it."""
    reading = checked_options(keywords)
    _check_options(options, reading)
    progress("reading the table")
    sheet = read_sheet(data, reading)
    if options.weights:
        result = fit_frequencies(sheet, options, progress)
    else:
        result = fit_schedule(read_intervals(sheet, options), options.cycle)
    result = replace(result, notes=(*dict.fromkeys(sheet.notes), *result.notes))
    source = {"files": sheet.files, "rows": int(sheet.kept.sum()), "options": reading.as_keywords()}
    return result.recording(table=source)


def _check_options(options: FitOptions, reading: Options) -> None:
    what = flag(options.table or "")
    takes = _OF_FREQUENCIES if options.weights else _OF_INTERVALS
    refused = [name for name in options.record() if name not in takes]
    refused += [
        name for name in ("group_by", "gaps_to_next", "span", "identity") if getattr(reading, name)
    ]
    if not options.weights:
        refused += [name for name in ("gaps", "columns", "labels") if getattr(reading, name)]
    if options.kind not in ("auto", "iid"):
        raise FitError(f"--kind {options.kind} needs a list of events, and does not go with {what}")
    if refused:
        raise FitError(f"{flag(refused[0])} does not apply to a table that is read with {what}")
